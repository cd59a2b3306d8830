//! Sends one partner's messages over one transport: at least once, with back-off, new and retried ones in turns.
//! Submitted sets leave one at a time and in order, so one that is retried holds up those behind it, but no answer. One
//! that fails or is canceled leaves the line.
//!
//! The waits are kept in memory only, so a restart or a reload tries everything at once.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use store::{Id, Topic, Waiting};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::attempt::Sender;
use crate::gateway::blocking;

/// The messages that leave in order.
struct Line {
    waiting: VecDeque<Waiting>,
    /// When the first may be tried.
    due: Instant,
    busy: bool,
}

impl Line {
    /// It also lets earlier answers go first, or the partner would see a gap in our control numbers.
    fn may_go(&self, under_way: &BTreeSet<Id>, answers: &VecDeque<Waiting>) -> bool {
        let is_next = |first: &Waiting| {
            under_way
                .first()
                .into_iter()
                .chain(answers.front().map(|it| &it.ticket))
                .all(|oldest| *oldest > first.ticket)
        };
        !self.busy && self.waiting.front().is_some_and(is_next)
    }
}

impl Sender {
    pub async fn run(self: Arc<Self>, mut new: mpsc::UnboundedReceiver<Vec<Waiting>>) {
        let (mut site, mut messages) = (self.gateway.watch_site(), self.gateway.store.watch(Topic::Messages));
        let mut retries: BTreeMap<(Instant, Id), Waiting> = BTreeMap::new();
        let mut line = Line { waiting: VecDeque::new(), due: Instant::now(), busy: false };
        let mut answers = VecDeque::new();
        let (mut running, mut under_way, most) = (JoinSet::new(), BTreeSet::new(), self.transport.batch());
        loop {
            let room = running.len() < self.transport.at_once();
            let due = retries.first_key_value().map(|((due, _), _)| *due);
            // `select!` picks at random among what is ready, which is how new and retried messages take turns.
            let next = tokio::select! {
                Some(handed) = new.recv() => {
                    for waiting in handed {
                        if waiting.in_order { line.waiting.push_back(waiting) } else { answers.push_back(waiting) }
                    }
                    Vec::new()
                }
                () = std::future::ready(()), if room && !answers.is_empty() => {
                    answers.drain(..answers.len().min(most)).collect()
                }
                () = sleep_until(due.unwrap_or_else(Instant::now)), if room && due.is_some() => {
                    Vec::from_iter(retries.pop_first().map(|(_, waiting)| waiting))
                }
                () = sleep_until(line.due), if room && line.may_go(&under_way, &answers) => {
                    line.busy = true;
                    Vec::from_iter(line.waiting.pop_front())
                }
                Some(Ok(ended)) = running.join_next() => {
                    let ended: Vec<(Waiting, Option<Duration>)> = ended;
                    for (waiting, wait) in ended {
                        under_way.remove(&waiting.ticket);
                        line.busy &= !waiting.in_order;
                        match wait.map(|wait| Instant::now() + wait) {
                            Some(due) if waiting.in_order => {
                                line.due = due;
                                line.waiting.push_front(waiting);
                            }
                            Some(due) => drop(retries.insert((due, waiting.ticket), waiting)),
                            None => {}
                        }
                    }
                    Vec::new()
                }
                // The line does not sit out the wait of a message that has been canceled, resent or confirmed.
                Ok(()) = messages.changed(), if !line.busy && line.due > Instant::now() => {
                    if line.waiting.front().is_none_or(|first| blocking(|| self.has_left_its_place(first))) {
                        line.due = Instant::now();
                    }
                    Vec::new()
                }
                _ = site.changed() => {
                    line.due = Instant::now();
                    retries = retries.into_values().map(|waiting| ((line.due, waiting.ticket), waiting)).collect();
                    Vec::new()
                }
                () = self.gateway.stopping.cancelled() => break,
            };
            if !next.is_empty() {
                under_way.extend(next.iter().map(|waiting| waiting.ticket));
                running.spawn(self.clone().attempt(next));
            }
        }
        while running.join_next().await.is_some() {}
    }
}
