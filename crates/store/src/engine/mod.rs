//! What the store needs from below: ordered rows that change in transactions, large blobs, and claims on work.
//! `local` keeps them in the data folder; `postgres` in a database that several nodes share.

pub mod local;
pub mod postgres;
mod stored;
mod tx;
mod watchers;

use std::ops::Bound;

use bytes::Bytes;
use tempfile::NamedTempFile;

use super::error::Result;
use super::scope::Scope;
use super::{Id, PartnerId};

pub use self::stored::Stored;
pub use self::tx::{Bounds, Changes, Row, Rows, Tx};
pub use self::watchers::Watchers;

/// A group of transactions with this many bytes is written even if nobody waits for it.
const FULL_GROUP: usize = 1 << 20;

/// How the write of a group of transactions went, once that is known.
type Outcome = std::sync::Arc<std::sync::OnceLock<Result<(), String>>>;

/// Is told how many more bytes slow work has read. It may wait, and ends the work with an error.
pub type Pace<'a> = &'a mut dyn FnMut(u64) -> Result<()>;

/// Is told that all before a segment is sound, and how many more bytes were read.
pub type SoundUntil<'a> = &'a mut dyn FnMut(u32, u64);

/// When a transaction has to be durable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Durable {
    /// Before the call returns, and so has all that it saw.
    Now,
    /// With the next one for the same partner that is `Now`, or the next `sync`. It may yet be lost, so a step that builds on it has to check that it is there.
    Soon,
}

/// How far a table whose keys are ids has been followed.
#[derive(Default)]
pub struct Position {
    /// The first id to read.
    pub id: u64,
    snapshot: Option<Snapshot>,
}

/// Which of a database's transactions a read could not see.
struct Snapshot {
    next: i64,
    running: Vec<i64>,
    server: String,
    taken: std::time::Instant,
}

/// Its `Rows` show only what is durable.
pub trait Engine: Rows + Send + Sync {
    /// Calls `change` once at most. No other transaction runs meanwhile, on any node, and an error leaves no trace.
    fn transact(&self, durable: Durable, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<()>;

    /// The same, but transactions of other scopes may run meanwhile.
    fn transact_in(
        &self,
        _scope: &Scope,
        durable: Durable,
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<()> {
        self.transact(durable, change)
    }

    /// Waits until this node's transactions so far are durable: at least one partner's, or all.
    fn sync(&self, _partner: Option<&PartnerId>) -> Result<()> {
        self.transact(Durable::Now, &mut |_| Ok(()))
    }

    /// Makes sure that what a reader has seen of a partner will last. A database shows a commit whose wait for the
    /// standby was cut short.
    fn vouch(&self, _partner: &PartnerId) -> Result<()> {
        Ok(())
    }

    /// A table's rows from a position on. It first moves that back over any row that has appeared behind it.
    fn follow(&self, table: u8, position: &mut Position, limit: usize) -> Result<Vec<Row>> {
        let first = [&[table][..], &position.id.to_be_bytes()].concat();
        self.scan((Bound::Included(first), Bound::Excluded(vec![table + 1])), false, limit)
    }

    fn watchers(&self) -> &Watchers;

    /// Why nothing can be written.
    fn failure(&self) -> Option<String>;

    /// Allows writing again after a failure, if its cause is gone.
    fn recover(&self) -> Result<()>;

    fn close(&self) -> Result<()>;

    /// Present if the engine has to give out the ids, because other nodes make them too.
    fn ids(&self) -> Option<&postgres::ids::Ids> {
        None
    }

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

    /// Lets this thread alone write, from a reserve, if the disk is full. Returns whether it is.
    fn draw_reserve_if_full(&self) -> bool {
        false
    }

    /// Ends `draw_reserve_if_full`.
    fn return_reserve(&self) {}

    /// Keeps what follows apart from what was written so far, so that `compact` need not wait for it to grow old.
    fn close_segment(&self) -> Result<()> {
        Ok(())
    }

    /// Moves aside the large blobs that an earlier process kept and never named.
    fn sweep(&self) -> Result<()> {
        Ok(())
    }

    /// Verifies the files in which the rows are kept, from segment `first` on, and adds to `damage`. A database sees
    /// to its own.
    fn scrub(&self, _first: u32, _damage: &mut Vec<String>, _sound: SoundUntil, _pace: Pace) -> Result<()> {
        Ok(())
    }
}

impl Rows for Box<dyn Engine> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        (**self).get(key)
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        (**self).scan(bounds, backwards, limit)
    }

    fn get_many(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Bytes>>> {
        (**self).get_many(keys)
    }

    fn scan_many(&self, ranges: Vec<Bounds>, backwards: bool, limit: usize) -> Result<Vec<Vec<Row>>> {
        (**self).scan_many(ranges, backwards, limit)
    }
}

fn size_of_changes(changes: &Changes) -> usize {
    changes.iter().map(|(key, value)| key.len() + value.as_ref().map_or(0, Bytes::len)).sum()
}

/// A panic elsewhere must not stop the store: a transaction's changes count only after its code has returned.
pub(crate) fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
