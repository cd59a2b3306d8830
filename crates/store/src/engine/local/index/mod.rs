//! The index: the journal's current rows, for look-up. It is never the only copy of anything.
//!
//! A change passes through three layers, and a read asks them in the same order:
//!
//! 1. Memory, so that a row that lives for a moment goes no further.
//! 2. sled (`blocks`). Bulk work skips it.
//!    These two are the `live` rows.
//! 3. The `checkpoints`, which are synced. A start opens those and reads the journal from where they end, so its work is
//!    bounded, and is the same after a kill and after a power cut.

mod blocks;
mod checkpoint;
mod checkpoints;
mod filter;
mod gaps;
mod inspect;
mod live;
mod merge;
mod page;
#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io;
use std::ops::Bound;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use self::blocks::Blocks;
pub use self::blocks::{catch_sled_panic, discard};
#[cfg(feature = "fuzzing")]
pub use self::checkpoint::{Checkpoint, Writer as CheckpointWriter};
pub use self::checkpoints::{Checkpoints, Snapshot};
pub use self::filter::{KeyHash, empty_filter};
use self::gaps::Gaps;
pub use self::inspect::{damage_in_checkpoints, end_of_checkpoints};
use self::live::{Frozen, Live};
use self::merge::merged;
use super::entries::{Entry, Pair, Pairs, Place, rows_of};
use super::frame::{BULK_FRAME, Frame};
use super::layout::{Layout, StoreId};
use super::reserve;
use super::segments::Segments;
use crate::engine::{Bounds, Row, Rows, lock};
use crate::error::{At, Error, Result};

/// A debug build gathers few changes, so that small tests reach every layer.
const SCALE: usize = if cfg!(debug_assertions) { 1 } else { 32 };
/// Memory goes to sled with this many rows.
const ROWS_FOR_SLED: usize = if cfg!(debug_assertions) { 8 } else { 8192 };
/// When a checkpoint is due. The first two bound the memory, and the last two what a start has to read again:
/// twice as much, if the one before was still being written.
const ROWS_IN_MEMORY: usize = 1024 * SCALE;
const BYTES_IN_MEMORY: usize = 8 << 20;
const CHANGES: usize = 4096 * SCALE;
const FRAME_BYTES: usize = 32 << 20;
/// With less than this free, sled is left out: it cannot recover from a failed write.
const ROOM_FOR_SLED: u64 = 64 << 20;
/// So many deletions in a row are remembered as a gap.
const LONG_GAP: usize = if cfg!(test) { 3 } else { 16 };

pub struct Index {
    folder: PathBuf,
    journal: Segments,
    checkpoints: Arc<Checkpoints>,
    live: Live,
    frozen: Option<Frozen>,
    /// The last frame that was applied.
    cursor: Option<Place>,
    gaps: Mutex<Gaps>,
    /// The segment that was read last.
    segment: Mutex<Option<(u32, Arc<File>)>>,
}

impl Index {
    /// It holds the journal up to `cursor`, and the caller applies the frames after that.
    pub fn open(layout: &Layout, store: StoreId) -> Result<Self> {
        let checkpoints = Arc::new(Checkpoints::open(&layout.index, store)?);
        let cursor = checkpoints.snapshot().first().map(|newest| newest.footer.cursor);
        let (folder, journal, (live, gaps, segment)) =
            (layout.index.clone(), layout.journal.clone(), Default::default());
        Ok(Self { folder, journal, checkpoints, live, frozen: None, cursor, gaps, segment })
    }

    pub fn remove(folder: &Path) -> Result<()> {
        // By rename first, so that a crash cannot leave half an index.
        let old = folder.with_extension("old");
        let absent_is_fine = |done: io::Result<()>| match done {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            done => done.at(folder),
        };
        absent_is_fine(fs::remove_dir_all(&old))?;
        absent_is_fine(fs::rename(folder, &old))?;
        absent_is_fine(fs::remove_dir_all(&old))
    }

    pub fn cursor(&self) -> Option<Place> {
        self.cursor
    }

    pub fn checkpoints(&self) -> &Arc<Checkpoints> {
        &self.checkpoints
    }

    pub fn apply(&mut self, frame: &Frame) -> Result<()> {
        let (rows, mut gaps, mut count) = (frame.rows()?, lock(&self.gaps), 0);
        for (key, entry) in rows_of(&rows) {
            if !entry.is_empty() {
                gaps.fill(key);
            }
            self.live.memory.insert(rows.slice_ref(key), rows.slice_ref(entry));
            count += 1;
        }
        self.live.changes += count;
        self.live.bytes_in_memory += rows.len();
        self.live.frame_bytes += frame.bytes().len();
        self.cursor = Some(frame.place);
        self.live.skips_sled |= count >= BULK_FRAME;
        Ok(())
    }

