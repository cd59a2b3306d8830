//! What the resolver finds in one set by itself. No finding depends on the order of the loops, and each costs time in
//! proportion to the readings, never to the time that they span.

use jiff::tz::TimeZone;

use super::doubt::{between, period};
use super::figures::Year;
use super::reason::Reason;
use super::resolve::Usage;
use super::track::{Entry, EntryFlag, Track};
use crate::finding::Findings;
use crate::{Finding, FindingCode, Purpose, Quality, Reading, Record, When};

pub(crate) fn check(record: &Record, findings: &mut Findings) {
    // Bills alone are compared only with each other, which needs no zone.
    let is_timed = |reading: &Reading| matches!(reading.end, Some(When::Time(_)));
    let has_intervals = record.series.iter().flat_map(|series| &series.readings).any(is_timed);
    let mut usage = Usage::new(record.dialect.zone.clone().filter(|_| has_intervals).unwrap_or(TimeZone::UTC));
    usage.add(0, record, |_, _| None);
    usage.resolve();

    let mut report = |code: FindingCode, segment: u32, message: String| {
        findings.add(|| Finding::warning(code, segment, message).by_rule(rule(code)));
    };
    for backward in usage.aside.iter().filter(|it| it.reason == Reason::Backward) {
        let when = between(backward.reading.start, backward.reading.end);
        report(FindingCode::Guide, backward.reading.segment, format!("a reading runs backward {when}"));
    }
    for (measure, own) in usage.measures() {
        for source in usage.grouped(own.clone(), |track| (track.source, track.r#loop, track.is_intervals)) {
            check_continuity(&usage.tracks, &source, &mut report);
        }
        if measure.is_use() && record.purpose != Some(Purpose::Cancellation) {
            for fault in Year::faults_of_set(&usage, measure, own) {
                if let Some(code) = fault.code {
                    report(code, fault.segment, fault.message);
                }
            }
        }
    }
    for doubt in &usage.doubts {
        if let Some(code) = doubt.code {
            report(code, doubt.entry(&usage.tracks).reading.segment, doubt.message.clone());
        }
    }
    if record.purpose != Some(Purpose::Cancellation) && !usage.tracks.is_empty() {
        for series in record.series.iter().filter(|series| series.readings.is_empty()) {
            if let Some((start, end)) =
                series.start.zip(series.end).filter(|(start, end)| start.tomorrow().is_ok_and(|it| it < *end))
            {
                report(FindingCode::Incomplete, 1, format!("a loop from {start} to {end} has no readings"));
            }
        }
    }
    let tags = record.details.iter().flat_map(|details| &details.icap_tags);
    tags.filter_map(|tag| tag.fault()).for_each(|fault| report(FindingCode::Implausible, 1, fault));
}

fn rule(code: FindingCode) -> &'static str {
    use FindingCode::*;
    match code {
        IntervalGap | IntervalOverlap => "each interval starts where the one before it ends",
        PeriodGap | PeriodOverlap => {
            "each billing period starts on the day that the one before it ends, or on the next"
        }
        MissingReads => "a missing read has no quantity, and is not zero",
        TotalMismatch => "a total agrees with its parts, its meters and its intervals within 1%",
        Incomplete => "a set reports each listed meter and each register for all of its time",
        Implausible => "a figure that is hard to believe is not used to price a year",
        _ => "a period ends after it starts",
    }
}

/// Gaps, overlaps and missing reads of one source, with one finding for each run of them.
fn check_continuity(tracks: &[Track], source: &[usize], report: &mut impl FnMut(FindingCode, u32, String)) {
    let (track, mut merged) = (&tracks[source[0]], Vec::new());
    let has_fault = track.traits.has_breaks || track.traits.has_missing;
    if source.len() == 1 && !has_fault {
        return;
    }
    if source.len() > 1 {
        merged.extend(source.iter().flat_map(|at| &tracks[*at].entries));
        merged.sort_by_key(|entry: &Entry| (entry.start, entry.end));
    }
    let entries = if merged.is_empty() { &track.entries } else { &merged };
    let (gap, overlap) = match track.is_intervals {
        true => (FindingCode::IntervalGap, FindingCode::IntervalOverlap),
        false => (FindingCode::PeriodGap, FindingCode::PeriodOverlap),
    };
    // The first and the last entry of each run.
    let (mut overlaps, mut missing) = (Vec::<[&Entry; 2]>::new(), Vec::<[&Entry; 2]>::new());
    let mut furthest = &entries[0];
    for entry in entries {
        if entry.start > track.reach(furthest) {
            let when = between(furthest.reading.end, entry.reading.start);
            report(gap, entry.reading.segment, format!("{} has no readings {when}", track.subject()));
        }
        if matches!(entry.left_out, Some(Reason::Repeated | Reason::Overlapped)) || entry.mark == EntryFlag::Overlapping
        {
            extend(&mut overlaps, track, entry);
        }
        if entry.is(Quality::Missing) {
            extend(&mut missing, track, entry);
        }
        if entry.end > furthest.end {
            furthest = entry;
        }
    }
    for (code, what, runs) in
        [(overlap, "is reported more than once", overlaps), (FindingCode::MissingReads, "has missing reads", missing)]
    {
        for [first, last] in runs {
            report(code, first.reading.segment, format!("{} {what} {}", track.subject(), period(first, last)));
        }
    }
}

fn extend<'e, 'a>(runs: &mut Vec<[&'e Entry<'a>; 2]>, track: &Track, entry: &'e Entry<'a>) {
    match runs.last_mut().filter(|[_, last]| entry.start <= track.reach(last)) {
        Some([_, last]) if entry.end > last.end => *last = entry,
        Some(_) => {}
        None => runs.push([entry, entry]),
    }
}
