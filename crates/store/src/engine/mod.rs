//! What the store needs from below: ordered rows that change in transactions, large blobs, and claims on work.
//! `local` keeps them in the data folder; `postgres` in a database that several nodes share.

pub mod local;
pub mod postgres;
mod stored;
mod tx;

use bytes::Bytes;
use tempfile::NamedTempFile;
use tokio::sync::watch;

use super::Id;
use super::error::Result;

pub use self::stored::Stored;
pub use self::tx::{Bounds, Changes, Row, Rows, Tx};

/// A group of transactions with this many bytes is written even if nobody waits for it.
const FULL_GROUP: usize = 1 << 20;

/// How the write of a group of transactions went, once that is known.
type Outcome = std::sync::Arc<std::sync::OnceLock<Result<(), String>>>;

/// When a transaction has to be durable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durable {
    /// Before the call returns, and so has all that it saw.
    Now,
    /// With the next one that is `Now`. It may yet be lost, so a step that builds on it has to check that it is there.
    Soon,
}

/// Its `Rows` show only what is durable.
pub trait Engine: Rows + Send + Sync {
    /// Calls `change` once at most. Transactions run one at a time, on all nodes, and an error leaves no trace.
    fn transact(&self, durable: Durable, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<()>;

    fn watchers(&self) -> &Watchers;

    /// Why nothing can be written.
    fn failure(&self) -> Option<String>;

    /// Allows writing again after a failure, if its cause is gone.
    fn recover(&self) -> Result<()>;

    fn close(&self) -> Result<()>;

    /// An id for a blob, if the engine has to give them out because other nodes make blobs too.
    fn blob_id(&self) -> Result<Option<Id>>;

    /// Keeps a large blob durably. No row names it yet.
    fn keep_large(&self, id: Id, file: NamedTempFile) -> Result<()>;

    fn open_large(&self, id: Id) -> Result<Stored>;

    fn remove_large(&self, id: Id) -> Result<()>;

    /// Absent if there are no other nodes to share work with.
    fn claims(&self) -> Option<&postgres::claims::Claims> {
        None
    }

    /// Exchanges news with the other nodes now, and not only on the timer.
    fn heartbeat(&self) -> Result<()> {
        Ok(())
    }

    fn nodes(&self) -> Result<std::sync::Arc<Vec<crate::Node>>> {
        Ok(Default::default())
    }

    /// Gives back the space of deleted rows that were written before `before`.
    fn compact(&self, before: std::time::SystemTime) -> Result<()>;
}

impl Rows for Box<dyn Engine> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        (**self).get(key)
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        (**self).scan(bounds, backwards, limit)
    }
}

/// Tells workers that there may be work. There is one channel for each table, which is the first byte of its keys.
pub struct Watchers(Vec<watch::Sender<()>>);

impl Watchers {
    /// No table has this number. It is notified when this node has taken over work from another.
    pub const CLAIMS: u8 = 0;

    fn new() -> Self {
        Self((0..=u8::MAX).map(|_| watch::Sender::new(())).collect())
    }

    pub fn subscribe(&self, table: u8) -> watch::Receiver<()> {
        self.0[usize::from(table)].subscribe()
    }

    fn notify(&self, tables: impl IntoIterator<Item = u8>) {
        tables.into_iter().for_each(|table| self.0[usize::from(table)].send_replace(()));
    }

    fn notify_every_table(&self) {
        self.notify(1..=u8::MAX);
    }
}

/// The tables that gain or change a row.
fn tables_put(changes: &Changes) -> Vec<u8> {
    let mut tables: Vec<u8> = changes.iter().filter(|(_, value)| value.is_some()).map(|(key, _)| key[0]).collect();
    tables.dedup();
    tables
}

fn size_of_changes(changes: &Changes) -> usize {
    changes.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, Bytes::len)).sum()
}

/// A panic elsewhere must not stop the store: a transaction's changes count only after its code has returned.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