    /// `apply`, for an index that nobody reads yet.
    pub fn replay(&mut self, frame: &Frame) -> Result<()> {
        self.apply(frame)?;
        if self.needs_checkpoint() {
            let written = self.write_checkpoint();
            self.end_checkpoint(written)?;
        }
        Ok(())
    }

    /// Moves the rows in memory to sled, if there are enough. After an error, `rewind` before any other call.
    pub fn spill(&mut self) -> Result<()> {
        let live = &mut self.live;
        let is_due = live.memory.len() >= ROWS_FOR_SLED || live.bytes_in_memory >= BYTES_IN_MEMORY / 2;
        if !is_due || live.skips_sled || reserve::lacks(&self.folder, ROOM_FOR_SLED) {
            return Ok(());
        }
        let Some(Place { start, .. }) = self.cursor else { return Ok(()) };
        catch_sled_panic(|| match &mut live.sled {
            Some(sled) => sled.apply(&live.memory),
            none => {
                // sled removes its last folder in its own time.
                let folder = self.folder.join(format!("sled-{}-{}", start.segment, start.offset));
                none.insert(Blocks::create(&folder, CHANGES)?).apply(&live.memory)
            }
        })?;
        (live.memory, live.bytes_in_memory) = Default::default();
        Ok(())
    }

    /// Goes back to the last checkpoint, and does without sled until the next. The caller applies the frames after it.
    pub fn rewind(&mut self) {
        let live = std::mem::replace(&mut self.live, Live { skips_sled: true, ..Live::default() });
        discard((live, self.frozen.take()));
        self.cursor = self.checkpoints.snapshot().first().map(|newest| newest.footer.cursor);
        self.gaps = Mutex::default();
    }

    pub fn needs_checkpoint(&self) -> bool {
        let (live, patience) = (&self.live, 1 + self.live.failed_checkpoints);
        let levels = [
            (live.memory.len(), ROWS_IN_MEMORY),
            (live.bytes_in_memory, BYTES_IN_MEMORY),
            (live.changes, CHANGES),
            (live.frame_bytes, FRAME_BYTES),
        ];
        levels.into_iter().any(|(level, most)| level >= patience * most)
    }

    /// Starts a checkpoint that holds up no commit. False if the one before has not succeeded yet.
    pub fn freeze(&mut self) -> bool {
        let Some(cursor) = self.cursor.filter(|_| self.frozen.is_none()) else { return false };
        self.frozen = Some(Frozen::write(std::mem::take(&mut self.live), self.checkpoints.clone(), cursor));
        true
    }

    /// Returns what is now to be freed.
    pub fn take_written(&mut self) -> Option<Frozen> {
        self.frozen.take_if(|frozen| frozen.is_written())
    }

    /// Brings the checkpoints up to the cursor. Readers can go on meanwhile. Nothing may be applied between this and
    /// `end_checkpoint`.
    pub fn write_checkpoint(&self) -> Result<()> {
        let unwritten = self.frozen.as_ref().filter(|frozen| frozen.has_failed()).map(Frozen::live);
        let Some(cursor) = self.cursor.filter(|_| self.live.frame_bytes > 0 || unwritten.is_some()) else {
            return Ok(());
        };
        live::write(std::iter::once(&self.live).chain(unwritten), &self.checkpoints, cursor)
    }

    /// A checkpoint that the disk has refused loses nothing, and is tried again later. Returns what is now to be freed.
    /// No segment is held open after this.
    pub fn end_checkpoint(&mut self, written: Result<()>) -> Result<(Live, Option<Frozen>)> {
        self.segment = Mutex::default();
        if let Err(error @ Error::Disk { .. }) = &written {
            live::warn_of_failure(error);
            self.live.failed_checkpoints += 1;
            return Ok(Default::default());
        }
        written.map(|()| (std::mem::take(&mut self.live), self.frozen.take()))
    }

    /// Every row in key order, with the error in place of a value that cannot be read.
    pub fn all(&self) -> Result<impl Iterator<Item = Result<(Bytes, Result<Bytes>)>>> {
        let pairs = merged(self.layers(&(Bound::Unbounded, Bound::Unbounded), false)?, false)?;
        let value = |(key, entry)| self.value(entry).transpose().map(|value| (key, value));
        Ok(pairs.filter_map(move |pair| pair.map(value).transpose()))
    }

