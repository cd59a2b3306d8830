//! The engine for several nodes: rows, blobs and claims in PostgreSQL. A node keeps nothing durable of its own.
//!
//! A commit sends a NOTIFY, which wakes the other nodes' workers; they are also woken on a timer. When the database
//! fails, everything is refused at once until `recover` finds it back.

pub mod claims;
pub mod database;
pub mod import;
mod known;
mod large;
mod pool;
mod rows;
mod schema;
mod session;
mod writer;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use postgres::fallible_iterator::FallibleIterator;
use tempfile::NamedTempFile;
use tokio::task::block_in_place;

use super::{Bounds, Durable, Engine, Row, Rows, Stored, Tx, Watchers, lock};
use crate::error::{At, Error, Result};
use crate::{Content, Database, Id};

use self::claims::Claims;
use self::claims::node::Node;
use self::pool::Pool;
use self::writer::Writer;

/// How often claims are renewed, and workers are woken in case a NOTIFY was missed.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// The step of `meterpost_blob_ids`. These ids stay far below those that are made from the time.
const BLOB_IDS: u64 = 1024;

pub struct Postgres {
    shared: Arc<Shared>,
    blob_ids: Mutex<Range<u64>>,
}

/// What the engine shares with its threads.
struct Shared {
    pool: Pool,
    writer: Writer,
    claims: Claims,
    /// Tells this process's notices from those of others.
    node: i64,
    watchers: Watchers,
    closed: AtomicBool,
}

impl Postgres {
    pub fn open(database: &Database) -> Result<Self> {
        let engine = Self::open_even_importing(database)?;
        if engine.shared.pool.query("SELECT importing FROM meterpost_turn", &[])?.iter().any(|row| row.get(0)) {
            return Err(Error::Refused(
                "a move into this database has not finished; run `meterpost migrate` again".into(),
            ));
        }
        large::sweep(&engine.shared.pool).map(|()| engine)
    }

    /// Each node holds a shared lock for as long as it listens.
    pub fn refuse_if_in_use(database: &Database) -> Result<()> {
        let probe = "SELECT pg_try_advisory_xact_lock(hashtext('meterpost_node'))";
        if Pool::new(database.clone()).query(probe, &[])?.iter().any(|row| row.get(0)) {
            return Ok(());
        }
        Err(Error::Refused("a node is running on this database; stop every node first".into()))
    }

    fn open_even_importing(database: &Database) -> Result<Self> {
        let pool = Pool::new(database.clone());
        pool.connect().and_then(|mut connection| schema::migrate(&mut connection))?;
        let (claims, node) = (Claims::default(), pool.query("SELECT nextval('meterpost_blob_ids')", &[])?[0].get(0));
        let (writer, watchers) = (Writer::default(), Watchers::new());
        let shared = Arc::new(Shared { pool, writer, claims, node, watchers, closed: AtomicBool::new(false) });
        let steps: [fn(&Shared); 2] = [|shared| shared.writer.commit_when_due(shared), Shared::keep_listening];
        for step in steps {
            let shared = shared.clone();
            std::thread::spawn(move || {
                while !shared.closed.load(Ordering::SeqCst) {
                    step(&shared);
                }
            });
        }
        Ok(Self { shared, blob_ids: Mutex::default() })
    }
}

impl Shared {
    /// The payload of a NOTIFY: the node, and the tables that it wrote to.
    fn notice(&self, tables: &[u8]) -> String {
        format!("{} {}", self.node, hex::encode(tables))
    }

    fn heartbeat(&self) -> Result<()> {
        if self.claims.renew(&self.pool)? {
            self.watchers.notify([Watchers::CLAIMS]);
        }
        Ok(())
    }

    fn keep_listening(&self) {
        if self.pool.watch(self.listen()).is_err() {
            std::thread::sleep(HEARTBEAT / 4);
        }
    }

    fn listen(&self) -> Result<()> {
        self.pool.refuse_if_failed()?;
        let mut connection = self.pool.connect()?;
        connection.run("LISTEN meterpost; SELECT pg_advisory_lock_shared(hashtext('meterpost_node'))")?;
        while !self.closed.load(Ordering::SeqCst) {
            self.heartbeat()?;
            self.watchers.notify_every_table();
            let next_heartbeat = Instant::now() + HEARTBEAT;
            while let Some(left) = next_heartbeat.checked_duration_since(Instant::now())
                && let Some(notice) =
                    connection.with(|client| Ok(client.notifications().timeout_iter(left).next()?))?
            {
                if let Some((node, tables)) = notice.payload().split_once(' ')
                    && node.parse() != Ok(self.node)
                {
                    self.watchers.notify(hex::decode(tables).unwrap_or_default());
                }
            }
            // A closed connection ends the wait without an error.
            connection.run("")?;
        }
        Ok(())
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.shared.closed.store(true, Ordering::SeqCst);
        self.shared.writer.reset();
    }
}

impl Rows for Postgres {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.shared.pool.with(|connection| rows::get(connection, key))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        self.shared.pool.with(|connection| rows::scan(connection, &rows::range(bounds), backwards, limit))
    }
}

impl Engine for Postgres {
    fn transact(&self, durable: Durable, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<()> {
        block_in_place(|| self.shared.writer.transact(&self.shared, durable, change))
    }

    fn watchers(&self) -> &Watchers {
        &self.shared.watchers
    }

    fn failure(&self) -> Option<String> {
        self.shared.pool.failure()
    }

    fn recover(&self) -> Result<()> {
        if self.failure().is_some() {
            self.shared.writer.reset();
            self.shared.pool.recover()?;
        }
        Ok(())
    }

    fn close(&self) -> Result<()> {
        // What was confirmed is committed, so a database that is away keeps nothing from closing.
        self.transact(Durable::Now, &mut |_| Ok(())).and_then(|()| self.shared.claims.release(&self.shared.pool)).ok();
        self.shared.closed.store(true, Ordering::SeqCst);
        Ok(())
    }

    fn blob_id(&self) -> Result<Option<Id>> {
        let mut ids = lock(&self.blob_ids);
        if ids.is_empty() {
            let first = self.shared.pool.query("SELECT nextval('meterpost_blob_ids')", &[])?[0].get::<_, i64>(0) as u64;
            *ids = first..first + BLOB_IDS;
        }
        Ok(ids.next().map(Id))
    }

    fn keep_large(&self, id: Id, file: NamedTempFile) -> Result<()> {
        let content = file.as_file().try_clone().and_then(Content::of_file).at(file.path())?;
        large::keep(&self.shared.pool, id, content)
    }

    fn open_large(&self, id: Id) -> Result<Stored> {
        Ok(large::open(&self.shared, id))
    }

    fn remove_large(&self, id: Id) -> Result<()> {
        large::remove(&self.shared.pool, id)
    }

    fn claims(&self) -> Option<&Claims> {
        Some(&self.shared.claims)
    }

    fn heartbeat(&self) -> Result<()> {
        self.shared.heartbeat()
    }

    fn nodes(&self) -> Result<Arc<Vec<Node>>> {
        self.shared.claims.nodes(&self.shared.pool)
    }

    /// The server's own vacuum frees the rows.
    fn compact(&self, _before: SystemTime) -> Result<()> {
        large::sweep(&self.shared.pool)
    }
}
