//! Gives each reading its start and end: from its own DTMs, from the reading before it, or from its loop's dates.
//! A reading that none of these can date keeps its quantity and has no dates.

use std::collections::{BTreeMap, HashMap};

use crate::usage::finding::Findings;
use crate::usage::time::{Clocks, Stamp, Step, TimeCode, midnight};
use crate::usage::{Direction, Finding, FindingCode, Loop, Reading, Series, Unit, When, Zones};

/// What a QTY loop's DTMs say of its period.
#[derive(Default)]
pub(super) struct Stamps {
    pub start: Option<Stamp>,
    pub end: Option<Stamp>,
    /// The position of the last of them.
    pub segment: u32,
}

impl Stamps {
    pub(super) fn is_empty(&self) -> bool {
        self.start.is_none() && self.end.is_none()
    }
}

type Period = (Option<When>, Option<When>);

/// Where one meter's readings of one unit have got to.
#[derive(Default)]
struct Lane {
    /// Delivered, then received: each direction has its own repeated hour.
    ends: [Option<When>; 2],
    /// The last reading's index, if it is in the open series.
    last: Option<usize>,
}

impl Lane {
    #[inline]
    fn end(&mut self, direction: Option<Direction>) -> &mut Option<When> {
        &mut self.ends[usize::from(direction == Some(Direction::Received))]
    }
}

/// Carried from one of a meter's loops to its next, which may begin inside the repeated hour.
#[derive(Default)]
struct Meter {
    lanes: BTreeMap<Option<Unit>, Lane>,
    step: Option<Step>,
}

type MeterKey = (Option<Loop>, Option<String>, Option<String>);