    fn lives(&self) -> impl Iterator<Item = &Live> {
        std::iter::once(&self.live).chain(self.frozen.as_ref().map(Frozen::live))
    }

    fn layers(&self, bounds: &Bounds, backwards: bool) -> Result<Vec<Pairs<'_>>> {
        let mut layers = live::layers(self.lives(), bounds, backwards)?;
        for checkpoint in self.checkpoints.snapshot().iter() {
            layers.push(Box::new(checkpoint.clone().scan(bounds.clone(), backwards)));
        }
        Ok(layers)
    }

    fn value(&self, entry: Bytes) -> Result<Option<Bytes>> {
        let place = match Entry::read(&entry).ok_or_else(|| Error::Index("an entry is broken".into()))? {
            Entry::Deleted => return Ok(None),
            Entry::Inline(value) => return Ok(Some(entry.slice_ref(value))),
            Entry::InJournal(place) => place,
        };
        let (mut value, offset) = (vec![0; place.length as usize], place.start.offset);
        let path = || self.journal.path(place.start.segment);
        let detail = match self.segment(place.start.segment).and_then(|file| file.read_exact_at(&mut value, offset)) {
            Ok(()) if crc32fast::hash(&value) == place.checksum => return Ok(Some(value.into())),
            Ok(()) => "fail their checksum",
            Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof) => "are gone",
            Err(error) if error.raw_os_error() == Some(rustix::io::Errno::IO.raw_os_error()) => "cannot be read",
            Err(cause) => return Err(Error::Disk { path: path(), cause }),
        };
        let detail = format!("the {} bytes at byte {offset} {detail}", place.length);
        Err(Error::Damaged { what: path().display().to_string(), detail })
    }

    fn segment(&self, number: u32) -> io::Result<Arc<File>> {
        match &mut *lock(&self.segment) {
            Some((open, file)) if *open == number => Ok(file.clone()),
            other => Ok(other.insert((number, File::open(self.journal.path(number))?.into())).1.clone()),
        }
    }
}

pub fn entry_in(checkpoints: &Snapshot, key: &[u8]) -> Result<Option<Bytes>> {
    let hash = KeyHash::of(key);
    checkpoints.iter().find_map(|checkpoint| checkpoint.get(key, hash).transpose()).transpose()
}

/// Reads and verifies every page.
pub fn entries_in(checkpoints: &Snapshot) -> Result<impl Iterator<Item = Result<Pair>> + use<>> {
    merged(checkpoints.iter().map(|checkpoint| Box::new(checkpoint.clone().all()) as Pairs).collect(), false)
}

fn is_empty((from, to): &Bounds) -> bool {
    match (from, to) {
        (Bound::Included(from), Bound::Included(to)) => from > to,
        (Bound::Included(from) | Bound::Excluded(from), Bound::Included(to) | Bound::Excluded(to)) => from >= to,
        _ => false,
    }
}

impl Rows for Index {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let mut entry = self.lives().find_map(|live| live.entry(key).transpose()).transpose()?;
        if entry.is_none() {
            entry = entry_in(&self.checkpoints.snapshot(), key)?;
        }
        entry.map_or(Ok(None), |entry| self.value(entry))
    }

    fn scan(&self, mut bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        // The deletions since the last row: the first, the latest, and how many.
        let mut deleted: Option<(Bytes, Bytes, usize)> = None;
        let remember = |deleted: Option<(Bytes, Bytes, usize)>| {
            if let Some((first, latest, LONG_GAP..)) = deleted {
                lock(&self.gaps).add(&first, &latest);
            }
        };
        'seek: while rows.len() < limit && !is_empty(&bounds) {
            for pair in merged(self.layers(&bounds, backwards)?, backwards)? {
                let (key, entry) = pair?;
                if let Some(value) = self.value(entry)? {
                    remember(deleted.take());
                    rows.push((key.to_vec(), value));
                    if rows.len() == limit {
                        break;
                    }
                    continue;
                }
                let (first, count) =
                    deleted.take().map_or_else(|| (key.clone(), 1), |(first, _, count)| (first, count + 1));
                deleted = Some((first, key.clone(), count));
                // A short stretch costs less to step over than to seek past.
                if count >= LONG_GAP
                    && let Some((start, end)) = lock(&self.gaps).around(&key)
                {
                    match backwards {
                        true => bounds.1 = Bound::Excluded(start.clone()),
                        false => bounds.0 = Bound::Included(end.clone()),
                    }
                    continue 'seek;
                }
            }
            break;
        }
        remember(deleted);
        Ok(rows)
    }
}
