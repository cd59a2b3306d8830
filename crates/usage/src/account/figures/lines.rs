//! Joins a meter to its replacement, and meters to the summary that follows them, so that a change is no gap.

use std::ops::Range;

use crate::account::reason::Reason;
use crate::account::resolve::{Roster, Usage};
use crate::account::span::{HOUR, Span, overlap};
use crate::account::track::{Entry, EntryFlag, Level, Track};
use crate::time::DAY;

/// One source's readings, as far as they follow each other.
pub(super) struct Run {
    /// The same for all runs of a source, which are next to each other and in order.
    pub source: usize,
    pub span: Span,
    /// The latest instant at which more readings would leave no gap.
    reach: i64,
    /// Its first and its last reading, as a track and an entry.
    pub first: (usize, usize),
    pub last: (usize, usize),
    /// The run that goes on from it, with or without a gap. It ends later.
    pub next: Option<usize>,
    pub previous: Option<usize>,
}

pub(super) struct Lines {
    /// The tracks of each source.
    pub sources: Vec<Vec<usize>>,
    pub runs: Vec<Run>,
    /// The runs before and after each gap.
    pub gaps: Vec<(usize, usize)>,
}

/// Whether it helps to make a year.
pub(super) fn is_of_year(entry: &Entry) -> bool {
    entry.is_read() && entry.mark != EntryFlag::Partial
}

impl Lines {
    /// `own` are the tracks of one measure, and `cycle` the time from one bill to the next.
    pub(super) fn of(usage: &Usage, own: Range<usize>, roster: &Roster, cycle: i64) -> Self {
        let sources = usage.grouped(own, |track| track.source);
        let runs = sources.iter().enumerate().flat_map(|(source, own)| runs(&usage.tracks, source, own)).collect();
        let mut lines = Self { sources, runs, gaps: Vec::new() };
        if lines.runs.len() > 1 {
            // Of two meters that stop together, the one that was replaced is the one that is no longer listed.
            let mut order = Vec::from_iter(0..lines.runs.len());
            order.sort_by_key(|at| {
                (roster.lists(usage.tracks[lines.runs[*at].last.0].source.meter), lines.runs[*at].span.end)
            });
            lines.join(&usage.tracks, &order);
            lines.bridge(&usage.tracks, &order, roster, cycle);
        }
        lines
    }

    fn is_first(&self, run: usize) -> bool {
        run == 0 || self.runs[run - 1].source != self.runs[run].source
    }

    fn is_last(&self, run: usize) -> bool {
        run + 1 == self.runs.len() || self.is_first(run + 1)
    }

    fn link(&mut self, before: usize, after: usize) {
        let is_later = |next: usize| self.runs[after].span.end > self.runs[next].span.end;
        if self.runs[before].next.is_none_or(is_later) {
            self.runs[before].next = Some(after);
        }
        self.runs[after].previous.get_or_insert(before);
    }

    /// Whether a reading is of a summary that has this subtractive source taken off, and so stands for it.
    fn is_netted(&self, tracks: &[Track], source: usize, (summary, entry): (usize, usize)) -> bool {
        let span = tracks[summary].entries[entry].span();
        let is_inside = |it: &Entry| {
            matches!(it.left_out, Some(Reason::InSummary | Reason::Superseded)) && overlap(&it.span(), &span)
        };
        let mut own = self.sources[source].iter().map(|at| &tracks[*at]).filter(|track| track.is_subtractive());
        tracks[summary].is_summary() && own.any(|track| track.entries[track.near(&span)].iter().any(is_inside))
    }

