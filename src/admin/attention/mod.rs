//! What needs attention now: the one list behind `status`, the console's overview, the metrics and the mails.
//!
//! It reads counts and a few rows for each partner, so its cost does not grow with the archive.

mod cluster;
mod inbound;
mod node;
mod outbound;

use std::cmp::Reverse;
use std::fmt::Display;
use std::time::Duration;

use common::Choice;
use jiff::{SignedDuration, Timestamp};
use store::{Dismissal, PartnerId, PartnerProblem, Queue, Store};

use crate::config::Expiry;
use crate::config::Site;
use crate::gateway::Gateway;

pub(super) use self::node::Disk;
pub use store::{Concern, Kind, Severity};

/// The start of a target's topic, as in "deliver hu to billing".
const DELIVERY_TOPIC: &str = "deliver ";

/// Anyone who reaches a listener can cause these problems and put words in them, so a concern never quotes them.
const OPEN_TOPICS: [&str; 4] = ["as2 requests", "as2 MDN address", "as2 MDNs", "NAESB receiving"];

/// Which conditions to list. With several nodes, each reports on itself, and one reports on what they share.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Everything,
    ThisNode,
    AllNodes,
}

/// The most urgent first. It fails only if the store cannot be read; use `list_without_store` then.
pub(super) fn list(gateway: &Gateway, scope: Scope, now: Timestamp) -> store::Result<Vec<Concern>> {
    let mut concerns = of_this_node(gateway, scope);
    if scope != Scope::ThisNode {
        concerns.extend(of_all_nodes(gateway, now)?);
    }
    concerns.sort_by(|a, b| urgency(a).cmp(&urgency(b)));
    Ok(concerns)
}

/// What to list while the store cannot be read: that failure, once, and the conditions that do not need the store.
pub(super) fn list_without_store(gateway: &Gateway, scope: Scope, error: &store::Error) -> Vec<Concern> {
    let mut concerns = of_this_node(gateway, scope);
    if concerns.iter().all(|concern| concern.kind != Kind::Store) {
        concerns.insert(0, node::unusable_store(error));
    }
    concerns
}

fn of_this_node(gateway: &Gateway, scope: Scope) -> Vec<Concern> {
    if scope == Scope::AllNodes { Vec::new() } else { node::concerns(gateway) }
}

pub(super) fn urgency(concern: &Concern) -> (Reverse<Severity>, Kind, &str) {
    (Reverse(concern.severity), concern.kind, &concern.key)
}

/// What follows from the store and the profiles, and so is the same on each node.
fn of_all_nodes(gateway: &Gateway, now: Timestamp) -> store::Result<Vec<Concern>> {
    let dismissals = gateway.store.dismissals()?;
    let mut survey = Survey { store: &gateway.store, site: &gateway.site(), now, dismissals, found: Vec::new() };
    survey.nodes()?;
    survey.damage()?;
    survey.backlog()?;
    survey.queues()?;
    survey.silence()?;
    survey.messages()?;
    survey.requests()?;
    survey.troubles()?;
    survey.expiries();
    Ok(survey.found)
}

struct Survey<'a> {
    store: &'a Store,
    site: &'a Site,
    now: Timestamp,
    dismissals: Vec<Dismissal>,
    found: Vec<Concern>,
}

impl Survey<'_> {
    fn is_recent(&self, time: Timestamp) -> bool {
        !has_passed(self.site.settings.alerts.look_back, time, self.now)
    }

    /// The dismissal, if there is one, that covers what happened at this time.
    fn dismissal(&self, key: &str, time: Timestamp) -> Option<&Dismissal> {
        self.dismissals.iter().find(|dismissal| dismissal.key == key && time <= dismissal.at)
    }

    fn damage(&mut self) -> store::Result<()> {
        self.found.extend(self.store.known_damage()?.map(|store::KnownDamage { since, count, first }| {
            let advice = "Run `meterpost scrub` for the list, and check the disk. Copy the damaged files from a backup and scrub again, or stop the gateway and run `meterpost rebuild --accept-loss`.";
            let concern = new(Kind::Damage, None, "The scrub found damage in the store", advice);
            Concern { severity: Severity::Critical, detail: first, since: Some(since), count, ..concern }
        }));
        Ok(())
    }

    fn troubles(&mut self) -> store::Result<()> {
        for trouble in self.store.troubles()? {
            let partner = &trouble.partner;
            // Nothing would ever clear a problem for a partner whose profile is gone.
            if self.site.partner(partner.as_str()).is_none() && !self.is_recent(trouble.last) {
                continue;
            }
            let advice = match trouble.topic.as_str() {
                "quota" => {
                    "Deliver or ack its documents, or raise `quota`. The partner then sends its files again.".into()
                }
                topic if topic.starts_with(DELIVERY_TOPIC) => {
                    format!("Fix the target, then run `meterpost queue retry {partner}` to retry immediately.")
                }
                _ => format!(
                    "Fix the cause, with the partner if needed. `meterpost partner test {partner}` checks each step."
                ),
            };
            let concern = new(Kind::Trouble, Some(partner), title_of(&trouble.topic), advice);
            let key = format!("{}/{}", concern.key, trouble.topic);
            if self.dismissal(&key, trouble.last).is_some() {
                continue;
            }
            let detail = match OPEN_TOPICS.contains(&trouble.topic.as_str()) {
                true => "Anyone can send in a partner's name, so its words are left out here. `meterpost status` and the log have the cause.".into(),
                false => trouble.problem,
            };
            self.found.push(Concern { key, detail, since: Some(trouble.since), ..concern });
        }
        Ok(())
    }

    fn expiries(&mut self) {
        for Expiry { partner, certificate, expires, notice } in Expiry::list(self.site, self.now) {
            let Some(notice) = notice else { continue };
            let advice = match partner {
                Some(_) => {
                    "Ask the partner for a replacement, add it to the profile, and reload. Remove the old one when it is no longer used."
                }
                None => {
                    "Create a replacement, give it to each partner who uses the old one, and reload. Remove the old one when it is no longer used."
                }
            };
            let concern = new(Kind::Expiry, partner.as_ref(), "A certificate or key needs to be replaced", advice);
            let key = format!("{}/{}", concern.key, &blake3::hash(certificate.as_bytes()).to_hex()[..8]);
            let severity = critical_if(expires.duration_since(self.now) < SignedDuration::from_hours(7 * 24));
            self.found.push(Concern { key, severity, detail: format!("{certificate}: it {notice}"), ..concern });
        }
    }
}

