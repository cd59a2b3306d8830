//! The `months` table: all energy that counts, by calendar month. Its quantities add up to the readings' exactly.

use std::ops::Range;

use jiff::civil::Date;
use rust_decimal::{Decimal, RoundingStrategy};

use super::load::{ratio, rounded};
use super::on_peak::OnPeak;
use super::peak;
use super::year::{Effect, Year};
use crate::usage::account::doubt::Harm;
use crate::usage::account::resolve::Usage;
use crate::usage::account::span::{Cover, Span, overlap};
use crate::usage::account::track::{Entry, Measure, Track};
use crate::usage::time::DAY;
use crate::usage::{Commodity, Direction, Number, Quality, Unit, When, Zones};

const ZERO: Number = Number(Decimal::ZERO);
/// The decimal places of a bill's share.
const PLACES: u32 = 3;
/// A reading that is longer is a mistake, and is not spread over all of those months.
const MOST_MONTHS: usize = 120;

pub(crate) struct Month<'a> {
    pub utility_id: Option<&'a str>,
    pub account: Option<&'a str>,
    pub commodity: Option<Commodity>,
    /// Such as `2026-10`.
    pub name: String,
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

/// One month's sums so far. A sum that does not fit is `None`.
struct Sums {
    first_day: Date,
    bills: Option<Number>,
    /// Off-peak, on-peak, and intervals that are partly both.
    intervals: [Option<Number>; 3],
    has: Has,
    /// Without signs: the estimated and all.
    sizes: Option<[Number; 2]>,
    covered: Vec<Span>,
    metered: Vec<Span>,
}

#[derive(Default)]
struct Has {
    bills: bool,
    intervals: bool,
    long_intervals: bool,
}

impl Sums {
    #[inline]
    fn add(&mut self, track: &Track, entry: &Entry, quantity: Option<Number>, span: Span) {
        let add = |sizes: Option<[Number; 2]>| {
            let ([estimated, all], size) = (sizes?, Number(quantity?.0.abs()));
            Some([
                if entry.reading.quality? == Quality::Estimated { estimated.plus(size)? } else { estimated },
                all.plus(size)?,
            ])
        };
        self.sizes = add(self.sizes);
        for spans in [&mut self.covered, &mut self.metered].into_iter().take(1 + usize::from(track.is_metered())) {
            match spans.last_mut().filter(|last| last.end == span.start) {
                Some(last) => last.end = span.end,
                None => spans.push(span.clone()),
            }
        }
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
            let (has, covered, metered) = Default::default();
            self.0.insert(
                at,
                Sums {
                    first_day,
                    bills: Some(ZERO),
                    intervals: [Some(ZERO); 3],
                    has,
                    sizes: Some([ZERO; 2]),
                    covered,
                    metered,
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
    pub(crate) fn months(&self, zones: &Zones) -> Vec<Month<'a>> {
        let measures = self.measures().into_iter().filter(|(measure, _)| measure.is_energy());
        measures.flat_map(|(measure, own)| self.months_of(measure, own, zones)).collect()
    }

    fn midnight(&self, day: Date) -> i64 {
        When::Date(day).instant_in(&self.zone)
    }

    fn months_of(&self, measure: Measure, own: Range<usize>, zones: &Zones) -> Vec<Month<'a>> {
        let mut calendar = Calendar(Vec::new());
        for track in &self.tracks[own.clone()] {
            if track.is_intervals {
                self.add_intervals(track, &mut calendar, zones)
            } else {
                self.add_bills(track, &mut calendar)
            }
        }
        let peaks = if measure.is_use() { self.monthly_peaks(measure, own, &calendar) } else { Vec::new() };
        let (heading, mut peaks) = (self.heading(), peaks.into_iter());
        let month = |Sums { first_day, bills, intervals: [off, on, both], has, sizes, covered, .. }: Sums| {
            let is_split = has.intervals && !has.long_intervals;
            let mut name = When::Date(first_day).to_string();
            name.truncate("2026-10".len());
            Month {
                utility_id: heading.and_then(|record| record.utility_id()),
                account: heading.and_then(|record| record.account.as_deref()),
                commodity: measure.commodity,
                name,
                unit: measure.unit,
                direction: measure.direction,
                quantity: [off, on, both]
                    .into_iter()
                    .try_fold(ZERO, |sum, more| sum.plus(more?))
                    .and_then(|sum| sum.plus(bills?)),
                days_covered: rounded(Cover::from_iter(covered).seconds(), DAY),
                on_peak: on.filter(|_| is_split),
                off_peak: off.filter(|_| is_split),
                peak_demand_kw: peaks.next().flatten(),
                estimated_share: sizes.and_then(|[estimated, all]| {
                    if estimated.0.is_zero() && !all.0.is_zero() { Some(ZERO) } else { ratio(estimated.0, all.0) }
                }),
                basis: match (has.intervals, has.bills) {
                    (true, true) => "mixed",
                    (true, false) => "intervals",
                    (false, _) => "bills",
                },
            }
        };
        calendar.0.into_iter().map(month).collect()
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
            sums.add(track, entry, quantity, entry.span());
        }
    }

    /// A bill is divided by its days, and its last month takes what rounding leaves.
    fn add_bills(&self, track: &Track, calendar: &mut Calendar) {
        let days = |from: Date, until: Date| until.duration_since(from).as_secs() / DAY;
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
                sums.add(track, entry, share, instant..end);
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
        let faults = Year::of(self, measure, own).map(|year| year.faults).unwrap_or_default();
        let lacks_meter =
            faults.into_iter().filter(|fault| fault.effect == Effect::Absent).filter_map(|fault| fault.hole);
        let lacks_meter = lacks_meter.map(|(source, span)| if source.is_some() { span } else { i64::MIN..i64::MAX });
        let doubts = self.doubts.iter().filter(|doubt| {
            let own = self.tracks[doubt.track].measure;
            own.commodity == measure.commodity
                && doubt.stands(&self.tracks)
                && doubt.harm >= if own.is_demand() { Harm::Measure } else { Harm::All }
        });
        let doubted: Cover = doubts.map(|doubt| doubt.entry(&self.tracks).span()).chain(lacks_meter).collect();
        let peak = |sums: &Sums| {
            let during = Cover::from_iter(sums.metered.iter().cloned());
            let extent = during.extent().filter(|extent| !doubted.overlaps(extent))?;
            Some(peak::highest(demands.iter().filter(|demand| overlap(&demand.span, &extent)), &during)?.kw)
        };
        calendar.0.iter().map(peak).collect()
    }
}

fn share(Number(quantity): Number, days: i64, of: i64) -> Option<Number> {
    let exact = quantity.checked_mul(days.into())?.checked_div(of.into())?;
    Some(Number(exact.round_dp_with_strategy(PLACES, RoundingStrategy::MidpointAwayFromZero).normalize()))
}
