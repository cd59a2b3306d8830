//! Sends one partner's messages over one transport: at least once, with back-off, new and retried ones in turns.
//! Submitted sets leave one at a time and in order, so one that is retried holds up those behind it, but no answer. One
//! that fails or is canceled leaves the line.
//!
//! The waits are kept in memory only, so a restart or a reload tries everything at once.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use jiff::Timestamp;
use store::{Id, Message, MessageState, Settlement, Topic, Via, Waiting};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::claims::Claims;
use crate::gateway::{Gateway, OutboundTransport, Sent, Work, blocking};

pub struct Sender {
    pub gateway: Arc<Gateway>,
    pub transport: Arc<dyn OutboundTransport>,
    pub claims: Arc<Claims>,
    pub via: Via,
}

/// The messages that leave in order.
struct Line {
    waiting: VecDeque<Waiting>,
    /// When the first may be tried.
    due: Instant,
    busy: bool,
}

impl Line {
    /// Gives back a message that need not wait in line.
    fn admit(&mut self, new: Waiting) -> Option<Waiting> {
        if !new.in_order {
            return Some(new);
        }
        self.waiting.push_back(new);
        None
    }

    /// It also lets earlier answers go first, or the partner would see a gap in our control numbers.
    fn may_go(&self, under_way: &BTreeSet<Id>) -> bool {
        let is_next = |first: &Waiting| under_way.first().is_none_or(|oldest| *oldest > first.ticket);
        !self.busy && self.waiting.front().is_some_and(is_next)
    }
}

impl Sender {
    pub async fn run(self: Arc<Self>, mut new: mpsc::UnboundedReceiver<Waiting>) {
        let (mut site, mut messages) = (self.gateway.watch_site(), self.gateway.store.watch(Topic::Messages));
        let mut retries: BTreeMap<(Instant, Id), Waiting> = BTreeMap::new();
        let mut line = Line { waiting: VecDeque::new(), due: Instant::now(), busy: false };
        let (mut running, mut under_way) = (JoinSet::new(), BTreeSet::new());
        loop {
            let room = running.len() < self.transport.at_once();
            let due = retries.first_key_value().map(|((due, _), _)| *due);
            // `select!` picks at random among what is ready, which is how new and retried messages take turns.
            let next = tokio::select! {
                Some(waiting) = new.recv(), if room => line.admit(waiting),
                () = sleep_until(due.unwrap_or_else(Instant::now)), if room && due.is_some() => {
                    retries.pop_first().map(|(_, waiting)| waiting)
                }
                () = sleep_until(line.due), if room && line.may_go(&under_way) => {
                    line.busy = true;
                    line.waiting.pop_front()
                }
                Some(Ok(ended)) = running.join_next() => {
                    let (waiting, wait): (Waiting, Option<Duration>) = ended;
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
                    None
                }
                // The line does not sit out the wait of a message that has been canceled, resent or confirmed.
                Ok(()) = messages.changed(), if !line.busy && line.due > Instant::now() => {
                    if line.waiting.front().is_none_or(|first| matches!(blocking(|| self.queued(first)), Ok(None))) {
                        line.due = Instant::now();
                    }
                    None
                }
                _ = site.changed() => {
                    line.due = Instant::now();
                    retries = retries.into_values().map(|waiting| ((line.due, waiting.ticket), waiting)).collect();
                    None
                }
                () = self.gateway.stopping.cancelled() => break,
            };
            if let Some(waiting) = next {
                under_way.insert(waiting.ticket);
                running.spawn(self.clone().attempt(waiting));
            }
        }
        while running.join_next().await.is_some() {}
    }

    /// Also returns how long to wait, if the message has to be tried again.
    async fn attempt(self: Arc<Self>, waiting: Waiting) -> (Waiting, Option<Duration>) {
        let wait = self.send(&waiting).await.unwrap_or_else(|error| {
            tracing::error!(partner = %waiting.partner, sending = %waiting.message, %error, "cannot record a send");
            Some(self.gateway.site().settings.retry.first_wait)
        });
        (waiting, wait)
    }

