//! The `notes` column: why figures are empty, and what else is in doubt.

use std::collections::BTreeSet;

/// After so many notes, the rest are counted.
const MOST_NOTES: usize = 6;

/// Each note, after the figures that it empties.
#[derive(Default)]
pub(super) struct Notes(Vec<(Option<&'static str>, String)>);

impl Notes {
    pub(super) fn add(&mut self, empty: Option<&'static str>, note: String) {
        self.0.push((empty, note));
    }

    /// Adds a remark that is never cut off.
    pub(super) fn add_first(&mut self, note: String) {
        self.0.insert(0, (None, note));
    }

    /// One note for each empty figure comes first, so that none is cut off.
    pub(super) fn into_sentences(self) -> Option<String> {
        let mut seen = BTreeSet::new();
        let mut ranked = Vec::from_iter(
            self.0.into_iter().map(|(empty, note)| ((empty.is_none(), !seen.insert(empty)), empty, note)),
        );
        ranked.sort_by_key(|((is_remark, is_further), ..)| (*is_further, *is_remark));
        let shown = seen.len().max(MOST_NOTES);
        let sentence = |(_, empty, note): &(_, Option<&str>, String)| match empty {
            Some(figure) => format!("No {figure}: {note}."),
            None => format!("Note: {note}."),
        };
        let more = (ranked.len() > shown).then(|| format!("Further notes: {}.", ranked.len() - shown));
        (!ranked.is_empty()).then(|| Vec::from_iter(ranked.iter().take(shown).map(sentence).chain(more)).join(" "))
    }
}
