//! All that some records say of one account, and the figures that follow from it.

mod calendar;
mod load;
mod sheet;

use std::cmp::Reverse;

use jiff::civil::Date;

pub(crate) use self::calendar::Placed;
pub(crate) use self::sheet::Sheet;
use super::history::{self, Grain, Version};
use super::{Record, Zones};

pub(crate) struct Account {
    /// In the order of their arrival.
    versions: Vec<Version>,
}

impl Account {
    /// `records` are in the order of their arrival.
    pub(crate) fn new(mut records: Vec<Record>) -> Self {
        // A cancellation need not repeat the commodity, and must still meet what it cancels.
        let named = records.iter().find_map(|record| record.commodity);
        if records.iter().all(|record| record.commodity.is_none() || record.commodity == named) {
            records.iter_mut().for_each(|record| record.commodity = named);
        }
        Self { versions: records.into_iter().map(|record| Version { record, received: Date::default() }).collect() }
    }

    /// With their places in the order of arrival.
    fn newest_first(&self) -> Vec<(usize, &Record)> {
        let mut records: Vec<_> = self.records().enumerate().collect();
        records.sort_by_key(|(at, record)| Reverse((record.created, *at)));
        records
    }

    pub(crate) fn records(&self) -> impl Iterator<Item = &Record> {
        self.versions.iter().map(|version| &version.record)
    }

    /// The newest record under the account's latest number.
    pub(crate) fn heading(&self) -> Option<&Record> {
        let newest = self.newest_first();
        let mut former: Vec<_> = self.records().filter_map(Record::former_account).collect();
        former.sort_unstable();
        let is_latest = |record: &Record| record.account.as_deref().is_none_or(|it| former.binary_search(&it).is_err());
        newest.iter().find(|(_, record)| is_latest(record)).or(newest.first()).map(|(_, record)| *record)
    }

    /// Each quantity once, in the order of time.
    pub(crate) fn readings(&self, zones: &Zones) -> Vec<Placed<'_>> {
        calendar::place(history::merge(&self.versions, Grain::Best), zones.sender())
    }
}

impl Record {
    /// Whose number `account` is: each utility numbers its accounts by itself.
    pub(crate) fn utility_id(&self) -> Option<&str> {
        let named = self.utility.as_ref().and_then(|utility| utility.id.as_deref());
        named.or_else(|| self.envelope.as_ref()?.sender.as_deref())
    }

    /// Another number that the account had before.
    pub(crate) fn former_account(&self) -> Option<&str> {
        self.previous_account.as_deref().filter(|former| self.account.as_deref().is_some_and(|own| own != *former))
    }
}
