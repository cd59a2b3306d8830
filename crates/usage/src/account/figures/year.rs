//! The last twelve months of each line, and what keeps them from being a whole year.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::{Timestamp, ToSpan};

use super::lines::{Lines, is_of_year};
use crate::account::doubt::between;
use crate::account::reason::Reason;
use crate::account::resolve::{Roster, Usage};
use crate::account::span::{Cover, Span, middle};
use crate::account::track::{Entry, Level, Measure, Track, quoted};
use crate::time::DAY;
use crate::{BillFrequency, FindingCode};

/// Twelve bills seldom make exactly a year.
const YEAR_DAYS: Range<i64> = 350..381;
/// By so much a line may start later than its twelve months do, and still make a year.
const LATE_START: i64 = 15 * DAY;

/// How a fault bears on the figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effect {
    /// It is only said.
    None,
    /// What there is, is whole, but it is no year.
    NoYear,
    Gap,
    /// A meter is missing for good, so that not even the peak is known.
    Absent,
}

pub(in crate::account) struct Fault {
    pub code: Option<FindingCode>,
    pub segment: u32,
    pub message: String,
    pub(super) effect: Effect,
    /// The source that lacks a part of its year, and that part. A meter without any readings has no source.
    pub(super) hole: Option<(Option<usize>, Span)>,
}

pub(in crate::account) struct Year {
    pub(super) lines: Lines,
    /// Each source's twelve months. A reading is in them if its middle is.
    pub(super) windows: Vec<Span>,
    /// The twelve months up to the account's last use.
    pub(super) window: Span,
    /// The time from the first reading of the latest line's year to its end.
    pub(super) seconds: i64,
    /// The last tracks of the lines that run to the end.
    pub(super) running: Vec<usize>,
    pub(super) faults: Vec<Fault>,
}

impl Year {
    /// The faults of a single set that has several sources, or lists a meter that it does not report.
    pub(in crate::account) fn faults_of_set(usage: &Usage, measure: Measure, own: Range<usize>) -> Vec<Fault> {
        let (first, details) = (&usage.tracks[own.start], usage.tracks[own.start].record.details.as_ref());
        let is_first = |meter: &String| Some(meter.as_str()) == first.source.meter;
        let is_plain =
            own.len() == 1 && details.is_none_or(|it| it.meters.iter().all(is_first) && it.unmetered.is_none());
        if is_plain { Vec::new() } else { Self::of(usage, measure, own).map(|year| year.faults).unwrap_or_default() }
    }

    /// `own` are the tracks of `measure`. `None` if nothing was read.
    pub(super) fn of(usage: &Usage, measure: Measure, own: Range<usize>) -> Option<Self> {
        let (roster, cycle) = (usage.roster(measure.commodity), cycle(usage, own.clone()));
        let lines = Lines::of(usage, own, &roster, cycle);
        let end = lines.runs.iter().map(|run| run.span.end).max()?;
        let until = |end: i64| {
            let zoned = Timestamp::from_second(end).map(|at| at.to_zoned_datetime(usage.zone.clone()));
            zoned.map_or(end, |end| end.saturating_sub(1.year()).timestamp().as_second())..end
        };
        let (window, ends) = (until(end), lines.ends());
        let mut windows = vec![window.clone(); lines.sources.len()];
        for (run, last) in lines.runs.iter().zip(&ends) {
            let own = lines.runs[*last].span.end;
            windows[run.source] = if own < end && end - own <= cycle { until(own) } else { window.clone() };
        }
        let mut year = Self { lines, windows, window, seconds: 0, running: Vec::new(), faults: Vec::new() };
        let starts = year.starts(&usage.tracks);
        year.find_gaps(usage, &starts);
        year.check_ends(usage, &roster, cycle, &starts);
        year.find_absent(usage, measure, &roster);
        Some(year)
    }

