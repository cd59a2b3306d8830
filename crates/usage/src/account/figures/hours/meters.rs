//! Which meters make up an hour, and when each lacks readings.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::grid::is_within_an_hour;
use crate::account::figures::lines::{Lines, is_of_year};
use crate::account::figures::year::{Effect, Year, cycle, is_seen_to_stop};
use crate::account::resolve::Usage;
use crate::account::span::{Cover, Span};
use crate::account::track::{Entry, EntryFlag, Measure, Track};

/// A meter or a summary, with all that replace it or that it replaces.
pub(super) struct Meter<'t, 'a> {
    pub entries: Vec<(&'t Track<'a>, &'t Entry<'a>)>,
    /// The time for which it should have readings, and has none that can be used.
    pub holes: Cover,
    /// The time of its readings and its holes.
    pub in_service: Cover,
}

impl<'t, 'a> Meter<'t, 'a> {
    /// `own` are the tracks of `measure`. A meter should cover `extent`, unless the sets show it to be new or removed.
    pub(super) fn all(usage: &'t Usage<'a>, measure: Measure, own: Range<usize>, extent: &Span) -> Vec<Self> {
        let (tracks, roster, cycle) = (&usage.tracks, usage.roster(measure.commodity), cycle(usage, own.clone()));
        let Lines { sources, runs, .. } = Lines::of(usage, own, &roster, cycle);
        let links = runs.iter().enumerate();
        let links = links.flat_map(|(at, run)| run.next.into_iter().chain(run.previous).map(move |other| (at, other)));
        let line = common::groups(runs.len(), links);
        let mut lines = BTreeMap::<usize, (Vec<_>, Vec<Span>)>::new();
        for (at, run) in runs.iter().enumerate() {
            let (entries, holes) = lines.entry(line[at]).or_default();
            let (first, last, Span { start, end }) = (&tracks[run.first.0], &tracks[run.last.0], run.span.clone());
            let is_new = || start - extent.start > cycle && is_seen_to_stop(usage, first, start, -cycle);
            let is_removed = || {
                extent.end - end > cycle && !roster.lists(last.source.meter) && is_seen_to_stop(usage, last, end, cycle)
            };
            holes.push(match run.previous {
                Some(previous) => runs[previous].span.end..start,
                None if is_new() => start..start,
                None => extent.start..start,
            });
            holes.push(match run.next {
                Some(next) => end..runs[next].span.start,
                None if is_removed() => end..end,
                None => end..extent.end,
            });
            for track in sources[run.source].iter().map(|at| &tracks[*at]) {
                let near = track.entries[track.near(&run.span)].iter();
                for entry in near.filter(|it| is_of_year(it) && run.span.contains(&it.start)) {
                    if entry.mark == EntryFlag::Short || !is_within_an_hour(entry) {
                        holes.push(entry.span());
                        continue;
                    }
                    // A meter that ignores daylight saving has no reading for one hour in the fall.
                    let bridged = entry.start..entry.own_span().start;
                    holes.extend((!bridged.is_empty()).then_some(bridged));
                    entries.push((track, entry));
                }
            }
        }
        let meter = |(entries, holes): (Vec<(&'t Track<'a>, &'t Entry<'a>)>, Vec<Span>)| {
            let holes = Cover::from_iter(holes);
            let in_service = entries.iter().map(|(_, entry)| entry.span()).chain(holes.iter()).collect();
            Self { entries, holes, in_service }
        };
        lines.into_values().map(meter).collect()
    }
}

/// The time in which the whole account, `usage`, has use that these intervals do not report: that of a meter that is
/// read monthly, of unmetered service, or of a listed meter that has no readings at all.
pub(super) fn beside_intervals(usage: &Usage, measure: Measure, intervals: &[Track]) -> Cover {
    let Some(own) = usage.tracks_of(measure) else { return Cover::default() };
    let is_absent = |year: Year| {
        year.faults.iter().any(|fault| fault.effect == Effect::Absent && matches!(fault.hole, Some((None, _))))
    };
    if measure.is_use() && Year::of(usage, measure, own.clone()).is_some_and(is_absent) {
        return std::iter::once(i64::MIN..i64::MAX).collect();
    }
    let mut beside = Vec::new();
    for bills in usage.tracks[own].iter().filter(|track| !track.is_intervals) {
        let related = Vec::from_iter(intervals.iter().filter(|it| it.is_related(bills)));
        let sources = BTreeSet::from_iter(related.iter().map(|it| it.source)).len();
        let is_whole = |entry: &Entry| {
            let meters = bills.width.max(entry.service_points());
            !bills.is_summary() || sources >= meters || related.iter().any(|it| it.is_summary())
        };
        let reported: Cover = related.iter().map(|it| it.extent.clone()).collect();
        for entry in bills.read() {
            let mut from = entry.start;
            for span in reported.within(entry.span()).filter(|_| is_whole(entry)) {
                beside.push(from..span.start);
                from = span.end;
            }
            beside.push(from..entry.end);
        }
    }
    beside.into_iter().collect()
}
