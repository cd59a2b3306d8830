//! What needs a person now: the one list behind `status`, the console's overview, the metrics and the mails.
//!
//! It reads counts and a few rows for each partner, so its cost does not grow with the archive.

mod inbound;
mod node;
mod outbound;

use std::cmp::Reverse;
use std::fmt::Display;
use std::time::Duration;

use common::Choice;
use jiff::{SignedDuration, Timestamp};
use store::{PartnerId, Store};

use crate::config::Site;
use crate::config::as2::Expiry;
use crate::gateway::Gateway;

pub(super) use self::node::{Disk, of_this_node, unusable_store};
pub use store::{Concern, Kind, Severity};

/// The most urgent first.
pub fn list(gateway: &Gateway, now: Timestamp) -> store::Result<Vec<Concern>> {
    let mut concerns = of_this_node(gateway);
    concerns.extend(of_all_nodes(gateway, now)?);
    concerns.sort_by(|a, b| urgency(a).cmp(&urgency(b)));
    Ok(concerns)
}

pub(super) fn urgency(concern: &Concern) -> (Reverse<Severity>, Kind, &str) {
    (Reverse(concern.severity), concern.kind, &concern.key)
}

/// What follows from the store and the profiles, and so is the same on each node.
pub(super) fn of_all_nodes(gateway: &Gateway, now: Timestamp) -> store::Result<Vec<Concern>> {
    let mut survey = Survey { store: &gateway.store, site: &gateway.site(), now, found: Vec::new() };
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
    found: Vec<Concern>,
}

impl Survey<'_> {
    fn is_recent(&self, time: Timestamp) -> bool {
        !has_passed(self.site.settings.alerts.look_back, time, self.now)
    }

    fn troubles(&mut self) -> store::Result<()> {
        for trouble in self.store.troubles()? {
            let partner = &trouble.partner;
            // Nothing would ever clear the trouble of a partner whose profile is gone.
            if self.site.partner(partner.as_str()).is_none() && !self.is_recent(trouble.last) {
                continue;
            }
            let advice = match trouble.topic.starts_with("deliver") {
                true => format!("Mend the target. `meterpost queue retry {partner}` then tries it at once."),
                false => format!(
                    "Mend the cause, with the partner if need be. `meterpost partner test {partner}` tries each step."
                ),
            };
            let concern = new(Kind::Trouble, Some(partner), format!("Trouble with {}", trouble.topic), advice);
            let key = format!("{}/{}", concern.key, trouble.topic);
            self.found.push(Concern { key, detail: trouble.problem, since: Some(trouble.since), ..concern });
        }
        Ok(())
    }

    fn expiries(&mut self) {
        for Expiry { partner, certificate, expires, notice } in Expiry::list(self.site, self.now) {
            let Some(notice) = notice else { continue };
            let advice = match partner {
                Some(_) => {
                    "Ask the partner for its successor, list that in the profile, and reload. Remove the old one once it is out of use."
                }
                None => {
                    "Make its successor, give that to each partner who knows the old one, and reload. Remove the old one once it is out of use."
                }
            };
            let concern = new(Kind::Expiry, partner.as_ref(), "A certificate or key needs to be replaced", advice);
            let key = format!("{}/{}", concern.key, &blake3::hash(certificate.as_bytes()).to_hex()[..8]);
            let severity = critical_if(expires.duration_since(self.now) < SignedDuration::from_hours(7 * 24));
            self.found.push(Concern { key, severity, detail: format!("{certificate}: it {notice}"), ..concern });
        }
    }
}

/// A warning about one thing, with no detail yet.
fn new(kind: Kind, partner: Option<&PartnerId>, title: impl Display, advice: impl Display) -> Concern {
    Concern {
        key: partner.map_or_else(|| kind.name().to_owned(), |partner| format!("{}/{partner}", kind.name())),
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

fn critical_if(condition: bool) -> Severity {
    if condition { Severity::Critical } else { Severity::Warning }
}

pub(super) fn has_passed(span: Duration, since: Timestamp, now: Timestamp) -> bool {
    Duration::try_from(now.duration_since(since)).is_ok_and(|passed| passed >= span)
}

/// "1 message waits", "2 messages wait".
fn counted(count: u64, one: &str, several: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { several })
}
