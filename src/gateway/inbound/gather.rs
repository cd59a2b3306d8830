//! Gathers the arrivals of requests that are opened side by side, so that one partner's share a transaction and a sync.
//!
//! They are stored once they outnumber the requests that are still being opened, which keep the cores busy meanwhile. So
//! a lone request never waits. The first of a partner's stores them all, and partners do not wait for each other.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use store::{Accepted, Arrival, PartnerId};
use tokio::sync::oneshot;

use crate::gateway::{Gateway, blocking};

/// After this time, the next request that has been opened ends the gathering.
const LONGEST: Duration = Duration::from_millis(10);

type Outcome = Result<Accepted, Arc<store::Error>>;
type Gathered = (Arrival, oneshot::Sender<Next>);

#[derive(Clone, Default)]
pub struct Gathering(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    expected: usize,
    gathered: Vec<Gathered>,
    since: Option<Instant>,
}

/// What a waiter is told.
enum Next {
    /// Store your own arrival and these, and tell their waiters.
    Lead(Box<Arrival>, Vec<Gathered>),
    Done(Outcome),
}

/// The place of an arrival that is being opened. Others wait for it, so it must soon be filled or dropped.
pub struct Place {
    gathering: Gathering,
    arrival: Option<Arrival>,
    reply: Option<oneshot::Sender<Next>>,
}

/// Must be awaited, since it may have to store the arrivals of others.
pub struct Waiter(oneshot::Receiver<Next>);

impl Gathering {
    pub fn expect(&self) -> (Place, Waiter) {
        self.lock().expected += 1;
        let (reply, next) = oneshot::channel();
        (Place { gathering: self.clone(), arrival: None, reply: Some(reply) }, Waiter(next))
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Place {
    pub fn fill(mut self, arrival: Arrival) {
        self.arrival = Some(arrival);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = self.gathering.lock();
        state.expected -= 1;
        state.gathered.extend(self.arrival.take().zip(self.reply.take()));
        if state.gathered.is_empty()
            || state.gathered.len() < state.expected && state.since.get_or_insert_with(Instant::now).elapsed() < LONGEST
        {
            return;
        }
        state.since = None;
        let gathered = std::mem::take(&mut state.gathered);
        drop(state);
        let mut by_partner: HashMap<PartnerId, Vec<Gathered>> = HashMap::new();
        gathered.into_iter().for_each(|one| by_partner.entry(one.0.partner.clone()).or_default().push(one));
        for mut others in by_partner.into_values() {
            let (arrival, leader) = others.remove(0);
            // Only a daemon that stops drops a waiter. The others then learn that nothing was stored.
            leader.send(Next::Lead(Box::new(arrival), others)).ok();
        }
    }
}

impl Waiter {
    /// Like `Gateway::accept`. It fails if the place was not filled.
    pub async fn accepted(self, gateway: &Gateway) -> Outcome {
        match self.0.await {
            Ok(Next::Lead(own, others)) => {
                let (others, waiters): (Vec<_>, Vec<_>) = others.into_iter().unzip();
                let mut outcomes = blocking(|| gateway.accept_each(std::iter::once(*own).chain(others)));
                for (waiter, outcome) in waiters.into_iter().zip(outcomes.split_off(1)) {
                    waiter.send(Next::Done(outcome)).ok();
                }
                outcomes.remove(0)
            }
            Ok(Next::Done(outcome)) => outcome,
            Err(_) => Err(Arc::new(store::Error::Stale)),
        }
    }
}

impl Gateway {
    /// For arrivals that have nothing to do with each other, so each meets the quota alone.
    fn accept_each(&self, arrivals: impl Iterator<Item = Arrival>) -> Vec<Outcome> {
        let mut admitted = Vec::new();
        let admit = |arrival| self.charge_quota(std::slice::from_ref(&arrival)).map(|()| admitted.push(arrival));
        let verdicts = Vec::from_iter(arrivals.map(admit));
        let stored = if admitted.is_empty() { Ok(Vec::new()) } else { self.archive(admitted) };
        let mut stored = stored.map(Vec::into_iter).map_err(Arc::new);
        let outcome = |verdict: store::Result<()>| {
            verdict?;
            Ok(stored.as_mut().map_err(|error| Arc::clone(error))?.next().ok_or(store::Error::Stale)?)
        };
        verdicts.into_iter().map(outcome).collect()
    }
}
