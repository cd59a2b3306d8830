//! The engine for one node: the journal is the record, and the index is for look-up. Readers see a change once it is
//! synced.
//!
//! ```text
//! data_dir/format             the store's format version
//! data_dir/confirmed          the `mark` of how far the journal was confirmed
//! data_dir/reserve            disk space that lets retention cure a full disk
//! data_dir/archive/journal/   every change, with the bytes of small blobs
//! data_dir/archive/files/     large blobs
//! data_dir/index/             can be rebuilt from the journal
//! ```
//!
//! A commit goes through `groups` into a `frame` of `entries`, which `journal` appends to its `segments` and the `index`
//! applies. `start` and `upgrade` open all that. `compact`, `scrub`, `salvage` and `backup` look after it.

pub mod backup;
mod compact;
mod entries;
mod frame;
mod groups;
mod index;
mod journal;
mod large;
pub mod layout;
mod mark;
mod reserve;
pub mod salvage;
mod scrub;
mod segments;
mod start;
mod upgrade;

use std::collections::HashSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError, RwLock, RwLockWriteGuard};
use std::time::SystemTime;

use bytes::Bytes;
use tempfile::NamedTempFile;

use super::{Bounds, Changes, Durable, Engine, Pace, Row, Rows, SoundUntil, Stored, Tx, Watchers, lock};
use crate::Id;
use crate::blobs::row_key;
use crate::error::{Error, Result};

use self::entries::{Place, Position};
use self::groups::Groups;
pub use self::index::damage_in_checkpoints;
use self::index::{Index, catch_sled_panic, discard};
use self::journal::Journal;
use self::layout::{Layout, StoreId};
use self::reserve::Reserve;
use self::segments::Until;

#[cfg(feature = "fuzzing")]
pub mod fuzzing {
    pub use super::entries::{Place, Position, rows_of};
    pub use super::frame::Frame;
    pub use super::index::{Checkpoint, CheckpointWriter, KeyHash};
    pub use super::layout::Layout;
    pub use super::salvage::salvage;
    pub use super::segments::{Found, Until};
}

pub struct Local {
    layout: Layout,
    id: StoreId,
    /// Whoever changes the index holds this too.
    journal: Mutex<Journal>,
    /// Absent once closed, and from a failure until it is opened again.
    index: RwLock<Option<Index>>,
    /// Why the index has failed. It is then verified, and rebuilt only if it is damaged.
    index_failure: Mutex<Option<String>>,
    groups: Groups,
    watchers: Watchers,
    reserve: Reserve,
    recoveries: AtomicU64,
    /// Until the sweep: the rows of the large blobs that this process has kept, which may be yet to come.
    kept: Mutex<Option<HashSet<Vec<u8>>>>,
}

impl Local {
    /// The caller holds the data folder's lock.
    pub fn open(layout: Layout, rebuild_index: bool) -> Result<Self> {
        layout.refuse_if_salvaging().and_then(|()| Self::open_even_salvaging(layout, rebuild_index))
    }

    pub fn open_even_salvaging(layout: Layout, rebuild_index: bool) -> Result<Self> {
        let id = start::prepare(&layout, |confirmed| start::verify_journal(&layout, confirmed))?;
        let (journal, index) = start::catch_up(&layout, id, rebuild_index)?;
        Ok(Self {
            reserve: Reserve::open(&layout.root.join("reserve"))?,
            layout,
            id,
            journal: Mutex::new(journal),
            index: RwLock::new(Some(index)),
            index_failure: Mutex::default(),
            groups: Groups::default(),
            watchers: Watchers::new(),
            recoveries: AtomicU64::new(0),
            kept: Mutex::new(Some(HashSet::new())),
        })
    }

