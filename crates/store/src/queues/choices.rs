//! The types of set that a target chooses. It is not owed the others, and a document that no target chooses waits for
//! an ack, as in a queue without targets.

use std::collections::BTreeSet;

use super::ledger::{Ledger, Sweep};
use crate::{Document, DocumentId, QueueId, Result, Store};

/// Values of ST01. `None` is every document, also one that is not a set.
pub type SetChoice = Option<BTreeSet<String>>;

impl Document {
    pub fn is_among(&self, sets: &BTreeSet<String>) -> bool {
        self.set.as_ref().is_some_and(|set| sets.contains(&set.id))
    }
}

impl Ledger<'_, '_> {
    fn choose(&mut self, target: &str, choice: &SetChoice) {
        if self.depth.choices.get(target) != choice.as_ref() {
            self.depth.choices.remove(target);
            self.depth.choices.extend(choice.clone().map(|sets| (target.to_owned(), sets)));
            (self.depth.sweep, self.changed) = (Some(Sweep::default()), true);
        }
    }
}

impl Store {
    /// Says what these targets choose from now on. It applies at once to the documents `first`, and with
    /// `sweep_targets` to the others that wait already.
    pub fn choose_sets(&self, queue_id: &QueueId, choices: &[(&str, &SetChoice)], first: &[DocumentId]) -> Result<()> {
        let known = self.depth(queue_id)?.choices;
        if first.is_empty() && choices.iter().all(|(target, choice)| known.get(*target) == choice.as_ref()) {
            return Ok(());
        }
        self.in_queue(queue_id, |ledger| {
            choices.iter().for_each(|(target, choice)| ledger.choose(target, choice));
            ledger.change_each(first, |_| true, |_| {}).map(drop)
        })
    }
}
