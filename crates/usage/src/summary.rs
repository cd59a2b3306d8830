//! What the gateway keeps of a record in order to route, match and list it, without holding its readings.

use jiff::civil::Date;

use super::{Commodity, Kind, Purpose, Reading, Record, When};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub kind: Kind,
    pub account: Option<String>,
    pub previous_account: Option<String>,
    pub commodity: Option<Commodity>,
    pub reference: Option<String>,
    pub purpose: Option<Purpose>,
    pub has_gas_profile: bool,
    /// The day on which the earliest reading starts.
    pub first: Option<Date>,
    /// The day on which the latest reading ends.
    pub last: Option<Date>,
    pub readings: usize,
    /// How many the record keeps.
    pub findings: usize,
}

/// What a summary says of the readings.
#[derive(Default)]
pub(super) struct Tally {
    first: Option<When>,
    last: Option<When>,
    count: usize,
}

impl Tally {
    pub(super) fn add(&mut self, readings: &[Reading]) {
        let starts = readings.iter().filter_map(|reading| reading.start.or(reading.end));
        let ends = readings.iter().filter_map(|reading| reading.end.or(reading.start));
        self.first = starts.chain(self.first).min_by_key(|when| when.local());
        self.last = ends.chain(self.last).max_by_key(|when| when.local());
        self.count += readings.len();
    }

    pub(super) fn summary(&self, record: &Record) -> Summary {
        Summary {
            kind: record.kind,
            account: record.account.clone(),
            previous_account: record.previous_account.clone(),
            commodity: record.commodity,
            reference: record.reference.clone(),
            purpose: record.purpose,
            has_gas_profile: record.gas_profile.is_some(),
            first: self.first.map(When::date),
            last: self.last.map(When::date),
            readings: self.count,
            findings: record.findings.len(),
        }
    }
}

impl Record {
    pub fn summary(&self) -> Summary {
        let mut tally = Tally::default();
        self.series.iter().for_each(|series| tally.add(&series.readings));
        tally.summary(self)
    }
}
