//! The `hours` table: an account's intervals, all meters together. An hour is whole, or has no quantity.
//!
//! 1. `meters` follows each meter through its replacements, and finds the time that it lacks.
//! 2. `grid` lays out the hours, and `fill` estimates a meter's part of those that it lacks.

mod fill;
mod grid;
mod meters;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::ops::Range;
use std::ptr;

use self::grid::Grid;
pub use self::grid::TooManyHours;
use self::meters::{Meter, beside_intervals};
use crate::account::reason::Reason;
use crate::account::resolve::Usage;
use crate::account::revisions;
use crate::account::span::{Cover, HOUR};
use crate::account::track::{Entry, EntryFlag, Measure};
use crate::{Commodity, Direction, Number, Quality, Reading, Unit, When, Zones};

pub struct Hour<'a> {
    pub utility_id: Option<&'a str>,
    pub account: Option<&'a str>,
    pub commodity: Option<Commodity>,
    pub start: When,
    pub end: When,
    pub unit: Option<Unit>,
    pub direction: Option<Direction>,
    pub quantity: Option<Number>,
    pub quality: HourQuality,
}

/// From the best to the worst. An hour has the worst that any part of it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum HourQuality {
    Actual,
    Billed,
    Calculated,
    /// A reading does not say.
    Unstated,
    Estimated,
    /// The account has other use at that time, which no intervals report.
    Partial,
    Filled,
    Missing,
}

impl HourQuality {
    pub fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::Actual => "actual",
            Self::Billed => "billed",
            Self::Calculated => "calculated",
            Self::Unstated => return None,
            Self::Estimated => "estimated",
            Self::Partial => "partial",
            Self::Filled => "filled",
            Self::Missing => "missing",
        })
    }

    fn of(entry: &Entry) -> Self {
        let sent = match entry.reading.quality {
            Some(Quality::Actual) => Self::Actual,
            Some(Quality::Billed) => Self::Billed,
            Some(Quality::Calculated) => Self::Calculated,
            Some(Quality::Estimated) => Self::Estimated,
            Some(Quality::Missing) | None => Self::Unstated,
        };
        // Two readings for one time keep the total right, but no meter measured their sum in an hour.
        let is_doubled = matches!(entry.mark, EntryFlag::SecondTwin | EntryFlag::Overlapping);
        if is_doubled { sent.max(Self::Calculated) } else { sent }
    }
}

/// One meter's part of an hour.
#[derive(Clone, Copy)]
struct Part {
    /// `None` if the sum does not fit.
    read: Option<Number>,
    /// The seconds for which it has no reading.
    lacking: i64,
}

impl<'a> Usage<'a> {
    /// By commodity, unit and direction, and then in the order of time. With `fill`, what an hour lacks is estimated.
    pub fn hours(&self, zones: &Zones, fill: bool) -> Result<Vec<Hour<'a>>, TooManyHours> {
        let mut hours = Vec::new();
        if !self.tracks.iter().any(|track| track.is_intervals) {
            return Ok(hours);
        }
        let again = self.intervals_alone();
        let intervals = again.as_ref().unwrap_or(self);
        for (measure, own) in intervals.measures().into_iter().filter(|(measure, _)| measure.is_energy()) {
            let Some(grid) = Grid::of(&intervals.tracks[own.clone()])? else { continue };
            let beside = beside_intervals(self, measure, &intervals.tracks[own.clone()]);
            let sums = intervals.sums(measure, own, &grid, fill)?;
            let (heading, times) = (self.heading(), grid.shown_in(zones.shown()));
            let rows = grid.hours().zip(times).zip(sums).filter_map(|((span, times), (quantity, quality))| {
                let (start, end) = times?;
                self.days.as_ref().is_none_or(|days| days.contains(&start.date())).then(|| Hour {
                    utility_id: heading.and_then(|record| record.utility_id()),
                    account: heading.and_then(|record| record.account.as_deref()),
                    commodity: measure.commodity,
                    start,
                    end,
                    unit: measure.unit,
                    direction: measure.direction,
                    quantity,
                    quality: match quantity {
                        None => HourQuality::Missing,
                        Some(_) if beside.overlaps(&span) => quality.max(HourQuality::Partial),
                        Some(_) => quality,
                    },
                })
            });
            hours.extend(rows);
        }
        Ok(hours)
    }

    /// A bill counts in place of intervals that have a gap, and says nothing about hours. So the intervals are resolved
    /// again by themselves, without those that a later set withdrew. `None` if that would change nothing.
    fn intervals_alone(&self) -> Option<Self> {
        if self.days.is_none() && self.tracks.iter().all(|track| track.is_intervals) {
            return None;
        }
        let entries = self.tracks.iter().filter(|track| track.is_intervals).flat_map(|track| &track.entries);
        let superseded = entries.filter(|it| it.left_out == Some(Reason::Superseded)).map(|it| it.reading);
        let canceled = self.aside.iter().filter(|it| it.reason == Reason::Canceled).map(|it| it.reading);
        let withdrawn: HashSet<_> = superseded.chain(canceled).map(ptr::from_ref).collect();
        let mut records = Vec::from_iter(self.records.iter().chain(&self.withdrawn).copied());
        records.sort_by_key(|(set, _)| *set);
        let mut usage = Self::new(self.zone.clone());
        let is_wanted =
            |it: &Reading| matches!(it.start, Some(When::Time(_))) && !withdrawn.contains(&ptr::from_ref(it));
        revisions::apply(&records, &mut usage, is_wanted);
        usage.resolve();
        Some(usage)
    }

    /// Each hour's quantity. Meters are filled one by one, so that the others' readings still count.
    fn sums(
        &self,
        measure: Measure,
        own: Range<usize>,
        grid: &Grid,
        fill: bool,
    ) -> Result<Vec<(Option<Number>, HourQuality)>, TooManyHours> {
        let meters = Meter::all(self, measure, own, &grid.extent());
        grid.check_work(meters.len())?;
        let in_service: Cover = meters.iter().flat_map(|meter| meter.in_service.iter()).collect();
        let mut sums = Vec::from_iter(
            grid.hours().map(|it| (in_service.contains(&it).then_some(Number::ZERO), HourQuality::Actual)),
        );
        let kinds = fill.then(|| fill::kinds(grid, &self.zone));
        for meter in &meters {
            let part = |span| Part { read: Some(Number::ZERO), lacking: meter.holes.seconds_within(&span) };
            let mut parts = Vec::from_iter(grid.hours().map(part));
            for (track, entry) in meter.entries.iter().filter(|(_, entry)| !meter.holes.overlaps(&entry.own_span())) {
                let Some(at) = grid.place(entry.own_span().start) else { continue };
                parts[at].read = parts[at].read.zip(track.quantity(entry)).and_then(|(sum, more)| sum.plus(more));
                sums[at].1 = sums[at].1.max(HourQuality::of(entry));
            }
            let filler = kinds.as_ref().filter(|_| meter.holes.seconds() > 0);
            let filler = filler.map(|kinds| fill::Filler::new(grid, kinds, &parts, &meter.in_service));
            for (at, (part, (sum, quality))) in parts.iter().zip(&mut sums).enumerate() {
                let mut own = part.read;
                if part.lacking > 0 {
                    let rest = filler.as_ref().and_then(|it| it.estimate(at, part.lacking.min(HOUR)));
                    (own, *quality) = (own.zip(rest).and_then(|(own, rest)| own.plus(rest)), HourQuality::Filled);
                }
                *sum = sum.zip(own).and_then(|(sum, more)| sum.plus(more));
            }
        }
        Ok(sums)
    }
}
