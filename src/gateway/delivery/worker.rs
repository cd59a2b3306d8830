//! Drains one queue to one target, oldest first. A document that fails waits its own back-off while the others go on;
//! a target that fails many in a row is left alone for a while.
//!
//! The waits are kept in memory only, so a restart or a reload tries everything at once.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use store::{Attempt, Document, DocumentId, Progress, Stage, Topic};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::attempt::Deliverer;
use super::targets::topic;
use super::{DeliveryFailure, FailureScope};
use crate::config::settings::Retry;
use crate::gateway::{Work, blocking};

/// After so many failures in a row the target is taken to be down.
const STREAK: u32 = 32;
/// While so many documents wait for another try, no new one is tried.
const MAX_RETRIES: usize = 10_000;
/// Asking a database whether it is back costs little.
const LONGEST_PAUSE_WHILE_DOWN: Duration = Duration::from_secs(15);
/// A pause that only a reload, a restart or `queue retry` ends.
const FOR_GOOD: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Up to a quarter more, so that documents that failed together do not all come back at once.
fn with_jitter(wait: Duration) -> Duration {
    wait.saturating_add(wait / 4000 * (RandomState::new().hash_one(()) % 1000) as u32)
}

/// When each document, and the target, may be tried again.
#[derive(Default)]
struct Schedule {
    /// With the failures that the document had. If it has another number by then, an operator has stepped in.
    retries: BTreeSet<(Instant, DocumentId, u32)>,
    streak: u32,
    /// Pauses since the last success.
    pauses: u32,
    paused_until: Option<Instant>,
    /// New and retried documents take turns while they fail.
    new_first: bool,
}

impl Schedule {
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
            FailureScope::Down => retry.wait_after(self.pauses + 1).min(LONGEST_PAUSE_WHILE_DOWN),
            FailureScope::Gone => FOR_GOOD,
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
    schedule: Option<Schedule>,
    /// Whether a problem may be on record.
    has_problem: bool,
}

pub(super) async fn run(deliverer: Arc<Deliverer>, until_reload: CancellationToken) {
    let gateway = deliverer.gateway.clone();
    let (mut queues, mut claims) =
        (gateway.store.watch(Topic::Queue(&deliverer.queue_id)), gateway.store.watch(Topic::Claims));
    let mut worker = Worker { deliverer, schedule: None, has_problem: true };
    while !until_reload.is_cancelled() {
        let (due, watches_queues) = match worker.round().await {
            Ok(true) => continue,
            Ok(false) => (worker.next_due(), true),
            Err(error) => {
                tracing::error!(partner = %worker.deliverer.queue_id.partner, %error, "cannot record a delivery");
                worker.schedule = None;
                (Some(Instant::now() + gateway.site().settings.retry.first_wait), false)
            }
        };
        tokio::select! {
            _ = queues.changed(), if watches_queues => {}
            _ = claims.changed() => {}
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
            () = until_reload.cancelled() => {}
        }
    }
}

impl Worker {
    fn next_due(&self) -> Option<Instant> {
        let schedule = self.schedule.as_ref()?;
        schedule.paused_until.or(schedule.retries.first().map(|(at, ..)| *at))
    }

