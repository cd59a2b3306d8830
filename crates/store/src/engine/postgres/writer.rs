//! This node's transactions. Those of one scope run one at a time and gather in a group, which has one turn and one
//! commit. If that fails, they all fail. Different scopes have nothing to do with each other.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::connection::DEADLINE;
use super::ids::Ids;
use super::memory::Memory;
use super::notices::Notices;
use super::pool::Pool;
use super::turn::{Carryover, EVERYTHING, Turn};
use crate::PartnerId;
use crate::engine::{Changes, Durable, FULL_GROUP, Outcome, Tx, lock, size_of_changes};
use crate::error::{Error, Result};
use crate::scope::Scope;

/// How long a group stays open for transactions that keep coming, or for which nobody waits. With a distant database
/// it is `TRIPS_IN_A_TURN` round trips, or each step would need a turn of its own.
const LONGEST_TURN: Duration = Duration::from_millis(25);
const TRIPS_IN_A_TURN: u32 = 4;
/// Nothing else of its scope runs during a commit, and much of its cost is the same for one caller as for many. So after
/// one that had several callers, the next group stays open for so many times as long as that commit took.
const LINGER: u32 = 3;
/// For the memories of all partners together, unless that leaves each less than `LEAST_MEMORY`.
const MEMORY: usize = 16 << 20;
const LEAST_MEMORY: usize = 64 << 10;

pub struct Writer {
    context: Arc<Context>,
    /// By the first name in the scope.
    lanes: Mutex<HashMap<String, Arc<Lane>>>,
}

struct Context {
    pool: Arc<Pool>,
    ids: Arc<Ids>,
    notices: Arc<Notices>,
    lanes: AtomicUsize,
    /// The shortest so far, in microseconds.
    round_trip: AtomicU64,
}

struct Lane {
    context: Arc<Context>,
    partner: String,
    state: Mutex<State>,
    /// Callers that wait for the lock. While there are any, the group is worth keeping open.
    arriving: AtomicUsize,
    committed: Condvar,
    opened: Condvar,
}

#[derive(Default)]
struct State {
    group: Option<Group>,
    carryover: Option<Carryover>,
    /// How long the group stays open though nobody is arriving.
    linger: Duration,
    /// A thread commits the groups for which nobody waits.
    has_timer: bool,
}

struct Group {
    turn: Turn,
    /// When the turn was asked for. Callers also gather while another node has it, so lingering counts from here.
    asked: Instant,
    began: Instant,
    changes: Changes,
    bytes: usize,
    /// The callers that wait for its commit.
    callers: usize,
    outcome: Outcome,
}

impl Writer {
    pub fn new(pool: Arc<Pool>, ids: Arc<Ids>, notices: Arc<Notices>) -> Self {
        let context = Context { pool, ids, notices, lanes: AtomicUsize::new(0), round_trip: AtomicU64::new(250_000) };
        Self { context: Arc::new(context), lanes: Mutex::default() }
    }

    pub fn transact(
        &self,
        scope: &Scope,
        durable: Durable,
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<()> {
        // Only a partner's steps have a later transaction of the same scope to make them durable.
        let (names, is_partner) = match scope {
            Scope::Partners(partners) if partners.is_empty() => (vec!["#".into()], false),
            Scope::Partners(partners) => (partners.iter().map(PartnerId::to_string).collect(), true),
            Scope::Named(name) => (vec![format!("#{name}")], false),
            Scope::All => (vec![EVERYTHING.into()], false),
        };
        let mut lanes = lock(&self.lanes);
        let lane = lanes.entry(names[0].clone()).or_insert_with_key(|name| {
            self.context.lanes.fetch_add(1, Ordering::Relaxed);
            let (context, partner) = (self.context.clone(), if is_partner { name.clone() } else { String::new() });
            let (state, arriving, committed, opened) = Default::default();
            Arc::new(Lane { context, partner, state, arriving, committed, opened })
        });
        let lane = lane.clone();
        drop(lanes);
        lane.transact(names, if is_partner { durable } else { Durable::Now }, change)
    }

    /// Commits what is open: one partner's group, or every one.
    pub fn sync(&self, partner: Option<&PartnerId>) -> Result<()> {
        let lanes: Vec<_> = match partner {
            Some(partner) => lock(&self.lanes).get(partner.as_str()).cloned().into_iter().collect(),
            None => lock(&self.lanes).values().cloned().collect(),
        };
        lanes.iter().try_for_each(|lane| lane.finish(lane.enter(), Durable::Now, false))?;
        self.context.pool.refuse_if_failed()
    }
}

impl Context {
    fn longest_turn(&self) -> Duration {
        LONGEST_TURN.max(self.round_trip() * TRIPS_IN_A_TURN)
    }

    fn round_trip(&self) -> Duration {
        Duration::from_micros(self.round_trip.load(Ordering::Relaxed))
    }
}

impl Lane {
    fn enter(&self) -> MutexGuard<'_, State> {
        self.arriving.fetch_add(1, Ordering::SeqCst);
        let state = lock(&self.state);
        self.arriving.fetch_sub(1, Ordering::SeqCst);
        state
    }

