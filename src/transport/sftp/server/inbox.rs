//! One partner's `/inbox`, shared by all its sessions. Every call blocks.
//!
//! A part goes to the gateway when it is closed, has no hole, has no temporary name and ends in an IEA. The close or
//! rename that makes this true succeeds only once the gateway holds the file durably. Any other part stays, and can
//! be resumed until it expires. A part is out of the table while the gateway looks at it, so that nothing writes to it
//! and no other session waits for its sync.

use std::fs::{self, File};
use std::io;
use std::num::NonZeroU64;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};

use protocols::sftp::{Attributes, DirectoryEntry, flag};
use store::sync_folder;

use super::extents::MAX_PIECES;
use super::intake::Intake;
use super::parts::{Number, Part, Parts};
use super::refusal::Refusal;
use super::{listing, path};
use crate::transport::finished::Offered;

/// The disk starts on an upload in steps of this size, so that the sync at the close has little left to do.
const WRITE_BACK: u64 = 8 * 1024 * 1024;
/// Far more than writes out of order leave open.
const MAX_HOLES: u64 = 64 << 20;

#[derive(Clone, Copy)]
pub(super) struct Quota {
    pub file_size: u64,
    pub unfinished_size: u64,
    pub unfinished_files: usize,
}

pub(super) struct Inbox {
    folder: PathBuf,
    parts: Mutex<Parts>,
}

/// A part that is open for writing. It must end in [`Inbox::close`] or [`Inbox::abandon`].
pub(super) struct Upload {
    pub name: String,
    part: Number,
    writer: Number,
    file: File,
    appends: bool,
    written_back: u64,
    /// Why a write failed. What came before it may end in an IEA and still not be the whole file.
    spoiled: Option<String>,
}

impl Inbox {
    /// Finds the parts that an earlier run left in the folder.
    pub(super) fn load(folder: PathBuf) -> io::Result<Self> {
        Ok(Self { parts: Mutex::new(Parts::load(&folder)?), folder })
    }

    fn parts(&self) -> MutexGuard<'_, Parts> {
        self.parts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn list(&self) -> Vec<DirectoryEntry> {
        let parts = self.parts();
        parts
            .all
            .values()
            .filter(|part| !part.hidden)
            .map(|part| listing::entry(&part.name, part.attributes()))
            .collect()
    }

    pub(super) fn stat(&self, name: &str) -> Result<Attributes, Refusal> {
        let mut parts = self.parts();
        let waiting = parts.named(name).map(|part| part.attributes());
        waiting.or_else(|| parts.taken(name).map(|taken| taken.attributes)).ok_or(Refusal::NoSuchFile)
    }

    pub(super) fn open(&self, name: &str, flags: u32, quota: Quota) -> Result<Upload, Refusal> {
        let has = |flag| flags & flag != 0;
        let mut parts = self.parts();
        let writer = parts.next_number();
        let (part, file) = match parts.named(name) {
            Some(_) if has(flag::EXCLUSIVE) => return Err(Refusal::Exists),
            // A resumed upload takes over from a connection that may not know yet that it is dead.
            Some(part) if !has(flag::TRUNCATE) => {
                let file = self.reopen(part)?;
                (part.writer, part.cause, part.spoiled) = (Some(writer), None, None);
                (part.number, file)
            }
            None if !has(flag::CREATE) => return Err(Refusal::NoSuchFile),
            _ => {
                self.free_name(&mut parts, name)?;
                if parts.all.len() >= quota.unfinished_files {
                    return Err(Refusal::UnfinishedFiles(quota.unfinished_files));
                }
                let part = Part { writer: Some(writer), ..Part::new(writer, name, 0, SystemTime::now()) };
                let file = File::create_new(part.path(&self.folder))?;
                parts.put_back(part);
                (writer, file)
            }
        };
        let appends = has(flag::APPEND);
        Ok(Upload { name: name.to_owned(), part, writer, file, appends, written_back: 0, spoiled: None })
    }

    /// The archive takes a file by a link. If we stopped before removing our own, a write must not go through it.
    fn reopen(&self, part: &Part) -> io::Result<File> {
        let path = part.path(&self.folder);
        if fs::metadata(&path)?.nlink() > 1 {
            let copy = self.folder.join("copy");
            fs::copy(&path, &copy)?;
            fs::rename(&copy, &path)?;
        }
        File::options().write(true).open(path)
    }

    /// Makes way for a new file. An upload that is still running goes on without the name.
    fn free_name(&self, parts: &mut Parts, name: &str) -> Result<(), Refusal> {
        if !path::is_allowed(name) {
            return Err(Refusal::BadName);
        }
        parts.forget_taken(name);
        match parts.named(name) {
            Some(part) if part.writer.is_some() => part.hidden = true,
            Some(&mut Part { number, .. }) => self.discard(parts, number)?,
            None => {}
        }
        Ok(())
    }

