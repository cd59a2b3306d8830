//! Pulling from a queue. A lease hides an entry until a time; without an ack by then it is offered again, or parked.

use jiff::Timestamp;

use super::documents::DOCUMENTS;
use super::entry::Lease;
use super::queues::{self, BATCH, Ledger};
use super::{Document, DocumentId, Entry, Lane, Result, Shelf, Stage, Store};
use crate::config::deliver::PULL;

pub struct Leased {
    pub document: Document,
    /// 1 the first time that it is offered.
    pub attempt: u32,
}

impl Store {
    /// Takes up to `max` of the oldest entries until the time `until`.
    pub fn lease(
        &self,
        lane: &Lane,
        max: usize,
        now: Timestamp,
        until: Timestamp,
        max_attempts: u32,
    ) -> Result<Vec<Leased>> {
        self.in_lane(lane, |ledger| {
            take_back(ledger, now, max)?;
            let mut leased = Vec::new();
            for entry in queues::on_shelf(ledger.tx, lane, Shelf::Ready, None, max)? {
                let attempt = entry.attempts.saturating_add(1);
                let lease = Some(Lease { until, last: attempt >= max_attempts });
                ledger.change(&entry, |entry| {
                    (entry.shelf, entry.attempts, entry.lease) = (Shelf::Leased, attempt, lease)
                })?;
                leased.push(Leased { document: DOCUMENTS.expect(ledger.tx, entry.id)?, attempt });
            }
            Ok(leased)
        })
    }

    /// Never offers these entries again, leased or not. One that is gone already is no error, so an ack can be repeated.
    pub fn ack(&self, lane: &Lane, ids: &[DocumentId]) -> Result<()> {
        let ack = |entry: &mut Entry| {
            (entry.shelf, entry.lease) = (Shelf::Acked, None);
            entry.targets.entry(PULL.into()).or_default().stage = Stage::Delivered;
        };
        self.change_entries(lane, ids, |_| true, ack).map(drop)
    }

    /// Moves the end of these leases, and returns those that had not ended.
    pub fn extend(&self, lane: &Lane, ids: &[DocumentId], now: Timestamp, until: Timestamp) -> Result<Vec<DocumentId>> {
        let holds = |entry: &Entry| entry.lease.is_some_and(|lease| lease.until >= now);
        let extend = |entry: &mut Entry| entry.lease.iter_mut().for_each(|lease| lease.until = until);
        self.change_entries(lane, ids, holds, extend)
    }

    /// Ends these leases now, and returns those that there were.
    pub fn release(&self, lane: &Lane, ids: &[DocumentId]) -> Result<Vec<DocumentId>> {
        self.change_entries(lane, ids, |entry| entry.lease.is_some(), end_lease)
    }

    /// Takes back a batch of the entries whose leases have ended, in every lane.
    pub fn expire_leases(&self, now: Timestamp) -> Result<()> {
        for depth in queues::lanes(&self.engine)?.iter().filter(|depth| depth.leased > 0) {
            self.in_lane(&depth.lane, |ledger| take_back(ledger, now, BATCH))?;
        }
        Ok(())
    }
}

fn take_back(ledger: &mut Ledger, now: Timestamp, limit: usize) -> Result<()> {
    let expired = queues::expired(ledger.tx, &ledger.depth.lane, now, limit)?;
    expired.iter().try_for_each(|entry| ledger.change(entry, end_lease))
}

fn end_lease(entry: &mut Entry) {
    entry.shelf = if entry.lease.take().is_some_and(|lease| lease.last) { Shelf::Parked } else { Shelf::Ready };
}
