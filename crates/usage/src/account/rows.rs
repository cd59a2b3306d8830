//! The readings that count, and those that do not, as the tables, the API and the console show them.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::reason::Reason;
use super::resolve::Usage;
use super::span::Span;
use super::track::{Entry, Track};
use crate::{Commodity, Direction, Number, Reading, Record, Series, Unit, When};

/// A reading that counts.
#[derive(Clone)]
pub struct Row<'a> {
    /// Its record's place in the order of arrival.
    pub set: usize,
    pub series: &'a Series,
    pub reading: &'a Reading,
    pub commodity: Option<Commodity>,
    pub start: When,
    pub end: When,
    /// The instants that it covers.
    pub span: Span,
    /// In `unit`, and negative for a subtractive meter.
    pub quantity: Option<Number>,
    /// The account's, where the unit that was sent converts to it.
    pub unit: Option<Unit>,
}

impl<'a> Row<'a> {
    pub fn meter(&self) -> Option<&'a str> {
        self.series.meter.as_deref()
    }

    pub fn is_interval(&self) -> bool {
        matches!(self.start, When::Time(_))
    }
}

/// Readings of one loop that count, in the account's unit and with their signs.
pub struct Excerpt<'a, 'r> {
    pub record: &'a Record,
    pub series: &'a Series,
    pub readings: &'r [Reading],
}

/// Readings of one loop, unit and direction that follow each other, and are left out for one reason.
pub struct LeftOut<'a> {
    pub set: usize,
    pub series: &'a Series,
    pub first: &'a Reading,
    pub last: &'a Reading,
    pub readings: usize,
    /// Their sum as they were sent, in a unit that adds up.
    pub quantity: Option<Number>,
    pub reason: Reason,
}

/// What the rows that start in one month add up to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Total {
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

/// The most readings in an excerpt, which keeps their copies in the processor's cache.
const EXCERPT: usize = 2048;

impl<'a> Usage<'a> {
    /// In the order of time.
    pub fn rows(&self) -> Vec<Row<'a>> {
        let mut rows = Vec::with_capacity(self.reading_count());
        let mut tracks = Vec::from_iter(&self.tracks);
        tracks.sort_by_key(|track| (track.source.meter, track.measure, track.source.level));
        for track in tracks {
            rows.extend(track.entries.iter().filter(|entry| entry.left_out.is_none()).filter_map(|entry| {
                let (start, end) = entry.reading.start.zip(entry.reading.end)?;
                Some(Row {
                    set: track.set,
                    series: track.series(entry),
                    reading: entry.reading,
                    commodity: track.measure.commodity,
                    start,
                    end,
                    span: entry.own_span(),
                    quantity: track.quantity(entry),
                    unit: track.measure.unit,
                })
            }));
        }
        rows.sort_by_key(|row| row.span.start);
        rows
    }

    /// The same readings, by source and measure and then in the order of time.
    pub fn excerpts<E>(&self, mut take: impl FnMut(Excerpt<'a, '_>) -> Result<(), E>) -> Result<(), E> {
        let mut runs: Vec<(&Track, &[Entry])> = Vec::new();
        for track in &self.tracks {
            let alike =
                track.entries.chunk_by(|a, b| (a.series, a.left_out.is_none()) == (b.series, b.left_out.is_none()));
            runs.extend(alike.filter(|run| run[0].left_out.is_none()).map(|run| (track, run)));
        }
        runs.sort_by_key(|(track, run)| (track.measure.commodity, &track.source, track.measure, run[0].start));
        let mut readings = Vec::new();
        for (track, run) in runs {
            for entries in run.chunks(EXCERPT) {
                let unit = track.measure.unit;
                readings.clear();
                readings.extend(entries.iter().map(|it| Reading {
                    quantity: track.quantity(it),
                    unit,
                    detail: None,
                    ..*it.reading
                }));
                take(Excerpt { record: track.record, series: track.series(&run[0]), readings: &readings })?;
            }
        }
        Ok(())
    }

    /// By record, and in each in the order of the file. What was not asked for is not listed.
    pub fn left_out(&self) -> Vec<LeftOut<'a>> {
        let on_tracks = self.tracks.iter().flat_map(|track| {
            track.entries.iter().map(move |entry| (track.set, track.series(entry), entry.reading, entry.left_out))
        });
        let aside = self.aside.iter().map(|it| (it.set, it.series, it.reading, Some(it.reason)));
        let (mut runs, mut is_open): (Vec<LeftOut>, _) = (Vec::new(), BTreeMap::<Reason, usize>::new());
        for (set, series, reading, reason) in on_tracks.chain(aside) {
            let Some(reason) = reason.filter(|reason| *reason != Reason::NotAskedFor) else { continue };
            let continues = |run: &LeftOut| {
                let is_near = run.last.end.zip(reading.start).is_none_or(|(end, start)| match end {
                    When::Date(day) => start.date() <= day.tomorrow().unwrap_or(day),
                    When::Time(_) => start.instant() <= end.instant(),
                });
                std::ptr::eq(run.series, series)
                    && (run.last.unit, run.last.direction) == (reading.unit, reading.direction)
                    && is_near
            };
            let quantity = reading.quantity.filter(|_| reading.unit.is_some_and(Unit::adds_up));
            match is_open.get(&reason).map(|at| &mut runs[*at]).filter(|run| continues(run)) {
                Some(run) => {
                    let sum =
                        run.quantity.zip(quantity).map_or(run.quantity.or(quantity), |(sum, more)| sum.plus(more));
                    (run.last, run.readings, run.quantity) = (reading, run.readings + 1, sum);
                }
                None => {
                    is_open.insert(reason, runs.len());
                    runs.push(LeftOut { set, series, first: reading, last: reading, readings: 1, quantity, reason });
                }
            }
        }
        runs.sort_by_key(|run| (run.set, run.first.segment));
        runs
    }
}

/// For the units that add up, as energy does and demand does not.
pub fn totals<'r, 'a: 'r>(rows: impl Iterator<Item = &'r Row<'a>>) -> Vec<Total> {
    let mut groups: BTreeMap<_, Vec<Option<Number>>> = BTreeMap::new();
    for row in rows {
        let Some(unit) = row.unit.filter(|unit| unit.adds_up()) else { continue };
        let month = row.start.date().first_of_month();
        groups.entry((month, row.commodity, unit, row.reading.direction)).or_default().push(row.quantity);
    }
    let total = |((month, commodity, unit, direction), quantities): (_, Vec<Option<Number>>)| {
        let (readings, missing) = (quantities.len(), quantities.iter().filter(|it| it.is_none()).count());
        let sum = quantities.iter().flatten().try_fold(Number::ZERO, |sum, more| sum.plus(*more));
        Total { month, commodity, unit, direction, quantity: sum.filter(|_| missing < readings), readings, missing }
    };
    groups.into_iter().map(total).collect()
}