/// The detail for an operator who asks. Unlike the concern's own, which is mailed, it may quote an unproven sender.
pub fn full_detail<'a>(concern: &'a Concern, troubles: &'a [PartnerProblem]) -> &'a str {
    let is_meant = |trouble: &&PartnerProblem| {
        concern.partner.as_ref() == Some(&trouble.partner) && topic_of(concern) == Some(trouble.topic.as_str())
    };
    troubles.iter().find(is_meant).map_or(&concern.detail, |trouble| &trouble.problem)
}

fn topic_of(concern: &Concern) -> Option<&str> {
    concern.key.splitn(3, '/').nth(2).filter(|_| concern.kind == Kind::Trouble)
}

/// Topics are stored, so they never change. This turns one into a sentence.
fn title_of(topic: &str) -> String {
    match topic {
        "inbox" => "Reading the inbox is failing".into(),
        "send folder" => "Sending from the send folder is failing".into(),
        "quota" => "The partner has reached its quota, so its files are refused".into(),
        "sending" => "Enveloping outbound sets is failing".into(),
        "outbox" => "Outbound messages have no transport".into(),
        "as2 requests" => "Receiving over AS2 is failing".into(),
        "as2 MDN address" => "An MDN cannot be sent to the requested address".into(),
        "as2 MDNs" => "The partner's MDNs are being refused".into(),
        "NAESB receiving" => "Receiving over NAESB is failing".into(),
        "NAESB exchange failure" => "Sending over NAESB has reached an exchange failure".into(),
        "sftp fetch" => "Fetching over SFTP is failing".into(),
        "sftp upload" => "The partner's SFTP uploads are failing".into(),
        _ => match topic.strip_prefix(DELIVERY_TOPIC) {
            Some(queue_and_target) => format!("Delivery of {queue_and_target} is failing"),
            None => format!("There is a problem with {topic}"),
        },
    }
}

/// The queue in which a retry can help: one with parked documents, or with a target that keeps failing.
pub(super) fn stuck_queue(concern: &Concern) -> Option<Queue> {
    let name = match concern.kind {
        Kind::Parked => concern.key.rsplit('/').next(),
        _ => topic_of(concern)?.strip_prefix(DELIVERY_TOPIC)?.split(' ').next(),
    };
    Queue::named(name?).ok()
}

/// What has happened can be dismissed. What holds up data stays listed until it is fixed.
pub fn can_be_dismissed(concern: &Concern) -> bool {
    match concern.kind {
        Kind::Trouble => stuck_queue(concern).is_none() && !matches!(topic_of(concern), Some("outbox" | "sending")),
        Kind::RejectedFiles | Kind::RejectedMessages | Kind::FailedMessages | Kind::Silence => true,
        Kind::OverdueAcknowledgments | Kind::OverdueReceipts | Kind::OverdueRequests => true,
        _ => false,
    }
}

/// A warning about one thing, with no detail yet.
fn new(kind: Kind, partner: Option<&PartnerId>, title: impl Display, advice: impl Display) -> Concern {
    Concern {
        key: key_of(kind, partner),
        kind,
        severity: Severity::Warning,
        partner: partner.cloned(),
        title: title.to_string(),
        detail: String::new(),
        advice: advice.to_string(),
        since: None,
        count: 1,
        latest: None,
    }
}

fn key_of(kind: Kind, partner: Option<&PartnerId>) -> String {
    partner.map_or_else(|| kind.name().to_owned(), |partner| format!("{}/{partner}", kind.name()))
}

fn critical_if(condition: bool) -> Severity {
    if condition { Severity::Critical } else { Severity::Warning }
}

pub(super) fn has_passed(span: Duration, since: Timestamp, now: Timestamp) -> bool {
    Duration::try_from(now.duration_since(since)).is_ok_and(|passed| passed >= span)
}

/// "1 document is", "2 documents are".
fn counted(count: u64, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}
