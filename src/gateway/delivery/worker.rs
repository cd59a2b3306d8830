//! Drains one queue to one target, oldest first. A document that fails waits its own back-off while the others go on;
//! a target that fails many in a row is left alone for a while.
//!
//! The waits are kept in memory only, so a restart or a reload tries everything at once.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use store::{Attempt, Document, DocumentId, Progress, Stage, Topic};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::attempt::Deliverer;
use super::{DeliveryFailure, FailureScope, topic};
use crate::config::settings::Retry;
use crate::gateway::blocking;

/// After so many failures in a row the target is taken to be down.
const STREAK: u32 = 32;
/// While so many documents wait for another try, no new one is tried.
const MOST_RETRIES: usize = 10_000;

/// When to try what.
#[derive(Default)]
struct Pace {
    /// With the failures that the document had. If it has another number by then, an operator has stepped in.
    retries: BTreeSet<(Instant, DocumentId, u32)>,
    streak: u32,
    /// Pauses since the last success.
    pauses: u32,
    paused_until: Option<Instant>,
    /// New and retried documents take turns while they fail.
    new_first: bool,
}

impl Pace {
    fn due(&mut self, now: Instant, limit: usize) -> Vec<(DocumentId, u32)> {
        let mut next = || self.retries.first().is_some_and(|(at, ..)| *at <= now).then(|| self.retries.pop_first())?;
        (0..limit).map_while(|_| next()).map(|(_, id, failures)| (id, failures)).collect()
    }

    fn succeeded(&mut self, now: Instant) {
        if self.pauses > 0 {
            self.retries = self.retries.iter().map(|(_, id, failures)| (now, *id, *failures)).collect();
        }
        (self.streak, self.pauses, self.new_first) = (0, 0, false);
    }

    fn failed(&mut self, scope: FailureScope, retry: &Retry, now: Instant) {
        self.streak += u32::from(scope == FailureScope::Target);
        let pause = match scope {
            FailureScope::Busy(wait) if wait.is_zero() => retry.wait_after(self.pauses + 1),
            FailureScope::Busy(wait) => wait,
            _ if self.streak >= STREAK => retry.wait_after(self.pauses + 1),
            _ => return,
        };
        self.pauses += u32::from(self.paused_until.is_none());
        (self.streak, self.paused_until) = (0, self.paused_until.max(Some(now + pause)));
    }
}

struct Worker {
    deliverer: Arc<Deliverer>,
    /// Absent until this node has the target's work, and after an error.
    pace: Option<Pace>,
    /// Whether a trouble may be on record.
    troubled: bool,
}

pub(super) async fn run(deliverer: Arc<Deliverer>, shift: CancellationToken) {
    let gateway = deliverer.gateway.clone();
    let (mut queues, mut claims) = (gateway.store.watch(Topic::Queues), gateway.store.watch(Topic::Claims));
    let mut worker = Worker { deliverer, pace: None, troubled: true };
    while !shift.is_cancelled() {
        let (due, hears) = match worker.round().await {
            Ok(true) => continue,
            Ok(false) => (worker.next_due(), true),
            Err(error) => {
                tracing::error!(partner = %worker.deliverer.queue_id.partner, %error, "cannot record a delivery");
                worker.pace = None;
                (Some(Instant::now() + gateway.site().settings.retry.first_wait), false)
            }
        };
        tokio::select! {
            _ = queues.changed(), if hears => {}
            _ = claims.changed() => {}
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            () = shift.cancelled() => {}
        }
    }
}

impl Worker {
    fn next_due(&self) -> Option<Instant> {
        let pace = self.pace.as_ref()?;
        pace.paused_until.or(pace.retries.first().map(|(at, ..)| *at))
    }

    /// Tries the next few documents. Returns whether there were any.
    async fn round(&mut self) -> store::Result<bool> {
        let batch = blocking(|| self.choose())?;
        if batch.is_empty() {
            return Ok(false);
        }
        let spawn = |(document, _): &(Document, Progress)| {
            let (deliverer, document) = (self.deliverer.clone(), document.clone());
            tokio::spawn(async move { deliverer.attempt(&document).await })
        };
        let results = futures_util::future::join_all(batch.iter().map(spawn)).await;
        let crashed = |_| Err(FailureScope::Unfit.because("the delivery crashed; the log has the place"));
        let results = results.into_iter().map(|result| result.unwrap_or_else(crashed));
        blocking(|| self.record(batch.into_iter().zip(results))).map(|()| true)
    }

