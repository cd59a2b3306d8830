//! The engine for one node: the journal is the record, and sled is its index. Readers see a change once it is synced.
//!
//! ```text
//! data_dir/format             the store's format version
//! data_dir/archive/journal/   every change, with the bytes of small blobs
//! data_dir/archive/files/     large blobs
//! data_dir/index/             sled; can be rebuilt from the journal
//! ```

pub mod backup;
mod blocks;
mod compact;
mod frame;
mod groups;
mod index;
mod journal;
mod large;
pub mod layout;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError, RwLock, RwLockWriteGuard};
use std::time::SystemTime;

use bytes::Bytes;
use tempfile::NamedTempFile;

use super::{Bounds, Changes, Durable, Engine, Row, Rows, Stored, Tx, Watchers, lock, tables_put};
use crate::Id;
use crate::error::{Error, Result};

use self::groups::Groups;
use self::index::Index;
use self::journal::Journal;
use self::layout::Layout;

pub struct Local {
    layout: Layout,
    journal: Mutex<Journal>,
    /// Absent once closed, and from a failure until it is rebuilt.
    index: RwLock<Option<Index>>,
    /// Why a read of the index failed. It is then rebuilt.
    read_failure: Mutex<Option<String>>,
    groups: Groups,
    watchers: Watchers,
}

impl Local {
    /// The caller holds the data folder's lock.
    pub fn open(layout: Layout, rebuild_index: bool) -> Result<Self> {
        layout.prepare()?;
        let (journal, index) = catch_up(&layout, rebuild_index)?;
        large::sweep(&layout, &index)?;
        Ok(Self {
            layout,
            journal: Mutex::new(journal),
            index: RwLock::new(Some(index)),
            read_failure: Mutex::default(),
            groups: Groups::default(),
            watchers: Watchers::new(),
        })
    }

    fn put_on_disk(&self, changes: &Changes) -> Result<()> {
        let mut journal = lock(&self.journal);
        // If cutting back fails too, `recover` tries again before anything else is written.
        let frame = journal.append(changes).inspect_err(|_| drop(journal.cut_back()))?;
        self.change_index(|index| index.apply(&frame).and_then(|()| index.confirm(frame.end())))?;
        self.watchers.notify(tables_put(changes));
        Ok(())
    }

    fn read<T>(&self, read: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        let index = self.index.read().unwrap_or_else(PoisonError::into_inner);
        catch_sled_panic(|| read(index.as_ref().ok_or_else(no_index)?)).inspect_err(|error| {
            if let Error::Index(_) = error {
                *lock(&self.read_failure) = Some(error.to_string());
            }
        })
    }

    /// No reader sees a part of the change, and an index that fails is dropped.
    fn change_index(&self, change: impl FnOnce(&mut Index) -> Result<()>) -> Result<()> {
        let mut index = self.lock_index();
        catch_sled_panic(|| change(index.as_mut().ok_or_else(no_index)?)).inspect_err(|_| {
            // What it cannot write any more does not matter: it is rebuilt.
            catch_sled_panic(|| Ok(index.take().map(drop))).ok();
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
        let run = |earlier: &[&Changes]| Tx::run(self, earlier, change);
        self.groups.transact(durable, run, |changes| self.put_on_disk(changes))
    }

    fn watchers(&self) -> &Watchers {
        &self.watchers
    }

    fn failure(&self) -> Option<String> {
        // sled's background writes can fail too, and then it refuses everything until it is opened again.
        let unreadable = self.read(Index::marks).err().map(|error| error.to_string());
        self.groups.failure().or(unreadable).or_else(|| lock(&self.read_failure).clone())
    }

    fn recover(&self) -> Result<()> {
        if self.failure().is_none() {
            return Ok(());
        }
        let mut journal = lock(&self.journal);
        journal.cut_back()?;
        // Only a flush shows that one of sled's background writes has failed.
        let read_failure = lock(&self.read_failure).take();
        if self
            .change_index(|index| read_failure.map_or_else(|| index.flush(), |cause| Err(Error::Unavailable(cause))))
            .is_err()
        {
            let opened = catch_up(&self.layout, true)?;
            (*journal, *self.lock_index()) = (opened.0, Some(opened.1));
        }
        drop(journal);
        self.groups.clear_failure();
        self.watchers.notify_every_table();
        Ok(())
    }

    fn close(&self) -> Result<()> {
        self.transact(Durable::Now, &mut |_| Ok(()))?;
        let _journal = lock(&self.journal);
        self.lock_index().take().map_or(Ok(()), Index::close)
    }

    fn keep_large(&self, id: Id, file: NamedTempFile) -> Result<()> {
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
}

fn no_index() -> Error {
    Error::Unavailable("the index is closed, or is being rebuilt".into())
}

/// sled panics over some damage and some failed syncs. That is a failure of the index like any other.
fn catch_sled_panic<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(sled::Error::ReportableBug("it crashed".into()).into()))
}

/// Opens the journal, and brings the index up to its end. An index that sled cannot open is rebuilt.
fn catch_up(layout: &Layout, rebuild_index: bool) -> Result<(Journal, Index)> {
    if rebuild_index {
        Index::remove(&layout.index)?;
    }
    let opened = catch_sled_panic(|| {
        let mut index = Index::open(&layout.index, &layout.journal)?;
        Ok((Journal::open(&layout.journal, index.marks()?, |frame| index.apply(frame))?, index))
    });
    match opened {
        Err(Error::Index(error)) if !rebuild_index => {
            tracing::warn!(%error, "the index cannot be opened; rebuilding it from the archive");
            catch_up(layout, true)
        }
        opened => opened,
    }
}
