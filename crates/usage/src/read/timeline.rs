//! Gives each reading its start and end: from its own DTMs, from the reading before it, or from its loop's dates.
//! A reading that none of these can date keeps its quantity and has no dates.

use std::collections::{BTreeMap, HashMap};

use super::IntervalTime;
use super::repeated_hour::{self, Ambiguities, Meaning};
use super::spacing::{Spacing, Stamping};
use crate::finding::Findings;
use crate::time::{Cadence, Clocks, Period, Stamp, Step, TimeCode, midnight};
use crate::{Direction, Finding, FindingCode, Loop, Reading, Series, Unit, When, Zones};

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

/// The latest of one meter's readings in one unit.
#[derive(Default)]
struct Register {
    /// Delivered, then received: each direction has its own repeated hour.
    ends: [Option<When>; 2],
    /// The last reading's index, if it is in the open series.
    last: Option<usize>,
}

impl Register {
    #[inline]
    fn end(&mut self, direction: Option<Direction>) -> &mut Option<When> {
        &mut self.ends[usize::from(direction == Some(Direction::Received))]
    }
}

/// Carried from one of a meter's loops to its next, which may begin inside the repeated hour.
#[derive(Default)]
struct Meter {
    registers: BTreeMap<Option<Unit>, Register>,
    step: Option<Step>,
    /// The indexes of its series.
    loops: Vec<usize>,
    /// Whether any reading ends no later than the one before it.
    is_disordered: bool,
    has_ambiguities: bool,
}

/// What the walk has learned of one series, for the periods that wait for all of its stamps.
#[derive(Default)]
struct Dating {
    series: usize,
    /// Its index among the meters, once a reading has needed it.
    meter: Option<usize>,
    /// Each quantity is a period's total, whatever interval REF*MT names.
    holds_totals: bool,
    /// The position of its REF*MT.
    meter_type_at: u32,
    marks_starts: bool,
    /// Whether a reading starts elsewhere than where the one before it ends.
    is_uneven: bool,
    /// The readings that do not depend on the spacing.
    settled: Vec<usize>,
    code: Option<TimeCode>,
}

impl Dating {
    fn stated_step(&self, series: &Series) -> Option<Step> {
        let step = Step::of_meter_type(series.meter_type.as_ref()?.trim().as_bytes())?;
        (!self.holds_totals || step.minutes().is_none()).then_some(step)
    }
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
    has_intervals: bool,
    interval_time: IntervalTime,
    dater: Dater,
    open: Dating,
    closed: Vec<Dating>,
    /// The first series whose times disagree with its interval, and how many more do.
    irregularity: Option<(Finding, u32)>,
    meters: Vec<Meter>,
    meter_indexes: HashMap<MeterKey, usize>,
    ambiguities: Ambiguities,
    skipped: Vec<Skipped>,
    in_skipped_run: bool,
}

impl Timeline {
    pub(super) fn new(zones: &Zones, interval_time: IntervalTime) -> Self {
        let clocks = Clocks::new(zones);
        Self {
            has_intervals: false,
            interval_time,
            dater: Dater { clocks, step: None, code: TimeCode::Local, sent_offset: 0, exists: true },
            open: Dating::default(),
            closed: Vec::new(),
            irregularity: None,
            meters: Vec::new(),
            meter_indexes: HashMap::new(),
            ambiguities: Ambiguities::new(),
            skipped: Vec::new(),
            in_skipped_run: false,
        }
    }

    pub(super) fn open(&mut self, series: usize, holds_totals: bool) {
        self.open = Dating { series, holds_totals, ..Dating::default() };
    }

    pub(super) fn meter_type_at(&mut self, position: u32) {
        self.open.meter_type_at = position;
    }

    /// Notes a DTM that is an interval's one stamp. It stands as the end until the series is complete.
    #[inline]
    pub(super) fn has_interval_stamp(&mut self) {
        (self.has_intervals, self.open.marks_starts) = (true, self.interval_time == IntervalTime::Start);
    }

