//! An account that was split stays beside its parts, and each has the figures that were sent under its own number. A
//! part's history may repeat the old one's, and nothing in a set says whether it does. So the old number gets a note.

use std::collections::BTreeSet;

use jiff::civil::Date;

use super::resolve::Usage;
use crate::{Commodity, Purpose, Record};

/// Of the parts, in a note.
const MOST_NAMED: usize = 4;

/// The days that one set of a later account reports.
#[derive(Clone, Debug)]
pub struct LaterReport {
    /// That account's latest number.
    pub account: String,
    /// By its name.
    pub commodity: Option<String>,
    /// The days on which its readings start and end.
    pub first: Date,
    pub last: Date,
}

impl LaterReport {
    /// `None` if the record reports no use.
    pub fn of(account: &str, record: &Record) -> Option<Self> {
        let summary = (!record.is_test() && record.purpose != Some(Purpose::Cancellation)).then(|| record.summary())?;
        let commodity = summary.commodity.map(|commodity| commodity.name().to_owned());
        Some(Self { account: account.to_owned(), commodity, first: summary.first?, last: summary.last? })
    }
}

impl Usage<'_> {
    /// The note, if later accounts report any of the days from `start` up to `end`.
    pub(super) fn overlap(&self, commodity: Option<Commodity>, start: Date, end: Date) -> Option<String> {
        let (mut accounts, mut from, mut until) = (BTreeSet::new(), end, start);
        for LaterReport { account, commodity: theirs, first, last } in self.later {
            let (first, last) = (start.max(*first), end.min((*last).max(first.tomorrow().unwrap_or(*first))));
            if first < last && commodity.zip(theirs.as_deref()).is_none_or(|(own, theirs)| own.name() == theirs) {
                accounts.insert(account.as_str());
                (from, until) = (from.min(first), until.max(last));
            }
        }
        let named = Vec::from_iter(accounts.iter().copied().take(MOST_NAMED)).join(", ");
        let more = if accounts.len() > MOST_NAMED { " and others" } else { "" };
        (!accounts.is_empty()).then(|| {
            format!(
                "this account was split, and use from {from} to {until} is also reported under {named}{more}, so a sum \
                 over all accounts may count it twice"
            )
        })
    }
}