    fn transact(
        self: &Arc<Self>,
        names: Vec<String>,
        durable: Durable,
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<()> {
        let (pool, called) = (&self.context.pool, Instant::now());
        let mut state = self.enter();
        // Locks are taken all at once and in one order, so that no two turns wait for each other.
        if state.group.as_ref().is_some_and(|group| !names.iter().all(|name| group.turn.scopes.contains(name))) {
            self.commit(&mut state);
        }
        pool.refuse_if_failed()?;
        let group = match &mut state.group {
            Some(group) => group,
            None if called.elapsed() > DEADLINE => return Err(Error::Unavailable("the database is too slow".into())),
            None => self.open(&mut state, names)?,
        };
        let changes = match pool.watch(Tx::run(&group.turn.view, &[&group.changes], change)) {
            Err(error @ Error::Database(_)) => {
                state.group.take().into_iter().for_each(|group| drop(group.outcome.set(Err(error.to_string()))));
                self.committed.notify_all();
                return Err(error);
            }
            changes => changes?,
        };
        group.bytes += size_of_changes(&changes);
        let wrote = !changes.is_empty();
        group.changes.extend(changes);
        self.finish(state, durable, wrote)
    }

    fn open<'a>(self: &Arc<Self>, state: &'a mut State, names: Vec<String>) -> Result<&'a mut Group> {
        if !state.has_timer {
            let lane = self.clone();
            let timer = std::thread::Builder::new().spawn(move || lane.commit_when_due());
            timer.map_err(|error| Error::Unavailable(format!("cannot start a thread: {error}")))?;
            state.has_timer = true;
        }
        let (Context { pool, ids, round_trip, .. }, asked) = (&*self.context, Instant::now());
        let turn = Turn::take(pool, ids, names, state.carryover.take(), Memory::of(&self.partner))?;
        round_trip.fetch_min(asked.elapsed().as_micros() as u64, Ordering::Relaxed);
        self.opened.notify_one();
        let (changes, bytes, callers, outcome) = Default::default();
        Ok(state.group.insert(Group { turn, asked, began: Instant::now(), changes, bytes, callers, outcome }))
    }

    /// Commits the open group or waits for that, if the caller needs it or the group has had its turn.
    fn finish<'a>(&'a self, mut state: MutexGuard<'a, State>, durable: Durable, wrote: bool) -> Result<()> {
        let Some(group) = &mut state.group else { return Ok(()) };
        group.callers += usize::from(durable == Durable::Now);
        let (outcome, is_full) = (group.outcome.clone(), group.bytes >= FULL_GROUP);
        let (asked, began) = (group.asked + self.context.round_trip(), group.began);
        while outcome.get().is_none() {
            // One that wrote nothing is only waiting for earlier steps, and has more to do after them.
            let left = if wrote { state.linger.saturating_sub(asked.elapsed()) } else { Duration::ZERO };
            let gathered = left.is_zero() && self.arriving.load(Ordering::SeqCst) == 0;
            if is_full || began.elapsed() >= self.context.longest_turn() || durable == Durable::Now && gathered {
                self.commit(&mut state);
            } else if durable == Durable::Soon {
                return Ok(());
            } else {
                state = wait(&self.committed, state, left.max(Duration::from_millis(1)));
            }
        }
        outcome.wait().clone().map_err(Error::Unavailable)
    }

    /// Keeps other nodes from waiting for a group that nobody commits. It ends when the lane has been idle for a while.
    fn commit_when_due(&self) {
        let (mut state, mut is_idle) = (lock(&self.state), false);
        while !(is_idle && state.group.is_none()) {
            is_idle = state.group.is_none();
            match state.group.as_ref().map(|group| self.context.longest_turn().checked_sub(group.began.elapsed())) {
                Some(None) => self.commit(&mut state),
                left => state = wait(&self.opened, state, left.flatten().unwrap_or(Duration::from_secs(2))),
            }
        }
        state.has_timer = false;
    }

    /// A failure stops the whole engine until `recover`, which is how the callers who did not wait learn of it.
    fn commit(&self, state: &mut State) {
        let Some(Group { turn, changes, callers, outcome, .. }) = state.group.take() else { return };
        let (Context { pool, ids, notices, lanes, .. }, began) = (&*self.context, Instant::now());
        let ended = pool.refuse_if_failed().and_then(|()| match changes.is_empty() {
            true => turn.leave(callers > 0),
            false => turn.commit(ids, &changes, notices.has_company()),
        });
        let room = LEAST_MEMORY.max(MEMORY / lanes.load(Ordering::Relaxed));
        let ended = pool
            .watch(ended)
            .map(|carryover| state.carryover = Some(carryover).filter(|it| it.memory.known.bytes() <= room));
        state.linger = if callers > 1 { LONGEST_TURN.min(began.elapsed() * LINGER) } else { Duration::ZERO };
        outcome.get_or_init(|| ended.map_err(|error| error.to_string()));
        self.committed.notify_all();
        notices.tell(&changes);
    }
}

fn wait<'a>(signal: &Condvar, state: MutexGuard<'a, State>, time: Duration) -> MutexGuard<'a, State> {
    signal.wait_timeout(state, time).unwrap_or_else(PoisonError::into_inner).0
}
