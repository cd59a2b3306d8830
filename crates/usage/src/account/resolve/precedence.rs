//! Says which tracks stand for which, and in what order they are settled against each other.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Usage;
use super::choice::{Relation, shows_net};
use super::clash::{Side, clashes, width};
use crate::account::doubt::{Affected, Doubt};
use crate::account::reason::Reason;
use crate::account::span::Cover;
use crate::account::track::{Entry, Level, Measure, Track};
use crate::{Purpose, Quality};

impl<'a> Usage<'a> {
    /// Bills against bills and intervals against intervals, of one source.
    pub(super) fn prefer_newer(&mut self) {
        for (measure, own) in self.measures().into_iter().filter(|(_, own)| own.len() > 1) {
            let all = Vec::from_iter(own);
            let kinds = Vec::from_iter(all.chunk_by(|a, b| self.tracks[*a].kind() == self.tracks[*b].kind()));
            let mut before = 0;
            for kind in kinds {
                let is_linked = |a: &Track, b: &Track| a.is_intervals == b.is_intervals && a.is_same_source(b);
                let found = clashes(&self.tracks, [&all[..before], kind], true, is_linked);
                let is_revised = found.iter().any(|clash| self.revises_actual_reads(clash));
                for clash in &found {
                    if !is_revised && self.is_estimate_of_actual_read(clash) {
                        clash[0].leave_out(&mut self.tracks, |_| Some(Reason::Reread));
                    } else {
                        self.settle(clash, Relation::Same);
                    }
                }
                before += kind.len();
                if measure.adds_up() {
                    self.settle_rate_classes(kind);
                }
            }
        }
    }

    fn is_estimate_of_actual_read(&self, [newer, older]: &[Side; 2]) -> bool {
        let corrects = |track: &Track| matches!(track.record.purpose, Some(Purpose::Correction | Purpose::Replacement));
        newer.is_all(Quality::Estimated, &self.tracks)
            && older.is_all(Quality::Actual, &self.tracks)
            && newer.cover() == older.cover()
            && older.covers(newer, &self.tracks)
            && !newer.tracks(&self.tracks).any(corrects)
    }

    /// A utility that has changed its actual reads has taken the older set back, also where it now only estimates.
    fn revises_actual_reads(&self, [newer, older]: &[Side; 2]) -> bool {
        [newer, older].iter().all(|side| side.is_all(Quality::Actual, &self.tracks))
            && newer.cover() == older.cover()
            && newer.sum(&self.tracks, |_| true) != older.sum(&self.tracks, |_| true)
    }

    /// One meter in two services at once: its energy is divided between them, unless each has just the same.
    fn settle_rate_classes(&mut self, kind: &[usize]) {
        let mut meters: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for &at in kind.iter().filter(|at| self.tracks[**at].source.level == Level::Meter) {
            meters.entry(self.tracks[at].source).or_default().push(at);
        }
        for own in meters.into_values() {
            for next in 1..own.len() {
                for [first, second] in clashes(&self.tracks, [&own[..next], &own[next..=next]], false, |_, _| true) {
                    let [one, other] = [&first, &second].map(|side| side.sum(&self.tracks, |_| true));
                    if one == other && first.cover() == second.cover() {
                        second.leave_out(&mut self.tracks, |_| Some(Reason::Repeated));
                    } else {
                        let (track, entry) = self.anchor(&second);
                        let subject = self.tracks[track].subject();
                        let message = format!(
                            "{subject} is reported under two services {}, and both count",
                            self.period(&second)
                        );
                        self.doubts.push(Doubt::new(None, Affected::None, (track, entry), message));
                    }
                }
            }
        }
    }

