//! Chooses an account's unit, where it has use in units that do not convert.

use std::ops::Range;

use crate::Commodity;
use crate::account::resolve::Usage;
use crate::account::span::{Cover, extent, middle};
use crate::account::track::{Entry, Measure, Track};
use crate::account::units;

pub(super) struct Choice {
    pub measure: Measure,
    pub tracks: Range<usize>,
    /// Where the last use ends that is known only in another unit, with that use's track.
    pub unconverted: Option<(i64, usize)>,
}

/// The unit that leaves out the least: nothing, or else only older use.
pub(super) fn choose(usage: &Usage, commodity: Option<Commodity>) -> Option<Choice> {
    let mut measures = usage.measures();
    measures.retain(|(measure, own)| {
        let has_entries =
            || usage.tracks[own.clone()].iter().flat_map(|track| &track.entries).any(|it| it.left_out.is_none());
        measure.commodity == commodity && measure.is_use() && has_entries()
    });
    let choices = measures.iter().map(|(measure, own)| {
        let others = measures.iter().filter(|(other, _)| other != measure).flat_map(|(_, tracks)| tracks.clone());
        let unconverted =
            others.filter_map(|at| Some((unconverted(&usage.tracks[at], &usage.tracks[own.clone()])?, at))).max();
        Choice { measure: *measure, tracks: own.clone(), unconverted }
    });
    choices.min_by_key(|it| (it.unconverted.map(|(end, _)| end), it.measure.unit.and_then(units::preference)))
}

/// The end of a track's last reading that `own`, in their unit, do not measure too.
fn unconverted(track: &Track, own: &[Track]) -> Option<i64> {
    let points = track.read().last()?.service_points();
    let stands_for = |it: &&Track| it.is_related(track) && (it.is_summary() || !track.is_summary());
    let spans = |it: &Track| {
        Cover::from_iter(
            it.entries.iter().filter(|it| it.is_current() && it.reading.quantity.is_some()).map(Entry::span),
        )
    };
    let listed = track.record.details.as_ref().map_or(0, |details| details.meters.len());
    let members = own.iter().filter(|it| track.is_summary() && !it.is_summary() && it.is_related(track));
    let by_members = Cover::at_least(points.max(listed), members.flat_map(Track::cover));
    let measured: Cover = own.iter().filter(stands_for).flat_map(spans).chain(by_members).collect();
    let is_measured = |entry: &Entry| measured.overlaps(&(middle(&entry.span())..middle(&entry.span()) + 1));
    // Intervals in ccf beside bills in therms may run past them. The account's `start` and `end` tell that.
    let all = extent(own.iter().map(|it| it.extent.clone()))?;
    let is_second_measure = track.read().any(is_measured);
    let lost = track.read().filter(|it| !is_measured(it) && (!is_second_measure || all.contains(&middle(&it.span()))));
    lost.map(|entry| entry.end).max()
}
