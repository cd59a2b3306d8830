//! The engine for several nodes: rows, blobs and claims in PostgreSQL. A node keeps nothing durable of its own.
//!
//! 1. `writer` gathers each scope's transactions in groups, and each group is one `turn` at the scope's locks.
//! 2. A turn reads through a `view`, which asks the database only for what is not in the partner's `memory`.
//! 3. `notices` wake the workers, which `follow` their tables. They are also woken on a timer.
//!
//! When the database fails, everything is refused at once until `recover` has made a commit again.

pub mod claims;
mod connection;
pub mod database;
mod follow;
pub mod ids;
pub mod import;
mod known;
mod large;
mod memory;
mod notices;
mod pool;
mod rows;
mod schema;
mod turn;
mod url;
pub mod usage_database;
mod view;
mod writer;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Once};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use tempfile::NamedTempFile;
use tokio::task::block_in_place;

use super::{Bounds, Durable, Engine, Position, Row, Rows, Stored, Tx, Watchers, lock};
use crate::error::{At, Error, Result};
use crate::scope::Scope;
use crate::{Content, Database, Id, PartnerId};

use self::claims::Claims;
use self::claims::node::Node;
use self::connection::Connection;
use self::ids::Ids;
use self::notices::Notices;
use self::pool::Pool;
use self::writer::Writer;

/// How often a node proves that it can commit, renews its claims, and wakes its workers in case a notice was missed.
const HEARTBEAT: Duration = Duration::from_secs(1);
/// A node whose last proof is older is not ready.
const PROOF_LASTS: Duration = Duration::from_secs(6);
const BEATS_BETWEEN_SWEEPS: u32 = 60;

pub struct Postgres {
    shared: Arc<Shared>,
}

/// What the engine shares with its threads.
struct Shared {
    pool: Arc<Pool>,
    ids: Arc<Ids>,
    notices: Arc<Notices>,
    writer: Writer,
    claims: Claims,
    /// When a commit last returned that was made only to see whether one does.
    proven: Mutex<Instant>,
    /// It reads the list of all large blobs, so neither a start nor a short command waits for it.
    first_sweep: Once,
    closed: AtomicBool,
}

impl Postgres {
    pub fn open(database: &Database) -> Result<Self> {
        let engine = Self::open_even_importing(database)?;
        if !engine.shared.pool.query("SELECT FROM meterpost_import", &[])?.is_empty() {
            return Err(Error::Refused(
                "a move into this database has not finished; run `meterpost migrate` again".into(),
            ));
        }
        Ok(engine)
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
        let (pool, ids) = (Arc::new(Pool::new(database.clone())), Arc::new(Ids::default()));
        let mut connection = pool.connect_first()?;
        schema::migrate(&mut connection)?;
        ids.pass(connection.query("SELECT coalesce(max(last_id), 0) FROM meterpost_commits", &[])?[0].get::<_, i64>(0)
            as u64);
        ids.renew(&mut connection)?;
        let notices = Arc::new(Notices::new(ids::random()?));
        let writer = Writer::new(pool.clone(), ids.clone(), notices.clone());
        let (claims, proven, closed) = (Claims::default(), Mutex::new(Instant::now()), AtomicBool::new(false));
        let shared = Arc::new(Shared { pool, ids, notices, writer, claims, proven, first_sweep: Once::new(), closed });
        let steps: [fn(&Shared); 2] = [|shared| shared.notices.send(&shared.pool), Shared::keep_listening];
        for step in steps {
            let shared = shared.clone();
            std::thread::spawn(move || {
                while !shared.closed.load(Ordering::SeqCst) {
                    step(&shared);
                }
            });
        }
        Ok(Self { shared })
    }
}

impl Shared {
    fn heartbeat(&self) -> Result<()> {
        if self.claims.renew(&self.pool)? {
            self.notices.watchers.notify([Watchers::CLAIMS]);
        }
        Ok(())
    }

    fn prove(&self, connection: &mut Connection) -> Result<()> {
        self.ids.renew(connection).map(|()| *lock(&self.proven) = Instant::now())
    }

    fn keep_listening(&self) {
        let listened = self.pool.refuse_if_failed().and_then(|()| self.pool.connect()).and_then(|mut connection| {
            // Losing this connection says nothing about the database. Failing to get the next one does.
            self.listen(&mut connection).or_else(|error| if connection.is_closed() { Ok(()) } else { Err(error) })
        });
        self.pool.watch(listened).ok();
        std::thread::sleep(HEARTBEAT / 10);
    }

