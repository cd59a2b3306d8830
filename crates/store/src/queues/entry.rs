//! A document's entry in its queue, and the rows by which it is found. `Ledger` decides when it changes.

use std::collections::{BTreeMap, BTreeSet};

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::Tx;
use crate::table::{Name, Table};
use crate::{DocumentId, QueueId, Result};

/// By queue, lease state and document.
pub(crate) const ENTRIES: Table<QueueEntry> = Table::new(Name::Entries);
/// By queue, end of the lease and document.
pub(crate) const LEASES: Table<DocumentId> = Table::new(Name::Leases);
/// By queue, target, stage and document. What a target has is left out.
pub(crate) const OWED: Table<DocumentId> = Table::new(Name::Owed);

/// Where an entry stands for those who pull.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LeaseState {
    #[default]
    Ready,
    Leased,
    /// It was leased too often, or is damaged.
    Parked,
    /// It stays only for a target that does not have it yet.
    Acked,
}

impl Choice for LeaseState {
    const NAMES: &'static [(&'static str, Self)] =
        &[("ready", Self::Ready), ("leased", Self::Leased), ("parked", Self::Parked), ("acked", Self::Acked)];
}

/// Where an entry stands for one target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    #[default]
    Waiting,
    Failing,
    Parked,
    Delivered,
    /// The target's `sets` leave it out.
    NotChosen,
}

impl Choice for Stage {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("waiting", Self::Waiting),
        ("failing", Self::Failing),
        ("parked", Self::Parked),
        ("delivered", Self::Delivered),
        ("not_chosen", Self::NotChosen),
    ];
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct QueueEntry {
    pub id: DocumentId,
    #[serde(rename = "shelf")]
    pub lease_state: LeaseState,
    /// How often it was leased.
    pub attempts: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lease: Option<Lease>,
    /// By the target's name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub targets: BTreeMap<String, Progress>,
    /// What is damaged, if that is why it is parked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub damage: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lease {
    pub until: Timestamp,
    /// Whether the entry is parked if this ends without an ack.
    pub last: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub stage: Stage,
    pub failures: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failing_since: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

impl Progress {
    pub(crate) fn is_owed(&self) -> bool {
        !matches!(self.stage, Stage::Delivered | Stage::NotChosen)
    }
}

impl QueueEntry {
    pub(crate) fn new(id: DocumentId) -> Self {
        Self { id, lease_state: LeaseState::Ready, attempts: 0, lease: None, targets: BTreeMap::new(), damage: None }
    }

    /// A delivery to a target that was removed is remembered, in case the target comes back.
    pub(crate) fn owe(&mut self, targets: &BTreeSet<String>, chooses: impl Fn(&str) -> bool) {
        self.targets.retain(|name, progress| targets.contains(name) || progress.stage == Stage::Delivered);
        for name in targets {
            let progress = self.targets.entry(name.clone()).or_default();
            match (progress.stage, chooses(name)) {
                (Stage::Delivered, _) => {}
                (_, false) => *progress = Progress { stage: Stage::NotChosen, ..Progress::default() },
                (Stage::NotChosen, true) => *progress = Progress::default(),
                (_, true) => {}
            }
        }
    }

    /// Whether it is in its queue only because no target chooses it.
    pub(crate) fn is_unchosen(&self) -> bool {
        self.targets.values().any(|it| it.stage == Stage::NotChosen) && self.owed().next().is_none()
    }

    pub(crate) fn owed(&self) -> impl Iterator<Item = (&String, &'static str)> {
        let owed = self.targets.iter().filter(|(_, progress)| progress.is_owed());
        owed.map(|(name, progress)| (name, progress.stage.name()))
    }

    pub(crate) fn write(&self, tx: &mut Tx, queue_id: &QueueId) -> Result<()> {
        self.lease.map(|lease| LEASES.put(tx, (queue_id, lease.until, self.id), &self.id)).transpose()?;
        self.owed().try_for_each(|(target, stage)| OWED.put(tx, (queue_id, target, stage, self.id), &self.id))?;
        ENTRIES.put(tx, (queue_id, self.lease_state.name(), self.id), self)
    }

    pub(crate) fn erase(&self, tx: &mut Tx, queue_id: &QueueId) {
        self.lease.iter().for_each(|lease| LEASES.delete(tx, (queue_id, lease.until, self.id)));
        self.owed().for_each(|(target, stage)| OWED.delete(tx, (queue_id, target, stage, self.id)));
        ENTRIES.delete(tx, (queue_id, self.lease_state.name(), self.id));
    }
}