    /// Tries the next few documents. Returns whether there were any.
    async fn round(&mut self) -> store::Result<bool> {
        let Deliverer { gateway, queue_id, .. } = &*self.deliverer;
        let Some(_claim) = gateway.claim(Work::Deliver(queue_id, &self.deliverer.target().name)) else {
            (self.schedule, self.has_problem) = (None, true);
            return Ok(false);
        };
        let batch = blocking(|| self.choose())?;
        if batch.is_empty() {
            return Ok(false);
        }
        let results = self.deliverer.attempt_all(batch.iter().map(|(document, _)| document.clone()).collect()).await;
        let untried = batch[results.len()..].iter().filter(|(_, progress)| progress.stage == Stage::Failing);
        let retries = untried.map(|(document, progress)| (Instant::now(), document.id, progress.failures));
        self.schedule.get_or_insert_default().retries.extend(retries);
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
        let sets = gateway.widest_choice(queue_id, target)?;
        let read = |ids: &[DocumentId]| -> store::Result<Vec<(Document, Progress)>> {
            let mut entries = store.entries(queue_id, ids)?;
            // After a change of `sets`, the worker may come to a document before the sweep does.
            let unwanted = entries.extract_if(.., |(_, it)| sets.as_ref().is_some_and(|sets| !it.is_among(sets)));
            if let unwanted @ [_, ..] = &Vec::from_iter(unwanted.map(|(entry, _)| entry.id))[..] {
                store.choose_sets(queue_id, &[(name, &sets)], unwanted)?;
            }
            Ok(entries.into_iter().map(|(entry, document)| (document, entry.progress(name))).collect())
        };
        let schedule = match &mut self.schedule {
            Some(schedule) => schedule,
            none => {
                let failing = read(&store.owed(queue_id, name, Stage::Failing, 2 * MAX_RETRIES)?)?;
                let retries = failing.iter().map(|(document, progress)| (now, document.id, progress.failures));
                none.insert(Schedule { retries: retries.collect(), ..Schedule::default() })
            }
        };
        if self.has_problem {
            let tally = store.depth(queue_id)?.tally(name);
            if tally.failing + tally.parked == 0 {
                gateway.clear_problem(&queue_id.partner, &topic);
                // If an operator asked for a retry, it is not to wait for the end of a pause.
                (self.has_problem, *schedule) = (false, Schedule::default());
            }
        }
        schedule.paused_until.take_if(|until| *until <= now);
        if schedule.paused_until.is_some() {
            return Ok(Vec::new());
        }
        for new in [schedule.new_first, !schedule.new_first] {
            let mut batch = Vec::new();
            if new && schedule.retries.len() < MAX_RETRIES {
                batch = read(&store.owed(queue_id, name, Stage::Waiting, target.concurrency)?)?;
            } else if !new {
                let due = schedule.due(now, target.concurrency);
                batch = read(&Vec::from_iter(BTreeSet::from_iter(due.iter().map(|(id, _)| *id))))?;
                batch.retain(|(document, it)| it.stage == Stage::Failing && due.contains(&(document.id, it.failures)));
            }
            if !batch.is_empty() {
                schedule.new_first = !new;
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
        let (schedule, mut deliveries, mut last_problem) = (self.schedule.get_or_insert_default(), Vec::new(), None);
        for ((Document { id: document, .. }, progress), result) in tries {
            gateway.health.tried_to_deliver(queue_id, result.is_ok());
            let Err(DeliveryFailure { problem, scope }) = result else {
                tracing::info!(%partner, file = %document.file, %document, target, "delivered");
                schedule.succeeded(instant);
                deliveries.push((document, Attempt::Done));
                continue;
            };
            schedule.failed(scope, &retry, instant);
            let failures = progress.failures.saturating_add(1);
            let failing_for =
                progress.failing_since.and_then(|since| Duration::try_from(now.duration_since(since)).ok());
            let gives_up = scope != FailureScope::Down && failing_for.is_some_and(|time| time >= retry.give_up_after);
            if scope == FailureScope::Unfit || gives_up {
                tracing::error!(%partner, %document, target, problem, "not delivered; it waits for `queue retry`");
                last_problem = Some(format!("{problem}; run `meterpost queue retry` to retry the parked documents"));
                deliveries.push((document, Attempt::Parked(problem)));
            } else {
                // The pause that a target asked for holds this document too.
                let asked = matches!(scope, FailureScope::Busy(_) | FailureScope::Down | FailureScope::Gone);
                let wait = match scope {
                    _ if asked => Duration::ZERO,
                    FailureScope::Refused(least) => with_jitter(retry.wait_after(failures).max(least)),
                    _ => with_jitter(retry.wait_after(failures)),
                };
                tracing::warn!(%partner, %document, target, problem, "not delivered; will try again");
                schedule.retries.insert((instant + wait, document, failures));
                schedule.new_first &= !asked;
                last_problem = Some(problem.clone());
                deliveries.push((document, Attempt::TryAgain(problem)));
            }
        }
        store::fail::point("deliver.settle").map_err(|error| store::Error::Unavailable(error.to_string()))?;
        gateway.store.settle_deliveries(queue_id, target, &deliveries, now)?;
        if let Some(problem) = last_problem {
            self.has_problem = true;
            gateway.note_problem(partner, &topic(queue_id, target), problem);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jitter_spreads_waits_over_a_quarter_more() {
        let waits = BTreeSet::from_iter((0..200).map(|_| with_jitter(Duration::from_secs(100)).as_secs()));
        assert!(waits.len() > 10 && waits.iter().all(|wait| (100..125).contains(wait)), "{waits:?}");
    }

    #[test]
    fn only_a_target_that_keeps_failing_or_asks_for_it_is_left_alone() {
        let (retry, now, mut schedule) = (Retry::default(), Instant::now(), Schedule::default());
        let mut pause_after = |scope, failures| {
            (0..failures).for_each(|_| schedule.failed(scope, &retry, now));
            schedule.paused_until.take().map(|until| (until - now).as_secs())
        };
        assert_eq!(pause_after(FailureScope::Refused(Duration::from_secs(90)), 1000), None);
        assert_eq!(pause_after(FailureScope::Target, STREAK - 1), None);
        assert_eq!(pause_after(FailureScope::Target, 1), Some(5));
        assert_eq!(pause_after(FailureScope::Target, STREAK), Some(10));
        assert_eq!(pause_after(FailureScope::Busy(Duration::ZERO), 1), Some(20));
        assert_eq!(pause_after(FailureScope::Busy(Duration::from_secs(90)), 1), Some(90));
    }
}