    /// Bills against intervals, and then summaries against meters.
    pub(super) fn prefer_whole(&mut self) {
        for (measure, own) in self.measures().into_iter().filter(|(_, own)| own.len() > 1) {
            if measure.adds_up() {
                let (intervals, bills): (Vec<_>, Vec<_>) = own.clone().partition(|at| self.tracks[*at].is_intervals);
                for clash in clashes(&self.tracks, [&bills, &intervals], false, |a, b| a.is_same_source(b)) {
                    self.settle(&clash, Relation::Intervals);
                }
            }
            self.settle_summaries(measure, own.clone());
            if measure.adds_up() {
                self.restate_intervals(own.clone());
                self.settle_unmatched_intervals(own.clone());
            }
            self.drop_covered_missing_reads(own.clone());
            if measure.is_use() {
                self.find_partial_meters(own);
            }
        }
        if self.records.len() > 1 {
            self.drop_superseded_demands();
        }
    }

    pub(super) fn of_level(&self, own: Range<usize>, level: Level) -> Vec<usize> {
        own.filter(|at| self.tracks[*at].source.level == level).collect()
    }

    fn settle_summaries(&mut self, measure: Measure, own: Range<usize>) {
        let (summaries, meters) = (self.of_level(own.clone(), Level::Summary), self.of_level(own, Level::Meter));
        if summaries.is_empty() || meters.is_empty() {
            return;
        }
        let roster = self.roster(measure.commodity);
        let named = BTreeSet::from_iter(meters.iter().filter_map(|at| self.tracks[*at].source.meter));
        let silent = roster.meters.iter().filter(|meter| !named.contains(*meter)).count();
        let adopted = self.adopted_meters(&summaries, &meters);
        let is_linked = |summary: &Track, meter: &Track| {
            (summary.is_of_service(meter) || adopted.contains(&(summary.set, meter.source.meter)))
                && (measure.adds_up() || summary.is_intervals == meter.is_intervals)
        };
        for &at in &summaries {
            let summary = &self.tracks[at];
            let is_present = |meter: &&Track| roster.meters.is_empty() || roster.lists(meter.source.meter);
            let members =
                meters.iter().map(|at| &self.tracks[*at]).filter(|it| is_linked(summary, it)).filter(is_present);
            // A listed meter without readings may be in any summary.
            let is_only = summaries
                .iter()
                .all(|it| !self.tracks[*it].overlaps(summary) || self.tracks[*it].is_of_service(summary));
            self.tracks[at].width = width(members) + if is_only { silent } else { 0 };
        }
        let found = clashes(&self.tracks, [&summaries, &meters], false, is_linked);
        let mut always_net = BTreeMap::new();
        for clash in &found {
            if let Some(is_net) = shows_net(clash, &self.tracks) {
                *always_net.entry(self.tracks[clash[0].pieces[0].track].source).or_insert(true) &= is_net;
            }
        }
        for [summary, mut meters] in found {
            let is_net = always_net.get(&self.tracks[summary.pieces[0].track].source) == Some(&true);
            let mut points = BTreeMap::<_, usize>::new();
            for (piece, track) in summary.pieces.iter().zip(summary.tracks(&self.tracks)) {
                let own = points.entry(track.source).or_insert(0);
                *own = track.entries[piece.entries.start].service_points().max(*own);
                meters.width = meters.width.max(track.width);
            }
            meters.width = meters.width.max(points.into_values().sum());
            self.settle(&[summary, meters], Relation::Meters { is_net });
        }
    }

    /// Meters whose service has no summary in a set, and which that set's summaries must include all the same: it lists
    /// them, has no loop for them, and counts enough service points. Their rate class has changed since.
    fn adopted_meters(&self, summaries: &[usize], meters: &[usize]) -> BTreeSet<(usize, Option<&'a str>)> {
        let mut adopted = BTreeSet::new();
        for own in summaries.chunk_by(|a, b| self.tracks[*a].kind() == self.tracks[*b].kind()) {
            let Track { set, record, .. } = self.tracks[own[0]];
            let listed = record.details.as_ref().map_or(&[][..], |details| &details.meters);
            let reported = BTreeSet::from_iter(record.series.iter().filter_map(|series| series.meter.as_ref()));
            let unreported = BTreeSet::from_iter(listed.iter().filter(|it| !reported.contains(it)).map(String::as_str));
            let points = |at: &usize| self.tracks[*at].entries.last().map_or(1, Entry::service_points);
            if own.iter().map(points).sum::<usize>() >= unreported.len() {
                let is_stray = |meter: &&Track| !own.iter().any(|at| self.tracks[*at].is_of_service(meter));
                let strays = meters.iter().map(|at| &self.tracks[*at]).filter(is_stray).map(|meter| meter.source.meter);
                adopted.extend(strays.filter(|it| it.is_some_and(|it| unreported.contains(it))).map(|it| (set, it)));
            }
        }
        adopted
    }