    fn choose(&mut self) -> store::Result<Vec<(Document, Progress)>> {
        let Deliverer { gateway, queue_id, .. } = &*self.deliverer;
        let (store, target, now) = (&gateway.store, self.deliverer.target(), Instant::now());
        let (name, topic) = (&target.name, topic(queue_id, &target.name));
        // What is delivered while nothing can be recorded would be delivered again and again.
        if let Some(cause) = store.failure() {
            return Err(store::Error::Unavailable(cause));
        }
        if !store.claim(&format!("{topic} for {}", queue_id.partner)) {
            self.pace = None;
            return Ok(Vec::new());
        }
        let read = |ids: &[DocumentId]| -> store::Result<Vec<(Document, Progress)>> {
            Ok(store
                .entries(queue_id, ids)?
                .into_iter()
                .map(|(entry, document)| (document, entry.progress(name)))
                .collect())
        };
        let pace = match &mut self.pace {
            Some(pace) => pace,
            none => {
                let failing = read(&store.owed(queue_id, name, Stage::Failing, 2 * MOST_RETRIES)?)?;
                let retries = failing.iter().map(|(document, progress)| (now, document.id, progress.failures));
                none.insert(Pace { retries: retries.collect(), ..Pace::default() })
            }
        };
        if self.troubled {
            let tally = store.depth(queue_id)?.tally(name);
            if tally.failing + tally.parked == 0 {
                gateway.clear_problem(&queue_id.partner, &topic);
                // If an operator asked for a retry, it is not to wait for the end of a pause.
                (self.troubled, *pace) = (false, Pace::default());
            }
        }
        pace.paused_until.take_if(|until| *until <= now);
        if pace.paused_until.is_some() {
            return Ok(Vec::new());
        }
        for new in [pace.new_first, !pace.new_first] {
            let mut batch = Vec::new();
            if new && pace.retries.len() < MOST_RETRIES {
                batch = read(&store.owed(queue_id, name, Stage::Waiting, target.concurrency)?)?;
            } else if !new {
                let due = pace.due(now, target.concurrency);
                batch = read(&Vec::from_iter(BTreeSet::from_iter(due.iter().map(|(id, _)| *id))))?;
                batch.retain(|(document, it)| it.stage == Stage::Failing && due.contains(&(document.id, it.failures)));
            }
            if !batch.is_empty() {
                pace.new_first = !new;
                return Ok(batch);
            }
        }
        Ok(Vec::new())
    }

    fn record(
        &mut self,
        tries: impl Iterator<Item = ((Document, Progress), Result<(), DeliveryFailure>)>,
    ) -> store::Result<()> {
        let Deliverer { gateway, queue_id, .. } = &*self.deliverer;
        let (partner, target) = (&queue_id.partner, self.deliverer.target().name.as_str());
        let (retry, now, instant) = (gateway.site().settings.retry, Timestamp::now(), Instant::now());
        let (pace, mut deliveries, mut trouble) = (self.pace.get_or_insert_default(), Vec::new(), None);
        for ((Document { id: document, .. }, progress), result) in tries {
            gateway.health.tried_to_deliver(queue_id, result.is_ok());
            let Err(DeliveryFailure { problem, scope }) = result else {
                tracing::info!(%partner, file = %document.file, %document, target, "delivered");
                pace.succeeded(instant);
                deliveries.push((document, Attempt::Done));
                continue;
            };
            pace.failed(scope, &retry, instant);
            let failures = progress.failures.saturating_add(1);
            let failing_for =
                progress.failing_since.and_then(|since| Duration::try_from(now.duration_since(since)).ok());
            if scope == FailureScope::Unfit || failing_for.is_some_and(|time| time >= retry.give_up_after) {
                tracing::error!(%partner, %document, target, problem, "not delivered; it waits for `queue retry`");
                trouble = Some(format!("{problem}; what is parked waits for `meterpost queue retry`"));
                deliveries.push((document, Attempt::Parked(problem)));
            } else {
                // The pause that a target asked for holds this document too.
                let asked = matches!(scope, FailureScope::Busy(_));
                let wait = if asked { Duration::ZERO } else { retry.wait_after(failures) };
                tracing::warn!(%partner, %document, target, problem, "not delivered; will try again");
                pace.retries.insert((instant + wait, document, failures));
                pace.new_first &= !asked;
                trouble = Some(problem.clone());
                deliveries.push((document, Attempt::TryAgain(problem)));
            }
        }
        store::fail::point("deliver.settle").map_err(|error| store::Error::Unavailable(error.to_string()))?;
        gateway.store.settle_deliveries(queue_id, target, &deliveries, now)?;
        if let Some(problem) = trouble {
            self.troubled = true;
            gateway.note_problem(partner, &topic(queue_id, target), problem);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_target_that_keeps_failing_or_asks_for_it_is_left_alone() {
        let (retry, now, mut pace) = (Retry::default(), Instant::now(), Pace::default());
        let mut pause_after = |scope, failures| {
            (0..failures).for_each(|_| pace.failed(scope, &retry, now));
            pace.paused_until.take().map(|until| (until - now).as_secs())
        };
        assert_eq!(pause_after(FailureScope::Refused, 1000), None);
        assert_eq!(pause_after(FailureScope::Target, STREAK - 1), None);
        assert_eq!(pause_after(FailureScope::Target, 1), Some(5));
        assert_eq!(pause_after(FailureScope::Target, STREAK), Some(10));
        assert_eq!(pause_after(FailureScope::Busy(Duration::ZERO), 1), Some(20));
        assert_eq!(pause_after(FailureScope::Busy(Duration::from_secs(90)), 1), Some(90));
    }
}