    fn run(&self, durable: Durable, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<()> {
        let run = |earlier: &[&Changes]| match Tx::run(self, earlier, change)? {
            changes if changes.is_empty() => Ok(changes),
            changes => self.reserve.require_turn().map(|()| changes),
        };
        self.groups.transact(durable, run, |changes| self.append(&mut lock(&self.journal), changes))
    }

    fn append(&self, journal: &mut Journal, changes: &Changes) -> Result<()> {
        // If cutting back fails too, `recover` tries again before anything else is written.
        let frame = self.reserve.cover(|| match journal.append(changes) {
            Err(error) => match journal.cut_back() {
                Ok(()) => Err(error),
                Err(_) => Err(Error::Unavailable(error.to_string())),
            },
            appended => appended,
        })?;
        let (mut needs_checkpoint, mut freed) = (false, None);
        self.change_index(|index| {
            index.apply(&frame)?;
            if let Err(error) = index.spill() {
                tracing::warn!(%error, "a write to sled failed; going on from the index's last checkpoint");
                self.replay_since_checkpoint(index, frame.place.end())?;
            }
            (needs_checkpoint, freed) = (index.needs_checkpoint(), index.take_written());
            Ok(())
        })?;
        self.watchers.notify_of(changes);
        discard(freed);
        let freeze = || journal.sync_mark().is_ok() && self.lock_index().as_mut().is_some_and(Index::freeze);
        if needs_checkpoint && !freeze() {
            // The commit stands. `failure` tells of an index that cannot go on.
            self.checkpoint(journal).ok();
        }
        Ok(())
    }

    fn replay_since_checkpoint(&self, index: &mut Index, end: Position) -> Result<()> {
        index.rewind();
        let from = index.cursor().map_or(self.layout.journal.start()?, Place::end);
        self.layout.journal.walk(from, Until::Exactly(end), |found| index.replay(found.frame()?)).map(drop)
    }

    /// A disk that refuses it is no error.
    fn checkpoint(&self, journal: &Journal) -> Result<()> {
        let written = self.reserve.cover(|| journal.sync_mark().and_then(|()| self.read(Index::write_checkpoint)));
        let mut index = self.lock_index();
        let freed = index.as_mut().ok_or_else(no_index)?.end_checkpoint(written)?;
        drop(index);
        discard(freed);
        Ok(())
    }

    fn read<T>(&self, read: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        let index = self.index.read().unwrap_or_else(PoisonError::into_inner);
        catch_sled_panic(|| read(index.as_ref().ok_or_else(no_index)?)).inspect_err(|error| {
            if let Error::Index(_) = error {
                start::suspect_index(&self.layout);
                *lock(&self.index_failure) = Some(error.to_string());
            }
        })
    }

    /// No reader sees a part of the change. After an error the index is closed, and its checkpoints stay.
    fn change_index(&self, change: impl FnOnce(&mut Index) -> Result<()>) -> Result<()> {
        let mut index = self.lock_index();
        catch_sled_panic(|| change(index.as_mut().ok_or_else(no_index)?)).inspect_err(|error| {
            close_index(&mut index);
            lock(&self.index_failure).get_or_insert_with(|| error.to_string());
        })
    }

    fn lock_index(&self) -> RwLockWriteGuard<'_, Option<Index>> {
        self.index.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Rows for Local {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.read(|index| index.get(key))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        self.read(|index| index.scan(bounds, backwards, limit))
    }
}

impl Engine for Local {
    fn transact(&self, durable: Durable, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<()> {
        self.run(durable, change)
    }

    fn watchers(&self) -> &Watchers {
        &self.watchers
    }

    fn failure(&self) -> Option<String> {
        let is_closed = self.read(|_| Ok(())).err().map(|error| error.to_string());
        self.groups.failure().or_else(|| lock(&self.index_failure).clone()).or(is_closed)
    }

    fn recover(&self) -> Result<()> {
        self.reserve.refill();
        if self.failure().is_none() {
            return Ok(());
        }
        let mut journal = lock(&self.journal);
        journal.cut_back()?;
        if lock(&self.index_failure).is_some() {
            close_index(&mut self.lock_index());
            let opened = start::catch_up(&self.layout, self.id, false);
            *lock(&self.index_failure) = opened.as_ref().err().map(ToString::to_string);
            let opened = opened?;
            (*journal, *self.lock_index()) = (opened.0, Some(opened.1));
        }
        drop(journal);
        self.recoveries.fetch_add(1, Ordering::SeqCst);
        self.groups.clear_failure();
        self.watchers.notify_every_table();
        Ok(())
    }

    fn close(&self) -> Result<()> {
        let synced = self.run(Durable::Now, &mut |_| Ok(()));
        let journal = lock(&self.journal);
        let saved = self.checkpoint(&journal);
        close_index(&mut self.lock_index());
        synced.and(saved)
    }

    fn keep_large(&self, id: Id, file: NamedTempFile) -> Result<()> {
        self.reserve.require_turn()?;
        lock(&self.kept).iter_mut().for_each(|kept| kept.extend([row_key(id)]));
        large::keep(&self.layout, id, file)
    }

    fn open_large(&self, id: Id) -> Result<Stored> {
        large::open(&self.layout, id)
    }

    fn remove_large(&self, id: Id) -> Result<()> {
        large::remove(&self.layout, id)
    }

    fn compact(&self, before: SystemTime) -> Result<()> {
        compact::compact(self, before)
    }

    fn draw_reserve_if_full(&self) -> bool {
        let is_full = self.reserve.disk_is_short() || self.groups.failure().is_some();
        if is_full {
            self.reserve.draw()
        } else {
            self.return_reserve()
        }
        is_full
    }

    fn return_reserve(&self) {
        self.reserve.stop_drawing();
    }

    fn close_segment(&self) -> Result<()> {
        compact::close_segment(self).map(drop)
    }

    fn sweep(&self) -> Result<()> {
        let is_due = lock(&self.kept).is_some();
        if is_due {
            large::sweep(&self.layout, |key| {
                let is_ours = lock(&self.kept).as_ref().is_none_or(|kept| kept.contains(key));
                // A row that is damaged is still there.
                Ok(is_ours || self.get(key).or_else(still_there)?.is_some())
            })?;
            *lock(&self.kept) = None;
        }
        Ok(())
    }

    fn scrub(&self, first: u32, damage: &mut Vec<String>, sound: SoundUntil, pace: Pace) -> Result<()> {
        scrub::scrub(self, first, damage, sound, pace)
    }
}

fn still_there(error: Error) -> Result<Option<Bytes>> {
    if let Error::Damaged { .. } = error { Ok(Some(Bytes::new())) } else { Err(error) }
}

fn no_index() -> Error {
    Error::Unavailable("the index is closed, or is being rebuilt".into())
}

/// What sled cannot write any more does not matter.
fn close_index(index: &mut Option<Index>) {
    discard(index.take());
}