    fn discard(&self, parts: &mut Parts, number: Number) -> io::Result<()> {
        if let Some(part) = parts.all.get(&number) {
            fs::remove_file(part.path(&self.folder))?;
            tracing::info!(file = part.name, bytes = part.size, "unfinished upload replaced or removed");
        }
        parts.all.remove(&number);
        Ok(())
    }

    pub(super) fn write(&self, upload: &mut Upload, offset: u64, data: &[u8], quota: Quota) -> Result<(), Refusal> {
        let end = self.change(upload, |upload, part, others| {
            let start = if upload.appends { part.extents.prefix() } else { offset };
            if offset > start {
                // The client resumes after the size that a taken name showed.
                return Err(Refusal::AlreadyTaken);
            }
            let end = start.saturating_add(data.len() as u64);
            quota.admit(end.max(part.size), others)?;
            if part.extents.pieces() > MAX_PIECES {
                return Err(Refusal::Scattered);
            }
            upload.file.write_all_at(data, start)?;
            part.extents.add(start..end);
            if !data.is_empty() {
                part.size = part.size.max(end);
            }
            Ok(part.extents.prefix())
        })?;
        upload.write_back(end);
        Ok(())
    }

    pub(super) fn resize_open(&self, upload: &mut Upload, size: u64, quota: Quota) -> Result<(), Refusal> {
        self.change(upload, |upload, part, others| resize(part, &upload.file, size, quota, others))
    }

    /// Runs `change` with the part and the size of all the others. A failure spoils the upload.
    fn change<T>(
        &self,
        upload: &mut Upload,
        change: impl FnOnce(&Upload, &mut Part, u64) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let mut parts = self.parts();
        let total = parts.total_size();
        let part = parts.written_by(upload.part, upload.writer)?;
        part.changed = SystemTime::now();
        change(upload, part, total - part.size).inspect_err(|refusal| upload.spoil(refusal))
    }

    pub(super) fn resize(&self, name: &str, size: u64, quota: Quota) -> Result<(), Refusal> {
        let mut parts = self.parts();
        let total = parts.total_size();
        if let Some(part) = parts.named(name) {
            let file = self.reopen(part)?;
            return resize(part, &file, size, quota, total - part.size);
        }
        let taken = parts.taken(name).ok_or(Refusal::NoSuchFile)?;
        if taken.attributes.size == Some(size) { Ok(()) } else { Err(Refusal::AlreadyTaken) }
    }

    pub(super) fn stat_open(&self, upload: &Upload) -> Result<Attributes, Refusal> {
        self.parts().written_by(upload.part, upload.writer).map(|part| listing::file(part.size, part.changed))
    }

    /// The system reports lost writes only once, so a failure here must keep the close from succeeding.
    pub(super) fn sync_open(&self, upload: &mut Upload) -> Result<(), Refusal> {
        let synced = upload.file.sync_data().and_then(|()| sync_folder(&self.folder));
        synced.map_err(Refusal::from).inspect_err(|refusal| upload.spoil(refusal))
    }

    pub(super) fn close(&self, mut upload: Upload, intake: &Intake) -> Result<(), Refusal> {
        if let Some(reason) = upload.spoiled.clone() {
            self.abandon(&upload);
            return Err(Refusal::Spoiled(reason));
        }
        let mut parts = self.parts();
        let part = parts.written_by(upload.part, upload.writer)?;
        (part.writer, part.changed) = (None, SystemTime::now());
        // Its last bytes may be an IEA, and then a successful close would pass for a confirmation.
        let (name, hole) = (part.name.clone(), Some(part.extents.prefix()).filter(|whole| *whole < part.size));
        if !self.offer(parts, upload.part, &name, intake)? {
            self.sync_open(&mut upload)?;
        }
        hole.map_or(Ok(()), |offset| Err(Refusal::Hole(offset)))
    }

    /// The client has gone without closing. Nothing is taken, however the part ends.
    pub(super) fn abandon(&self, upload: &Upload) {
        let mut parts = self.parts();
        let Ok(part) = parts.written_by(upload.part, upload.writer) else { return };
        (part.writer, part.spoiled) = (None, upload.spoiled.clone());
        if !part.hidden && (part.size > 0 || part.spoiled.is_some()) {
            tracing::info!(file = part.name, bytes = part.size, "upload broken off; it can be resumed");
        } else if let Err(error) = self.discard(&mut parts, upload.part) {
            tracing::warn!(file = upload.name, %error, "cannot remove an abandoned upload");
        }
    }

