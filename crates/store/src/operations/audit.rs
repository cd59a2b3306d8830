//! The audit log. An action's entry is written ahead of it, so no action reaches the disk without one. The entries of
//! reads follow in batches. Nothing removes an entry.

use std::net::IpAddr;
use std::ops::Range;

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Id, PartnerId, Result, Store};

const AUDIT: Table<AuditEntry> = Table::new(Name::Audit);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuditEntry {
    pub id: Id,
    pub at: Timestamp,
    #[serde(flatten)]
    pub event: AuditEvent,
    pub outcome: Outcome,
    /// Why it was refused.
    pub problem: Option<String>,
}

/// Who asked for what.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AuditEvent {
    /// Absent for a partner's token, for a signal, and in entries from before users had names.
    #[serde(default)]
    pub user: Option<String>,
    /// The partner whose token it was.
    pub partner: Option<PartnerId>,
    pub channel: Channel,
    pub address: Option<IpAddr>,
    pub action: Action,
    /// As the API's routes name it, such as `messages/ID`.
    pub subject: Option<String>,
    /// The start of the request's parameters or body, such as the ids that it names.
    pub detail: Option<String>,
}

impl AuditEvent {
    pub fn new(channel: Channel, action: Action) -> Self {
        Self { user: None, partner: None, channel, address: None, action, subject: None, detail: None }
    }

    /// The user's name, or the partner's id.
    pub fn who(&self) -> Option<&str> {
        self.user.as_deref().or(self.partner.as_ref().map(PartnerId::as_str))
    }
}

/// An event that was over before it was written.
#[derive(Clone)]
pub struct Finished {
    pub at: Timestamp,
    pub event: AuditEvent,
    /// Why it was refused.
    pub problem: Option<String>,
}

pub struct AuditFilter {
    /// A user's name or a partner's id, in any letter case.
    pub user: Option<String>,
    pub action: Option<Action>,
    pub during: Option<Range<Timestamp>>,
}

impl AuditFilter {
    fn takes(&self, AuditEntry { at, event, .. }: &AuditEntry) -> bool {
        let is_by = |name: &String| {
            // After `sudo`, a local user is `PERSON as USER`.
            event.who().is_some_and(|who| who.split(" as ").chain([who]).any(|it| it.eq_ignore_ascii_case(name)))
        };
        self.user.as_ref().is_none_or(is_by)
            && self.action.is_none_or(|action| action == event.action)
            && self.during.as_ref().is_none_or(|during| during.contains(at))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Channel {
    Console,
    Api,
    CommandLine,
    Signal,
}

impl Choice for Channel {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("console", Self::Console),
        ("api", Self::Api),
        ("command_line", Self::CommandLine),
        ("signal", Self::Signal),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Retry,
    Skip,
    #[serde(rename = "remove-target", alias = "remove_target")]
    RemoveTarget,
    Replay,
    Resend,
    Cancel,
    Request,
    Accept,
    Reject,
    SignIn,
    SignOut,
    /// A list or a page with customers' data.
    Read,
    /// Customers' data as a file.
    Export,
    Send,
    Reload,
    Dismiss,
    Test,
    Rename,
    Scrub,
    /// Any other call that changes something. Its subject is its whole route.
    Change,
}

impl Action {
    pub fn is_reading(self) -> bool {
        matches!(self, Self::Read | Self::Export)
    }
}

impl Choice for Action {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("retry", Self::Retry),
        ("skip", Self::Skip),
        ("remove-target", Self::RemoveTarget),
        ("replay", Self::Replay),
        ("resend", Self::Resend),
        ("cancel", Self::Cancel),
        ("request", Self::Request),
        ("accept", Self::Accept),
        ("reject", Self::Reject),
        ("sign_in", Self::SignIn),
        ("sign_out", Self::SignOut),
        ("read", Self::Read),
        ("export", Self::Export),
        ("send", Self::Send),
        ("reload", Self::Reload),
        ("dismiss", Self::Dismiss),
        ("test", Self::Test),
        ("rename", Self::Rename),
        ("scrub", Self::Scrub),
        ("change", Self::Change),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It is under way, or the gateway stopped before it could note the end.
    Started,
    Done,
    Refused,
}

impl Choice for Outcome {
    const NAMES: &'static [(&'static str, Self)] =
        &[("started", Self::Started), ("done", Self::Done), ("refused", Self::Refused)];
}

fn outcome_of(problem: Option<&String>) -> Outcome {
    if problem.is_some() { Outcome::Refused } else { Outcome::Done }
}

impl Store {
    /// On disk no later than the next change.
    pub fn begin_audit(&self, event: &AuditEvent, at: Timestamp) -> Result<AuditEntry> {
        self.write_soon(Scope::Named("audit"), |tx| {
            let entry =
                AuditEntry { id: self.new_id(), at, event: event.clone(), outcome: Outcome::Started, problem: None };
            AUDIT.put(tx, entry.id, &entry).map(|()| entry)
        })
    }

    pub fn end_audit(&self, entry: AuditEntry, problem: Option<String>) -> Result<()> {
        let entry = AuditEntry { outcome: outcome_of(problem.as_ref()), problem, ..entry };
        self.write(Scope::Named("audit"), |tx| AUDIT.put(tx, entry.id, &entry))
    }

    pub fn add_audit(&self, events: &[Finished]) -> Result<()> {
        self.write(Scope::Named("audit"), |tx| {
            events.iter().cloned().try_for_each(|Finished { at, event, problem }| {
                let entry = AuditEntry { id: self.new_id(), at, event, outcome: outcome_of(problem.as_ref()), problem };
                AUDIT.put(tx, entry.id, &entry)
            })
        })
    }

    /// Newest first. No condition has an index, but the search ends at the first day that is asked for.
    pub fn audit(&self, filter: &AuditFilter, mut before: Option<Id>, limit: usize) -> Result<Vec<AuditEntry>> {
        // An entry's id is a time that is never before its `at`.
        let oldest = filter.during.as_ref().map_or(0, |during| during.start.as_microsecond().max(0) as u64);
        let (mut found, mut step) = (Vec::new(), limit);
        while found.len() < limit {
            let rows = AUDIT.under(()).backwards().past(before).take(&self.engine, step)?;
            before = rows.last().map(|last| last.id).filter(|last| rows.len() == step && last.0 >= oldest);
            found.extend(rows.into_iter().filter(|entry| filter.takes(entry)).take(limit - found.len()));
            if before.is_none() {
                break;
            }
            step = 1000;
        }
        Ok(found)
    }
}
