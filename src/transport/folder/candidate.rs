//! One file of a watched folder. It is removed only after it is archived, and only if it has not changed since.

use std::fs::{self, File, Metadata};
use std::io::{self, Seek};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use anyhow::Context;
use rustix::fs::OFlags;
use store::{Arrival, Payload, Via};

use crate::config::Partner;
use crate::gateway::Gateway;
use crate::transport::finished::{self, Offer};

/// Files with so many bytes together are archived in one step.
pub(super) const BATCH_BYTES: u64 = 1 << 20;

pub(super) enum State {
    New,
    /// It is in the batch that is archived next.
    Gathered,
    Unfinished(String),
    /// It is listed in `rejected`, but could not be archived, so it stays where it is.
    Left,
}

/// Differs between any two files, and after any change to one.
pub(super) fn stamp(file: &Metadata) -> String {
    format!(
        "{} {} {}.{} {}.{}",
        file.ino(),
        file.len(),
        file.mtime(),
        file.mtime_nsec(),
        file.ctime(),
        file.ctime_nsec()
    )
}

pub(super) fn remove_unless_changed(path: &Path, archived: &str) -> anyhow::Result<()> {
    if fs::symlink_metadata(path).is_ok_and(|metadata| stamp(&metadata) == archived) {
        fs::remove_file(path).context("it is archived, but cannot be removed")?;
    }
    Ok(())
}

/// A file as it was when it was last looked at. Each step returns its next state, or `None` once it is gone or changed.
pub(super) struct Candidate<'a> {
    pub gateway: &'a Gateway,
    pub partner: &'a Partner,
    pub path: &'a Path,
    pub stamp: &'a str,
    pub size: u64,
}

impl Candidate<'_> {
    /// Gives a finished file to `gather`, whose caller archives and removes it.
    pub fn take(&self, gather: impl FnOnce(Arrival)) -> anyhow::Result<Option<State>> {
        let unfinished = |cause: String| Ok(Some(State::Unfinished(cause)));
        if finished::has_temporary_name(&self.name()) {
            return unfinished(finished::TEMPORARY_NAME.into());
        }
        if let Some(cause) = self.over_limit() {
            return self.leave(&cause);
        }
        let file = match self.open() {
            Ok(file) => file,
            Err(error) => return unfinished(format!("it cannot be read: {error}")),
        };
        if !self.offer().looks_whole(&file)? {
            return unfinished(finished::NO_IEA.into());
        }
        let payload = if self.size > BATCH_BYTES { self.borrow(file)? } else { self.copy(file)? };
        let Some(payload) = payload else { return Ok(None) };
        self.offer().unseal(payload)?.map(gather).map_or_else(unfinished, |()| Ok(Some(State::Gathered)))
    }

    pub fn give_up(&self, cause: &str) -> anyhow::Result<Option<State>> {
        let file = self.open().ok().filter(|_| self.size <= self.gateway.site().settings.limits.file_size);
        let Some(file) = file else { return self.leave(cause) };
        let Some(payload) = self.copy(file)? else { return Ok(None) };
        self.offer().give_up(payload, cause)?;
        self.remove()
    }

    fn leave(&self, cause: &str) -> anyhow::Result<Option<State>> {
        let reason = format!("the file stays in {}: {cause}", self.path.parent().unwrap_or(self.path).display());
        // Under another key, so that the file is still taken once a limit is raised.
        let offer = Offer { repeat_key: Some(format!("left {}", self.stamp)), ..self.offer() };
        offer.refuse(Payload { name: self.name(), content: self.gateway.spool() }, reason)?;
        Ok(Some(State::Left))
    }

    pub fn over_limit(&self) -> Option<String> {
        let limit = self.gateway.site().settings.limits.file_size;
        (self.size > limit).then(|| format!("its {} bytes are over the limit `file_size` of {limit}", self.size))
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Two small files can get one inode within one tick of the clock, so the name is part of it.
    pub fn identity(&self) -> String {
        format!("{} {}", self.stamp, self.name())
    }

    fn offer(&self) -> Offer<'_> {
        Offer { gateway: self.gateway, partner: self.partner, via: Via::Folder, repeat_key: Some(self.identity()) }
    }

    pub fn open(&self) -> io::Result<File> {
        File::options().read(true).custom_flags((OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32).open(self.path)
    }

    pub fn copy(&self, mut file: File) -> io::Result<Option<Payload>> {
        let mut content = self.gateway.spool();
        file.rewind()?;
        io::copy(&mut io::BufReader::with_capacity(self.size.min(1 << 20) as usize + 1, &file), &mut content)?;
        Ok((stamp(&file.metadata()?) == self.stamp).then(|| Payload { name: self.name(), content }))
    }

    /// If the file changes before it is archived, its whole batch fails. So this is for one that is a batch by itself.
    fn borrow(&self, file: File) -> io::Result<Option<Payload>> {
        let content = self.gateway.spool().borrow(file.try_clone()?)?;
        Ok((stamp(&file.metadata()?) == self.stamp).then(|| Payload { name: self.name(), content }))
    }

    pub fn remove(&self) -> anyhow::Result<Option<State>> {
        remove_unless_changed(self.path, self.stamp).map(|()| None)
    }
}
