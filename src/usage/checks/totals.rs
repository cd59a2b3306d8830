//! Holds each billed total against the intervals of its period. It says nothing unless those are known to be complete:
//! no gap, no overlap, no missing read, and no meter that the total includes and the intervals do not.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rust_decimal::Decimal;

use super::continuity::subject;
use super::track::{Entry, Grain, Measure, Track};
use crate::usage::finding::Findings;
use crate::usage::time::{Clocks, DAY, TimeCode, midnight};
use crate::usage::{Finding, FindingCode, Loop, MeterRole, Number, Record, Unit};

/// A track of intervals, ready to be summed over any window.
struct Sums<'t> {
    track: &'t Track<'t>,
    /// Before each entry and after the last: the sum so far, and how many readings were missing.
    running: Vec<(Decimal, u32)>,
    /// The entries that do not start where the one before them ends.
    breaks: Vec<usize>,
    /// What the loops cover, by the dates that they give themselves.
    declared: BTreeMap<(i64, i64), Range<i64>>,
}

/// What one track has in a window.
struct Part {
    covers: Range<i64>,
    sum: Decimal,
}

impl<'t> Sums<'t> {
    fn new(track: &'t Track<'t>) -> Self {
        let entries = &track.entries;
        let (mut sum, mut missing) = (Decimal::ZERO, 0);
        let mut running = vec![(sum, missing)];
        for entry in entries {
            match entry.reading.quantity.and_then(|quantity| sum.checked_add(quantity.0)) {
                Some(more) => sum = more,
                None => missing += 1,
            }
            running.push((sum, missing));
        }
        let breaks = (1..entries.len()).filter(|&at| entries[at].start != entries[at - 1].end).collect();
        let mut declared = BTreeMap::new();
        for series in &track.series {
            let Some((start, end)) = series.start.zip(series.end) else { continue };
            for (_, entry) in
                series.readings.iter().filter_map(Entry::of).filter(|(grain, _)| *grain == Grain::Intervals)
            {
                let covers = declared.entry((midnight(start), midnight(end))).or_insert(entry.start..entry.end);
                *covers = covers.start.min(entry.start)..covers.end.max(entry.end);
            }
        }
        Self { track, running, breaks, declared }
    }

    /// `Ok(None)` if the track has nothing in the window, and `Err` if what it has is not whole.
    fn within(&self, window: &Range<i64>) -> Result<Option<Part>, ()> {
        let entries = &self.track.entries;
        let [first, after] = [window.start, window.end].map(|at| entries.partition_point(|entry| entry.start < at));
        if first >= after {
            return Ok(None);
        }
        let broken = self.breaks.get(self.breaks.partition_point(|&at| at <= first)).is_some_and(|&at| at < after);
        let ((before, missing_before), (sum, missing)) = (self.running[first], self.running[after]);
        if broken || missing != missing_before {
            return Err(());
        }
        let sum = sum.checked_sub(before).ok_or(())?;
        Ok(Some(Part { covers: entries[first].start..entries[after - 1].end, sum }))
    }

    fn role(&self) -> Option<MeterRole> {
        self.track.series.first()?.meter_role
    }
}

pub(super) fn check(record: &Record, tracks: &[Track], clocks: &mut Clocks, findings: &mut Findings) {
    let of_grain = |grain| {
        tracks.iter().filter(move |track| track.measure.grain == grain && track.measure.unit.is_some_and(Unit::adds_up))
    };
    if of_grain(Grain::Periods).next().is_none() || of_grain(Grain::Intervals).next().is_none() {
        return;
    }
    let account = Account::new(record, tracks, of_grain(Grain::Intervals).map(Sums::new).collect());
    for bills in of_grain(Grain::Periods).filter(|bills| bills.source.r#loop != Some(Loop::Unmetered)) {
        let sources = account.intervals_behind(bills);
        let totals = || {
            let whole = |bill: &&Entry| bill.reading.time_of_use.is_none_or(|time| time.is_whole());
            bills.entries.iter().filter(whole).filter_map(|bill| Some((bill, bill.reading.quantity?)))
        };
        let edges: [BTreeSet<i64>; 2] =
            [totals().map(|(bill, _)| bill.start).collect(), totals().map(|(bill, _)| bill.end).collect()];
        for (bill, total) in totals() {
            let windows = windows(bill, &edges, &sources, clocks);
            let sums: Vec<_> = windows.iter().filter_map(|window| sum(&sources, window, bill, bills)).collect();
            let tolerance = total.0.abs() / Decimal::ONE_HUNDRED;
            let agrees = |sum: &Decimal| sum.checked_sub(total.0).is_some_and(|off| off.abs() <= tolerance);
            if let (Some(&sum), false) = (sums.first(), sums.iter().any(agrees)) {
                findings.add(|| mismatch(bills, bill, total, Number(sum)));
            }
        }
    }
}

fn mismatch(bills: &Track, bill: &Entry, total: Number, sum: Number) -> Finding {
    let [from, until] =
        [bill.reading.start, bill.reading.end].map(|day| day.map(|day| day.to_string()).unwrap_or_default());
    let message = format!("{} is {total} from {from} to {until}, but its intervals add up to {sum}", subject(bills));
    Finding::warning(FindingCode::TotalMismatch, bill.reading.segment, message)
        .by_rule("complete intervals add up to the billed total, within 1%")
}

