//! What the gateway takes from one set: its queue, its summary and its fingerprint. It reads the set as `parse` does.

use crate::store::{Queue, Summary};
use crate::usage::{self, Kind, Zones};
use crate::x12::Set;

pub(super) struct Examined {
    pub queue: Queue,
    pub summary: Summary,
    pub fingerprint: [u8; 32],
}

pub(super) fn examine(set: &Set, zones: &Zones) -> Examined {
    let fingerprint = set.fingerprint();
    let Some(found) = usage::read_set(set, zones).map(|record| record.summary()) else {
        return Examined { queue: Queue::Other, summary: Summary::default(), fingerprint };
    };
    let queue = match found.kind {
        Kind::Hu => Queue::Hu,
        Kind::Hiu => Queue::Hiu,
        Kind::Mu => Queue::Mu,
    };
    let summary = Summary {
        account: found.account,
        previous_account: found.previous_account,
        reference: found.reference,
        commodity: found.commodity.map(|commodity| commodity.name().to_owned()),
        purpose: found.purpose.map(|purpose| purpose.name().to_owned()),
        first_day: found.first,
        last_day: found.last,
        readings: found.readings as u64,
        findings: found.findings.len() as u64,
    };
    Examined { queue, summary, fingerprint }
}
