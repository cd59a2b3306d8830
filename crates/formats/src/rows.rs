//! The rows of `readings` and `usage`, a loop at a time. Most cells are the same throughout a loop, so each format
//! spells those once.

use std::io;

use usage::account::{Excerpt, Usage};
use usage::{Commodity, Loop, Purpose, Reading, Record, Series};

use super::Table;

/// A column may be added at the end of a table, but never renamed or moved.
pub(super) const READINGS: [&str; 14] = [
    "account",
    "commodity",
    "loop",
    "meter",
    "start",
    "end",
    "interval_minutes",
    "quantity",
    "unit",
    "quality",
    "time_of_use",
    "direction",
    "purpose",
    "reference",
];

/// What `usage` has after the columns of `readings`.
pub(super) const SERVICE: [&str; 5] = ["utility_id", "rate_class", "rate_subclass", "load_profile", "zone"];

pub(super) struct Rows<'a> {
    pub account: Option<&'a str>,
    pub commodity: Option<Commodity>,
    pub series: &'a Series,
    pub readings: &'a [Reading],
    /// The cells from `purpose` on.
    pub last: &'a [Option<&'a str>],
}

impl Rows<'_> {
    /// The cells before `start`.
    pub(super) fn first(&self) -> [Option<&str>; 4] {
        let (commodity, r#loop) =
            (self.commodity.as_ref().map(Commodity::name), self.series.r#loop.as_ref().map(Loop::name));
        [self.account, commodity, r#loop, self.series.meter.as_deref()]
    }
}

/// A record's readings, as they were sent.
pub(super) fn of_record(record: &Record, mut take: impl FnMut(Rows) -> io::Result<()>) -> io::Result<()> {
    let (account, last) =
        (record.account.as_deref(), &[record.purpose.as_ref().map(Purpose::name), record.reference.as_deref()]);
    record.series.iter().try_for_each(|series| {
        take(Rows {
            account,
            commodity: series.commodity.or(record.commodity),
            series,
            readings: &series.readings,
            last,
        })
    })
}

/// An account's readings that count, under its latest number. As `readings`, they are one history without a reference.
pub(super) fn of_usage(usage: &Usage, table: Table, mut take: impl FnMut(Rows) -> io::Result<()>) -> io::Result<()> {
    let Some(heading) = usage.heading() else { return Ok(()) };
    let mut zone = None;
    usage.excerpts(|Excerpt { record, series, readings }| {
        let commodity = series.commodity.or(record.commodity);
        let (_, zone) = *zone
            .insert(zone.filter(|(of, _)| *of == commodity).unwrap_or_else(|| (commodity, usage.zone_of(commodity))));
        let all = [
            record.purpose.as_ref().map(Purpose::name),
            record.reference.as_deref(),
            heading.utility_id(),
            series.rate_class.as_deref(),
            series.rate_subclass.as_deref(),
            series.load_profile.as_deref(),
            zone,
        ];
        let last = if table == Table::Usage { &all[..] } else { &[Some(Purpose::History.name()), None] };
        take(Rows { account: heading.account.as_deref(), commodity, series, readings, last })
    })
}
