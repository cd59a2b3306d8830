//! What is doubtful in an account's readings. Within one set a doubt is a finding; for the account it is a note, and may
//! empty a figure.

use rust_decimal::Decimal;

use super::track::{Entry, Track};
use crate::{FindingCode, When};

/// Which figures cannot be trusted while the doubt is within the year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Affected {
    None,
    /// Those of the doubted measure: annual use for use, and the peak for demand.
    Measure,
    /// The peak too.
    All,
}

#[derive(Clone, Debug)]
pub(super) struct Doubt {
    /// `None` if it is only a note, or if another finding says it already.
    pub code: Option<FindingCode>,
    pub affected: Affected,
    pub track: usize,
    pub entry: usize,
    /// Earlier entries of the track that have the same fault, in order.
    pub earlier: Vec<usize>,
    pub message: String,
}

impl Doubt {
    /// `at` is a track and an entry of it.
    pub(super) fn new(code: Option<FindingCode>, affected: Affected, at: (usize, usize), message: String) -> Self {
        Self { code, affected, track: at.0, entry: at.1, earlier: Vec::new(), message }
    }

    /// Two totals that are further apart than rounding explains.
    pub(super) fn of_totals(at: (usize, usize), totals: [Decimal; 2], message: String) -> Self {
        let affected = if differ(totals, 10) { Affected::Measure } else { Affected::None };
        Self::new(Some(FindingCode::TotalMismatch), affected, at, message)
    }

    pub(super) fn entry<'t, 'a>(&self, tracks: &'t [Track<'a>]) -> &'t Entry<'a> {
        &tracks[self.track].entries[self.entry]
    }

    /// The entries for which it still matters, in order. A disagreement stands until a newer document settles it. Any
    /// other doubt matters only while its reading counts.
    pub(super) fn standing<'t, 'a>(&self, tracks: &'t [Track<'a>]) -> impl Iterator<Item = &'t Entry<'a>> {
        let (entries, is_disagreement) = (&tracks[self.track].entries, self.code == Some(FindingCode::TotalMismatch));
        let doubted = self.earlier.iter().copied().chain([self.entry]).map(move |at| &entries[at]);
        doubted.filter(move |entry| if is_disagreement { entry.is_current() } else { entry.left_out.is_none() })
    }
}

/// Whether the second is more than `percent` of the first away from it.
pub(super) fn differ([total, other]: [Decimal; 2], percent: u8) -> bool {
    let tolerance = total.abs() / Decimal::ONE_HUNDRED * Decimal::from(percent);
    other.checked_sub(total).is_none_or(|off| off.abs() > tolerance)
}

/// From one entry's start to another's end.
pub(super) fn period(first: &Entry, last: &Entry) -> String {
    between(first.reading.start, last.reading.end)
}

/// Two dates or times for a message, as they were sent.
pub(super) fn between(from: Option<When>, until: Option<When>) -> String {
    let [from, until] = [from, until].map(|when| when.map(|it| it.to_string()).unwrap_or_default());
    format!("from {from} to {until}")
}
