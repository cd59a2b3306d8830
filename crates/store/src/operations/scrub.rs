//! Looks for damage in all that the store keeps, and names what it hits. What the last scrub found is kept for `status`.

use std::path::Path;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::scrub_progress::{Progress, Reached};
use crate::engine::Pace;
use crate::engine::local::damage_in_checkpoints;
use crate::engine::local::layout::Layout;
use crate::error::{At, Error, Result};
use crate::inbound::files::FILES;
use crate::outbound::messages::MESSAGES;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Blob, Document, DocumentId, Id, InboundFile, Store};

const FOUND: Table<KnownDamage> = Table::new(Name::KnownDamage);
/// By blob: those that a salvage has kept for the sound documents in them. Their damage is no longer news.
pub(super) const WRITTEN_OFF: Table<bool> = Table::new(Name::WrittenOffBlobs);

/// What a look at every archived file found.
#[derive(Default, Serialize, Deserialize)]
pub struct Checked {
    pub files: u64,
    pub messages: u64,
    /// When the latest inbound file came.
    pub latest: Option<Timestamp>,
    /// Each fault, in words.
    pub damaged: Vec<String>,
    pub damaged_files: Vec<Id>,
    /// Those that cannot be read. A damaged file's other documents can.
    pub damaged_documents: Vec<DocumentId>,
    pub damaged_messages: Vec<Id>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct KnownDamage {
    pub since: Timestamp,
    pub count: u64,
    pub first: String,
}

impl Checked {
    /// A pass never resumes behind damage, or a kill could hide it.
    fn reach(&self, progress: &mut Progress, reached: Reached, bytes: u64) {
        if self.damaged.is_empty() {
            progress.reach(reached, bytes);
        }
    }
}

impl Store {
    /// Verifies the journal, the index and every archived byte. `pace` is told how many more bytes were read, and can
    /// wait, or end the scrub with an error.
    pub fn scrub(&self, now: Timestamp, mut pace: impl FnMut(u64) -> Result<()>) -> Result<Checked> {
        self.check(Progress::unkept(), now, &mut pace)
    }

    /// The same from where the last such scrub was cut off. Only a whole pass can show that known damage is gone.
    pub fn resume_scrub(&self, now: Timestamp, mut pace: impl FnMut(u64) -> Result<()>) -> Result<Checked> {
        let progress = if self.known_damage()?.is_some() { Progress::unkept() } else { Progress::resume(self)? };
        self.check(progress, now, &mut pace)
    }

    /// Verifies the index of a store that is not open yet. Opening it rebuilds an index that it finds damaged, and leaves
    /// a scrub nothing to find.
    pub fn index_damage(data_dir: &Path) -> Option<String> {
        damage_in_checkpoints(&Layout::of(data_dir))
    }

    /// For a store whose index was just built, which has verified its journal.
    pub fn check_archive(&self, now: Timestamp) -> Result<Checked> {
        let mut progress = Progress::unkept();
        progress.reach(Reached::FileAfter(None), 0);
        self.check(progress, now, &mut |_| Ok(()))
    }

    pub fn known_damage(&self) -> Result<Option<KnownDamage>> {
        FOUND.get(&self.engine, ())
    }

    fn check(&self, mut progress: Progress, now: Timestamp, pace: Pace) -> Result<Checked> {
        let mut checked = Checked::default();
        let ended = self.check_engine(&mut checked, &mut progress, pace).and_then(|()| {
            let files = self.check_files(&mut checked, &mut progress, pace);
            match files.and_then(|()| self.check_messages(&mut checked, &mut progress, pace)) {
                Err(error @ (Error::Damaged { .. } | Error::Index(_))) => {
                    checked.damaged.push(error.to_string());
                    Ok(())
                }
                ended => ended,
            }
        });
        if ended.is_ok() || (!checked.damaged.is_empty() && self.known_damage()?.is_none()) {
            self.note(&checked, now);
        } else {
            progress.save();
        }
        ended.map(|()| checked)
    }

    fn note(&self, checked: &Checked, now: Timestamp) {
        let noted = self.write(Scope::Named("scrub"), |tx| {
            let (known, count) = (FOUND.get(tx, ())?, checked.damaged.len() as u64);
            let since = known.as_ref().map_or(now, |known| known.since);
            match checked.damaged.first().map(|first| KnownDamage { since, count, first: first.clone() }) {
                found if found == known => {}
                Some(found) => FOUND.put(tx, (), &found)?,
                None => FOUND.delete(tx, ()),
            }
            Progress::forget(tx)
        });
        // The findings matter most when the store cannot write.
        noted.unwrap_or_else(|error| tracing::warn!(%error, "cannot keep what the scrub found for `status`"));
    }