    /// The readings of the year, with their tracks.
    pub(super) fn entries<'t, 'a>(
        &self,
        tracks: &'t [Track<'a>],
    ) -> impl Iterator<Item = (&'t Track<'a>, &'t Entry<'a>)> {
        (0..self.windows.len()).flat_map(move |source| self.entries_of(source, tracks))
    }

    pub(super) fn entries_of<'t, 'a>(
        &self,
        source: usize,
        tracks: &'t [Track<'a>],
    ) -> impl Iterator<Item = (&'t Track<'a>, &'t Entry<'a>)> {
        let window = &self.windows[source];
        self.lines.sources[source].iter().flat_map(move |at| {
            let track = &tracks[*at];
            let inside = track.entries[track.near(window)]
                .iter()
                .filter(|it| is_of_year(it) && window.contains(&middle(&it.span())));
            inside.map(move |entry| (track, entry))
        })
    }

    /// The twelve months that a track is judged by, of whatever measure it is.
    pub(super) fn window_of(&self, track: &Track, tracks: &[Track]) -> &Span {
        let source = self.lines.sources.binary_search_by_key(&track.source, |own| tracks[own[0]].source);
        source.map_or(&self.window, |source| &self.windows[source])
    }

    pub(super) fn effect(&self) -> Effect {
        self.faults.iter().map(|fault| fault.effect).max().unwrap_or(Effect::None)
    }

    /// For each run, where its line's first reading of the year starts, if that is in this run or before it.
    fn starts(&self, tracks: &[Track]) -> Vec<Option<i64>> {
        let first_of = |source: usize| {
            let window = &self.windows[source];
            let firsts = self.lines.sources[source].iter().filter_map(|at| {
                let mut near = tracks[*at].entries[tracks[*at].near(window)].iter();
                near.find(|it| is_of_year(it) && window.contains(&middle(&it.span()))).map(|entry| entry.start)
            });
            firsts.min()
        };
        let (firsts, runs) = (Vec::from_iter((0..self.windows.len()).map(first_of)), &self.lines.runs);
        let mut order = Vec::from_iter(0..runs.len());
        order.sort_by_key(|at| runs[*at].span.end);
        let mut starts = vec![None; runs.len()];
        for at in order {
            let own = firsts[runs[at].source]
                .filter(|first| *first < runs[at].span.end)
                .map(|first| first.max(runs[at].span.start));
            starts[at] = runs[at].previous.and_then(|previous| starts[previous]).or(own);
        }
        starts
    }

    fn find_gaps(&mut self, usage: &Usage, starts: &[Option<i64>]) {
        for &(before, after) in &self.lines.gaps {
            let (old, new) = (&self.lines.runs[before], &self.lines.runs[after]);
            let (gap, window) = (old.span.end..new.span.start, &self.windows[new.source]);
            let is_in_year =
                starts[before].is_some() || middle(&gap) >= window.start || gap.end > window.start + LATE_START;
            let (track, next) = (&usage.tracks[old.last.0], &usage.tracks[new.first.0]);
            let entry = &next.entries[new.first.1];
            let when = between(track.entries[old.last.1].reading.end, entry.reading.start);
            // A gap within one source has its finding already, and two services need not follow each other.
            let is_change = old.source != new.source;
            let code = if next.is_intervals { FindingCode::IntervalGap } else { FindingCode::PeriodGap };
            let code = (is_change && track.is_of_service(next)).then_some(code);
            let successor = if is_change { format!(", when {} starts", next.subject()) } else { String::new() };
            self.faults.push(Fault {
                code,
                segment: entry.reading.segment,
                message: format!("{} has no readings {when}{successor}", track.subject()),
                effect: if is_in_year { Effect::Gap } else { Effect::None },
                hole: is_in_year.then(|| (Some(old.source), gap.start.max(window.start)..gap.end)),
            });
        }
    }

    /// Each line should run from the start of its twelve months to the account's end, or within a cycle of it.
    fn check_ends(&mut self, usage: &Usage, roster: &Roster, cycle: i64, starts: &[Option<i64>]) {
        let (tracks, runs) = (&usage.tracks, &self.lines.runs);
        let mut fault = |(track, entry): (usize, usize), code, effect, hole, what: String| {
            let (segment, message) =
                (tracks[track].entries[entry].reading.segment, format!("{} {what}", tracks[track].subject()));
            self.faults.push(Fault { code, segment, message, effect, hole });
        };
        let is_listed = |track: &Track| roster.lists(track.source.meter) || !track.is_metered() && roster.has_unmetered;
        let has_meters = runs.iter().any(|run| tracks[run.first.0].is_metered());
        let is_late = |at: usize| {
            runs[at].previous.is_none() && runs[at].span.start > self.windows[runs[at].source].start + LATE_START
        };
        let is_short = (0..runs.len()).all(|at| {
            runs[at].previous.is_some() || is_late(at) || has_meters && !tracks[runs[at].first.0].is_metered()
        });
        // The line that gives the year its length: whether it is metered and whole, its end, and that length.
        let mut latest = (false, i64::MIN, 0);
        for (at, run) in runs.iter().enumerate() {
            let (first, last, window) = (&tracks[run.first.0], &tracks[run.last.0], &self.windows[run.source]);
            if is_late(at) {
                let (day, hole) = (usage.day(run.span.start), Some((Some(run.source), window.start..run.span.start)));
                if is_short
                    || run.span.start - window.start <= cycle + LATE_START
                    || !is_seen_to_stop(usage, first, run.span.start, -cycle)
                {
                    fault(
                        run.first,
                        None,
                        Effect::NoYear,
                        hole,
                        format!("starts only on {day}, which leaves less than twelve months"),
                    );
                } else {
                    fault(
                        run.first,
                        None,
                        Effect::None,
                        None,
                        format!("starts only on {day}, so the year has it only from then on"),
                    );
                }
            }
            if run.next.is_some() {
                continue;
            }
            if self.window.end - run.span.end > cycle {
                let (day, hole) =
                    (usage.day(run.span.end), Some((Some(run.source), run.span.end.max(window.start)..window.end)));
                let stops = format!("stops on {day}, and the account's use goes on to {}", usage.day(window.end));
                if is_listed(last) {
                    fault(run.last, Some(FindingCode::Incomplete), Effect::Absent, hole, stops);
                } else if !is_seen_to_stop(usage, last, run.span.end, cycle) {
                    fault(run.last, None, Effect::Absent, hole, stops);
                } else if run.span.end > window.start && (last.source.level != Level::Meter || roster.meters.is_empty())
                {
                    fault(run.last, None, Effect::None, None, stops);
                }
                continue;
            }
            self.running.push(run.last.0);
            let start = starts[at].unwrap_or(run.span.end);
            latest = latest.max((
                last.is_metered() && start <= window.start + LATE_START,
                run.span.end,
                run.span.end - start,
            ));
            let (days, origin) = (
                (run.span.end - start + DAY / 2) / DAY,
                std::iter::successors(Some(at), |at| runs[*at].previous).last(),
            );
            if !YEAR_DAYS.contains(&days) && !origin.is_some_and(is_late) {
                let hole = (start > window.start).then_some((Some(run.source), window.start..start));
                let what = format!(
                    "has {days} days in its last twelve months, and a year has {} to {}",
                    YEAR_DAYS.start,
                    YEAR_DAYS.end - 1
                );
                fault(run.last, None, Effect::NoYear, hole, what);
            }
        }
        self.seconds = latest.2;
    }

    /// Listed meters that have no readings of energy, where no summary could cover them.
    fn find_absent(&mut self, usage: &Usage, measure: Measure, roster: &Roster) {
        let reported =
            || usage.tracks.iter().filter(|it| it.measure.commodity == measure.commodity && it.measure.is_energy());
        let is_present = |track: &&Track| track.entries.iter().any(Entry::is_current);
        let named = BTreeSet::from_iter(reported().filter(is_present).filter_map(|track| track.source.meter));
        let mut absent = Vec::from_iter(
            roster.meters.iter().filter(|it| !named.contains(*it)).map(|it| format!("meter {}", quoted(it))),
        );
        if !absent.is_empty() {
            let summaries = || reported().filter(|track| track.is_summary() && track.measure.is_use());
            let entries =
                summaries().flat_map(|track| &track.entries).filter(|it| it.left_out != Some(Reason::Superseded));
            let cover: Cover = entries.map(Entry::span).collect();
            // A meter of another service runs beside the summaries, and may be read on other days.
            let is_beside = |track: &Track| {
                2 * cover.seconds_within(&track.extent) > track.extent.end - track.extent.start
                    && !summaries().any(|it| it.is_of_service(track))
            };
            let sources = (0..self.windows.len()).filter(|source| {
                self.lines.sources[*source]
                    .iter()
                    .map(|at| &usage.tracks[*at])
                    .any(|it| it.is_metered() && !is_beside(it))
            });
            let metered: Cover =
                sources.flat_map(|source| self.entries_of(source, &usage.tracks)).map(|(_, it)| it.span()).collect();
            let uncovered = metered.iter().map(|span| span.end - span.start - cover.seconds_within(&span)).sum::<i64>();
            absent.retain(|_| !cover.overlaps(&self.window) || uncovered > 2 * DAY);
        }
        if roster.has_unmetered && reported().all(Track::is_metered) {
            absent.push("unmetered service".to_owned());
        }
        self.faults.extend(absent.into_iter().map(|what| Fault {
            code: Some(FindingCode::Incomplete),
            segment: 1,
            message: format!("the account lists {what}, which has no readings of use"),
            effect: Effect::Absent,
            hole: Some((None, self.window.clone())),
        }));
    }
}

