//! A monthly history restates the whole account for its periods, whatever meters and rate classes older sets had. A
//! correction does not, so one that changes them leaves a doubt.

use std::ops::Range;

use super::Usage;
use super::choice::Relation;
use super::clash::clashes;
use crate::account::doubt::{Affected, Doubt};
use crate::account::reason::Reason;
use crate::account::span::{Cover, Span, extent};
use crate::account::track::{Entry, Level, Track};
use crate::time::DAY;
use crate::{Purpose, Record, Series, When};

/// How much later than the others a meter's history may begin because it is read on another day.
const LONGEST_CYCLE: i64 = 65 * DAY;

impl Record {
    /// Whether it is a history with bills of metered use.
    pub(in crate::account) fn restates(&self) -> bool {
        let mut metered = self.series.iter().filter(|series| !series.is_unmetered());
        self.purpose == Some(Purpose::History)
            && metered.any(|series| series.readings.first().is_some_and(|it| matches!(it.end, Some(When::Date(_)))))
    }

    /// Whether it says that the account has this source, and has no other loop that could hold it.
    fn leaves_room_for(&self, track: &Track) -> bool {
        let Some(details) = &self.details else { return false };
        let has_summary = || self.series.iter().any(|series| series.meter.is_none() && !series.is_unmetered());
        match track.source.level {
            Level::Meter => details.meters.iter().any(|it| Some(it.as_str()) == track.source.meter) && !has_summary(),
            Level::Summary => false,
            Level::Unmetered => details.unmetered == Some(true) && !self.series.iter().any(Series::is_unmetered),
        }
    }
}

impl Usage<'_> {
    /// The tracks of use of each set that restates, by commodity, the newest first.
    fn restating(&self, among: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
        let tracks = among.filter(|at| self.tracks[*at].measure.is_use());
        let mut sets = self.grouped(tracks, |track| (track.rank, track.measure.commodity));
        sets.retain(|own| self.tracks[own[0]].record.restates());
        sets
    }

    /// The time of these tracks' bills, unless a newer set or an actual read has taken their place.
    fn billed<'t>(&self, tracks: impl Iterator<Item = &'t usize>) -> Cover {
        let bills = tracks.map(|at| &self.tracks[*at]).filter(|track| !track.is_intervals);
        let stands =
            |it: &&Entry| it.reading.quantity.is_some() && it.is_current() && it.left_out != Some(Reason::Reread);
        bills.flat_map(|track| &track.entries).filter(stands).map(Entry::span).collect()
    }

    /// Leaves out the older bills, in any unit.
    pub(super) fn restate(&mut self) {
        if self.records.len() < 2 {
            return;
        }
        for newer in self.restating(0..self.tracks.len()) {
            let Track { rank, record, measure, .. } = self.tracks[newer[0]];
            let whole = self.billed(newer.iter());
            let Some(all) = whole.extent() else { continue };
            for at in 0..self.tracks.len() {
                let track = &self.tracks[at];
                let is_older = track.rank > rank && track.measure.commodity == measure.commodity;
                if !is_older || track.is_intervals || !whole.overlaps(&track.extent) {
                    continue;
                }
                let matching = Vec::from_iter(newer.iter().copied().filter(|it| self.tracks[*it].is_related(track)));
                let (own, own_extent) =
                    (self.billed(matching.iter()), extent(matching.iter().map(|it| self.tracks[*it].extent.clone())));
                let has_room = record.leaves_room_for(track);
                let is_restated = |span: Span| match &own_extent {
                    None => !has_room && whole.overlaps(&span),
                    Some(extent) => {
                        let is_before = span.end <= extent.start && extent.start - all.start > LONGEST_CYCLE;
                        let is_after = span.start >= extent.end && all.end - extent.end > LONGEST_CYCLE;
                        own.overlaps(&span) || (is_before || is_after) && whole.contains(&span)
                    }
                };
                let restated = self.tracks[at].entries.iter_mut().filter(|it| is_restated(it.span()));
                restated.for_each(|entry| entry.left_out = Some(Reason::Superseded));
            }
        }
    }

    /// A correction whose meter or service is not in the set that it names may add one that was forgotten, or give the
    /// same use its right label. Nothing says which, if that set also has one that the correction lacks.
    pub(super) fn doubt_relabeling_corrections(&mut self) {
        for &(set, correction) in self.records.iter().filter(|(_, it)| it.purpose == Some(Purpose::Correction)) {
            let Some(reference) = correction.previous_reference.as_deref() else { continue };
            let tracks = &self.tracks;
            let of_use = || (0..tracks.len()).filter(|at| tracks[*at].measure.is_use() && tracks[*at].is_metered());
            let is_named = |it: &Track| it.set != set && it.record.reference.as_deref() == Some(reference);
            let own = Vec::from_iter(of_use().filter(|at| tracks[*at].set == set));
            let named = Vec::from_iter(of_use().filter(|at| is_named(&tracks[*at])));
            let [added, dropped] = [(&own, &named), (&named, &own)].map(|(these, others)| {
                let is_matched = |at: &usize| others.iter().any(|it| tracks[*it].is_related(&tracks[*at]));
                Vec::from_iter(these.iter().copied().filter(|at| !is_matched(at)))
            });
            let found = clashes(tracks, [&added, &dropped], false, |a, b| a.measure == b.measure);
            let Some([new, old]) = found.iter().max_by_key(|[new, _]| new.pieces[0].span.start) else { continue };
            let (track, when) = (new.pieces[0].track, self.period(new));
            let (subject, other) = (tracks[track].subject(), tracks[old.pieces[0].track].subject());
            let message =
                format!("a correction has {subject} {when}, the set that it names has {other}, and both count");
            let pieces = found.iter().flat_map(|[new, _]| &new.pieces).filter(|piece| piece.track == track);
            let mut earlier = Vec::from_iter(pieces.flat_map(|piece| piece.entries.clone()));
            if let Some(entry) = earlier.pop() {
                self.doubts.push(Doubt { earlier, ..Doubt::new(None, Affected::All, (track, entry), message) });
            }
        }
    }

    /// Older intervals of a meter or a service that a newer history lacks stay only where they agree with its totals.
    pub(super) fn restate_intervals(&mut self, own: Range<usize>) {
        for newer in self.restating(own.clone()) {
            let (tracks, Track { rank, record, .. }) = (&self.tracks, &self.tracks[newer[0]]);
            let older = Vec::from_iter(own.clone().filter(|at| tracks[*at].rank > *rank && tracks[*at].is_intervals));
            let is_matched = |at: usize, others: &[usize]| {
                others.iter().any(|it| tracks[*it].overlaps(&tracks[at]) && tracks[*it].is_related(&tracks[at]))
            };
            let is_stray = |at: &usize| !is_matched(*at, &newer) && !record.leaves_room_for(&tracks[*at]);
            let strays = Vec::from_iter(older.iter().copied().filter(is_stray));
            let unmatched =
                Vec::from_iter(newer.iter().copied().filter(|at| tracks[*at].is_metered() && !is_matched(*at, &older)));
            let (whole, contested) = (self.billed(newer.iter()), self.billed(unmatched.iter()));
            for &at in &strays {
                let entries = self.tracks[at].entries.iter_mut();
                let restated = entries.filter(|it| whole.overlaps(&it.span()) && !contested.overlaps(&it.span()));
                restated.for_each(|entry| entry.left_out = Some(Reason::Superseded));
            }
            for clash in clashes(&self.tracks, [&unmatched, &strays], false, |_, _| true) {
                self.settle(&clash, Relation::Intervals);
            }
        }
    }
}
