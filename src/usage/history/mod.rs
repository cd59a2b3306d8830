//! One account's readings from any number of records, with each quantity once: the rows of one unit and direction can
//! simply be added up. `docs/api.md` states the rules. No quantity is ever divided or estimated.

mod cover;
mod grains;
mod once;
mod revisions;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::Deserialize;

use super::{Commodity, Direction, Kind, Loop, MeterRole, Number, Purpose, Reading, Record, Series, Unit, When};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Grain {
    /// Intervals where they fill a billing period and are not older than it, else the period.
    #[default]
    Best,
    Intervals,
    Periods,
}

/// A record, and the day that stands for its own if it names none.
pub(crate) struct Version {
    pub record: Record,
    pub received: Date,
}

/// A reading that counts.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    /// Its record's place among those that were merged.
    pub version: usize,
    pub series: &'a Series,
    pub reading: &'a Reading,
    pub commodity: Option<Commodity>,
    pub start: When,
    pub end: When,
    /// Its record's place from the newest on.
    rank: usize,
}

/// What rows must share to be measures of the same thing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Measure {
    commodity: Option<Commodity>,
    unit: Option<Unit>,
    direction: Option<Direction>,
    /// Unmetered service comes on top of what meters and their summaries show.
    unmetered: bool,
}

/// What the rows that start in one month add up to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Total {
    /// Its first day.
    pub month: Date,
    pub commodity: Option<Commodity>,
    pub unit: Unit,
    pub direction: Option<Direction>,
    /// `None` if nothing was read, or if the sum does not fit.
    pub quantity: Option<Number>,
    pub readings: usize,
    pub missing: usize,
}

impl<'a> Row<'a> {
    /// Negative for a meter that is subtracted from the account's use.
    pub(crate) fn quantity(&self) -> Option<Number> {
        let subtracted = self.series.meter_role == Some(MeterRole::Subtractive) && self.adds_up();
        self.reading
            .quantity
            .map(|Number(quantity)| Number(if subtracted { Decimal::ZERO - quantity } else { quantity }))
    }

    fn adds_up(&self) -> bool {
        self.reading.unit.is_some_and(Unit::adds_up)
    }

    fn is_interval(&self) -> bool {
        matches!(self.start, When::Time(_))
    }

    fn meter(&self) -> Option<&'a str> {
        self.series.meter.as_deref()
    }

    fn measure(&self) -> Measure {
        let (Reading { unit, direction, .. }, unmetered) = (self.reading, self.series.r#loop == Some(Loop::Unmetered));
        Measure { commodity: self.commodity, unit: *unit, direction: *direction, unmetered }
    }
}

/// `versions` are in the order of their arrival; the rows are in the order of time. A reading without a start and an
/// end of one kind has no place in time, and is left out.
pub(crate) fn merge(versions: &[Version], grain: Grain) -> Vec<Row<'_>> {
    let (intervals, periods) = revisions::in_force(versions).into_iter().partition(Row::is_interval);
    let once = |rows| once::keep(rows, versions);
    let mut rows = match grain {
        Grain::Best => grains::combine(once(intervals), once(periods), versions),
        Grain::Intervals => once(intervals),
        Grain::Periods => once(periods),
    };
    rows.sort_by_cached_key(|row| (row.start.date(), row.start.instant(), row.meter(), row.measure()));
    rows
}

/// For the units that add up, as energy does and demand does not.
pub(crate) fn totals(rows: &[Row]) -> Vec<Total> {
    let mut groups: BTreeMap<_, Vec<Option<Number>>> = BTreeMap::new();
    for row in rows.iter().filter(|row| row.adds_up()) {
        let Some(unit) = row.reading.unit else { continue };
        let month = row.start.date().first_of_month();
        groups.entry((month, row.commodity, unit, row.reading.direction)).or_default().push(row.quantity());
    }
    let total = |((month, commodity, unit, direction), quantities): (_, Vec<Option<Number>>)| {
        let (readings, missing) = (quantities.len(), quantities.iter().filter(|it| it.is_none()).count());
        let sum = quantities.iter().flatten().try_fold(Decimal::ZERO, |sum, more| sum.checked_add(more.0));
        let quantity = sum.filter(|_| missing < readings).map(Number);
        Total { month, commodity, unit, direction, quantity, readings, missing }
    };
    groups.into_iter().map(total).collect()
}

/// The rows as one history, under the heading of the newest record that has any of them, so that every format can show it.
pub(crate) fn as_record(versions: &[Version], rows: &[Row]) -> Option<Record> {
    let newest = &versions[rows.iter().min_by_key(|row| row.rank)?.version].record;
    let (mut series, mut places) = (Vec::<Series>::new(), BTreeMap::new());
    for row in rows {
        let place = *places.entry(std::ptr::from_ref(row.series)).or_insert_with(|| {
            // The quantities have their signs already.
            let (commodity, meter_role) = (row.commodity, None);
            series.push(Series { commodity, meter_role, readings: Vec::new(), ..row.series.clone() });
            series.len() - 1
        });
        series[place].readings.push(Reading { quantity: row.quantity(), ..row.reading.clone() });
    }
    Some(Record {
        kind: if rows.iter().any(Row::is_interval) { Kind::Hiu } else { Kind::Hu },
        purpose: Some(Purpose::History),
        reference: None,
        previous_reference: None,
        envelope: None,
        series,
        findings: Vec::new(),
        ..newest.clone()
    })
}