    /// Newer account intervals that match no service replace all metered readings that nothing else of their set does.
    fn settle_unmatched_intervals(&mut self, own: Range<usize>) {
        let candidates = own.clone().filter(|at| self.tracks[*at].is_summary() && self.tracks[*at].is_intervals);
        for newer in self.grouped(candidates, |track| track.rank) {
            let (tracks, rank) = (&self.tracks, self.tracks[newer[0]].rank);
            let is_near = |at: &usize| newer.iter().any(|it| tracks[*it].overlaps(&tracks[*at]));
            let older = Vec::from_iter(
                own.clone().filter(|at| tracks[*at].rank > rank && tracks[*at].is_metered()).filter(is_near),
            );
            let is_matched = |at: usize, others: &[usize]| others.iter().any(|it| tracks[*it].is_related(&tracks[at]));
            let unmatched = Vec::from_iter(newer.iter().copied().filter(|at| !is_matched(*at, &older)));
            let peers = Vec::from_iter(own.clone().filter(|at| tracks[*at].rank == rank));
            let older = Vec::from_iter(older.into_iter().filter(|at| !is_matched(*at, &peers)));
            for clash in clashes(tracks, [&unmatched, &older], false, |_, _| true) {
                self.settle(&clash, Relation::Meters { is_net: false });
            }
        }
    }

    /// Newer intervals that give a demand replace a bill's demand along with its use.
    fn drop_superseded_demands(&mut self) {
        for at in 0..self.tracks.len() {
            let demand = &self.tracks[at];
            if demand.measure.is_demand() && !demand.is_intervals {
                let used = || self.tracks.iter().filter(|it| it.measure.is_use() && it.overlaps(demand));
                let bills =
                    used().filter(|it| (it.set, it.source) == (demand.set, demand.source)).flat_map(|it| &it.entries);
                let replaced: Cover = bills.filter(|it| !it.is_current()).map(Entry::span).collect();
                let newer = used()
                    .filter(|it| it.rank < demand.rank && it.interval_minutes.is_some_and(|minutes| minutes <= 60));
                let measured: Cover = newer.flat_map(Track::read).map(Entry::span).collect();
                let old = self.tracks[at]
                    .entries
                    .iter_mut()
                    .filter(|it| replaced.contains(&it.span()) && measured.contains(&it.span()));
                old.for_each(|entry| entry.left_out = Some(Reason::Superseded));
            }
        }
    }

    /// A missing read hides no value, and is itself counted once.
    fn drop_covered_missing_reads(&mut self, own: Range<usize>) {
        for at in own.clone() {
            let track = &self.tracks[at];
            if track.traits.has_missing {
                let others = own
                    .clone()
                    .filter(|it| *it != at && self.tracks[*it].overlaps(track) && self.tracks[*it].is_related(track));
                let counted = |other: usize| {
                    let entries = self.tracks[other].entries.iter();
                    entries.filter(move |it| it.is_read() || other < at && it.left_out.is_none()).map(Entry::span)
                };
                let cover: Cover = others.flat_map(counted).collect();
                let covered =
                    self.tracks[at].entries.iter_mut().filter(|it| it.is_missing() && cover.overlaps(&it.span()));
                covered.for_each(|entry| entry.left_out = Some(Reason::Missing));
            }
        }
    }
}
