//! Durable, ordered rows with group commit: the journal for the record, the index for look-up.
//!
//! Transactions run one at a time and gather in a group. The first caller that needs its group on disk writes it as
//! one frame with one sync, while the next group gathers. Readers see a change only once it is synced. If a write
//! fails, its group and the one behind it fail whole, and nothing is written until `recover` succeeds.

mod frame;
mod index;
mod journal;
mod tx;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};

use bytes::Bytes;
use tokio::sync::watch;

use self::frame::Changes;
pub use self::index::Bounds;
use self::index::Index;
use self::journal::Journal;
pub use self::tx::{Rows, Tx};
use super::disk::make_private_folder;
use super::error::{At, Error, Result};

/// A group of this many bytes is written even if nobody waits for it.
const FULL_GROUP: usize = 1 << 20;

pub struct Engine {
    journal_folder: PathBuf,
    index_folder: PathBuf,
    journal: Mutex<Journal>,
    /// Absent once closed, or while a failed index cannot be opened again.
    index: RwLock<Option<Index>>,
    groups: Mutex<Groups>,
    written: Condvar,
    /// One for each first byte of a key, told when such a row was put.
    watchers: Vec<watch::Sender<()>>,
}

#[derive(Default)]
struct Groups {
    gathering: Changes,
    gathered_bytes: usize,
    outcome: Outcome,
    writing: Option<Arc<Changes>>,
    failure: Option<Failure>,
}

type Outcome = Arc<OnceLock<Result<(), String>>>;

struct Failure {
    cause: String,
    in_index: bool,
}