/// Which intervals measure the same energy as which bills.
struct Account<'t> {
    /// By meter. Those for the whole account are under `None`.
    intervals: BTreeMap<Option<&'t str>, Vec<Sums<'t>>>,
    /// Every meter that the record names.
    meters: BTreeSet<&'t str>,
    /// The rate classes that the account's summaries are divided into.
    summary_classes: BTreeSet<Option<&'t str>>,
    listed_meters: &'t [String],
}

impl<'t> Account<'t> {
    fn new(record: &'t Record, tracks: &'t [Track], sums: Vec<Sums<'t>>) -> Self {
        let mut intervals = BTreeMap::<_, Vec<_>>::new();
        for sums in sums {
            intervals.entry(sums.track.source.meter).or_default().push(sums);
        }
        let listed_meters = record.details.as_ref().map_or(&[][..], |details| &details.meters);
        let named = tracks.iter().filter_map(|track| track.source.meter);
        let summaries = tracks.iter().filter(|track| {
            track.measure.grain == Grain::Periods
                && track.source.meter.is_none()
                && track.source.r#loop != Some(Loop::Unmetered)
        });
        Self {
            intervals,
            meters: listed_meters.iter().map(String::as_str).chain(named).collect(),
            summary_classes: summaries.map(rate_class).collect(),
            listed_meters,
        }
    }

    fn intervals_behind(&self, bills: &Track<'t>) -> Vec<&Sums<'t>> {
        let wanted = Measure { grain: Grain::Intervals, ..bills.measure };
        let by_class = bills.source.meter.is_none() && self.summary_classes.len() > 1;
        let of = |meter: Option<&'t str>| -> Vec<&Sums<'t>> {
            let alike = |sums: &&Sums| {
                (sums.track.measure, sums.track.source.commodity) == (wanted, bills.source.commodity)
                    && (!by_class || rate_class(sums.track) == rate_class(bills))
            };
            self.intervals.get(&meter).into_iter().flatten().filter(alike).collect()
        };
        let own = of(bills.source.meter);
        let every_meter_has_intervals = || self.meters.iter().all(|meter| self.intervals.contains_key(&Some(*meter)));
        match bills.source.meter {
            Some(meter) if own.is_empty() && self.meters.len() == 1 && self.listed_meters == [meter] => of(None),
            None if own.is_empty() && every_meter_has_intervals() => {
                let counted = |sums: &&Sums| sums.role() != Some(MeterRole::Ignore);
                self.meters.iter().flat_map(|meter| of(Some(meter))).filter(counted).collect()
            }
            _ => own,
        }
    }
}

fn rate_class<'t>(track: &Track<'t>) -> Option<&'t str> {
    track.series.first()?.rate_class.as_deref()
}

/// The instants that a bill's dates may stand for. Its neighbours tell whether its end date is its last day or the
/// next bill's first. Interval loops that carry the same dates know better, as gas days do not begin at midnight.
fn windows(
    bill: &Entry,
    [starts, ends]: &[BTreeSet<i64>; 2],
    sources: &[&Sums],
    clocks: &mut Clocks,
) -> Vec<Range<i64>> {
    let last_days: &[i64] = if starts.contains(&(bill.end + DAY)) || ends.contains(&(bill.start - DAY)) {
        &[DAY]
    } else if bill.start != bill.end && (starts.contains(&bill.end) || ends.contains(&bill.start)) {
        &[0]
    } else {
        &[0, DAY]
    };
    let declared = sources.iter().filter_map(|sums| sums.declared.get(&(bill.start, bill.end)).cloned());
    let mut instant = |local| clocks.resolve(local, TimeCode::Local, None).instant;
    let by_date: Vec<_> = last_days.iter().map(|extra| instant(bill.start)..instant(bill.end + extra)).collect();
    let length = |window: &Range<i64>| window.end - window.start;
    let declared = declared.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    match declared.filter(|covers| by_date.iter().any(|window| length(window) == length(covers))) {
        Some(covers) => vec![covers],
        None => by_date,
    }
}

/// The intervals' sum, if they fill the window. A meter may stop inside it only where another one starts.
fn sum(sources: &[&Sums], window: &Range<i64>, bill: &Entry, bills: &Track) -> Option<Decimal> {
    let (mut total, mut meters, mut handovers) = (Decimal::ZERO, 0, BTreeMap::<i64, i32>::new());
    for sums in sources {
        let Some(Part { covers, sum }) = sums.within(window).ok()? else { continue };
        let subtract = bills.source.meter.is_none() && sums.role() == Some(MeterRole::Subtractive);
        total = if subtract { total.checked_sub(sum) } else { total.checked_add(sum) }?;
        // Intervals for the whole account speak for any number of meters.
        meters += if sums.track.source.meter.is_some() { 1 } else { u64::from(u32::MAX) };
        *handovers.entry(covers.start).or_default() += 1;
        *handovers.entry(covers.end).or_default() -= 1;
    }
    handovers.retain(|_, change| *change != 0);
    let filled = handovers.keys().eq([&window.start, &window.end]);
    (filled && meters >= u64::from(bill.reading.service_points.unwrap_or(1))).then_some(total)
}