    fn check_engine(&self, checked: &mut Checked, progress: &mut Progress, pace: Pace) -> Result<()> {
        let Reached::Segment(first) = progress.reached else { return Ok(()) };
        let mut sound = |segment, bytes| progress.reach(Reached::Segment(segment), bytes);
        self.engine.scrub(first, &mut checked.damaged, &mut sound, pace)?;
        checked.reach(progress, Reached::FileAfter(None), 0);
        Ok(())
    }

    fn check_files(&self, checked: &mut Checked, progress: &mut Progress, pace: Pace) -> Result<()> {
        let after = match progress.reached {
            Reached::Segment(_) => None,
            Reached::FileAfter(after) => after,
            Reached::MessageAfter(_) => return Ok(()),
        };
        FILES.for_each_past(&self.engine, after, |file| {
            let (faults, size) = self.faults_in(file.blobs())?;
            (checked.files, checked.latest) = (checked.files + 1, Some(file.received));
            // Retention may have removed it meanwhile.
            if !faults.is_empty() && self.file(file.id)?.is_some() {
                let hit = Vec::from_iter(self.unreadable_documents(&file)?.iter().map(|document| document.id));
                let documents = match &hit[..] {
                    [] => String::new(),
                    [only] => format!("; document {only} cannot be read"),
                    [first, .., last] => format!("; {} documents cannot be read, from {first} to {last}", hit.len()),
                };
                checked.damaged.push(format!(
                    "file {} from {}: {}{documents}",
                    file.id,
                    file.partner,
                    faults.join("; ")
                ));
                checked.damaged_files.push(file.id);
                checked.damaged_documents.extend(hit);
            }
            checked.reach(progress, Reached::FileAfter(Some(file.id)), size);
            pace(size)
        })
    }

    fn check_messages(&self, checked: &mut Checked, progress: &mut Progress, pace: Pace) -> Result<()> {
        let after = if let Reached::MessageAfter(after) = progress.reached { after } else { None };
        MESSAGES.for_each_past(&self.engine, after, |message| {
            let (faults, size) = self.faults_in(message.blobs())?;
            checked.messages += 1;
            if !faults.is_empty() && self.message(message.id)?.is_some() {
                checked.damaged.push(format!("message {} to {}: {}", message.id, message.partner, faults.join("; ")));
                checked.damaged_messages.push(message.id);
            }
            checked.reach(progress, Reached::MessageAfter(Some(message.id)), size);
            pace(size)
        })
    }

    /// With the size of the blobs.
    fn faults_in<'a>(&self, blobs: impl Iterator<Item = &'a Blob>) -> Result<(Vec<String>, u64)> {
        let (mut faults, mut size) = (Vec::new(), 0);
        for blob in blobs {
            faults.extend(self.fault_in(blob)?);
            size += blob.size;
        }
        Ok((faults, size))
    }

    /// Any other error, such as a database that is down, says nothing about the blob.
    pub(super) fn fault_in(&self, blob: &Blob) -> Result<Option<String>> {
        let fault = damage_of(self.open_verified(blob))?.err();
        Ok(if fault.is_some() && WRITTEN_OFF.get(&self.engine, blob.id)?.is_some() { None } else { fault })
    }

    pub(super) fn unreadable_documents(&self, file: &InboundFile) -> Result<Vec<Document>> {
        let (mut text, mut hit) = (damage_of(self.open_blob(file.text()))?, Vec::new());
        for page in self.document_pages(file.id) {
            for document in page? {
                let read = text.as_mut().map(|text| document.part.verify(text).at(file.id.to_string().as_ref()));
                if !read.map_or(Ok(false), |read| damage_of(read).map(|read| read.is_ok()))? {
                    hit.push(document);
                }
            }
        }
        Ok(hit)
    }
}

/// Tells damage, in words, from other errors.
fn damage_of<T>(result: Result<T>) -> Result<Result<T, String>> {
    result.map(Ok).or_else(|error| Error::damage_in(&error).map(|damage| Err(damage.to_string())).ok_or(error))
}