/// A panic elsewhere must not stop the store: a transaction's changes count only after its code has returned.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Engine {
    pub fn open(journal_folder: &Path, index_folder: &Path, remake_index: bool) -> Result<Self> {
        make_private_folder(journal_folder).at(journal_folder)?;
        let (journal, index) = catch_up(journal_folder, index_folder, remake_index)?;
        Ok(Self {
            journal_folder: journal_folder.to_owned(),
            index_folder: index_folder.to_owned(),
            journal: Mutex::new(journal),
            index: RwLock::new(Some(index)),
            groups: Mutex::default(),
            written: Condvar::new(),
            watchers: (0..=u8::MAX).map(|_| watch::Sender::new(())).collect(),
        })
    }

    /// Runs a transaction, and returns once it and all that it saw are on disk.
    pub fn write<T>(&self, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        let (value, groups) = self.gather(change)?;
        self.wait(groups).map(|()| value)
    }

    /// Runs a transaction that a later `write` takes to disk. It may yet be lost, but never without all after it in
    /// its group; so a step that builds on it has to check that it is there.
    pub fn write_soon<T>(&self, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        let (value, groups) = self.gather(change)?;
        if groups.gathered_bytes >= FULL_GROUP {
            self.wait(groups)?;
        }
        Ok(value)
    }

    fn gather<T>(&self, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<(T, MutexGuard<'_, Groups>)> {
        let mut groups = lock(&self.groups);
        if let Some(failure) = &groups.failure {
            return Err(Error::Unavailable(failure.cause.clone()));
        }
        let nothing = Changes::new();
        let (value, own) = self.with_index(|index| {
            let earlier = [&groups.gathering, groups.writing.as_deref().unwrap_or(&nothing)];
            let mut tx = Tx { own: Changes::new(), earlier, index };
            Ok((change(&mut tx)?, tx.own))
        })?;
        groups.gathered_bytes +=
            own.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, Bytes::len)).sum::<usize>();
        groups.gathering.extend(own);
        Ok((value, groups))
    }

    fn wait<'a>(&'a self, mut groups: MutexGuard<'a, Groups>) -> Result<()> {
        let outcome = groups.outcome.clone();
        while outcome.get().is_none() && groups.writing.is_some() {
            groups = self.written.wait(groups).unwrap_or_else(PoisonError::into_inner);
        }
        if outcome.get().is_none() {
            let changes = Arc::new(std::mem::take(&mut groups.gathering));
            *groups = Groups { writing: Some(changes.clone()), failure: groups.failure.take(), ..Groups::default() };
            drop(groups);
            let written = if changes.is_empty() { Ok(()) } else { self.put_on_disk(&changes) };
            groups = lock(&self.groups);
            groups.writing = None;
            outcome.get_or_init(|| written.as_ref().map(|_| ()).map_err(|failure| failure.cause.clone()));
            if let Err(failure) = written {
                tracing::error!(cause = failure.cause, "the store cannot write; nothing is confirmed until it can");
                groups.outcome.get_or_init(|| Err(failure.cause.clone()));
                *groups = Groups { failure: Some(failure), ..Groups::default() };
            }
            self.written.notify_all();
        }
        outcome.wait().clone().map_err(Error::Unavailable)
    }

    fn put_on_disk(&self, changes: &Changes) -> Result<(), Failure> {
        let mut journal = lock(&self.journal);
        let frame = journal.append(changes).map_err(|error| {
            // Tried again by `recover` if it fails here.
            journal.cut_back().ok();
            Failure { cause: error.to_string(), in_index: false }
        })?;
        self.with_index(|index| index.apply(&frame))
            .map_err(|error| Failure { cause: error.to_string(), in_index: true })?;
        let mut told = None;
        for (key, _) in changes.iter().filter(|(_, value)| value.is_some()) {
            if told.replace(key[0]) != Some(key[0]) {
                self.watchers[usize::from(key[0])].send_replace(());
            }
        }
        Ok(())
    }

    fn with_index<T>(&self, read: impl FnOnce(&Index) -> Result<T>) -> Result<T> {
        let index = self.index.read().unwrap_or_else(PoisonError::into_inner);
        read(index.as_ref().ok_or_else(|| Error::Unavailable("the index is closed".into()))?)
    }

    pub fn watch(&self, first_byte: u8) -> watch::Receiver<()> {
        self.watchers[usize::from(first_byte)].subscribe()
    }

    pub fn failure(&self) -> Option<String> {
        lock(&self.groups).failure.as_ref().map(|failure| failure.cause.clone())
    }

    /// Allows writing again after a failure.
    pub fn recover(&self) -> Result<()> {
        // sled's background writes can fail too, and then it refuses everything until it is opened again.
        let index_works = self.with_index(Index::cursor).is_ok();
        let Some(in_index) =
            lock(&self.groups).failure.as_ref().map(|failure| failure.in_index).or((!index_works).then_some(true))
        else {
            return Ok(());
        };
        let mut journal = lock(&self.journal);
        journal.cut_back()?;
        if in_index || !index_works {
            let mut index = self.index.write().unwrap_or_else(PoisonError::into_inner);
            *index = None;
            let opened = catch_up(&self.journal_folder, &self.index_folder, true)?;
            (*journal, *index) = (opened.0, Some(opened.1));
        }
        drop(journal);
        lock(&self.groups).failure = None;
        self.watchers.iter().for_each(|watcher| watcher.send_replace(()));
        Ok(())
    }

    /// Writes what is left. Every later call fails.
    pub fn close(&self) -> Result<()> {
        self.write(|_| Ok(()))?;
        let _journal = lock(&self.journal);
        self.index.write().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Index::close)
    }
}

impl Rows for Engine {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.with_index(|index| index.get(key))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Bytes>> {
        let rows = self.with_index(|index| index.scan(bounds, backwards, limit, |_| true))?;
        Ok(rows.into_iter().map(|(_, value)| value).collect())
    }
}

/// Opens the journal, and brings the index up to its end. An index that sled cannot open is remade.
fn catch_up(journal_folder: &Path, index_folder: &Path, remake_index: bool) -> Result<(Journal, Index)> {
    if remake_index {
        Index::remove(index_folder)?;
    }
    let opened = Index::open(index_folder, journal_folder)
        .and_then(|index| Ok((Journal::open(journal_folder, index.cursor()?, |frame| index.apply(frame))?, index)));
    match opened {
        Err(Error::Index(error)) if !remake_index => {
            tracing::warn!(%error, "the index cannot be opened; remaking it from the archive");
            catch_up(journal_folder, index_folder, true)
        }
        opened => opened,
    }
}