    fn listen(&self, connection: &mut Connection) -> Result<()> {
        connection.run("LISTEN meterpost; SELECT pg_advisory_lock_shared(hashtext('meterpost_node'))")?;
        for beat in (1..=BEATS_BETWEEN_SWEEPS).cycle().take_while(|_| !self.closed.load(Ordering::SeqCst)) {
            let next_heartbeat = Instant::now() + HEARTBEAT;
            self.prove(connection)?;
            self.heartbeat()?;
            if beat == BEATS_BETWEEN_SWEEPS {
                follow::forget_old_arrivals(&self.pool)?;
                self.first_sweep.call_once(|| {
                    let pool = self.pool.clone();
                    std::thread::spawn(move || large::sweep(&pool));
                });
            }
            self.notices.watchers.notify_every_table();
            while let Some(notice) = connection.notice(next_heartbeat.saturating_duration_since(Instant::now()))? {
                self.notices.hear(&notice);
                if Instant::now() > next_heartbeat + HEARTBEAT {
                    break;
                }
            }
        }
        Ok(())
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.shared.closed.store(true, Ordering::SeqCst);
    }
}

impl Rows for Postgres {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.shared.pool.with(|connection| rows::get(connection, key))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        self.shared.pool.with(|connection| rows::scan(connection, &rows::range(bounds), backwards, limit))
    }

    fn get_many(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Bytes>>> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let found = self.shared.pool.with(|connection| rows::get_many(connection, keys))?;
        Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
    }

    fn scan_many(&self, ranges: Vec<Bounds>, backwards: bool, limit: usize) -> Result<Vec<Vec<Row>>> {
        if ranges.is_empty() {
            return Ok(Vec::new());
        }
        let ranges: Vec<_> = ranges.into_iter().map(rows::range).collect();
        self.shared.pool.with(|connection| rows::scan_many(connection, &ranges, backwards, limit))
    }
}

impl Engine for Postgres {
    fn transact(&self, durable: Durable, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<()> {
        self.transact_in(&Scope::All, durable, change)
    }

    fn transact_in(
        &self,
        scope: &Scope,
        durable: Durable,
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<()> {
        if self.shared.closed.load(Ordering::SeqCst) {
            return Err(Error::Unavailable("it is closed".into()));
        }
        block_in_place(|| self.shared.writer.transact(scope, durable, change))
    }

    fn sync(&self, partner: Option<&PartnerId>) -> Result<()> {
        block_in_place(|| self.shared.writer.sync(partner))
    }

    fn vouch(&self, partner: &PartnerId) -> Result<()> {
        self.transact_in(&partner.into(), Durable::Now, &mut |_| Ok(()))
    }

    fn follow(&self, table: u8, position: &mut Position, limit: usize) -> Result<Vec<Row>> {
        follow::read(&self.shared.pool, table, position, limit)
    }

    fn watchers(&self) -> &Watchers {
        &self.shared.notices.watchers
    }

    fn failure(&self) -> Option<String> {
        let silence = Some(lock(&self.shared.proven).elapsed()).filter(|silence| *silence > PROOF_LASTS);
        let silent =
            |silence: Duration| format!("the database: no commit has returned for {} seconds", silence.as_secs());
        self.shared.pool.failure().or_else(|| silence.map(silent))
    }

    fn recover(&self) -> Result<()> {
        if self.shared.pool.failure().is_some() {
            self.shared.pool.recover(|connection| self.shared.prove(connection))?;
            self.shared.notices.watchers.notify_every_table();
        }
        self.failure().map_or(Ok(()), |cause| Err(Error::Unavailable(cause)))
    }

    fn close(&self) -> Result<()> {
        let Shared { pool, ids, claims, closed, .. } = &*self.shared;
        closed.store(true, Ordering::SeqCst);
        // What was confirmed is committed, so a database that is away keeps nothing from closing.
        if self.failure().is_none() {
            self.sync(None).and_then(|()| claims.release(pool)).and_then(|()| pool.with(|it| ids.release(it))).ok();
        }
        Ok(())
    }

    fn ids(&self) -> Option<&Ids> {
        Some(&self.shared.ids)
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
