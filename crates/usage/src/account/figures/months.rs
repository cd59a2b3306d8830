//! The `months` table: all energy that counts, by calendar month. Its quantities add up to the readings' exactly.

use std::ops::Range;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::load::{ratio, rounded};
use super::on_peak::OnPeak;
use super::peak;
use super::year::{Effect, Year};
use crate::account::doubt::Affected;
use crate::account::resolve::Usage;
use crate::account::span::{Cover, Span, overlap};
use crate::account::track::{Entry, Measure, Track};
use crate::time::{DAY, midnight};
use crate::{Commodity, Direction, Number, Quality, Unit, When, Zones};

/// The decimal places of a bill's share.
const PLACES: u32 = 3;
/// A reading that is longer is a mistake, and is not spread over all of those months.
const MOST_MONTHS: usize = 120;

pub struct Month<'a> {
    pub utility_id: Option<&'a str>,
    pub account: Option<&'a str>,
    pub commodity: Option<Commodity>,
    name: [u8; 7],
    pub unit: Option<Unit>,
    pub direction: Option<Direction>,
    pub quantity: Option<Number>,
    pub days_covered: u32,
    pub on_peak: Option<Number>,
    pub off_peak: Option<Number>,
    pub peak_demand_kw: Option<Number>,
    pub estimated_share: Option<Number>,
    pub basis: &'static str,
}

impl Month<'_> {
    /// Such as `2026-10`.
    pub fn name(&self) -> &str {
        str::from_utf8(&self.name).unwrap_or_default()
    }
}

/// One month's sums so far. A sum that does not fit is `None`.
struct Sums {
    first_day: Date,
    bills: Option<Number>,
    /// Off-peak, on-peak, and intervals that are partly both.
    intervals: [Option<Number>; 3],
    has: Has,
    /// Without signs: the estimated and all.
    sizes: Option<[Number; 2]>,
    covered: Cover,
}

#[derive(Default)]
struct Has {
    bills: bool,
    intervals: bool,
    long_intervals: bool,
}

impl Sums {
    #[inline]
    fn add(&mut self, entry: &Entry, quantity: Option<Number>, span: Span) {
        self.sizes =
            self.sizes.zip(quantity).zip(entry.reading.quality).and_then(|(([estimated, all], quantity), quality)| {
                let size = Number(quantity.0.abs());
                Some([if quality == Quality::Estimated { estimated.plus(size)? } else { estimated }, all.plus(size)?])
            });
        self.covered.add(span);
    }
}

/// The months of one measure, in order.
struct Calendar(Vec<Sums>);

impl Calendar {
    fn month(&mut self, first_day: Date) -> usize {
        // Most readings are in the last month so far.
        let found = if self.0.last().is_some_and(|last| last.first_day == first_day) {
            Ok(self.0.len() - 1)
        } else {
            self.0.binary_search_by_key(&first_day, |sums| sums.first_day)
        };
        found.unwrap_or_else(|at| {
            let (has, covered) = Default::default();
            self.0.insert(
                at,
                Sums {
                    first_day,
                    bills: Some(Number::ZERO),
                    intervals: [Some(Number::ZERO); 3],
                    has,
                    sizes: Some([Number::ZERO; 2]),
                    covered,
                },
            );
            at
        })
    }
}

fn next_month(first_day: Date) -> Date {
    first_day.last_of_month().tomorrow().unwrap_or(Date::MAX)
}