    /// The message, if it still has this place in the outbox.
    fn queued(&self, waiting: &Waiting) -> store::Result<Option<Message>> {
        let message = self.gateway.store.message(waiting.message)?;
        Ok(message.filter(|it| it.state == MessageState::Queued && it.ticket == waiting.ticket))
    }

    async fn send(&self, waiting: &Waiting) -> store::Result<Option<Duration>> {
        let _turn = self.gateway.sending.lock(waiting.message).await;
        let (gateway, via, site) = (&*self.gateway, self.via, self.gateway.site());
        // What is sent while nothing can be recorded would be sent again and again.
        if gateway.store.failure().is_some() {
            return Ok(Some(site.settings.retry.first_wait));
        }
        // Before the message is read: until then, another node may have been sending it.
        let claim = gateway.claim(Work::Send(&waiting.partner));
        let Some(message) = self.queued(waiting)? else {
            self.claims.release(waiting.ticket);
            return Ok(None);
        };
        let partner = site.partner(message.partner.as_str()).filter(|_| claim.is_some());
        let partner = partner.filter(|it| gateway.better_sender(&it.id, Some(it), message.route).is_none());
        let Some(partner) = partner.filter(|it| it.via(message.route) == Some(via) && self.transport.goes_to(it))
        else {
            self.claims.give_back(waiting.ticket);
            return Ok(None);
        };

        let tried = AssertUnwindSafe(self.transport.send(gateway, partner, &message)).catch_unwind().await;
        let tried = tried.unwrap_or_else(|_| Err(anyhow::anyhow!("the transport crashed; see the log for details")));
        let Sent { mut settlement, proof } = tried.unwrap_or_else(|error| {
            let is_damaged = store::Error::damage_in(error.as_ref()).is_some();
            let settle = if is_damaged { Settlement::Failed } else { Settlement::TryAgain };
            settle(format!("{error:#}")).into()
        });
        // A transport may report damage in its own words. Trying again would only hold up the messages behind it.
        if let Settlement::TryAgain(_) = settlement
            && let Err(damage @ store::Error::Damaged { .. }) =
                blocking(|| gateway.store.open_verified(&message.content))
        {
            settlement = Settlement::Failed(damage.to_string());
        }
        let (now, retry) = (Timestamp::now(), site.settings.retry);
        if let (Settlement::TryAgain(problem), Some(since)) = (&settlement, message.failing_since)
            && now.duration_since(since).try_into().is_ok_and(|failing: Duration| failing >= retry.give_up_after)
        {
            settlement = Settlement::Failed(format!("gave up after {} tries: {problem}", message.failures + 1));
        }
        store::fail::point("send.settle").map_err(|error| store::Error::Unavailable(error.to_string()))?;
        let message = blocking(|| gateway.store.settle_sending(&message, via, settlement, proof, now))?;
        if message.ticket != waiting.ticket || message.state == MessageState::Canceled {
            self.claims.release(waiting.ticket);
            return Ok(None);
        }

        let (partner, name) = (&message.partner, message.file_name());
        let file = message.answers.map(tracing::field::display);
        let again = message.state == MessageState::Queued;
        let wait = again.then(|| retry.wait_after(message.failures));
        let unsent = matches!(message.state, MessageState::Queued | MessageState::Failed);
        gateway.health.tried_to_send(partner, via, !unsent || message.problem.is_none());
        match (message.problem.as_ref().filter(|_| unsent), wait) {
            (None, _) => tracing::info!(%partner, file, %via, name, "sent"),
            (Some(problem), Some(wait)) => {
                tracing::warn!(%partner, file, %via, name, problem, ?wait, "not sent; will try again")
            }
            (Some(problem), None) => {
                tracing::error!(%partner, file, %via, name, problem, "failed; it waits for an operator")
            }
        }
        if !again {
            self.claims.release(waiting.ticket);
        }
        Ok(wait)
    }
}