    pub(super) fn rename(&self, from: &str, to: &str, replace: bool, intake: &Intake) -> Result<(), Refusal> {
        self.stat(from)?;
        if from == to {
            return Ok(());
        }
        let mut parts = self.parts();
        if !replace && parts.named(to).is_some() {
            return Err(Refusal::Exists);
        }
        self.free_name(&mut parts, to)?;
        let Some(&mut Part { number, .. }) = parts.named(from) else {
            // The client's temporary name is not one that we know, so its file was taken at the close.
            let attributes = parts.forget_taken(from).ok_or(Refusal::NoSuchFile)?;
            parts.note_taken(to, attributes);
            return Ok(());
        };
        if let Some(reason) = parts.all.get(&number).and_then(|part| part.spoiled.clone()) {
            return Err(Refusal::Spoiled(reason));
        }
        if self.offer(parts, number, to, intake)? {
            return Ok(());
        }
        let mut parts = self.parts();
        let mut part = parts.all.remove(&number).ok_or(Refusal::NoSuchFile)?;
        let renamed = fs::rename(part.path(&self.folder), part.path_as(&self.folder, to));
        if renamed.is_ok() {
            to.clone_into(&mut part.name);
        }
        parts.put_back(part);
        drop(parts);
        Ok(renamed.and_then(|()| sync_folder(&self.folder))?)
    }

    /// Gives the part to the gateway as `name` if it is finished, and says whether it was.
    fn offer(
        &self,
        mut parts: MutexGuard<Parts>,
        number: Number,
        name: &str,
        intake: &Intake,
    ) -> Result<bool, Refusal> {
        let is_ready = |_: &Number, part: &mut Part| part.writer.is_none() && part.obstacle(name).is_none();
        let Some((_, mut part)) = parts.all.extract_if(number..=number, is_ready).next() else { return Ok(false) };
        drop(parts);
        let offered = intake.take(&part.path(&self.folder), name);
        part.cause = match &offered {
            Ok(Offered::Taken) => {
                self.parts().note_taken(name, part.attributes());
                return Ok(true);
            }
            Ok(Offered::Unfinished(cause)) => Some(cause.clone()),
            Err(error) => Some(format!("it could not be stored: {error:#}")),
        };
        self.parts().put_back(part);
        Ok(offered.map(|_| false)?)
    }

    pub(super) fn remove(&self, name: &str) -> Result<(), Refusal> {
        let mut parts = self.parts();
        match (parts.forget_taken(name), parts.named(name)) {
            (_, Some(&mut Part { number, .. })) => Ok(self.discard(&mut parts, number)?),
            (taken, None) => taken.map(drop).ok_or(Refusal::NoSuchFile),
        }
    }

    pub(super) fn has_expired(&self, after: Duration) -> bool {
        self.parts().all.values().any(|part| part.has_expired(after))
    }

    /// Rejects each part that nobody has open and that has not changed for `after`. One that fails is kept.
    pub(super) fn expire(&self, after: Duration, intake: &Intake) -> anyhow::Result<()> {
        let expired: Vec<Part> =
            self.parts().all.extract_if(.., |_, part| part.has_expired(after)).map(|it| it.1).collect();
        let mut outcome = Ok(());
        for mut part in expired {
            let path = part.path(&self.folder);
            let cause = part.spoiled.clone().or_else(|| part.cause.clone()).or_else(|| part.obstacle(&part.name));
            let cause = cause.as_deref().unwrap_or("the upload was interrupted");
            let cut = self.truncate_at_large_holes(&mut part).map_err(anyhow::Error::from);
            let given_up = cut.and_then(|()| intake.give_up(&path, &part.name, cause));
            if given_up.is_err() && !matches!(path.try_exists(), Ok(false)) {
                self.parts().put_back(part);
            }
            outcome = outcome.and(given_up);
        }
        outcome
    }

    /// Otherwise one byte at a far offset would put gigabytes of zeros in the archive.
    fn truncate_at_large_holes(&self, part: &mut Part) -> io::Result<()> {
        if part.size.saturating_sub(part.extents.arrived()) > MAX_HOLES {
            self.reopen(part)?.set_len(part.extents.prefix())?;
            part.size = part.extents.prefix();
            part.extents.truncate(part.size);
        }
        Ok(())
    }
}

fn resize(part: &mut Part, file: &File, size: u64, quota: Quota, others: u64) -> Result<(), Refusal> {
    if size > part.size {
        quota.admit(size, others)?;
    }
    file.set_len(size)?;
    part.extents.truncate(size);
    part.size = size;
    Ok(())
}

impl Quota {
    fn admit(self, size: u64, others: u64) -> Result<(), Refusal> {
        if size > self.file_size {
            Err(Refusal::TooLarge(self.file_size))
        } else if size.saturating_add(others) > self.unfinished_size {
            Err(Refusal::UnfinishedSize(self.unfinished_size))
        } else {
            Ok(())
        }
    }
}

impl Upload {
    fn spoil(&mut self, refusal: &Refusal) {
        if self.spoiled.is_none() {
            tracing::warn!(file = self.name, "write refused: {}", refusal.in_full());
            self.spoiled = Some(refusal.to_string());
        }
    }

    fn write_back(&mut self, end: u64) {
        if let Some(length) = NonZeroU64::new(end.saturating_sub(self.written_back) / WRITE_BACK * WRITE_BACK) {
            // Linux starts writing the dirty pages of the range, and keeps them cached. It is only advice.
            #[cfg(target_os = "linux")]
            let _ = rustix::fs::fadvise(&self.file, self.written_back, Some(length), rustix::fs::Advice::DontNeed);
            self.written_back += length.get();
        }
    }
}
