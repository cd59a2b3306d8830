//! Holds each partner to its `quota`: the bytes that it has sent and that nobody has taken yet.
//!
//! The store keeps no such sum, so a partner without a quota costs nothing. For one with a quota, its waiting files and
//! documents are counted from time to time, and what this node accepts in between is added.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use store::{Arrival, PartnerId};

use crate::gateway::Gateway;

const PROBLEM_TOPIC: &str = "quota";
/// A count is reused for this long, and for this many times as long as it took.
const REUSE: Duration = Duration::from_millis(500);
const REUSE_FACTOR: u32 = 20;

#[derive(Default)]
pub struct Quotas(Mutex<HashMap<PartnerId, Arc<Mutex<Option<Count>>>>>);

struct Count {
    bytes: u64,
    /// Whether the count itself reached the quota. What was added since may have been delivered already.
    was_full: bool,
    /// Counting stops at the quota, so a count says nothing about a higher one.
    quota: u64,
    good_until: Instant,
}

impl Gateway {
    /// Fails while the partner is at its quota. A file that arrives below it is taken whatever its size, since it would
    /// otherwise be refused forever.
    pub fn check_quota(&self, partner: &PartnerId) -> store::Result<()> {
        self.charge(partner, 0).map(drop)
    }

    /// Whether the partner would still be below its quota with `gathered` more bytes.
    pub fn has_room_after(&self, partner: &PartnerId, gathered: u64) -> bool {
        self.charge(partner, 0).is_ok_and(|room| gathered < room)
    }

    /// Like `check_quota`, for one partner's arrivals, which then count. They are taken together, so the first decides,
    /// and whoever gathers them asks `has_room_after` before adding another.
    pub(in crate::gateway) fn charge_quota(&self, arrivals: &[Arrival]) -> store::Result<()> {
        let Some(Arrival { partner, via, repeat, refusal, .. }) = arrivals.first() else { return Ok(()) };
        // Anyone can cause such a refusal, so it has a cap of its own and must not use up the partner's room.
        if refusal.as_ref().is_some_and(|refusal| !refusal.replayable) {
            return Ok(());
        }
        let bytes = arrivals.iter().flat_map(|it| &it.payloads).map(|payload| payload.content.size()).sum();
        match (self.charge(partner, bytes), repeat) {
            // A repeat stores nothing, and is owed its first answer.
            (Err(_), Some(repeat)) if arrivals.len() == 1 && self.has_accepted(partner, *via, &repeat.key)? => Ok(()),
            (charged, _) => charged.map(drop),
        }
    }

    /// Returns the room that is left.
    fn charge(&self, partner: &PartnerId, bytes: u64) -> store::Result<u64> {
        let site = self.site();
        let quota = site.partner(partner.as_str()).and_then(|it| it.quota).or(site.settings.quota);
        let mut all = self.quotas.0.lock().unwrap_or_else(PoisonError::into_inner);
        let is_first = !all.contains_key(partner);
        let own = all.entry(partner.clone()).or_default().clone();
        drop(all);

        let mut own = own.lock().unwrap_or_else(PoisonError::into_inner);
        // An earlier run may have left the problem behind.
        let was_full = is_first || own.as_ref().is_some_and(|count| count.was_full);
        *own = quota.map(|quota| self.count(partner, quota, own.take())).transpose()?;
        match own.as_mut() {
            Some(&mut Count { bytes, quota, .. }) if bytes >= quota => {
                Err(store::Error::Refused(format!("{partner} has reached its quota of {quota} undelivered bytes")))
            }
            count => {
                let room = count.map_or(u64::MAX, |count| {
                    count.bytes += bytes;
                    count.quota.saturating_sub(count.bytes)
                });
                if was_full {
                    self.clear_problem(partner, PROBLEM_TOPIC);
                }
                Ok(room)
            }
        }
    }

    fn count(&self, partner: &PartnerId, quota: u64, last: Option<Count>) -> store::Result<Count> {
        let began = Instant::now();
        if let Some(last) = last.filter(|last| last.quota == quota && began < last.good_until)
            && (last.was_full || last.bytes < quota)
        {
            return Ok(last);
        }
        let site = self.site();
        let hosted = site.partners.values().filter(|it| it.accept_from.contains(partner)).map(|it| &it.id);
        let bytes = self.store.undelivered_bytes(partner, &Vec::from_iter(hosted), quota)?;
        if bytes >= quota {
            let problem = format!(
                "{quota} bytes or more that it sent are still in the queues, so its files are refused until they are delivered or acked, or `quota` is raised"
            );
            self.note_problem(partner, PROBLEM_TOPIC, problem);
        }
        Ok(Count {
            bytes,
            was_full: bytes >= quota,
            quota,
            good_until: Instant::now() + REUSE.max(began.elapsed() * REUSE_FACTOR),
        })
    }
}
