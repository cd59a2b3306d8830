//! Connections to the database, and whether it is there. Every call blocks its thread, and says so to tokio.

use std::collections::HashMap;
use std::error::Error as _;
use std::sync::{Condvar, Mutex, PoisonError};

use postgres::types::{ToSql, Type};
use postgres::{Client, Row, Statement};
use postgres_openssl::MakeTlsConnector;
use tokio::task::block_in_place;

use crate::Database;
use crate::engine::lock;
use crate::error::{Error, Result};

/// A node that is paused inside a transaction loses it, and with it the turn that all nodes wait for.
const SESSION: &str = "SET idle_in_transaction_session_timeout = '8s'; SET lock_timeout = '15s'; \
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

impl From<postgres::Error> for Error {
    fn from(error: postgres::Error) -> Self {
        Self::Database(describe(&error))
    }
}

/// Only the server's message: its detail can quote a row.
fn describe(error: &postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(error), _) => error.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

pub struct Connection {
    /// Absent only while it is dropped.
    client: Option<Client>,
    prepared: HashMap<&'static str, Statement>,
}

impl Connection {
    pub fn with<T>(&mut self, call: impl FnOnce(&mut Client) -> Result<T>) -> Result<T> {
        let client = self.client.as_mut().ok_or_else(|| Error::Database("the connection is closed".into()))?;
        block_in_place(|| call(client))
    }

    pub fn run(&mut self, statements: &str) -> Result<()> {
        self.with(|client| Ok(client.batch_execute(statements)?))
    }

    pub fn query(&mut self, sql: &'static str, parameters: Parameters) -> Result<Vec<Row>> {
        let statement = match self.prepared.get(sql) {
            Some(statement) => statement.clone(),
            None => self.with(|client| Ok(client.prepare_typed(sql, &[] as &[Type])?))?,
        };
        self.prepared.insert(sql, statement.clone());
        self.with(|client| Ok(client.query(&statement, parameters)?))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        block_in_place(|| drop(self.client.take()));
    }
}

pub struct Pool {
    database: Database,
    /// The idle connections, and how many are out.
    connections: Mutex<(Vec<Connection>, usize)>,
    returned: Condvar,
    failure: Mutex<Option<String>>,
}

impl Pool {
    pub fn new(database: Database) -> Self {
        Self { database, connections: Mutex::default(), returned: Condvar::new(), failure: Mutex::default() }
    }

    /// A connection that is the caller's to keep.
    pub fn connect(&self) -> Result<Connection> {
        let tls = MakeTlsConnector::new(self.database.tls.clone());
        let client = block_in_place(|| self.database.connection.connect(tls))
            .map_err(|error| Error::Database(format!("at {}: {}", self.database.address(), describe(&error))))?;
        let mut connection = Connection { client: Some(client), prepared: HashMap::new() };
        connection.run(SESSION).map(|()| connection)
    }

    pub fn with<T>(&self, call: impl FnOnce(&mut Connection) -> Result<T>) -> Result<T> {
        self.refuse_if_failed()?;
        self.watch(block_in_place(|| {
            let full =
                |(idle, out): &mut (Vec<Connection>, usize)| idle.is_empty() && *out >= self.database.connections;
            let mut free =
                self.returned.wait_while(lock(&self.connections), full).unwrap_or_else(PoisonError::into_inner);
            let idle = free.0.pop();
            free.1 += 1;
            drop(free);
            let outcome = idle.map_or_else(|| self.connect(), Ok).and_then(|mut it| Ok((call(&mut it)?, it)));
            let mut free = lock(&self.connections);
            free.1 -= 1;
            self.returned.notify_one();
            // After an error the connection may be inside a transaction, so it is not used again.
            outcome.map(|(value, connection)| {
                free.0.push(connection);
                value
            })
        }))
    }

    pub fn query(&self, sql: &'static str, parameters: Parameters) -> Result<Vec<Row>> {
        self.with(|connection| connection.query(sql, parameters))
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

    pub fn recover(&self) -> Result<()> {
        let mut fresh = self.watch(self.connect())?;
        if self.watch(fresh.query("SELECT pg_is_in_recovery()", &[]))?.iter().any(|row| row.get(0)) {
            return self.watch(Err(Error::Database("the server is a read-only standby".into())));
        }
        let stale = std::mem::take(&mut lock(&self.connections).0);
        drop(stale);
        *lock(&self.failure) = None;
        Ok(())
    }
}
