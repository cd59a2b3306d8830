//! Connections that are kept for reuse, and whether the database is there.

use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use tokio::task::block_in_place;
use tokio_postgres::Row;

use super::connection::{Connection, DEADLINE, Parameters};
use crate::Database;
use crate::engine::lock;
use crate::error::{Error, Result};

pub struct Pool {
    database: Arc<Database>,
    reading: Arc<Shelf>,
    /// For turns, which may wait for another node. They are apart, so that they keep no reader waiting.
    writing: Arc<Shelf>,
    failure: Mutex<Option<String>>,
}

struct Shelf {
    size: usize,
    /// The idle connections, and how many are out.
    connections: Mutex<(Vec<Connection>, usize)>,
    returned: Condvar,
}

/// A connection that is closed unless it is given back: after an error it may be inside a transaction, or hold locks.
pub struct Borrowed {
    connection: Connection,
    place: Place,
}

struct Place(Arc<Shelf>);

impl Pool {
    pub fn new(database: Database) -> Self {
        let shelf = |size| Arc::new(Shelf { size, connections: Mutex::default(), returned: Condvar::new() });
        let (reading, writing) = (shelf(database.connections), shelf(database.connections.saturating_mul(2)));
        Self { database: Arc::new(database), reading, writing, failure: Mutex::default() }
    }

    /// The first connection. An error that waiting will not cure, such as a wrong password, is `Error::Refused`.
    pub fn connect_first(&self) -> Result<Connection> {
        Connection::open(&self.database).map_err(|error| match error.is_lasting {
            true => Error::Refused(Error::from(error).to_string()),
            false => error.into(),
        })
    }

    /// A connection that is the caller's to keep.
    pub fn connect(&self) -> Result<Connection> {
        Ok(Connection::open(&self.database)?)
    }

    /// The first statement may run twice, if its connection was stale.
    pub fn with<T>(&self, call: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        let mut borrowed = self.borrow(&self.reading)?;
        self.watch(call(&mut borrowed)).inspect(|_| borrowed.give_back())
    }

    pub fn query(&self, sql: &'static str, parameters: Parameters) -> Result<Vec<Row>> {
        self.with(|connection| connection.query(sql, parameters))
    }

    pub fn borrow_for_turn(&self) -> Result<Borrowed> {
        self.borrow(&self.writing)
    }

    fn borrow(&self, shelf: &Arc<Shelf>) -> Result<Borrowed> {
        self.refuse_if_failed()?;
        let full = |(_, out): &mut (Vec<Connection>, usize)| *out >= shelf.size;
        let mut free = lock(&shelf.connections);
        if full(&mut free) {
            let waited = block_in_place(|| shelf.returned.wait_timeout_while(free, DEADLINE, full));
            free = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
        if full(&mut free) {
            return Err(Error::Unavailable(
                "every connection to the database stays busy; raise `[store] connections`".into(),
            ));
        }
        let (idle, place) = (free.0.pop(), Place(shelf.clone()));
        free.1 += 1;
        drop(free);
        self.refuse_if_failed()?;
        let mut connection = idle.map_or_else(|| self.watch(self.connect()), Ok)?;
        connection.start_afresh();
        Ok(Borrowed { connection, place })
    }

    /// Remembers a failure of the database. Until `recover`, every call is refused at once.
    pub fn watch<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(error @ Error::Database(_)) = &result
            && lock(&self.failure).replace(error.to_string()).is_none()
        {
            tracing::error!(%error, "nothing is confirmed until the database answers again");
        }
        result
    }

    pub fn failure(&self) -> Option<String> {
        lock(&self.failure).clone()
    }

    pub fn refuse_if_failed(&self) -> Result<()> {
        self.failure().map_or(Ok(()), |cause| Err(Error::Unavailable(cause)))
    }

    /// Allows calls again if `commit` works on a new connection.
    pub fn recover(&self, commit: impl FnOnce(&mut Connection) -> Result<()>) -> Result<()> {
        self.watch(self.connect().and_then(|mut fresh| commit(&mut fresh)))?;
        // They may lead to a server that is no longer the primary.
        [&self.reading, &self.writing].into_iter().for_each(|shelf| lock(&shelf.connections).0.clear());
        *lock(&self.failure) = None;
        Ok(())
    }
}

impl Borrowed {
    pub fn give_back(self) {
        lock(&self.place.0.connections).0.push(self.connection);
    }
}

impl Deref for Borrowed {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl DerefMut for Borrowed {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        lock(&self.0.connections).1 -= 1;
        self.0.returned.notify_one();
    }
}
