//! Pulling from a queue. A lease hides an entry until a time; without an ack by then it is offered again, or parked.

use jiff::Timestamp;

use super::entry::Lease;
use super::ledger::{self, BATCH, Ledger};
use crate::engine::Tx;
use crate::inbound::documents::{DOCUMENTS, in_a_row};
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
        self.lease_up_to(queue_id, (max, u64::MAX), now, until, max_attempts)
    }

    /// The same, but it also stops once the documents have so many bytes of X12.
    pub fn lease_up_to(
        &self,
        queue_id: &QueueId,
        (max, max_bytes): (usize, u64),
        now: Timestamp,
        until: Timestamp,
        max_attempts: u32,
    ) -> Result<Vec<Leased>> {
        self.in_queue(queue_id, |ledger| {
            reclaim_expired(ledger, now, max)?;
            let (mut leased, mut bytes) = (Vec::new(), 0);
            // An empty answer must mean an empty queue, also when a whole page is parked.
            while leased.is_empty()
                && let entries @ [_, ..] = &ledger::in_state(ledger.tx, queue_id, LeaseState::Ready, None, max)?[..]
            {
                let mut neighbors = neighbors(ledger.tx, entries).into_iter().peekable();
                if neighbors.len() == 0 {
                    DOCUMENTS.prefetch(ledger.tx, entries.iter().map(|entry| entry.id))?;
                }
                for entry in entries {
                    let known = neighbors.next_if(|document| document.id == entry.id);
                    let found =
                        known.map_or_else(|| Document::of_entry(ledger.tx, queue_id, entry.id), |it| Ok(Some(it)));
                    let document = match found? {
                        Some(document @ Document { damage: None, .. }) => document,
                        unfit => {
                            let damage = unfit.and_then(|it| it.damage).unwrap_or_else(|| "its row is missing".into());
                            ledger.change(entry, |entry| park(entry, &damage))?;
                            continue;
                        }
                    };
                    let attempt = entry.attempts.saturating_add(1);
                    let lease = Some(Lease { until, last: attempt >= max_attempts });
                    ledger.change(entry, |entry| {
                        (entry.lease_state, entry.attempts, entry.lease) = (LeaseState::Leased, attempt, lease)
                    })?;
                    bytes += document.size().unwrap_or(0);
                    leased.push(Leased { document, attempt });
                    if bytes >= max_bytes {
                        break;
                    }
                }
            }
            Ok(leased)
        })
    }

    /// Takes damaged documents from those who pull, until `retry`. Each comes with what is damaged.
    pub fn park_damaged(&self, queue_id: &QueueId, damaged: &[(DocumentId, String)]) -> Result<()> {
        self.in_queue(queue_id, |ledger| {
            // Where only targets are owed a document, each parks it for itself.
            let is_pulled = ledger.depth.targets.is_empty() || ledger.depth.targets.contains(PULL);
            let fits =
                |entry: &QueueEntry| (is_pulled || entry.is_unchosen()) && entry.lease_state != LeaseState::Acked;
            damaged
                .iter()
                .try_for_each(|(id, damage)| ledger.change_each(&[*id], fits, |it| park(it, damage)).map(drop))
        })
    }

    /// Never offers these entries again, leased or not. It ignores any that are gone, so an ack can be repeated.
    pub fn ack(&self, queue_id: &QueueId, ids: &[DocumentId]) -> Result<()> {
        let ack = |entry: &mut QueueEntry| {
            (entry.lease_state, entry.lease, entry.damage) = (LeaseState::Acked, None, None);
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

    /// The same, and they count as no attempt.
    pub fn release_unread(&self, queue_id: &QueueId, ids: &[DocumentId]) -> Result<Vec<DocumentId>> {
        let undo = |entry: &mut QueueEntry| {
            (entry.lease_state, entry.attempts, entry.lease) =
                (LeaseState::Ready, entry.attempts.saturating_sub(1), None)
        };
        self.change_entries(queue_id, ids, |entry| entry.lease.is_some(), undo)
    }

    /// Reclaims a batch of the entries whose leases have ended, in every queue.
    pub fn expire_leases(&self, now: Timestamp) -> Result<()> {
        for depth in ledger::queue_ids(&self.engine)?.iter().filter(|depth| depth.leased > 0) {
            self.in_queue(&depth.queue_id, |ledger| reclaim_expired(ledger, now, BATCH))?;
        }
        Ok(())
    }
}

/// The documents of entries that follow each other in one file. Otherwise none, also after an error, which the
/// look-ups then meet.
fn neighbors(tx: &Tx, entries: &[QueueEntry]) -> Vec<Document> {
    let [QueueEntry { id: first, .. }, .., QueueEntry { id: last, .. }] = *entries else { return Vec::new() };
    if first.file != last.file || (last.number - first.number) as usize >= entries.len() {
        return Vec::new();
    }
    in_a_row(tx, first, entries.len()).unwrap_or_default()
}

fn reclaim_expired(ledger: &mut Ledger, now: Timestamp, limit: usize) -> Result<()> {
    let expired = ledger::expired(ledger.tx, &ledger.depth.queue_id, now, limit)?;
    expired.iter().try_for_each(|entry| ledger.change(entry, end_lease))
}

fn park(entry: &mut QueueEntry, damage: &str) {
    (entry.lease_state, entry.lease, entry.damage) = (LeaseState::Parked, None, Some(damage.to_owned()));
}

fn end_lease(entry: &mut QueueEntry) {
    entry.lease_state =
        if entry.lease.take().is_some_and(|lease| lease.last) { LeaseState::Parked } else { LeaseState::Ready };
}
