//! Group commit. Transactions run one at a time and gather in a group. The first caller that needs its group on disk
//! writes it as one frame with one sync, while the next group gathers. If a write fails, its group and the one behind
//! it fail whole, and nothing is written until the failure is cleared.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::frame::BULK_FRAME;
use crate::engine::{Changes, Durable, FULL_GROUP, Outcome, lock, size_of_changes};
use crate::error::{Error, Result};

/// A sync and the workers that it wakes cost the same for one caller as for many. So a group waits this long for each
/// caller of the last one beyond the first. One that is alone never waits, nor does bulk work.
const LINGER: Duration = Duration::from_millis(2);
const LONGEST_LINGER: Duration = Duration::from_millis(8);

#[derive(Default)]
pub struct Groups {
    state: Mutex<State>,
    written: Condvar,
    filled: Condvar,
}

#[derive(Default)]
struct State {
    gathering: Changes,
    gathered_bytes: usize,
    /// The callers that wait for the gathering group.
    callers: u32,
    linger: Duration,
    outcome: Outcome,
    /// Whether a caller has taken on the next write.
    led: bool,
    writing: Option<Arc<Changes>>,
    failure: Option<String>,
}

impl State {
    fn may_linger(&self) -> bool {
        self.gathered_bytes < FULL_GROUP && self.gathering.len() < BULK_FRAME
    }
}

impl Groups {
    /// `run` is given the groups that are not written yet, newest first. `write` puts one group on disk.
    pub fn transact(
        &self,
        durable: Durable,
        run: impl FnOnce(&[&Changes]) -> Result<Changes>,
        write: impl FnOnce(&Changes) -> Result<()>,
    ) -> Result<()> {
        let mut state = lock(&self.state);
        if let Some(cause) = &state.failure {
            return Err(Error::Unavailable(cause.clone()));
        }
        let mut changes = run(&[&state.gathering, state.writing.as_deref().unwrap_or(&Changes::new())])?;
        state.gathered_bytes += size_of_changes(&changes);
        // Appending rebuilds the map, which pays only for many changes.
        match 4 * changes.len() >= state.gathering.len() {
            true => state.gathering.append(&mut changes),
            false => state.gathering.extend(changes),
        }
        let full = state.gathered_bytes >= FULL_GROUP;
        if !state.may_linger() {
            self.filled.notify_one();
        }
        if durable == Durable::Now || full { self.wait(state, write) } else { Ok(()) }
    }

    fn wait<'a>(&'a self, mut state: MutexGuard<'a, State>, write: impl FnOnce(&Changes) -> Result<()>) -> Result<()> {
        let outcome = state.outcome.clone();
        state.callers += 1;
        while outcome.get().is_none() && state.led {
            state = self.written.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        if outcome.get().is_none() {
            state.led = true;
            let (linger, may_linger) = (state.linger, |state: &mut State| state.may_linger());
            state = self.filled.wait_timeout_while(state, linger, may_linger).unwrap_or_else(PoisonError::into_inner).0;
            let changes = Arc::new(std::mem::take(&mut state.gathering));
            let linger = LONGEST_LINGER.min(LINGER * (state.callers - 1));
            *state = State { writing: Some(changes.clone()), led: true, linger, ..State::default() };
            drop(state);
            let written = if changes.is_empty() { Ok(()) } else { write(&changes).map_err(|error| error.to_string()) };
            state = lock(&self.state);
            (state.writing, state.led) = (None, false);
            if let Err(cause) = outcome.get_or_init(|| written) {
                tracing::error!(cause, "the store cannot write; nothing is confirmed until it can");
                state.outcome.get_or_init(|| Err(cause.clone()));
                *state = State { failure: Some(cause.clone()), ..State::default() };
            }
            self.written.notify_all();
        }
        outcome.wait().clone().map_err(Error::Unavailable)
    }

    pub fn failure(&self) -> Option<String> {
        lock(&self.state).failure.clone()
    }

    pub fn clear_failure(&self) {
        lock(&self.state).failure = None;
    }
}
