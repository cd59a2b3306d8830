//! What the gateway takes from one set: its queue, its summary, its fingerprint, and what it means for our own messages
//! and requests. It reads the set as `parse` does.

use std::time::Duration;

use store::{AckResult, Delivery, PendingEffect, Queue, Summary, UsageKind};
use usage::request::{Inquiry, InquiryKind};
use usage::{Kind, ReadOptions};
use x12::{Acknowledgment, Set};

/// The guide has one line to an 814. One with more than this is left to a person.
const MAX_LINES: usize = 100;

pub struct Examined {
    pub queue: Queue,
    pub summary: Summary,
    pub fingerprint: [u8; 32],
    pub pending_effect: Option<PendingEffect>,
}

pub fn examine(set: &Set, reading: &ReadOptions, fulfill_within: Duration) -> Examined {
    let (queue, summary, pending_effect) = if let Some(found) = reading.summarize(set) {
        of_usage(found)
    } else if let Some(inquiry) = usage::read_inquiry(set).filter(|inquiry| inquiry.lines.len() <= MAX_LINES) {
        of_inquiry(inquiry, fulfill_within)
    } else {
        (
            Queue::Other,
            Summary::default(),
            Acknowledgment::read(set).map(AckResult::Group).map(PendingEffect::Acknowledgment),
        )
    };
    Examined { queue, summary, fingerprint: set.fingerprint(), pending_effect }
}

/// None for an 867 that is not history.
pub fn usage_kind(kind: Kind, has_gas_profile: bool) -> Option<UsageKind> {
    match kind {
        Kind::Hu if has_gas_profile => Some(UsageKind::GasProfile),
        Kind::Hu => Some(UsageKind::Usage),
        Kind::Hiu => Some(UsageKind::Intervals),
        Kind::Mu => None,
    }
}

fn of_usage(found: usage::Summary) -> (Queue, Summary, Option<PendingEffect>) {
    let queue = match found.kind {
        Kind::Hu => Queue::Hu,
        Kind::Hiu => Queue::Hiu,
        Kind::Mu => Queue::Mu,
    };
    let delivery = usage_kind(found.kind, found.has_gas_profile).map(|holds| Delivery {
        account: found.account.clone(),
        previous_account: found.previous_account.clone(),
        commodity: found.commodity,
        holds,
    });
    let summary = Summary {
        account: found.account,
        previous_account: found.previous_account,
        reference: found.reference,
        commodity: found.commodity.map(|commodity| commodity.name().to_owned()),
        purpose: found.purpose.map(|purpose| purpose.name().to_owned()),
        first_day: found.first,
        last_day: found.last,
        readings: found.readings as u64,
        findings: found.findings as u64,
    };
    (queue, summary, delivery.map(PendingEffect::History))
}

fn of_inquiry(mut inquiry: Inquiry, fulfill_within: Duration) -> (Queue, Summary, Option<PendingEffect>) {
    let (line, is_request) = (inquiry.lines.first(), inquiry.kind == InquiryKind::Request);
    let summary = Summary {
        account: line.and_then(|line| line.account.clone()),
        previous_account: line.and_then(|line| line.previous_account.clone()),
        reference: inquiry.reference.clone(),
        commodity: line.and_then(|line| line.commodity).map(|commodity| commodity.name().to_owned()),
        purpose: Some(if is_request { "request" } else { "response" }.into()),
        findings: inquiry.findings.len() as u64,
        ..Summary::default()
    };
    // The document has these. A request needs only what it asks.
    (inquiry.findings, inquiry.unmapped) = Default::default();
    inquiry.lines.iter_mut().for_each(|line| line.unmapped.clear());
    let inquiry = Box::new(inquiry);
    (
        Queue::Requests,
        summary,
        Some(if is_request {
            PendingEffect::Request(inquiry, fulfill_within)
        } else {
            PendingEffect::Response(inquiry)
        }),
    )
}
