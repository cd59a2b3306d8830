//! Everything durable, behind the gateway's own verbs. Each verb is one transaction, and is on disk when it returns
//! unless it says otherwise. Every call blocks. Times are arguments: the store reads the clock only to make ids.
//!
//! ```text
//! data_dir/format             the store's format version
//! data_dir/archive/journal/   every change, with the bytes of small files: the record
//! data_dir/archive/files/     large files
//! data_dir/index/             sled; can be remade from the journal
//! data_dir/tmp/               bytes that nobody has been promised; emptied at start
//! ```

mod blobs;
mod commit;
mod disk;
mod documents;
mod engine;
mod error;
mod files;
mod id;
mod messages;
mod outbox;
mod queues;
mod spool;
mod table;
#[cfg(test)]
mod tests;
mod troubles;

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use tokio::sync::watch;

pub use self::blobs::Blob;
pub use self::commit::{Answer, Draft, Heading, Interchange, Staging};
pub use self::disk::{make_private_folder, publish, sync_folder};
pub use self::documents::{Document, Flag, FlagCode, Part, SetHeading, Summary};
use self::engine::{Engine, Tx};
use self::error::At;
pub use self::error::{Error, Result};
pub use self::files::{Accepted, Arrival, Contact, Evidence, Facts, InboundFile, Payload, Refusal, Repeat};
pub use self::id::{DocumentId, Id};
pub use self::messages::{Message, MessageKind, MessageState, NewMessage, Route};
pub use self::outbox::{Proof, Settlement, Waiting};
pub use self::queues::{Depth, Lane, Leased, Queue};
use self::spool::Scratch;
pub use self::spool::{Content, SMALL, Spool};
use self::table::{Name, Table};
pub use self::troubles::Trouble;

const FORMAT: u32 = 1;
const LAST_ID: Table<Id> = Table::new(Name::LastId);

pub struct Store {
    engine: Engine,
    files_folder: PathBuf,
    scratch: Arc<Scratch>,
    last_id: AtomicU64,
    _lock: File,
}

/// Work that a worker can wait for.
#[derive(Clone, Copy)]
pub enum Topic {
    Files,
    Outbox,
    Queues,
}

impl Store {
    pub fn open(data_dir: &Path) -> Result<Self> {
        Self::open_with(data_dir, false)
    }

    /// Opens the store with an index that is remade from the archive.
    pub fn rebuild(data_dir: &Path) -> Result<Self> {
        Self::open_with(data_dir, true)
    }

    fn open_with(data_dir: &Path, remake_index: bool) -> Result<Self> {
        make_private_folder(data_dir).at(data_dir)?;
        let lock = take_lock(data_dir)?;
        check_format(&data_dir.join("format"))?;
        let (files_folder, tmp) = (data_dir.join("archive/files"), data_dir.join("tmp"));
        if tmp.exists() {
            fs::remove_dir_all(&tmp).at(&tmp)?;
        }
        make_private_folder(&tmp).at(&tmp)?;
        make_private_folder(&files_folder).at(&files_folder)?;
        let engine = Engine::open(&data_dir.join("archive/journal"), &data_dir.join("index"), remake_index)?;
        let last_id = AtomicU64::new(LAST_ID.get(&engine, ())?.unwrap_or_default().0);
        let scratch = Arc::new(Scratch { folder: tmp, failure: Mutex::default() });
        let store = Self { engine, files_folder, scratch, last_id, _lock: lock };
        store.sweep_blobs()?;
        Ok(store)
    }

    /// Leaves the index fit to be used after a reboot. Every later call fails.
    pub fn close(&self) -> Result<()> {
        self.engine.close()
    }

    /// An empty spool that takes up to `limit` bytes.
    pub fn spool(&self, limit: u64) -> Spool {
        Spool::new(self.scratch.clone(), limit)
    }

    /// Changes whenever there may be new work of this kind.
    pub fn watch(&self, topic: Topic) -> watch::Receiver<()> {
        let table = match topic {
            Topic::Files => Name::Unprocessed,
            Topic::Outbox => Name::Outbox,
            Topic::Queues => Name::Depths,
        };
        self.engine.watch(table as u8)
    }

    /// Waits until every change so far is on disk.
    pub fn sync(&self) -> Result<()> {
        self.engine.write(|_| Ok(()))
    }

    /// Why the last write failed, until `recover` has seen one succeed.
    pub fn failure(&self) -> Option<String> {
        self.engine.failure().or_else(|| self.scratch.failure.lock().ok()?.clone())
    }

    /// After a failure, tries whether the disk takes writes again. Does nothing otherwise.
    pub fn recover(&self) -> Result<()> {
        if self.failure().is_some() {
            let mut probe = tempfile::tempfile_in(&self.scratch.folder).at(&self.scratch.folder)?;
            probe.write_all(&vec![0; 2 * SMALL]).and_then(|()| probe.sync_all()).at(&self.scratch.folder)?;
            self.scratch.failure.lock().iter_mut().for_each(|failure| **failure = None);
        }
        self.engine.recover()
    }

    fn new_id(&self) -> Id {
        let now = Timestamp::now().as_microsecond().max(0) as u64;
        let next = |last: u64| now.max(last + 1);
        let (Ok(last) | Err(last)) =
            self.last_id.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |last| Some(next(last)));
        Id(next(last))
    }

    fn write<T>(&self, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        self.engine.write(|tx| self.keeping_ids(tx, change))
    }

    /// See `Engine::write_soon`.
    fn write_soon<T>(&self, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        self.engine.write_soon(|tx| self.keeping_ids(tx, change))
    }

    /// Stores the last id with the rows that use it, so that a clock set back cannot repeat one.
    fn keeping_ids<T>(&self, tx: &mut Tx, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        let value = change(tx)?;
        if tx.has_changes() {
            LAST_ID.put(tx, (), &Id(self.last_id.load(Ordering::SeqCst)))?;
        }
        Ok(value)
    }
}

fn take_lock(data_dir: &Path) -> Result<File> {
    let path = data_dir.join("lock");
    let file = disk::private_file().create(true).open(&path).at(&path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::Locked(data_dir.to_owned())),
        Err(TryLockError::Error(cause)) => Err(Error::Disk { path, cause }),
    }
}

fn check_format(path: &Path) -> Result<()> {
    match fs::read_to_string(path) {
        Ok(text) if text.trim() == FORMAT.to_string() => Ok(()),
        Ok(text) => Err(Error::Newer { path: path.to_owned(), found: text.trim().to_owned(), known: FORMAT }),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            disk::write_whole(path, format!("{FORMAT}\n").as_bytes()).at(path)
        }
        Err(cause) => Err(Error::Disk { path: path.to_owned(), cause }),
    }
}
