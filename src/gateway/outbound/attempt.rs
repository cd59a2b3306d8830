//! One try at a batch of one partner's messages. What came of each is recorded in one transaction.

use std::collections::{BTreeSet, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use jiff::Timestamp;
use store::{Id, Message, MessageKind, MessageState, Proof, Settlement, Via, Waiting};

use super::claims::Claims;
use crate::config::Partner;
use crate::config::settings::Retry;
use crate::gateway::{Gateway, OutboundTransport, Sent, Work, blocking};

pub struct Sender {
    pub gateway: Arc<Gateway>,
    pub transport: Arc<dyn OutboundTransport>,
    pub claims: Arc<Claims>,
    pub via: Via,
}

fn has_place(message: &Message, waiting: &Waiting) -> bool {
    message.state == MessageState::Queued && message.ticket == waiting.ticket
}

impl Sender {
    /// Also returns how long to wait, for each message that has to be tried again. The batch is not empty.
    pub(super) async fn attempt(self: Arc<Self>, batch: Vec<Waiting>) -> Vec<(Waiting, Option<Duration>)> {
        // By ticket. One that is given up, or done with, is removed.
        let mut waits = HashMap::from_iter(batch.iter().map(|it| (it.ticket, self.retry().first_wait)));
        if let Err(error) = self.send(&batch, &mut waits).await {
            for waiting in batch.iter().filter(|waiting| waits.contains_key(&waiting.ticket)) {
                tracing::error!(partner = %waiting.partner, sending = %waiting.message, %error, "cannot record a send");
            }
        }
        let with_wait = |waiting: Waiting| {
            let wait = waits.remove(&waiting.ticket);
            (waiting, wait)
        };
        batch.into_iter().map(with_wait).collect()
    }

    /// Whether the message is known to be canceled, resent or confirmed.
    pub(super) fn has_left_its_place(&self, waiting: &Waiting) -> bool {
        self.gateway.store.message(waiting.message).is_ok_and(|found| found.is_none_or(|it| !has_place(&it, waiting)))
    }

    fn retry(&self) -> Retry {
        self.gateway.site().settings.retry
    }

    async fn send(&self, batch: &[Waiting], waits: &mut HashMap<Id, Duration>) -> store::Result<()> {
        // In one order and once each, since a message that was resent can be in two batches, or twice in one.
        let mut turns = Vec::new();
        for message in BTreeSet::from_iter(batch.iter().map(|waiting| waiting.message)) {
            turns.push(self.gateway.sending.lock(message).await);
        }
        let (gateway, via, site) = (&*self.gateway, self.via, self.gateway.site());
        // What is sent while nothing can be recorded would be sent again and again.
        if gateway.store.failure().is_some() {
            return Ok(());
        }
        // Before the messages are read: until then, another node may have been sending them.
        let claim = gateway.claim(Work::Send(&batch[0].partner));
        let partner =
            site.partner(batch[0].partner.as_str()).filter(|it| claim.is_some() && self.transport.goes_to(it));
        let goes = |partner: &Partner, message: &Message| {
            gateway.better_sender(&partner.id, Some(partner), message.route).is_none()
                && partner.via(message.route) == Some(via)
        };
        let mut messages = Vec::new();
        for (waiting, found) in batch.iter().zip(gateway.store.messages_with_ids(batch.iter().map(|it| it.message))?) {
            match found.filter(|message| has_place(message, waiting)) {
                Some(message) if partner.is_some_and(|partner| goes(partner, &message)) => {
                    if !(message.kind == MessageKind::Usage && blocking(|| gateway.hold_if_blocked(&message, via))?) {
                        messages.push(message);
                        continue;
                    }
                    self.claims.release(waiting.ticket);
                }
                Some(_) => self.claims.give_back(waiting.ticket),
                None => self.claims.release(waiting.ticket),
            }
            waits.remove(&waiting.ticket);
        }
        let Some(partner) = partner.filter(|_| !messages.is_empty()) else { return Ok(()) };

        let sending = async { self.transport.send_batch(gateway, partner, &messages).await };
        let tried = AssertUnwindSafe(sending).catch_unwind().await.unwrap_or_else(|_| {
            messages.iter().map(|_| Err(anyhow::anyhow!("the transport crashed; see the log for details"))).collect()
        });
        store::fail::point("send.settle").map_err(|error| store::Error::Unavailable(error.to_string()))?;
        blocking(|| {
            let now = Timestamp::now();
            let tries = messages.iter().zip(tried).map(|(message, tried)| self.judge(message, tried, now));
            for (sent, settled) in messages.iter().zip(gateway.store.settle_sendings(tries.collect(), via, now)?) {
                let is_ours = settled.ticket == sent.ticket && settled.state != MessageState::Canceled;
                if let Some(wait) = is_ours.then(|| self.report(&settled)).flatten() {
                    waits.insert(sent.ticket, wait);
                } else {
                    waits.remove(&sent.ticket);
                    self.claims.release(sent.ticket);
                }
            }
            Ok(())
        })
    }

    fn judge<'a>(
        &self,
        message: &'a Message,
        tried: anyhow::Result<Sent>,
        now: Timestamp,
    ) -> (&'a Message, Settlement, Proof) {
        let Sent { mut settlement, proof } = tried.unwrap_or_else(|error| {
            let is_damaged = store::Error::damage_in(error.as_ref()).is_some();
            let settle = if is_damaged { Settlement::Failed } else { Settlement::TryAgain };
            settle(format!("{error:#}")).into()
        });
        // A transport may report damage in its own words. Trying again would only hold up the messages behind it.
        if let Settlement::TryAgain(_) = settlement
            && let Err(damage @ store::Error::Damaged { .. }) = self.gateway.store.open_verified(&message.content)
        {
            settlement = Settlement::Failed(damage.to_string());
        }
        if let (Settlement::TryAgain(problem), Some(since)) = (&settlement, message.failing_since)
            && Duration::try_from(now.duration_since(since)).is_ok_and(|failing| failing >= self.retry().give_up_after)
        {
            settlement = Settlement::Failed(format!("gave up after {} tries: {problem}", message.failures + 1));
        }
        (message, settlement, proof)
    }

    /// Logs and counts a try. Returns how long to wait, if the message has to be tried again.
    fn report(&self, message: &Message) -> Option<Duration> {
        let (partner, name, via) = (&message.partner, message.file_name(), self.via);
        let file = message.answers.map(tracing::field::display);
        let wait = (message.state == MessageState::Queued).then(|| self.retry().wait_after(message.failures));
        let unsent = matches!(message.state, MessageState::Queued | MessageState::Failed);
        self.gateway.health.tried_to_send(partner, via, !unsent || message.problem.is_none());
        match (message.problem.as_ref().filter(|_| unsent), wait) {
            (None, _) => tracing::info!(%partner, file, %via, name, "sent"),
            (Some(problem), Some(wait)) => {
                tracing::warn!(%partner, file, %via, name, problem, ?wait, "not sent; will try again")
            }
            (Some(problem), None) => {
                tracing::error!(%partner, file, %via, name, problem, "failed; it waits for an operator")
            }
        }
        wait
    }
}