fn key(series: &Series) -> MeterKey {
    (series.r#loop, series.meter.clone(), series.channel.clone())
}

/// Consecutive readings at times that the clock skipped.
struct Skipped {
    segment: u32,
    count: u32,
}

pub(super) struct Timeline {
    pub has_intervals: bool,
    dater: Dater,
    /// The open series' meter, once a reading has needed it.
    meter: Option<Meter>,
    other_meters: HashMap<MeterKey, Meter>,
    skipped: Vec<Skipped>,
    in_skipped_run: bool,
}

impl Timeline {
    pub(super) fn new(zones: &Zones) -> Self {
        Self {
            has_intervals: false,
            dater: Dater { clocks: Clocks::new(zones), step: None, code: TimeCode::Local, exists: true },
            meter: None,
            other_meters: HashMap::new(),
            skipped: Vec::new(),
            in_skipped_run: false,
        }
    }

    /// A stamp that is no part of a series.
    pub(super) fn alone(&mut self, stamp: Stamp) -> Option<When> {
        match stamp {
            Stamp::Date(day) => Some(When::Date(day)),
            Stamp::Time { local, code } => {
                let instant = self.dater.clocks.resolve(local, code, None).instant;
                self.dater.clocks.show(instant)
            }
        }
    }

    /// Dates the readings of one QTY loop: those of the series from `first` on.
    #[inline]
    pub(super) fn date(&mut self, series: &mut Series, first: usize, stamps: &Stamps) {
        let period = match (stamps.start, stamps.end) {
            (Some(Stamp::Date(start)), Some(Stamp::Date(end))) if series.meter_type.is_none() => {
                (Some(When::Date(start)), Some(When::Date(end)))
            }
            _ => self.next_in_lane(series, first, stamps),
        };
        for reading in &mut series.readings[first..] {
            (reading.start, reading.end) = period;
        }
    }

    /// Adds a reading whose one DTM is its end, and which is of the same unit and direction as the one just dated.
    #[inline]
    pub(super) fn add_interval(&mut self, series: &mut Series, mut reading: Reading, end: Stamp) {
        let index = series.readings.len();
        if let (Some(Step::Minutes(minutes)), Stamp::Time { local, code }) = (self.dater.step, end)
            && let Some(lane) = self.meter.as_mut().and_then(|meter| meter.lanes.get_mut(&reading.unit))
            && let Some(period) = self.dater.clocks.plain_interval(local, code, minutes)
        {
            (reading.start, reading.end) = (Some(When::Time(period.0)), Some(When::Time(period.1)));
            (*lane.end(reading.direction), lane.last) = (reading.end, Some(index));
            self.in_skipped_run = false;
            series.readings.push(reading);
        } else {
            let stamps = Stamps { start: None, end: Some(end), segment: reading.segment + 1 };
            series.readings.push(reading);
            self.date(series, index, &stamps);
        }
    }

    #[inline]
    fn next_in_lane(&mut self, series: &Series, index: usize, stamps: &Stamps) -> Period {
        let meter = self.meter.get_or_insert_with(|| {
            self.dater.step = stated_step(series);
            self.other_meters.remove(&key(series)).unwrap_or_default()
        });
        let reading = &series.readings[index];
        let lane = meter.lanes.entry(reading.unit).or_default();
        let last = lane.last.replace(index);
        let previous = lane.end(reading.direction);
        self.dater.exists = true;
        let period = if stamps.is_empty() {
            self.dater.implied(series, index, last)
        } else {
            self.dater.stated(stamps, *previous)
        };
        *previous = period.1.or(*previous);
        match self.skipped.last_mut() {
            _ if self.dater.exists => {}
            Some(run) if self.in_skipped_run => run.count += 1,
            _ => self.skipped.push(Skipped { segment: stamps.segment, count: 1 }),
        }
        self.in_skipped_run = !self.dater.exists;
        period
    }

    /// Settles the series' interval, and with it the starts that had to wait for the spacing.
    pub(super) fn close(&mut self, series: &mut Series) {
        let stated = stated_step(series);
        series.interval_minutes = stated.and_then(Step::minutes);
        let Some(mut meter) = self.meter.take() else { return };
        let Dater { clocks, code, .. } = &mut self.dater;
        if series.readings.iter().any(|reading| matches!(reading.end, Some(When::Time(_)))) {
            meter.step = stated.or_else(|| spacing(&series.readings)).or(meter.step);
            series.interval_minutes = meter.step.and_then(Step::minutes);
            self.has_intervals |= series.interval_minutes.is_some();
            if let (None, Some(step)) = (stated, meter.step) {
                let mut previous = None;
                for reading in &mut series.readings {
                    reading.start = reading.start.or_else(|| step.start(reading.end?, previous, *code, clocks));
                    previous = reading.end;
                }
            }
            if let Some(Step::Months(_)) = meter.step {
                series.readings.iter_mut().for_each(|reading| as_billing_period(reading, *code, clocks));
            }
        }
        meter.lanes.values_mut().for_each(|lane| lane.last = None);
        self.other_meters.insert(key(series), meter);
    }

    /// Gives the clocks back, with whether any reading was an interval.
    pub(super) fn finish(self, findings: &mut Findings) -> (Clocks, bool) {
        for Skipped { segment, count } in self.skipped {
            let message = match count {
                1 => "a reading has a time that the clock skipped".to_owned(),
                _ => format!("{count} readings in a row have times that the clock skipped"),
            };
            let rule = "such a time is read as if the clock had not yet been changed";
            findings.add(|| Finding::warning(FindingCode::NonexistentTime, segment, message).by_rule(rule));
        }
        (self.dater.clocks, self.has_intervals)
    }
}

fn stated_step(series: &Series) -> Option<Step> {
    Step::of_meter_type(series.meter_type.as_ref()?.trim().as_bytes())
}

/// From the readings' own lengths, or else from the distances between the ends of like readings.
fn spacing(readings: &[Reading]) -> Option<Step> {
    let mut ends = BTreeMap::new();
    Step::of_spacings(readings.iter().filter_map(|reading| {
        let end = reading.end?.instant()?;
        let previous = ends.insert((reading.unit, reading.direction), end);
        Some(end - reading.start.and_then(When::instant).or(previous)?)
    }))
}

/// A month from midnight to midnight is a billing period, however it was written.
fn as_billing_period(reading: &mut Reading, code: TimeCode, clocks: &mut Clocks) {
    let [start, end] = [reading.start, reading.end].map(|when| clocks.day_beginning(when?, code));
    if start.is_some() && end.is_some() {
        (reading.start, reading.end) = (start, end);
    }
}

/// Works out one period.
struct Dater {
    clocks: Clocks,
    /// From the open series' REF*MT.
    step: Option<Step>,
    /// The last time code, which undated readings inherit.
    code: TimeCode,
    /// Cleared by a time that the clock skipped.
    exists: bool,
}

impl Dater {
    #[inline]
    fn resolve(&mut self, stamp: Stamp, after: Option<i64>) -> Option<When> {
        match stamp {
            Stamp::Date(day) => Some(When::Date(day)),
            Stamp::Time { local, code } => {
                let resolved = self.clocks.resolve(local, code, after);
                (self.code, self.exists) = (code, self.exists && resolved.exists);
                self.clocks.show(resolved.instant)
            }
        }
    }

    #[inline]
    fn stated(&mut self, stamps: &Stamps, previous: Option<When>) -> Period {
        let after = previous.and_then(When::instant);
        let by_the_clock = matches!(self.step, Some(Step::Minutes(_)));
        let start = match (stamps.start, stamps.end) {
            // Beside an interval's end, a bare start date says only which day it is.
            (Some(Stamp::Date(_)), Some(Stamp::Time { .. })) if by_the_clock => None,
            (Some(Stamp::Date(day)), Some(Stamp::Time { code, .. })) => {
                Some(Stamp::Time { local: midnight(day), code })
            }
            (Some(Stamp::Date(day)), None) if by_the_clock => {
                Some(Stamp::Time { local: midnight(day), code: self.code })
            }
            (start, _) => start,
        };
        // A start may be the very instant at which the reading before it ended.
        let start = start.and_then(|start| self.resolve(start, after.map(|after| after - 1)));
        let end = stamps.end.and_then(|end| self.resolve(end, start.and_then(When::instant).or(after)));
        match (start, end, self.step) {
            (None, Some(end), Some(step)) => (step.start(end, previous, self.code, &mut self.clocks), Some(end)),
            (Some(start), None, Some(step)) => (Some(start), step.end(start, self.code, &mut self.clocks)),
            _ => (start, end),
        }
    }

    /// For a reading with no DTM. `last` is the reading before it of the same unit.
    fn implied(&mut self, series: &Series, index: usize, last: Option<usize>) -> Period {
        if series.end.is_some() && matches!(self.step, None | Some(Step::Months(_))) {
            return (series.start.map(When::Date), series.end.map(When::Date));
        }
        let period = |index: usize| (series.readings[index].start, series.readings[index].end);
        let Some((start, end)) = last.map(period) else {
            // The first reading in another unit is another measure of the same period.
            return index.checked_sub(1).filter(|_| self.step.is_some()).map(period).unwrap_or_default();
        };
        let own_length = || Step::of_spacings([end?.instant()? - start?.instant()?].into_iter());
        let known = self.step.or_else(own_length).zip(end);
        known.and_then(|(step, end)| step.next((start, end), self.code, &mut self.clocks)).unzip()
    }
}