    /// A stamp that is not part of a series.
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
        let day = |stamp: Option<Stamp>| stamp.and_then(Stamp::date);
        let days = match (day(stamps.start), day(stamps.end)) {
            (start, end) if self.open.holds_totals && (stamps.end.is_none() || end.is_some()) => {
                start.or(series.start).zip(end.or(series.end))
            }
            (Some(start), Some(end)) if series.meter_type.is_none() => Some((start, end)),
            _ => None,
        };
        let period = match days {
            Some((start, end)) => (Some(When::Date(start)), Some(When::Date(end))),
            None => self.next_in_register(series, first, stamps),
        };
        let sent_offset = if matches!(period.1.or(period.0), Some(When::Time(_))) { self.dater.sent_offset } else { 0 };
        for reading in &mut series.readings[first..] {
            ((reading.start, reading.end), reading.sent_offset) = (period, sent_offset);
        }
    }

    /// The cadence from an interval that ends at `end` on, if that simply follows the last reading, which is dated.
    pub(super) fn cadence(&mut self, series: &Series, end: Stamp) -> Option<Cadence> {
        let (Some(Step::Minutes(minutes)), Stamp::Time { local, code }) = (self.dater.step, end) else { return None };
        let last = series.readings.last()?;
        let previous = self.register_of(last)?.end(last.direction).and_then(When::instant)?;
        self.dater.clocks.cadence(local, code, minutes).filter(|cadence| cadence.start() == previous)
    }

    /// Takes note of the readings that a cadence has dated. They are the last of the series.
    pub(super) fn end_cadence(&mut self, series: &Series) {
        let Some(last) = series.readings.last() else { return };
        (self.dater.sent_offset, self.in_skipped_run) = (last.sent_offset, false);
        if let Some(register) = self.register_of(last) {
            (*register.end(last.direction), register.last) = (last.end, Some(series.readings.len() - 1));
        }
    }

    fn register_of(&mut self, reading: &Reading) -> Option<&mut Register> {
        self.meters[self.open.meter?].registers.get_mut(&reading.unit)
    }

    #[inline]
    fn next_in_register(&mut self, series: &Series, index: usize, stamps: &Stamps) -> Period {
        let meter = self.open.meter.unwrap_or_else(|| self.find_meter(series));
        let (meter, reading) = (&mut self.meters[meter], &series.readings[index]);
        let register = meter.registers.entry(reading.unit).or_default();
        let last = register.last.replace(index);
        let previous = register.end(reading.direction);
        if let Some(meanings) = self.dater.both_meanings(stamps) {
            self.ambiguities.extend((index..series.readings.len()).map(|index| ((self.open.series, index), meanings)));
            meter.has_ambiguities = true;
        }
        self.dater.exists = true;
        let (period, is_settled) = if stamps.is_empty() {
            (self.dater.implied(series, index, last), !self.open.marks_starts)
        } else {
            (self.dater.stated(stamps, *previous), self.dater.stated_start(stamps).is_some())
        };
        if is_settled {
            self.open.settled.extend(index..series.readings.len());
        }
        if let Some(previous) = *previous {
            self.open.is_uneven |= period.0 != Some(previous);
            meter.is_disordered |= period.1.and_then(When::instant) <= previous.instant();
        }
        *previous = period.1.or(*previous);
        match self.skipped.last_mut() {
            _ if self.dater.exists => {}
            Some(run) if self.in_skipped_run => run.count += 1,
            _ => self.skipped.push(Skipped { segment: stamps.segment, count: 1 }),
        }
        self.in_skipped_run = !self.dater.exists;
        period
    }

    fn find_meter(&mut self, series: &Series) -> usize {
        self.dater.step = self.open.stated_step(series);
        let index = *self.meter_indexes.entry(key(series)).or_insert(self.meters.len());
        if index == self.meters.len() {
            self.meters.push(Meter::default());
        }
        self.meters[index].loops.push(self.open.series);
        *self.open.meter.insert(index)
    }

    pub(super) fn close(&mut self) {
        let dating = std::mem::take(&mut self.open);
        if let Some(meter) = dating.meter {
            self.meters[meter].registers.values_mut().for_each(|register| register.last = None);
        }
        if dating.meter.is_some() || dating.meter_type_at > 0 {
            self.closed.push(Dating { code: Some(self.dater.code), ..dating });
        }
    }

    /// Settles a series' interval, and with it the periods that had to wait for the spacing.
    fn complete(&mut self, dating: &Dating, series: &mut Series) -> Option<Finding> {
        let stated = dating.stated_step(series);
        series.interval_minutes = stated.and_then(Step::minutes);
        let (meter, code, clocks) = (&mut self.meters[dating.meter?], dating.code?, &mut self.dater.clocks);
        let is_timed = series.readings.iter().any(|reading| matches!(reading.end, Some(When::Time(_))));
        let is_open = dating.settled.len() < series.readings.len() && (dating.is_uneven || dating.marks_starts);
        let spacing = (is_open || is_timed && stated.is_none()).then(|| Spacing::of(&series.readings));
        let mut step = stated;
        if is_timed {
            step = stated.or_else(|| spacing.as_ref()?.commonest(&series.readings)).or(meter.step);
            meter.step = step;
            series.interval_minutes = step.and_then(Step::minutes);
            self.has_intervals |= series.interval_minutes.is_some();
        }
        let Dating { marks_starts, ref settled, .. } = *dating;
        let Some(step) = step else {
            let stamped = series.readings.iter_mut().filter(|reading| marks_starts && reading.start.is_none());
            stamped.for_each(|reading| reading.start = reading.end.take());
            return None;
        };
        let stamping = Stamping { step, is_stated: stated.is_some(), marks_starts, code, settled };
        let irregularity = spacing.and_then(|spacing| spacing.complete(&mut series.readings, &stamping, clocks));
        if let Step::Months(_) = step {
            series.readings.iter_mut().for_each(|reading| as_billing_period(reading, code, clocks));
        }
        let ((segment, minutes), usual) = irregularity.zip(step.minutes())?;
        let finding = if stated.is_some() {
            let message = format!("REF*MT gives an interval of {usual} minutes, and the times give one of {minutes}");
            Finding::warning(FindingCode::Guide, dating.meter_type_at, message).on_element(2)
        } else {
            let message = format!("the reading has an interval of {minutes} minutes, where most have {usual}");
            Finding::warning(FindingCode::Guide, segment, message)
        };
        Some(finding.by_rule("a loop has one interval; where its times disagree, they decide"))
    }

    pub(super) fn is_disordered(&self) -> bool {
        self.meters.iter().any(|meter| meter.is_disordered)
    }

    /// Completes the series that have ended. Before `finish`, that is right only if none turns out to be disordered.
    pub(super) fn complete_closed(&mut self, series: &mut [Series]) {
        for dating in std::mem::take(&mut self.closed) {
            let Some(finding) = self.complete(&dating, &mut series[dating.series]) else { continue };
            match &mut self.irregularity {
                Some((_, more)) => *more += 1,
                None => self.irregularity = Some((finding, 0)),
            }
        }
    }

    /// Completes every period. Says whether any reading was an interval.
    pub(super) fn finish(mut self, series: &mut [Series], findings: &mut Findings) -> bool {
        for meter in self.meters.iter().filter(|meter| meter.is_disordered && meter.has_ambiguities) {
            repeated_hour::settle(series, &meter.loops, &self.ambiguities);
        }
        self.complete_closed(series);
        if let Some((first, more)) = self.irregularity
            && let Some(index) = findings.add(|| first).filter(|_| more > 0)
        {
            findings.repeated(index, more);
        }
        for Skipped { segment, count } in self.skipped {
            let message = match count {
                1 => "a reading has a time that the clock skipped".to_owned(),
                _ => format!("{count} readings in a row have times that the clock skipped"),
            };
            let rule = "such a time is read as if the clock had not yet been changed";
            findings.add(|| Finding::warning(FindingCode::NonexistentTime, segment, message).by_rule(rule));
        }
        self.has_intervals
    }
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
    /// That of the last time, which they inherit too.
    sent_offset: i16,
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
                self.sent_offset = ((local - resolved.instant) / 60) as i16;
                self.clocks.show(resolved.instant)
            }
        }
    }

    /// For stamps in the fall's repeated hour, the earlier thing that they can mean and the later.
    #[inline]
    fn both_meanings(&mut self, stamps: &Stamps) -> Option<[Meaning; 2]> {
        let is_near =
            |stamp: &_| matches!(*stamp, Some(Stamp::Time { local, code }) if self.clocks.is_near_change(local, code));
        [stamps.start, stamps.end].iter().any(is_near).then_some(())?;
        let later_start = stamps.end.and(self.stated_start(stamps)).and_then(|start| {
            let earlier = self.resolve(start, None)?;
            self.resolve(start, earlier.instant()).filter(|later| *later != earlier)
        });
        let mut meaning = |previous| {
            let period = self.stated(stamps, previous);
            Some(Meaning { period, instant: period.1.or(period.0)?.instant()?, sent_offset: self.sent_offset })
        };
        let mut early = meaning(None)?;
        let late = meaning(early.period.1.or_else(|| When::at(early.instant + 1)))?;
        if late.instant > early.instant {
            return Some([early, late]);
        }
        // The end is certain, and says which start is meant.
        if later_start?.instant()? < early.instant {
            early.period.0 = later_start;
        }
        Some([early; 2])
    }

    #[inline]
    fn stated_start(&self, stamps: &Stamps) -> Option<Stamp> {
        let by_the_clock = matches!(self.step, Some(Step::Minutes(_)));
        match (stamps.start, stamps.end) {
            // Beside an interval's end, a bare start date says only which day it is.
            (Some(Stamp::Date(_)), Some(Stamp::Time { .. })) if by_the_clock => None,
            (Some(Stamp::Date(day)), Some(Stamp::Time { code, .. })) => {
                Some(Stamp::Time { local: midnight(day), code })
            }
            (Some(Stamp::Date(day)), None) if by_the_clock => {
                Some(Stamp::Time { local: midnight(day), code: self.code })
            }
            (start, _) => start,
        }
    }

    #[inline]
    fn stated(&mut self, stamps: &Stamps, previous: Option<When>) -> Period {
        let after = previous.and_then(When::instant);
        // A start may be the very instant at which the reading before it ended.
        let start = self.stated_start(stamps).and_then(|start| self.resolve(start, after.map(|after| after - 1)));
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
