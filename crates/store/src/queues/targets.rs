//! A queue's targets when several nodes have a say. Any node adds one, and none removes one just because it lacks it.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, Sweep};
use crate::table::{Name, Table};
use crate::{QueueId, Result, Store};

/// By queue and target.
const MISSING: Table<MissingTarget> = Table::new(Name::MissingTargets);

/// A target that no live node has. Its documents wait.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MissingTarget {
    pub queue_id: QueueId,
    pub name: String,
    pub since: Timestamp,
}

impl Ledger<'_, '_> {
    fn set_targets(&mut self, targets: BTreeSet<String>) {
        if self.depth.targets != targets {
            (self.depth.targets, self.depth.sweep, self.changed) = (targets, Some(Sweep::default()), true);
        }
    }
}

impl Store {
    /// Says who is owed a queue's documents from now on. `sweep_targets` applies that to those that wait already.
    pub fn set_targets(&self, queue_id: &QueueId, targets: BTreeSet<String>) -> Result<()> {
        self.in_queue(queue_id, |ledger| {
            ledger.set_targets(targets);
            Ok(())
        })
    }

    /// Like `set_targets`, and the queue keeps those that it has. These are no longer missing.
    pub fn add_targets(&self, queue_id: &QueueId, targets: &BTreeSet<String>) -> Result<()> {
        self.in_queue(queue_id, |ledger| {
            targets.iter().for_each(|name| MISSING.delete(ledger.tx, (queue_id, name)));
            ledger.set_targets(&ledger.depth.targets | targets);
            Ok(())
        })
    }

    pub fn remove_target(&self, queue_id: &QueueId, name: &str) -> Result<()> {
        self.in_queue(queue_id, |ledger| {
            MISSING.delete(ledger.tx, (queue_id, name));
            ledger.set_targets(ledger.depth.targets.iter().filter(|it| *it != name).cloned().collect());
            Ok(())
        })
    }

    pub fn note_missing_target(&self, missing: &MissingTarget) -> Result<()> {
        self.in_queue(&missing.queue_id, |ledger| MISSING.put(ledger.tx, (&missing.queue_id, &missing.name), missing))
    }

    pub fn missing_targets(&self) -> Result<Vec<MissingTarget>> {
        MISSING.under(()).all(&self.engine)
    }
}
