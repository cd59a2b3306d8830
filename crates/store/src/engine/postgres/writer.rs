//! This node's transactions. They gather in one database transaction, which holds the row `meterpost_turn` so that the
//! nodes take turns, and which is committed once for all of them. If it fails, they all fail.

use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::Shared;
use super::session::Session;
use crate::engine::{Changes, Durable, FULL_GROUP, Outcome, Tx, lock, size_of_changes, tables_put};
use crate::error::{Error, Result};

/// How long a node keeps its turn for transactions that keep coming, or for which nobody waits.
const LONGEST_TURN: Duration = Duration::from_millis(25);
/// Nothing else runs during a commit, and much of its cost is the same for one caller as for many. So after one that had
/// several callers, the next group stays open for so many times as long as that commit took.
const LINGER: u32 = 3;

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
    /// How long the group stays open though nobody is arriving.
    linger: Duration,
}

struct Group {
    began: Instant,
    changes: Changes,
    bytes: usize,
    /// The callers that wait for its commit.
    callers: usize,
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
        let (outcome, full, wrote) = gathered?;
        state.group.iter_mut().for_each(|group| group.callers += usize::from(durable == Durable::Now));
        while outcome.get().is_none() {
            let age = state.group.as_ref().map_or(Duration::ZERO, |group| group.began.elapsed());
            // One that wrote nothing is only waiting for earlier steps, and has more to do after them.
            let left = if wrote { state.linger.saturating_sub(age) } else { Duration::ZERO };
            let gathered = left.is_zero() && self.arriving.load(Ordering::SeqCst) == 0;
            if full || age >= LONGEST_TURN || durable == Durable::Now && gathered {
                self.commit(&mut state, shared);
            } else if durable == Durable::Soon {
                return Ok(());
            } else {
                state = wait(&self.committed, state, left.max(Duration::from_millis(1)));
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
        let (tables, began) = (tables_put(&group.changes), Instant::now());
        let written = shared.pool.watch(session.get_mut().write(&group.changes, &shared.notice(&tables)));
        state.linger = if group.callers > 1 { LONGEST_TURN.min(began.elapsed() * LINGER) } else { Duration::ZERO };
        self.end(state, written.map_err(|error| error.to_string()));
        shared.watchers.notify(tables);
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
    /// Returns the group's outcome to come, whether the group is full, and whether this transaction changed anything.
    fn gather(
        &mut self,
        shared: &Shared,
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<(Outcome, bool, bool)> {
        let session = match &mut self.session {
            Some(session) => session,
            none => none.insert(RefCell::new(Session::new(shared.pool.connect()?))),
        };
        let group = match &mut self.group {
            Some(group) => group,
            none => {
                session.get_mut().take_turn()?;
                none.insert(Group {
                    began: Instant::now(),
                    changes: Changes::new(),
                    bytes: 0,
                    callers: 0,
                    outcome: Outcome::default(),
                })
            }
        };
        let changes = Tx::run(&*session, &[&group.changes], change)?;
        group.bytes += size_of_changes(&changes);
        let wrote = !changes.is_empty();
        group.changes.extend(changes);
        Ok((group.outcome.clone(), group.bytes >= FULL_GROUP, wrote))
    }
}
