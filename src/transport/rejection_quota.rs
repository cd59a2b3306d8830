//! Limits the disk space that refused messages may use. A partner's id is not a secret, so anyone can send in its name.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use jiff::{SignedDuration, Timestamp};
use store::PartnerId;

const PERIOD: SignedDuration = SignedDuration::from_hours(1);
const BYTES: u64 = 256 << 20;
/// So that there are at most 1,024 in a period.
const LEAST_COST: u64 = BYTES / 1024;
pub const RULE: &str = "the limit of 256 MiB or 1,024 refused messages an hour";

/// For each partner, when its period began and what has been kept since.
#[derive(Default)]
pub struct RejectionQuota(Mutex<HashMap<PartnerId, (Timestamp, u64)>>);

impl RejectionQuota {
    pub fn take(&self, partner: &PartnerId, size: u64, now: Timestamp) -> bool {
        let mut spent = self.0.lock().unwrap_or_else(PoisonError::into_inner);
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
