//! Verifies every frame of the journal and every page of the index, and that the two agree. Commits go on meanwhile:
//! it compares the checkpoints of one moment with the journal up to that moment.

use std::collections::HashSet;

use super::entries::{Place, Position, rows_of};
use super::frame::Frame;
use super::index::{KeyHash, Snapshot, empty_filter, entries_in, entry_in};
use super::segments::{Found, Until};
use super::{Local, mark, start};
use crate::engine::{Pace, SoundUntil, lock};
use crate::error::{Error, Result};

pub fn scrub(local: &Local, first: u32, damage: &mut Vec<String>, sound: SoundUntil, pace: Pace) -> Result<()> {
    let segments = &local.layout.journal;
    let (checkpoints, start, end) = {
        let journal = lock(&local.journal);
        // If this fails, the last frames are verified without being compared.
        local.checkpoint(&journal).ok();
        damage.extend(mark::read(&local.layout.mark).err().map(|error| error.to_string()));
        (local.read(|index| Ok(index.checkpoints().snapshot()))?, segments.start()?, journal.end())
    };
    let mut comparison = Comparison::new(checkpoints, start);
    let from = start.max(Position::start_of(first.min(end.segment)));
    if from > start {
        comparison.lose_frames();
    }
    segments.walk(from, Until::Exactly(end), |found| match found {
        Found::Frame(frame) => {
            let bytes = (frame.bytes().len() + comparison.add(frame)?) as u64;
            if damage.is_empty() {
                sound(frame.place.start.segment, bytes);
            }
            pace(bytes)
        }
        Found::Damage(found) => {
            comparison.lose_frames();
            // Retention may have freed the segment since the scrub began.
            if found.path >= segments.path(segments.first()?) {
                damage.push(found.describe());
            }
            Ok(())
        }
    })?;
    match comparison.finish(pace) {
        Ok(0) => {}
        Ok(rows) => {
            damage.push(format!("the index disagrees with the journal in {rows} rows; run `meterpost rebuild`"))
        }
        Err(Error::Index(cause)) => {
            start::suspect_index(&local.layout);
            damage.push(format!("{cause}; restart the gateway, or run `meterpost rebuild`"));
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

struct Comparison {
    checkpoints: Snapshot,
    until: Option<Position>,
    /// The keys, by hash, whose latest change so far is not what the index has. Their last change has to clear them.
    differing: HashSet<KeyHash>,
    /// The keys of the rows that the journal has, unless some frames could not be read.
    seen: Option<Vec<u8>>,
}

impl Comparison {
    fn new(checkpoints: Snapshot, start: Position) -> Self {
        let until = checkpoints.first().map(|newest| newest.footer.cursor).map(Place::end);
        let rows = checkpoints.iter().map(|checkpoint| checkpoint.footer.rows as usize).sum();
        let seen = (until > Some(start)).then(|| empty_filter(rows));
        Self { checkpoints, until, differing: HashSet::new(), seen }
    }

    /// Returns the size of the frame's rows.
    fn add(&mut self, frame: &Frame) -> Result<usize> {
        let rows = frame.rows()?;
        for (key, entry) in rows_of(&rows).filter(|_| Some(frame.place.start) < self.until) {
            let hash = KeyHash::of(key);
            // `finish` reports a damaged page.
            if entry_in(&self.checkpoints, key).is_ok_and(|indexed| indexed.unwrap_or_default() != entry) {
                self.differing.insert(hash);
            } else {
                self.differing.remove(&hash);
                self.seen.iter_mut().for_each(|seen| hash.add_to(seen));
            }
        }
        Ok(rows.len())
    }

    /// They may have changed any row.
    fn lose_frames(&mut self) {
        self.differing.clear();
        self.seen = None;
    }

    /// Returns the number of rows that differ.
    fn finish(mut self, pace: Pace) -> Result<usize> {
        for pair in entries_in(&self.checkpoints)? {
            let (key, entry) = pair?;
            let hash = KeyHash::of(&key);
            if !entry.is_empty() && self.seen.as_ref().is_some_and(|seen| !hash.may_be_in(seen)) {
                self.differing.insert(hash);
            }
            pace((key.len() + entry.len()) as u64)?;
        }
        Ok(self.differing.len())
    }
}
