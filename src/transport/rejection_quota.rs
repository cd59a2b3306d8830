//! Limits what refused requests write to the store. A partner's id is not a secret, so anyone can send in its name.

use std::collections::HashMap;
use std::fmt::Display;
use std::sync::{Mutex, PoisonError};

use jiff::{SignedDuration, Timestamp};
use store::PartnerId;

use crate::gateway::Gateway;

const PERIOD: SignedDuration = SignedDuration::from_hours(1);
const BYTES: u64 = 256 << 20;
/// So that there are at most 1,024 in a period.
const LEAST_COST: u64 = BYTES / 1024;
pub const RULE: &str = "the limit of 256 MiB or 1,024 refused messages an hour";

#[derive(Default)]
pub struct RejectionQuota {
    /// For each partner, when its period began and what has been kept since.
    spent: Mutex<HashMap<PartnerId, (Timestamp, u64)>>,
    /// When a problem was last stored, by partner, topic and kind.
    noted: Mutex<HashMap<(PartnerId, &'static str, &'static str), Timestamp>>,
}

impl RejectionQuota {
    pub fn take(&self, partner: &PartnerId, size: u64, now: Timestamp) -> bool {
        let mut spent = self.spent.lock().unwrap_or_else(PoisonError::into_inner);
        let (since, bytes) = spent.entry(partner.clone()).or_insert((now, 0));
        if now.duration_since(*since) >= PERIOD {
            (*since, *bytes) = (now, 0);
        }
        let total = bytes.saturating_add(size.max(LEAST_COST));
        if total <= BYTES {
            *bytes = total;
        }
        total <= BYTES
    }

    /// For a request of which nothing is kept. Logs its problem, and stores only the first of each `kind` in a period.
    pub fn note_problem(
        &self,
        gateway: &Gateway,
        partner: &PartnerId,
        topic: &'static str,
        kind: &'static str,
        problem: impl Display,
    ) {
        let (key, now) = ((partner.clone(), topic, kind), Timestamp::now());
        let mut noted = self.noted.lock().unwrap_or_else(PoisonError::into_inner);
        if noted.get(&key).is_some_and(|last| now.duration_since(*last) < PERIOD) {
            return tracing::warn!(%partner, topic, %problem, "trouble");
        }
        noted.insert(key, now);
        drop(noted);
        gateway.note_problem(partner, topic, problem);
    }

    /// The next problem under this topic is stored again, whatever its kind.
    pub fn clear_problem(&self, gateway: &Gateway, partner: &PartnerId, topic: &str) {
        let mut noted = self.noted.lock().unwrap_or_else(PoisonError::into_inner);
        noted.retain(|(whose, under, _), _| whose != partner || *under != topic);
        drop(noted);
        gateway.clear_problem(partner, topic);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_partner_has_its_own_quota_each_hour() {
        let (quota, now) = (RejectionQuota::default(), Timestamp::UNIX_EPOCH);
        let (one, other) = ("one".parse().unwrap(), "other".parse().unwrap());
        assert!(!quota.take(&one, BYTES + 1, now));
        assert_eq!((0..2000).filter(|_| quota.take(&one, 10, now)).count(), 1024);
        assert!(quota.take(&other, BYTES, now));
        assert!(quota.take(&one, 10, now + PERIOD));
    }
}
