//! Group commit. Transactions run one at a time and gather in a group. The first caller that needs its group on disk
//! writes it as one frame with one sync, while the next group gathers. If a write fails, its group and the one behind
//! it fail whole, and nothing is written until the failure is cleared.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use crate::store::engine::{Changes, Durable, FULL_GROUP, Outcome, lock, size_of_changes};
use crate::store::error::{Error, Result};

#[derive(Default)]
pub struct Groups {
    state: Mutex<State>,
    written: Condvar,
}

#[derive(Default)]
struct State {
    gathering: Changes,
    gathered_bytes: usize,
    outcome: Outcome,
    writing: Option<Arc<Changes>>,
    failure: Option<String>,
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
        let changes = run(&[&state.gathering, state.writing.as_deref().unwrap_or(&Changes::new())])?;
        state.gathered_bytes += size_of_changes(&changes);
        state.gathering.extend(changes);
        if durable == Durable::Now || state.gathered_bytes >= FULL_GROUP { self.wait(state, write) } else { Ok(()) }
    }

    fn wait<'a>(&'a self, mut state: MutexGuard<'a, State>, write: impl FnOnce(&Changes) -> Result<()>) -> Result<()> {
        let outcome = state.outcome.clone();
        while outcome.get().is_none() && state.writing.is_some() {
            state = self.written.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        if outcome.get().is_none() {
            let changes = Arc::new(std::mem::take(&mut state.gathering));
            *state = State { writing: Some(changes.clone()), ..State::default() };
            drop(state);
            let written = if changes.is_empty() { Ok(()) } else { write(&changes).map_err(|error| error.to_string()) };
            state = lock(&self.state);
            state.writing = None;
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
