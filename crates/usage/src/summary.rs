//! What the gateway keeps of a record in order to route, match and list it, without holding its readings.

use jiff::civil::Date;

use super::{Commodity, Finding, Kind, Purpose, Record, When};

#[derive(Clone, Debug)]
pub struct Summary {
    pub kind: Kind,
    pub account: Option<String>,
    pub previous_account: Option<String>,
    pub commodity: Option<Commodity>,
    pub reference: Option<String>,
    pub purpose: Option<Purpose>,
    /// The day on which the earliest reading starts.
    pub first: Option<Date>,
    /// The day on which the latest reading ends.
    pub last: Option<Date>,
    pub readings: usize,
    pub findings: Vec<Finding>,
}

impl Record {
    pub fn summary(&self) -> Summary {
        let readings = || self.series.iter().flat_map(|series| &series.readings);
        let first = readings().filter_map(|reading| reading.start.or(reading.end)).min_by_key(|when| when.local());
        let last = readings().filter_map(|reading| reading.end.or(reading.start)).max_by_key(|when| when.local());
        Summary {
            kind: self.kind,
            account: self.account.clone(),
            previous_account: self.previous_account.clone(),
            commodity: self.commodity,
            reference: self.reference.clone(),
            purpose: self.purpose,
            first: first.map(When::date),
            last: last.map(When::date),
            readings: self.reading_count(),
            findings: self.findings.clone(),
        }
    }
}
