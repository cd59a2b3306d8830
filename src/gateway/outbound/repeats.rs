//! Finds a set that a file holds twice, as when an export was appended to itself.

use std::collections::HashMap;

use formats::import::{Built, Problem};

/// Later sets are still compared with these, so a repeated file of any size is noticed.
const MOST_REMEMBERED: usize = 100_000;
const MOST_LISTED: usize = 20;

#[derive(Default)]
pub(super) struct Repeats {
    /// Where each set came first, by the digest of its type and segments.
    places: HashMap<blake3::Hash, String>,
    count: usize,
}

impl Repeats {
    /// The warning, if the set came before and is among the first that did.
    pub(super) fn check(&mut self, built: &Built) -> Option<Problem> {
        let kind = built.body.header.as_ref().map_or("867", |header| &header.id);
        let digest = blake3::Hasher::new().update(kind.as_bytes()).update(&built.body.bytes).finalize();
        if let Some(first) = self.places.get(&digest) {
            self.count += 1;
            return (self.count <= MOST_LISTED)
                .then(|| built.problem(format!("the set is the same as the one at {first}; both are sent")));
        }
        if self.places.len() < MOST_REMEMBERED {
            self.places.insert(digest, built.problem(String::new()).place);
        }
        None
    }

    /// Says how many repeats got no warning of their own.
    pub(super) fn overflow(&self) -> Option<String> {
        let more = self.count.checked_sub(MOST_LISTED).filter(|more| *more > 0)?;
        Some(format!("an earlier set is repeated in {more} more of the sets"))
    }
}
