//! The one resolver: from all that some records say of one account to the readings that count, and to its figures.
//! `parse`, the API, delivery, Green Button, the console and the findings of a single set all use it.
//!
//! A figure is right, or empty with a note. Every reading counts, or is left out for a `Reason`.
//!
//! 1. `numbers` says which records are of one account, and `split` what it has in common with its parts.
//! 2. `revisions` orders them, and applies cancellations and replacements.
//! 3. `resolve` models them as `track`s, and decides what counts and what is in `doubt`.
//! 4. `rows` and `figures` are what follows from that, and `findings` is what one set shows by itself.
//! 5. `condense` drops the readings that `findings` has no use for.

mod condense;
mod doubt;
mod figures;
mod findings;
mod numbers;
mod reason;
mod resolve;
mod revisions;
mod rows;
mod span;
mod split;
#[cfg(test)]
mod tests;
mod track;
mod units;

use std::ops::RangeInclusive;

use common::Choice;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::{Reading, Record, When, Zones};

pub(super) use self::condense::{condense, stands_for_whole};
pub use self::figures::{Hour, HourQuality, Month, Sheet, TooManyHours};
pub(super) use self::findings::check;
pub use self::numbers::Renumbering;
pub use self::reason::Reason;
pub use self::resolve::Usage;
pub use self::rows::{Excerpt, LeftOut, Row, Total, totals};
pub use self::split::LaterReport;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grain {
    /// Intervals where they fill a billing period and no newer bill contradicts them, else the period.
    #[default]
    Best,
    Intervals,
    Periods,
}

impl Choice for Grain {
    const NAMES: &'static [(&'static str, Self)] =
        &[("best", Self::Best), ("intervals", Self::Intervals), ("periods", Self::Periods)];
}

/// Which of an account's readings are asked for.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub grain: Grain,
    /// The days on which a reading may start.
    pub days: Option<RangeInclusive<Date>>,
    /// Instead, `days` choose whole calendar months, which also have parts of the bills around them.
    pub is_by_month: bool,
}

pub struct Account {
    /// In the order of their arrival.
    records: Vec<Record>,
    /// What its parts report, if it was split.
    pub later: Vec<LaterReport>,
}

impl Account {
    /// `records` are in the order of their arrival.
    pub fn new(records: Vec<Record>) -> Self {
        let mut account = Self { records, later: Vec::new() };
        // A cancellation need not repeat the commodity, and must still meet what it cancels.
        let named = account.records().find_map(|(_, record)| record.commodity);
        if account.records().all(|(_, record)| record.commodity.is_none() || record.commodity == named) {
            account.records.iter_mut().for_each(|record| record.commodity = record.commodity.or(named));
        }
        account
    }

    /// In the order of their arrival.
    pub fn sent(&self) -> &[Record] {
        &self.records
    }

    pub fn into_records(self) -> Vec<Record> {
        self.records
    }

    /// With their places in the order of arrival. Test data stands in only where there is nothing else.
    fn records(&self) -> impl Iterator<Item = (usize, &Record)> {
        let is_test = self.records.iter().all(Record::is_test);
        self.records.iter().enumerate().filter(move |(_, record)| record.is_test() == is_test)
    }

    /// `zones` serve where the newest record does not know the zone of its dates.
    pub fn resolve(&self, zones: &Zones, selection: &Selection) -> Usage<'_> {
        let records = Vec::from_iter(self.records());
        let newest = records.iter().max_by_key(|(at, record)| (record.created, *at));
        let zone = newest.and_then(|(_, record)| record.dialect.zone.as_ref()).unwrap_or(zones.sender());
        let mut usage = Usage { later: &self.later, ..Usage::new(zone.clone()) };
        let is_wanted = |reading: &Reading| match selection.grain {
            Grain::Best => true,
            grain => matches!(reading.start, Some(When::Time(_))) == (grain == Grain::Intervals),
        };
        revisions::apply(&records, &mut usage, is_wanted);
        usage.resolve();
        usage.days.clone_from(&selection.days);
        if selection.is_by_month {
            usage.months_shown = selection.days.as_ref().map(|days| days.start().first_of_month()..=*days.end());
        } else if let Some(days) = &selection.days {
            let entries = usage.tracks.iter_mut().flat_map(|track| &mut track.entries);
            let outside =
                entries.filter(|entry| entry.reading.start.is_some_and(|start| !days.contains(&start.date())));
            outside.for_each(|entry| entry.left_out = Some(Reason::NotAskedFor));
        }
        usage
    }

    /// For the tables that have no notes: says so if the account was split, and its parts may repeat its use.
    pub fn overlap_warning(&self, zones: &Zones) -> Option<String> {
        let usage = (!self.later.is_empty()).then(|| self.resolve(zones, &Selection::default()))?;
        usage.sheets().iter().find_map(|Sheet { account, commodity, load, .. }| {
            let overlap = usage.overlap(*commodity, load.start?, load.end?)?;
            Some(format!("account {}: {overlap}", account.unwrap_or_default()))
        })
    }
}

impl<'a> Usage<'a> {
    /// The newest record under the account's latest number.
    pub fn heading(&self) -> Option<&'a Record> {
        let all = || self.records.iter().chain(&self.withdrawn).map(|(_, record)| *record);
        let mut former: Vec<_> = all().filter_map(Record::former_account).collect();
        former.sort_unstable();
        let is_latest =
            |record: &&Record| record.account.as_deref().is_none_or(|it| former.binary_search(&it).is_err());
        all().find(is_latest).or_else(|| all().next())
    }

    /// What the newest record that states it says.
    pub fn newest<T>(&self, fact: impl Fn(&'a Record) -> Option<T>) -> Option<T> {
        self.records.iter().chain(&self.withdrawn).find_map(|(_, record)| fact(record))
    }

    /// The zone of the account's dates.
    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    /// Of all that have a place in time, whether they count or not.
    pub fn reading_count(&self) -> usize {
        self.tracks.iter().map(|track| track.entries.len()).sum()
    }

    /// The readings that have a quantity, and no place in time.
    pub fn undated_count(&self) -> usize {
        self.aside
            .iter()
            .filter(|it| matches!(it.reason, Reason::Undated | Reason::Backward) && it.reading.quantity.is_some())
            .count()
    }

    /// BPT03 of the newest record.
    pub fn as_of(&self) -> Option<Date> {
        self.records.iter().chain(&self.withdrawn).filter_map(|(_, record)| record.created).max()
    }
}

impl Record {
    /// Whose number `account` is: each utility numbers its accounts by itself.
    pub fn utility_id(&self) -> Option<&str> {
        let named = self.utility.as_ref().and_then(|utility| utility.id.as_deref());
        named.or_else(|| self.envelope.as_ref()?.sender.as_deref())
    }

    /// Another number that the account had before. Test data renumbers nothing.
    pub fn former_account(&self) -> Option<&str> {
        let is_other = |former: &&str| self.account.as_deref().is_some_and(|own| own != *former);
        self.previous_account.as_deref().filter(|former| is_other(former) && !self.is_test())
    }

    pub fn is_test(&self) -> bool {
        self.envelope.as_ref().is_some_and(|envelope| envelope.test)
    }
}
