//! This node's transactions. They gather in one database transaction, which holds the row `meterpost_turn` so that the
//! nodes take turns, and which is committed once for all of them. If it fails, they all fail.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use postgres::SimpleQueryMessage;

use super::pool::Connection;
use super::{Shared, rows};
use crate::store::engine::{
    Bounds, Changes, Durable, FULL_GROUP, Outcome, Row, Rows, Tx, lock, size_of_changes, tables_put,
};
use crate::store::error::{Error, Result};

/// How long a node keeps its turn for transactions that keep coming, or for which nobody waits.
const LONGEST_TURN: Duration = Duration::from_millis(10);
const CACHED_ROWS: usize = 4096;
const LONGEST_CACHED: usize = 2048;

const WRITE: &str = "
    WITH changes AS (SELECT * FROM unnest($1::bytea[], $2::bytea[]) AS change (key, value)),
    deleted AS (DELETE FROM meterpost_rows WHERE key = ANY($3::bytea[])),
    put AS (INSERT INTO meterpost_rows SELECT * FROM changes ON CONFLICT (key) DO UPDATE SET value = excluded.value),
    counted AS (UPDATE meterpost_turn SET commits = commits + 1)
    SELECT pg_notify('meterpost', $4)";

#[derive(Default)]
pub struct Writer {
    state: Mutex<State>,
    /// Callers that wait for the lock. While there are any, the group is worth keeping open.
    arriving: AtomicUsize,
    committed: Condvar,
    opened: Condvar,
}

#[derive(Default)]
struct State {
    session: Option<RefCell<Session>>,
    group: Option<Group>,
}

struct Session {
    connection: Connection,
    /// Rows as they were after commit number `commits`. It holds until another node commits.
    cache: HashMap<Vec<u8>, Option<Bytes>>,
    commits: i64,
}

struct Group {
    began: Instant,
    changes: Changes,
    bytes: usize,
    outcome: Outcome,
}

impl Writer {
    pub fn transact(
        &self,
        shared: &Shared,
        durable: Durable,
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<()> {
        self.arriving.fetch_add(1, Ordering::SeqCst);
        let mut state = lock(&self.state);
        self.arriving.fetch_sub(1, Ordering::SeqCst);
        shared.pool.refuse_if_failed()?;
        if state.group.is_none() {
            self.opened.notify_one();
        }
        let gathered = shared.pool.watch(state.gather(shared, change));
        if let Err(error @ Error::Database(_)) = &gathered {
            self.end(&mut state, Err(error.to_string()));
        }
        let (outcome, full) = gathered?;
        while outcome.get().is_none() {
            let due = state.group.as_ref().is_some_and(|group| group.began.elapsed() >= LONGEST_TURN);
            if full || due || durable == Durable::Now && self.arriving.load(Ordering::SeqCst) == 0 {
                self.commit(&mut state, shared);
            } else if durable == Durable::Soon {
                return Ok(());
            } else {
                state = wait(&self.committed, state, Duration::from_millis(1));
            }
        }
        outcome.wait().clone().map_err(Error::Unavailable)
    }

    /// Waits a while for a group that has had its turn, and commits it, so that other nodes are not kept waiting.
    pub fn commit_when_due(&self, shared: &Shared) {
        let mut state = lock(&self.state);
        match state.group.as_ref().map(|group| LONGEST_TURN.checked_sub(group.began.elapsed())) {
            Some(None) => self.commit(&mut state, shared),
            left => drop(wait(&self.opened, state, left.flatten().unwrap_or(Duration::from_millis(500)))),
        }
    }

    /// Forgets the connection, which a failure may have broken unseen.
    pub fn reset(&self) {
        self.end(&mut lock(&self.state), Err("the connection to the database was lost".into()));
    }

    fn commit(&self, state: &mut State, shared: &Shared) {
        let Some((session, group)) = state.session.as_mut().zip(state.group.as_ref()) else { return };
        let tables = tables_put(&group.changes);
        let written = shared.pool.watch(session.get_mut().write(&group.changes, &shared.notice(&tables)));
        self.end(state, written.map_err(|error| error.to_string()));
        shared.watchers.tell(tables);
    }

    fn end(&self, state: &mut State, outcome: Result<(), String>) {
        if outcome.is_err() {
            state.session = None;
        }
        if let Some(group) = state.group.take() {
            group.outcome.get_or_init(|| outcome);
        }
        self.committed.notify_all();
    }
}

fn wait<'a>(signal: &Condvar, state: MutexGuard<'a, State>, time: Duration) -> MutexGuard<'a, State> {
    signal.wait_timeout(state, time).unwrap_or_else(PoisonError::into_inner).0
}

impl State {
    /// Returns the group's outcome to come, and whether the group is full.
    fn gather(&mut self, shared: &Shared, change: &mut dyn FnMut(&mut Tx) -> Result<()>) -> Result<(Outcome, bool)> {
        let session = match &mut self.session {
            Some(session) => session,
            none => none.insert(RefCell::new(Session {
                connection: shared.pool.connect()?,
                cache: HashMap::new(),
                commits: 0,
            })),
        };
        let group = match &mut self.group {
            Some(group) => group,
            none => {
                session.get_mut().take_turn()?;
                none.insert(Group {
                    began: Instant::now(),
                    changes: Changes::new(),
                    bytes: 0,
                    outcome: Outcome::default(),
                })
            }
        };
        let changes = Tx::run(&*session, &[&group.changes], change)?;
        group.bytes += size_of_changes(&changes);
        group.changes.extend(changes);
        Ok((group.outcome.clone(), group.bytes >= FULL_GROUP))
    }
}

impl Session {
    fn take_turn(&mut self) -> Result<()> {
        let begin = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT commits FROM meterpost_turn FOR UPDATE";
        let answer = self.connection.with(|client| Ok(client.simple_query(begin)?))?;
        let commits = answer.iter().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.get(0)?.parse().ok(),
            _ => None,
        });
        let commits = commits.ok_or_else(|| Error::Database("meterpost_turn has lost its row".into()))?;
        if std::mem::replace(&mut self.commits, commits) != commits {
            self.cache.clear();
        }
        Ok(())
    }

    fn write(&mut self, changes: &Changes, notice: &str) -> Result<()> {
        if changes.is_empty() {
            return self.connection.run("ROLLBACK");
        }
        let (mut keys, mut values, mut deleted) = (Vec::new(), Vec::new(), Vec::new());
        for (key, value) in changes {
            value.iter().for_each(|value| values.push(&value[..]));
            if value.is_some() { &mut keys } else { &mut deleted }.push(&key[..]);
        }
        self.connection.query(WRITE, &[&keys, &values, &deleted, &notice])?;
        self.connection.run("COMMIT")?;
        self.commits += 1;
        changes.iter().for_each(|(key, value)| self.remember(key, value));
        Ok(())
    }

    fn remember(&mut self, key: &[u8], value: &Option<Bytes>) {
        if self.cache.len() >= CACHED_ROWS {
            self.cache.clear();
        }
        match value {
            Some(value) if value.len() > LONGEST_CACHED => self.cache.remove(key),
            value => self.cache.insert(key.to_vec(), value.clone()),
        };
    }
}

impl Rows for RefCell<Session> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let mut session = self.borrow_mut();
        if let Some(value) = session.cache.get(key) {
            return Ok(value.clone());
        }
        rows::get(&mut session.connection, key).inspect(|value| session.remember(key, value))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        rows::scan(&mut self.borrow_mut().connection, bounds, backwards, limit)
    }
}