/// The most time from one read to the next.
pub(super) fn cycle(usage: &Usage, own: Range<usize>) -> i64 {
    let stated = usage.newest(|record| record.details.as_ref()?.bill_cycle.as_ref()?.frequency);
    // The middle one of a track's bills, so that one missed read does not make an account bimonthly.
    let typical = |track: &Track| {
        let mut lengths = Vec::from_iter(track.entries.iter().map(|entry| entry.end - entry.start));
        let middle = lengths.len() / 2;
        *lengths.select_nth_unstable(middle).1
    };
    let longest = usage.tracks[own].iter().filter(|track| !track.is_intervals).map(typical).max().unwrap_or(0);
    let days = match stated {
        _ if stated == Some(BillFrequency::Quarterly) || longest > 75 * DAY => 95,
        _ if stated == Some(BillFrequency::Bimonthly) || longest > 45 * DAY => 65,
        _ => 35,
    };
    // A day may have 25 hours.
    days * DAY + DAY / 2
}

/// Whether the sets show that a source had no use past `edge`, and do not just fail to say: a history of the whole
/// account, no older than the track's set, goes on without it for over a cycle. A negative cycle looks backward.
pub(super) fn is_seen_to_stop(usage: &Usage, track: &Track, edge: i64, cycle: i64) -> bool {
    let reaches = |extent: &Span, by: i64| if cycle > 0 { extent.end > edge + by } else { extent.start < edge + by };
    let is_witness = |other: &&Track| {
        let speaks = other.set == track.set || other.record.restates() && (cycle < 0 || other.rank < track.rank);
        other.measure == track.measure && speaks
    };
    let mut own = usage.tracks.iter().filter(|other| other.measure == track.measure && other.source == track.source);
    !own.any(|it| {
        it.rank <= track.rank
            && reaches(&it.extent, cycle.signum() * DAY)
            && it.entries.iter().any(|it| it.is_current() && reaches(&it.span(), 0))
    }) && usage.tracks.iter().filter(is_witness).any(|other| reaches(&other.extent, cycle))
}
