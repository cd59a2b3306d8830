//! Chooses, where two sides report the same energy, the one that counts.
//!
//! A side that is preferred still gives way if it would leave a hole that the other side fills: no reading is divided,
//! and a part of a period cannot be taken out of it.

use super::Usage;
use super::clash::Side;
use crate::account::doubt::{Affected, Doubt, differ, period};
use crate::account::reason::Reason;
use crate::account::span::deepest;
use crate::account::track::{Entry, Track};
use crate::{Purpose, Quality};

/// What a clash's second side is to its first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Relation {
    /// The same source, in an older set or another loop.
    Same,
    Intervals,
    /// `is_net` holds if, for all that other periods show, the summary has its subtractive meters taken off.
    Meters {
        is_net: bool,
    },
}

/// A summary may be of the additive meters alone, or already have the subtractive ones taken off. `None` if its
/// figures do not tell.
pub(super) fn shows_net([summary, meters]: &[Side; 2], tracks: &[Track]) -> Option<bool> {
    if meters.tracks(tracks).all(Track::is_subtractive) || !meters.tracks(tracks).any(Track::is_subtractive) {
        return None;
    }
    let total = summary.sum(tracks, |_| true);
    let (net, gross) = (meters.sum(tracks, |_| true), meters.sum(tracks, |track| !track.is_subtractive()));
    let is_nearer = net.saturating_sub(total).abs() < gross.saturating_sub(total).abs();
    (net != gross && !differ([total, if is_nearer { net } else { gross }], 1)).then_some(is_nearer)
}

impl Usage<'_> {
    /// Leaves one side out, and doubts two totals of one set that disagree.
    pub(super) fn settle(&mut self, clash @ [first, second]: &[Side; 2], relation: Relation) {
        let tracks = &self.tracks;
        let measure = tracks[first.pieces[0].track].measure;
        let ranks = clash.each_ref().map(|side| side.rank(tracks));
        let covers = [
            first.covers(second, tracks),
            second.covers(first, tracks) && (measure.adds_up() || relation == Relation::Same),
        ];
        let all_intervals = clash.each_ref().map(|side| side.tracks(tracks).all(|track| track.is_intervals));
        let any_intervals = clash.each_ref().map(|side| side.tracks(tracks).any(|track| track.is_intervals));

        let of_meters = matches!(relation, Relation::Meters { .. });
        let is_subtracted = |track: &Track| of_meters && track.is_subtractive();
        let total = first.sum(tracks, |_| true);
        let (gross, less) = (second.sum(tracks, |track| !is_subtracted(track)), second.sum(tracks, is_subtracted));
        let has_additive = !second.tracks(tracks).all(is_subtracted);
        let is_net = of_meters && shows_net(clash, tracks).unwrap_or(relation == Relation::Meters { is_net: true });
        let sums = [total, if is_net { gross.saturating_add(less) } else { gross }];
        let covers = [covers[0], covers[1] && has_additive];
        let agree = covers == [true, true] && !differ(sums, 1);

        let finer = (0..2).find(|side| {
            any_intervals[*side] && !any_intervals[1 - side] || all_intervals[*side] && !all_intervals[1 - side]
        });
        let preferred = match finer {
            Some(side) if agree || ranks[0] == ranks[1] && all_intervals[side] => side,
            _ => usize::from(ranks[1] < ranks[0]),
        };
        let lacks_meters = of_meters && deepest(second.pieces.iter().map(|it| it.span.clone())) < second.width;
        let winner = match covers {
            _ if relation == Relation::Same && ranks[0] < ranks[1] && !any_intervals[0] => 0,
            [true, false] => 0,
            [false, true] => 1,
            [false, false] if lacks_meters || !has_additive || !measure.adds_up() => 0,
            _ => preferred,
        };

        let is_billed = |(_, entry): (&Track, &Entry)| entry.is(Quality::Billed);
        let is_comparable = || {
            let billed = first.entries(tracks).any(is_billed);
            first.entries(tracks).chain(second.entries(tracks)).all(|it| is_billed(it) == billed)
        };
        // What is only a part of the other side disagrees with it by exceeding it.
        let may_disagree = match covers {
            [true, true] => true,
            [true, false] => sums[1] > sums[0] && less.is_zero() && total.is_sign_positive(),
            _ => false,
        };
        if ranks[0] == ranks[1] && measure.is_energy() && may_disagree && differ(sums, 1) && is_comparable() {
            let (subject, when) = (tracks[first.pieces[0].track].subject(), self.period(first));
            let others = match relation {
                Relation::Same => "another loop has",
                Relation::Intervals => "its intervals add up to",
                Relation::Meters { .. } => "its meters add up to",
            };
            let message = format!("{subject} is {} {when}, but {others} {}", sums[0], sums[1]);
            self.doubts.push(Doubt::of_totals(self.anchor(first), sums, message));
        }

        let reason = match (relation, winner) {
            _ if !any_intervals[winner] && all_intervals[1 - winner] && !covers[1 - winner] && !lacks_meters => {
                Reason::InBill
            }
            _ if ranks[winner] < ranks[1 - winner] => Reason::Superseded,
            (Relation::Same, _) => Reason::InOtherLoop,
            (Relation::Intervals, 0) => Reason::InBill,
            (Relation::Intervals, _) => Reason::InIntervals,
            (Relation::Meters { .. }, 0) => Reason::InSummary,
            (Relation::Meters { .. }, _) => Reason::InMeters,
        };
        let stays = |track: &Track| winner == 0 && is_subtracted(track) && !is_net;
        let is_lost = |it: &&Track| it.rank < ranks[0] && it.record.purpose == Some(Purpose::Correction) && !stays(it);
        if winner == 0
            && !agree
            && measure.is_energy()
            && let Some(corrected) = second.tracks(tracks).find(is_lost)
        {
            let (subject, when) = (corrected.subject(), self.period(second));
            let message = format!("{subject} was corrected {when}, but only an older total covers all of that use");
            self.doubts.push(Doubt::new(None, Affected::None, self.anchor(first), message));
        }
        clash[1 - winner].leave_out(&mut self.tracks, |track| (!stays(track)).then_some(reason));
    }

    pub(super) fn anchor(&self, side: &Side) -> (usize, usize) {
        (side.pieces[0].track, side.pieces[0].entries.start)
    }

    pub(super) fn period(&self, side: &Side) -> String {
        let (track, entry) = self.anchor(side);
        let first = &self.tracks[track].entries[entry];
        period(first, side.entries(&self.tracks).map(|(_, it)| it).max_by_key(|it| it.end).unwrap_or(first))
    }
}
