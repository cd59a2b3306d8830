//! Gaps, overlaps and missing reads within one track, with one finding for each run of them.

use std::collections::BTreeMap;

use super::track::{Entry, Grain, Track};
use crate::usage::finding::Findings;
use crate::usage::time::DAY;
use crate::usage::{Direction, Finding, FindingCode, Quality, TimeOfUse, When};

/// A stretch of time, and the segment that its finding stands on.
struct Run {
    from: Option<When>,
    until: Option<When>,
    end: i64,
    segment: u32,
}

/// Stretches in order of their starts. Those that touch are joined.
struct Runs {
    /// How far apart an end and a start may be and still touch.
    slack: i64,
    runs: Vec<Run>,
}

impl Runs {
    /// From the start of one entry to the end of another.
    fn add(&mut self, from: &Entry, until: &Entry) {
        match self.runs.last_mut() {
            Some(run) if from.start <= run.end + self.slack => {
                if until.end > run.end {
                    (run.end, run.until) = (until.end, until.reading.end);
                }
            }
            _ => self.runs.push(Run {
                from: from.reading.start,
                until: until.reading.end,
                end: until.end,
                segment: from.reading.segment,
            }),
        }
    }
}

/// A bill has a quantity for each time of use, and may give each both as measured and as billed. Those share a period
/// without overlapping.
#[derive(Default)]
struct Registers<'t> {
    /// For each time of use, the measured and the billed entry that reach furthest.
    furthest: BTreeMap<Option<TimeOfUse>, [Option<&'t Entry<'t>>; 2]>,
}

impl<'t> Registers<'t> {
    /// Adds an entry, and gives an earlier one that it overlaps.
    fn clash(&mut self, entry: &'t Entry<'t>) -> Option<&'t Entry<'t>> {
        let register = self.furthest.entry(entry.reading.time_of_use.filter(|time| !time.is_whole())).or_default();
        let billed = usize::from(entry.reading.quality == Some(Quality::Billed));
        let same_days = |other: &&Entry| (other.start, other.end) == (entry.start, entry.end);
        let shares_days = |other: &&Entry| entry.start < other.end;
        let alike = register[billed].filter(|other| shares_days(other) || same_days(other));
        let unlike = register[1 - billed].filter(|other| shares_days(other) && !same_days(other));
        if register[billed].is_none_or(|other| entry.end >= other.end) {
            register[billed] = Some(entry);
        }
        alike.or(unlike)
    }
}

pub(super) fn check(track: &Track, findings: &mut Findings) {
    let (gap, overlap, slack, rule) = match track.measure.grain {
        Grain::Intervals => (
            FindingCode::IntervalGap,
            FindingCode::IntervalOverlap,
            0,
            "each interval starts where the one before it ends",
        ),
        Grain::Periods => (
            FindingCode::PeriodGap,
            FindingCode::PeriodOverlap,
            DAY,
            "each billing period starts on the day that the one before it ends, or on the next",
        ),
    };
    let mut report = |code, what: &str, run: &Run, rule: &'static str| {
        let [from, until] = [run.from, run.until].map(|when| when.map(|when| when.to_string()).unwrap_or_default());
        let message = format!("{} {what} from {from} to {until}", subject(track));
        findings.add(|| Finding::warning(code, run.segment, message).by_rule(rule));
    };
    let (mut overlaps, mut missing) = (Runs { slack, runs: Vec::new() }, Runs { slack, runs: Vec::new() });
    let mut furthest: Option<&Entry> = None;
    let mut registers = Registers::default();
    for entry in &track.entries {
        let Entry { start, end, reading } = *entry;
        if end < start {
            let run = Run { from: reading.start, until: reading.end, end, segment: reading.segment };
            report(FindingCode::Guide, "runs backward", &run, "a period ends after it starts");
            continue;
        }
        if let Some(furthest) = furthest.filter(|furthest| start > furthest.end + slack) {
            let run = Run { from: furthest.reading.end, until: reading.start, end: start, segment: reading.segment };
            report(gap, "has no readings", &run, rule);
        }
        let clash = match track.measure.grain {
            Grain::Intervals => furthest.filter(|furthest| start < furthest.end),
            Grain::Periods => registers.clash(entry),
        };
        if let Some(earlier) = clash {
            overlaps.add(entry, if earlier.end < end { earlier } else { entry });
        }
        if reading.quality == Some(Quality::Missing) {
            missing.add(entry, entry);
        }
        if furthest.is_none_or(|furthest| end > furthest.end) {
            furthest = Some(entry);
        }
    }
    for run in &overlaps.runs {
        report(overlap, "is reported more than once", run, rule);
    }
    for run in &missing.runs {
        report(FindingCode::MissingReads, "has missing reads", run, "a missing read has no quantity, and is not zero");
    }
}

pub(super) fn subject(track: &Track) -> String {
    let unit = track.measure.unit.as_ref().map_or("usage", |unit| unit.name());
    let received = if track.measure.direction == Some(Direction::Received) { " received" } else { "" };
    match (track.source.meter, &track.source.r#loop) {
        (Some(meter), _) => format!("{unit}{received} of meter {:.30}", meter.escape_debug().to_string()),
        (None, Some(r#loop)) => format!("{unit}{received} of the {} loop", r#loop.name()),
        (None, None) => format!("{unit}{received}"),
    }
}
