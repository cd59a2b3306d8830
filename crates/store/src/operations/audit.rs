//! The audit log. An entry is written ahead of its action, so no action reaches the disk without one. Nothing removes it.

use std::net::IpAddr;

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
    /// Whose token it was. `None` is the operator.
    pub partner: Option<PartnerId>,
    pub channel: Channel,
    pub address: Option<IpAddr>,
    pub action: Action,
    /// As the API's routes name it, such as `messages/ID`.
    pub subject: Option<String>,
    /// The start of the request's body, such as the ids that it names.
    pub detail: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Channel {
    Console,
    Api,
    CommandLine,
}

impl Choice for Channel {
    const NAMES: &'static [(&'static str, Self)] =
        &[("console", Self::Console), ("api", Self::Api), ("command_line", Self::CommandLine)];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Retry,
    Skip,
    RemoveTarget,
    Replay,
    Resend,
    Cancel,
    Request,
    Accept,
    Reject,
    SignIn,
    SignOut,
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

impl Store {
    /// On disk no later than the next change.
    pub fn begin_audit(&self, event: AuditEvent, now: Timestamp) -> Result<AuditEntry> {
        self.write_soon(Scope::Named("audit"), |tx| {
            let entry = AuditEntry { id: self.new_id(), at: now, event, outcome: Outcome::Started, problem: None };
            AUDIT.put(tx, entry.id, &entry).map(|()| entry)
        })
    }

    pub fn end_audit(&self, entry: AuditEntry, problem: Option<String>) -> Result<()> {
        let outcome = if problem.is_some() { Outcome::Refused } else { Outcome::Done };
        self.write(Scope::Named("audit"), |tx| AUDIT.put(tx, entry.id, &AuditEntry { outcome, problem, ..entry }))
    }

    /// Newest first.
    pub fn audit(&self, before: Option<Id>, limit: usize) -> Result<Vec<AuditEntry>> {
        AUDIT.under(()).backwards().past(before).take(&self.engine, limit)
    }
}
