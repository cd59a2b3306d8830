//! Pulling from a queue. A lease hides an entry until a time; without an ack by then it is offered again, or parked.

use jiff::Timestamp;

use super::entry::Lease;
use super::ledger::{self, BATCH, Ledger};
use crate::inbound::documents::DOCUMENTS;
use crate::{Document, DocumentId, LeaseState, QueueEntry, QueueId, Result, Stage, Store};

/// The name of the target that stands for the pull API.
pub const PULL: &str = "pull";

pub struct Leased {
    pub document: Document,
    /// 1 the first time that it is offered.
    pub attempt: u32,
}

impl Store {
    /// Takes up to `max` of the oldest entries until the time `until`.
    pub fn lease(
        &self,
        queue_id: &QueueId,
        max: usize,
        now: Timestamp,
        until: Timestamp,
        max_attempts: u32,
    ) -> Result<Vec<Leased>> {
        self.in_queue(queue_id, |ledger| {
            reclaim_expired(ledger, now, max)?;
            let mut leased = Vec::new();
            for entry in ledger::in_state(ledger.tx, queue_id, LeaseState::Ready, None, max)? {
                let attempt = entry.attempts.saturating_add(1);
                let lease = Some(Lease { until, last: attempt >= max_attempts });
                ledger.change(&entry, |entry| {
                    (entry.lease_state, entry.attempts, entry.lease) = (LeaseState::Leased, attempt, lease)
                })?;
                leased.push(Leased { document: DOCUMENTS.expect(ledger.tx, entry.id)?, attempt });
            }
            Ok(leased)
        })
    }

    /// Never offers these entries again, leased or not. It ignores any that are gone, so an ack can be repeated.
    pub fn ack(&self, queue_id: &QueueId, ids: &[DocumentId]) -> Result<()> {
        let ack = |entry: &mut QueueEntry| {
            (entry.lease_state, entry.lease) = (LeaseState::Acked, None);
            entry.targets.entry(PULL.into()).or_default().stage = Stage::Delivered;
        };
        self.change_entries(queue_id, ids, |_| true, ack).map(drop)
    }

    /// Moves the end of these leases, and returns those that had not ended.
    pub fn extend(
        &self,
        queue_id: &QueueId,
        ids: &[DocumentId],
        now: Timestamp,
        until: Timestamp,
    ) -> Result<Vec<DocumentId>> {
        let holds = |entry: &QueueEntry| entry.lease.is_some_and(|lease| lease.until >= now);
        let extend = |entry: &mut QueueEntry| entry.lease.iter_mut().for_each(|lease| lease.until = until);
        self.change_entries(queue_id, ids, holds, extend)
    }

    /// Ends these leases now, and returns those that there were.
    pub fn release(&self, queue_id: &QueueId, ids: &[DocumentId]) -> Result<Vec<DocumentId>> {
        self.change_entries(queue_id, ids, |entry| entry.lease.is_some(), end_lease)
    }

    /// Reclaims a batch of the entries whose leases have ended, in every queue.
    pub fn expire_leases(&self, now: Timestamp) -> Result<()> {
        for depth in ledger::queue_ids(&self.engine)?.iter().filter(|depth| depth.leased > 0) {
            self.in_queue(&depth.queue_id, |ledger| reclaim_expired(ledger, now, BATCH))?;
        }
        Ok(())
    }
}

fn reclaim_expired(ledger: &mut Ledger, now: Timestamp, limit: usize) -> Result<()> {
    let expired = ledger::expired(ledger.tx, &ledger.depth.queue_id, now, limit)?;
    expired.iter().try_for_each(|entry| ledger.change(entry, end_lease))
}

fn end_lease(entry: &mut QueueEntry) {
    entry.lease_state =
        if entry.lease.take().is_some_and(|lease| lease.last) { LeaseState::Parked } else { LeaseState::Ready };
}