    /// Links runs of different sources that touch: first within a service, and then across a change of rate class.
    fn join(&mut self, tracks: &[Track], order: &[usize]) {
        let mut by_start = Vec::from_iter(0..self.runs.len());
        by_start.sort_by_key(|at| self.runs[*at].span.start);
        for within_service in [true, false] {
            let was_linked = Vec::from_iter(self.runs.iter().map(|run| [run.next.is_some(), run.previous.is_some()]));
            for before in order.iter().copied().filter(|at| !was_linked[*at][0]) {
                let end = self.runs[before].span.end;
                let from = by_start.partition_point(|at| self.runs[*at].span.start < end - DAY - HOUR);
                let until = by_start.partition_point(|at| self.runs[*at].span.start < end + 2 * DAY - HOUR);
                for &after in by_start[from..until].iter().filter(|at| !was_linked[**at][1]) {
                    let (old, new) = (&self.runs[before], &self.runs[after]);
                    let (old_track, new_track) = (&tracks[old.last.0], &tracks[new.first.0]);
                    let is_same = old_track.is_same_source(new_track);
                    let is_exchange =
                        !is_same && [old_track, new_track].iter().all(|it| it.source.level == Level::Meter);
                    let touches = new.span.start <= old.reach || is_exchange && old_track.is_intervals;
                    // A summary stands for any number of meters, and a meter for any number of its channels.
                    let is_free = (old.next.is_none() || old_track.is_summary() || is_same)
                        && (new.previous.is_none() || new_track.is_summary() || is_same);
                    let fits = old.source != new.source
                        && old_track.is_metered() == new_track.is_metered()
                        && (old_track.is_subtractive() == new_track.is_subtractive()
                            || self.is_netted(tracks, old.source, new.first)
                            || self.is_netted(tracks, new.source, old.last))
                        && new.span.end > end
                        && new.span.start > old.span.start
                        && (!within_service || is_same || old_track.service.matches(&new_track.service))
                        && (!is_exchange || self.is_last(before) || self.is_first(after));
                    if touches && is_free && fits {
                        self.link(before, after);
                    }
                }
            }
        }
    }

    /// Links across the gaps: within a source, and from one that stops to one that starts in its place.
    fn bridge(&mut self, tracks: &[Track], order: &[usize], roster: &Roster, cycle: i64) {
        for before in 0..self.runs.len() {
            let is_open = |after: usize| self.runs[before].next.is_none() || self.runs[after].previous.is_none();
            if !self.is_last(before) && is_open(before + 1) {
                self.gaps.push((before, before + 1));
                self.runs[before].next = Some(before + 1);
                self.runs[before + 1].previous = Some(before);
            }
        }
        let mut starts = Vec::from_iter((0..self.runs.len()).filter(|at| self.runs[*at].previous.is_none()));
        starts.sort_by_key(|at| self.runs[*at].span.start);
        for &before in order {
            let (old, old_track) = (&self.runs[before], &tracks[self.runs[before].last.0]);
            // A new meter may run beside the old one for some days.
            let overlap = if roster.meters.is_empty() || roster.lists(old_track.source.meter) { 0 } else { cycle };
            let earliest = (old.span.end - overlap).max(old.span.start + overlap);
            let later = &starts[starts.partition_point(|at| self.runs[*at].span.start < earliest)..];
            let follows = |at: &&usize| {
                let new = &self.runs[**at];
                new.previous.is_none()
                    && new.span.end > old.span.end
                    && tracks[new.first.0].is_metered() == old_track.is_metered()
            };
            if let Some(&after) = later.iter().filter(|_| old.next.is_none()).find(follows) {
                if self.runs[after].span.start > old.reach {
                    self.gaps.push((before, after));
                }
                self.link(before, after);
            }
        }
    }

    /// For each run, the last one of its line.
    pub(super) fn ends(&self) -> Vec<usize> {
        let mut ends = Vec::from_iter(0..self.runs.len());
        let mut order = ends.clone();
        order.sort_by_key(|at| std::cmp::Reverse(self.runs[*at].span.end));
        order.into_iter().for_each(|at| ends[at] = self.runs[at].next.map_or(at, |next| ends[next]));
        ends
    }
}

fn runs(tracks: &[Track], source: usize, own: &[usize]) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    let join = |next: &mut Run, last: &mut Run| {
        let touches = (last.span.start..=last.reach).contains(&next.span.start);
        if touches && next.span.end > last.span.end {
            (last.span.end, last.reach, last.last) = (next.span.end, next.reach, next.last);
        }
        touches
    };
    for &at in own {
        for (place, entry) in tracks[at].entries.iter().enumerate().filter(|(_, entry)| is_of_year(entry)) {
            let (span, reach) = (entry.span(), tracks[at].reach(entry));
            let mut run =
                Run { source, span, reach, first: (at, place), last: (at, place), next: None, previous: None };
            if !runs.last_mut().is_some_and(|last| join(&mut run, last)) {
                runs.push(run);
            }
        }
    }
    runs.sort_by_key(|run| run.span.start);
    runs.dedup_by(join);
    runs
}