impl<'a> Usage<'a> {
    /// By commodity, unit and direction, and then in the order of time.
    pub fn months(&self, zones: &Zones) -> Vec<Month<'a>> {
        let measures = self.measures().into_iter().filter(|(measure, _)| measure.is_energy());
        measures.flat_map(|(measure, own)| self.months_of(measure, own, zones)).collect()
    }

    fn midnight(&self, day: Date) -> i64 {
        When::Date(day).instant_in(&self.zone)
    }

    fn months_of(&self, measure: Measure, own: Range<usize>, zones: &Zones) -> Vec<Month<'a>> {
        let mut calendar = Calendar(Vec::with_capacity(32));
        for track in &self.tracks[own.clone()] {
            if track.is_intervals {
                self.add_intervals(track, &mut calendar, zones)
            } else {
                self.add_bills(track, &mut calendar)
            }
        }
        let peaks = if measure.is_use() { self.monthly_peaks(measure, own, &calendar) } else { Vec::new() };
        let (heading, peaks) = (self.heading(), peaks.into_iter().chain(std::iter::repeat(None)));
        let month = |(Sums { first_day, bills, intervals: [off, on, both], has, sizes, covered }, peak_demand_kw): (
            Sums,
            _,
        )| {
            let is_split = has.intervals && !has.long_intervals;
            let name = When::Date(first_day).spell().as_bytes().first_chunk().copied().unwrap_or_default();
            Month {
                utility_id: heading.and_then(|record| record.utility_id()),
                account: heading.and_then(|record| record.account.as_deref()),
                commodity: measure.commodity,
                name,
                unit: measure.unit,
                direction: measure.direction,
                quantity: [off, on, both]
                    .into_iter()
                    .try_fold(Number::ZERO, |sum, more| sum.plus(more?))
                    .and_then(|sum| sum.plus(bills?)),
                days_covered: rounded(covered.seconds(), DAY),
                on_peak: on.filter(|_| is_split),
                off_peak: off.filter(|_| is_split),
                peak_demand_kw,
                estimated_share: sizes.and_then(|[estimated, all]| {
                    if estimated.0.is_zero() && !all.0.is_zero() {
                        Some(Number::ZERO)
                    } else {
                        ratio(estimated.0, all.0)
                    }
                }),
                basis: match (has.intervals, has.bills) {
                    (true, true) => "mixed",
                    (true, false) => "intervals",
                    (false, _) => "bills",
                },
            }
        };
        let is_shown = |sums: &Sums| self.months_shown.as_ref().is_none_or(|it| it.contains(&sums.first_day));
        calendar.0.into_iter().zip(peaks).filter(|(sums, _)| is_shown(sums)).map(month).collect()
    }

    /// An interval is in the month in which it starts.
    fn add_intervals(&self, track: &Track, calendar: &mut Calendar, zones: &Zones) {
        let (mut on_peak, mut month, mut at) = (OnPeak::new(zones.new_york()), 0..0, 0);
        for entry in track.read() {
            let span = entry.own_span();
            if !month.contains(&span.start) {
                let first_day = self.day(span.start).first_of_month();
                (month, at) =
                    (self.midnight(first_day)..self.midnight(next_month(first_day)), calendar.month(first_day));
            }
            let (sums, quantity) = (&mut calendar.0[at], track.quantity(entry));
            let class = on_peak.holds(&span).map_or(2, usize::from);
            sums.intervals[class] = sums.intervals[class].zip(quantity).and_then(|(sum, more)| sum.plus(more));
            (sums.has.intervals, sums.has.long_intervals) = (true, sums.has.long_intervals || class == 2);
            sums.add(entry, quantity, entry.span());
        }
    }

    /// A bill is divided by its days, and its last month takes what rounding leaves.
    fn add_bills(&self, track: &Track, calendar: &mut Calendar) {
        let days = |from: Date, until: Date| (midnight(until) - midnight(from)) / DAY;
        for entry in track.read() {
            let Some((start, end)) = entry.reading.start.map(When::date).zip(entry.reading.end.map(When::date)) else {
                continue;
            };
            let until = if entry.includes_end { end.tomorrow().unwrap_or(end) } else { end };
            let (quantity, all_days) = (track.quantity(entry), days(start, until));
            let (mut rest, mut from, mut instant) = (quantity, start, entry.start);
            for count in 1..=MOST_MONTHS {
                let (at, next) = (calendar.month(from.first_of_month()), next_month(from));
                let is_last = next >= until || count == MOST_MONTHS;
                let share = if is_last { rest } else { quantity.and_then(|it| share(it, days(from, next), all_days)) };
                let (sums, end) = (&mut calendar.0[at], if is_last { entry.end } else { self.midnight(next) });
                sums.bills = sums.bills.zip(share).and_then(|(sum, more)| sum.plus(more));
                sums.has.bills = true;
                sums.add(entry, share, instant..end);
                if is_last {
                    break;
                }
                (rest, from, instant) =
                    (rest.zip(share).and_then(|(rest, share)| rest.plus(Number(-share.0))), next, end);
            }
        }
    }

    /// A bill's demand stands for each month that the bill has days of.
    fn monthly_peaks(&self, measure: Measure, own: Range<usize>, calendar: &Calendar) -> Vec<Option<Number>> {
        let gives_demand = |it: &Track| it.measure.is_demand() || it.measure == measure && it.is_intervals;
        if !self.tracks.iter().any(gives_demand) {
            return Vec::new();
        }
        let cuts = Vec::from_iter(calendar.0.iter().map(|sums| self.midnight(sums.first_day)));
        let demands = peak::demands(self, own.clone(), &cuts);
        let tracks = self.tracks[own.clone()].iter().filter(|track| track.is_metered());
        let metered: Cover = tracks.flat_map(Track::read).map(Entry::span).collect();
        let faults = Year::of(self, measure, own).map(|year| year.faults).unwrap_or_default();
        let lacks_meter =
            faults.into_iter().filter(|fault| fault.effect == Effect::Absent).filter_map(|fault| fault.hole);
        let lacks_meter = lacks_meter.map(|(source, span)| if source.is_some() { span } else { i64::MIN..i64::MAX });
        let doubts = self.doubts.iter().filter(|doubt| {
            let own = self.tracks[doubt.track].measure;
            own.commodity == measure.commodity
                && doubt.affected >= if own.is_demand() { Affected::Measure } else { Affected::All }
        });
        let doubted: Cover =
            doubts.flat_map(|doubt| doubt.standing(&self.tracks)).map(Entry::span).chain(lacks_meter).collect();
        let peak = |sums: &Sums| {
            let during = Cover::from_iter(sums.covered.iter().flat_map(|span| metered.within(span)));
            let extent = during.extent().filter(|extent| !doubted.overlaps(extent))?;
            Some(peak::highest(demands.iter().filter(|demand| overlap(&demand.span, &extent)), &during)?.kw)
        };
        calendar.0.iter().map(peak).collect()
    }
}

/// Rounded half away from zero.
fn share(Number(quantity): Number, days: i64, of: i64) -> Option<Number> {
    let (more, fewer) = (PLACES.saturating_sub(quantity.scale()), quantity.scale().saturating_sub(PLACES));
    let part = quantity.mantissa().checked_mul(i128::from(days) * 10i128.pow(more))?;
    let whole = i128::from(of).checked_mul(10i128.checked_pow(fewer)?)?;
    let digits = part.checked_add(part.signum() * whole / 2)?.checked_div(whole)?;
    Decimal::try_from_i128_with_scale(digits, PLACES).ok().map(|share| Number(share.normalize()))
}
