//! The accounts of which a pass of retention has left an 867. A later 867 may cancel or restate that one, whose usage
//! would count again without it. So the later one stays too.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::{Document, Queue};

/// It has to be told of each sender's files oldest first. It keeps hashes, and two that collide only keep a file longer.
#[derive(Default)]
pub(super) struct HeldAccounts {
    numbers: HashSet<u64>,
    /// Two former numbers never match each other: some senders put the same filler in every REF*45.
    former_numbers: HashSet<u64>,
}

impl HeldAccounts {
    /// These documents stay.
    pub fn add(&mut self, documents: &[Document]) {
        for (number, former) in documents.iter().map(keys) {
            self.numbers.extend(number);
            self.former_numbers.extend(former);
        }
    }

    pub fn has_any_of(&self, documents: &[Document]) -> bool {
        documents.iter().map(keys).any(|(number, former)| {
            number.is_some_and(|it| self.numbers.contains(&it) || self.former_numbers.contains(&it))
                || former.is_some_and(|it| self.numbers.contains(&it))
        })
    }
}

/// Of an 867's account number, and of its former one.
fn keys(document: &Document) -> (Option<u64>, Option<u64>) {
    let is_usage = document.set.as_ref().is_some_and(|set| set.id == "867");
    let key = |number: &Option<String>| {
        number.as_ref().filter(|_| is_usage).map(|number| {
            let mut hasher = DefaultHasher::new();
            (document.sender.as_str(), document.queue == Queue::Test, number).hash(&mut hasher);
            hasher.finish()
        })
    };
    (key(&document.summary.account), key(&document.summary.previous_account))
}
