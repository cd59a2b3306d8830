//! What needs attention, and who has been notified. This outlives a restart, so that nothing is mailed twice or never.

use std::collections::{BTreeMap, BTreeSet};

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Id, PartnerId, Result, Store};

/// By the book's name.
const BOOKS: Table<AlertBook> = Table::new(Name::AlertBooks);

/// One thing that needs a person. It holds no secret, and no customer's name or address.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Concern {
    /// The same for as long as the condition lasts.
    pub key: String,
    pub kind: Kind,
    pub severity: Severity,
    pub partner: Option<PartnerId>,
    /// What happened, in one line of our own words.
    pub title: String,
    /// The latest cause. It may quote a partner.
    pub detail: String,
    /// What to do. Commands are in backticks.
    pub advice: String,
    pub since: Option<Timestamp>,
    /// How many files, messages or requests it is about, as far as they were counted.
    pub count: u64,
    /// The newest of them.
    pub latest: Option<Id>,
}

impl Concern {
    /// The title, after the partner's id if there is one.
    pub fn headline(&self) -> String {
        self.partner.as_ref().map_or_else(|| self.title.clone(), |partner| format!("{partner}: {}", self.title))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Store,
    Damage,
    Disk,
    Retention,
    Reload,
    Restart,
    Mail,
    Nodes,
    Backlog,
    RejectedFiles,
    RejectedMessages,
    OverdueAcknowledgments,
    OverdueReceipts,
    FailedMessages,
    Sending,
    OverdueRequests,
    Parked,
    Unchosen,
    Trouble,
    Silence,
    Expiry,
}

impl Choice for Kind {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("store", Self::Store),
        ("damage", Self::Damage),
        ("disk", Self::Disk),
        ("retention", Self::Retention),
        ("reload", Self::Reload),
        ("restart", Self::Restart),
        ("mail", Self::Mail),
        ("nodes", Self::Nodes),
        ("backlog", Self::Backlog),
        ("rejected_files", Self::RejectedFiles),
        ("rejected_messages", Self::RejectedMessages),
        ("overdue_acknowledgments", Self::OverdueAcknowledgments),
        ("overdue_receipts", Self::OverdueReceipts),
        ("failed_messages", Self::FailedMessages),
        ("sending", Self::Sending),
        ("overdue_requests", Self::OverdueRequests),
        ("parked", Self::Parked),
        ("unchosen", Self::Unchosen),
        ("trouble", Self::Trouble),
        ("silence", Self::Silence),
        ("expiry", Self::Expiry),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Warning,
    /// Files have stopped moving, or soon will.
    Critical,
}

impl Choice for Severity {
    const NAMES: &'static [(&'static str, Self)] = &[("warning", Self::Warning), ("critical", Self::Critical)];
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AlertBook {
    /// By the concern's key.
    pub alerts: BTreeMap<String, Alert>,
    /// By address.
    pub last_mail: BTreeMap<String, Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// As it was last seen.
    pub concern: Concern,
    pub opened: Timestamp,
    /// Since when it is no longer listed.
    pub gone: Option<Timestamp>,
    /// By address: those who believe it to be open.
    #[serde(rename = "told")]
    pub notified: BTreeMap<String, LastNotified>,
    /// The addresses that know it to be over.
    pub relieved: BTreeSet<String>,
}

/// How things stood in the last mail.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LastNotified {
    pub at: Timestamp,
    pub severity: Severity,
    pub count: u64,
    pub latest: Option<Id>,
}

impl Store {
    pub fn alert_book(&self, name: &str) -> Result<AlertBook> {
        Ok(BOOKS.get(&self.engine, name)?.unwrap_or_default())
    }

    pub fn keep_alert_book(&self, name: &str, book: &AlertBook) -> Result<()> {
        self.write(Scope::Named("alerts"), |tx| BOOKS.put(tx, name, book))
    }
}
