//! Finds where two sides report the same energy: the smallest stretches of time that can be given to one side or the
//! other without dividing a reading.

use std::collections::BTreeMap;
use std::ops::Range;

use rust_decimal::Decimal;

use crate::Quality;
use crate::account::reason::Reason;
use crate::account::span::{Cover, Span, deepest, extent};
use crate::account::track::{Entry, EntryFlag, Source, Track};
use crate::time::DAY;

/// Intervals are compared with intervals over so long, in which a rounding does not show and a wrong month does.
const COMPARED: i64 = 30 * DAY;

/// Entries of one track without a gap: a bill with its registers, or a run of intervals.
#[derive(Clone)]
pub(super) struct Piece {
    pub track: usize,
    pub entries: Range<usize>,
    pub span: Span,
}

pub(super) struct Side {
    /// In the order of time. There is at least one.
    pub pieces: Vec<Piece>,
    /// How many sources the side has at once, here or at other times.
    pub width: usize,
}

impl Side {
    pub(super) fn entries<'t, 'a>(
        &self,
        tracks: &'t [Track<'a>],
    ) -> impl Iterator<Item = (&'t Track<'a>, &'t Entry<'a>)> {
        self.pieces.iter().flat_map(|piece| {
            let track = &tracks[piece.track];
            track.entries[piece.entries.clone()].iter().filter(|entry| entry.is_read()).map(move |entry| (track, entry))
        })
    }

    pub(super) fn tracks<'t, 'a>(&self, tracks: &'t [Track<'a>]) -> impl Iterator<Item = &'t Track<'a>> {
        self.pieces.iter().map(|piece| &tracks[piece.track])
    }

    /// Of the tracks that `keep` accepts.
    pub(super) fn sum(&self, tracks: &[Track], keep: impl Fn(&Track) -> bool) -> Decimal {
        let quantities =
            self.entries(tracks).filter(|(track, _)| keep(track)).filter_map(|(track, it)| track.quantity(it));
        quantities.fold(Decimal::ZERO, |sum, more| sum.saturating_add(more.0))
    }

    pub(super) fn cover(&self) -> Cover {
        self.pieces.iter().map(|piece| piece.span.clone()).collect()
    }

    /// Whether it has all of its sources and registers for all of the other side's time.
    pub(super) fn covers(&self, other: &Self, tracks: &[Track]) -> bool {
        let whole = self
            .pieces
            .iter()
            .filter(|piece| tracks[piece.track].entries[piece.entries.start].mark != EntryFlag::Short);
        Cover::at_least(self.width, whole.map(|piece| piece.span.clone())).contains_all(&other.cover())
    }

    /// Its newest record's rank.
    pub(super) fn rank(&self, tracks: &[Track]) -> usize {
        self.tracks(tracks).map(|track| track.rank).min().unwrap_or_default()
    }

    pub(super) fn is_all(&self, quality: Quality, tracks: &[Track]) -> bool {
        self.entries(tracks).all(|(_, entry)| entry.is(quality))
    }

    pub(super) fn leave_out(&self, tracks: &mut [Track], reason: impl Fn(&Track) -> Option<Reason>) {
        for piece in &self.pieces {
            let (reason, track) = (reason(&tracks[piece.track]), &mut tracks[piece.track]);
            // A total takes its parts with it when it is superseded.
            let (near, Span { start, end }) = (track.near(&piece.span), piece.span.clone());
            let goes =
                |it: &Entry| start <= it.start && it.end <= end && (it.is_read() || reason == Some(Reason::Superseded));
            track.entries[near].iter_mut().filter(|entry| goes(entry)).for_each(|entry| entry.left_out = reason);
        }
    }
}

/// `is_linked` says whether a track of the first side and one of the second measure the same energy. With `by_quality`,
/// estimated intervals are kept apart from the others.
pub(super) fn clashes(
    tracks: &[Track],
    sides: [&[usize]; 2],
    by_quality: bool,
    is_linked: impl Fn(&Track, &Track) -> bool,
) -> Vec<[Side; 2]> {
    components(tracks, sides, is_linked).iter().flat_map(|sides| of_component(tracks, sides, by_quality)).collect()
}

/// The groups of tracks that links join.
fn components(
    tracks: &[Track],
    [first, second]: [&[usize]; 2],
    is_linked: impl Fn(&Track, &Track) -> bool,
) -> Vec<[Vec<usize>; 2]> {
    let mut groups: Vec<[Vec<usize>; 2]> = Vec::new();
    let mut group_of: BTreeMap<usize, usize> = BTreeMap::new();
    for &at in second {
        let (own, mut joined) = (groups.len(), [Vec::new(), vec![at]]);
        for &other in
            first.iter().filter(|it| tracks[**it].overlaps(&tracks[at]) && is_linked(&tracks[**it], &tracks[at]))
        {
            match group_of.insert(other, own) {
                None => joined[0].push(other),
                Some(earlier) if earlier == own => {}
                Some(earlier) => {
                    let [firsts, seconds] = std::mem::take(&mut groups[earlier]);
                    group_of.extend(firsts.iter().map(|it| (*it, own)));
                    joined[0].extend(firsts);
                    joined[1].extend(seconds);
                }
            }
        }
        groups.push(joined);
    }
    groups.retain(|[firsts, _]| !firsts.is_empty());
    groups
}

/// How many sources run at once. A meter and its replacement may share the day of the exchange.
pub(super) fn width<'t, 'a: 't>(tracks: impl Iterator<Item = &'t Track<'a>>) -> usize {
    let mut extents: BTreeMap<Source, Span> = BTreeMap::new();
    for track in tracks {
        let is_current = |entry: &&Entry| entry.is_current() && entry.left_out != Some(Reason::IgnoredMeter);
        let (first, last) = (track.entries.iter().find(is_current), track.entries.iter().rfind(is_current));
        let Some((first, last)) = first.zip(last) else { continue };
        let extent = extents.entry(track.source).or_insert(first.start..last.end);
        *extent = extent.start.min(first.start)..extent.end.max(last.end);
    }
    deepest(extents.into_values().map(|Span { start, end }| start..end - DAY.min((end - start) / 2)))
}

fn of_component(tracks: &[Track], sides: &[Vec<usize>; 2], by_quality: bool) -> Vec<[Side; 2]> {
    // Each track's side, and its entries that the other side may reach.
    let reached = |side: usize| {
        let other = extent(sides[1 - side].iter().map(|at| tracks[*at].extent.clone())).unwrap_or_default();
        sides[side].iter().map(move |&at| (side, at, tracks[at].near(&other)))
    };
    let members = Vec::from_iter(reached(0).chain(reached(1)));
    let cut = |cuts: &[i64]| {
        let mut pieces = [Vec::new(), Vec::new()];
        members
            .iter()
            .for_each(|(side, at, near)| cut_track(tracks, *at, near.clone(), cuts, by_quality, &mut pieces[*side]));
        pieces
    };
    let mut pieces = cut(&[]);
    if members.iter().any(|(_, at, _)| tracks[*at].is_intervals) {
        pieces = cut(&cuts(tracks, &pieces));
    }

    let covers = pieces.each_ref().map(|own| Cover::from_iter(own.iter().map(|piece| piece.span.clone())));
    let contested =
        pieces.into_iter().enumerate().flat_map(|(side, own)| own.into_iter().map(move |piece| (side, piece)));
    let mut contested = Vec::from_iter(contested.filter(|(side, piece)| covers[1 - side].overlaps(&piece.span)));
    contested.sort_by_key(|(_, piece)| piece.span.start);
    let widths = sides.each_ref().map(|side| width(side.iter().map(|at| &tracks[*at])));
    let (mut found, mut end) = (Vec::<[Side; 2]>::new(), i64::MIN);
    for (side, piece) in contested {
        if piece.span.start >= end {
            found.push(widths.map(|width| Side { pieces: Vec::new(), width }));
        }
        end = end.max(piece.span.end);
        found.last_mut().into_iter().for_each(|clash| clash[side].pieces.push(piece.clone()));
    }
    found
}

/// Where runs of intervals are divided: wherever any piece starts or ends, and around an interval that lies across that.
fn cuts(tracks: &[Track], pieces: &[Vec<Piece>; 2]) -> Vec<i64> {
    let all = || pieces.iter().flatten();
    let mut cuts = Vec::from_iter(all().flat_map(|piece| [piece.span.start, piece.span.end]));
    if all().all(|piece| tracks[piece.track].is_intervals) {
        for piece in &pieces[0] {
            let mut starts = tracks[piece.track].entries[piece.entries.clone()].iter().map(|entry| entry.start);
            cuts.extend(std::iter::successors(Some(piece.span.start), |last| {
                starts.find(|start| *start >= last + COMPARED)
            }));
        }
    }
    cuts.sort_unstable();
    cuts.dedup();
    let mut around = Vec::new();
    for piece in all().filter(|piece| tracks[piece.track].is_intervals) {
        let entries = &tracks[piece.track].entries[piece.entries.clone()];
        let inside = cuts[cuts.partition_point(|cut| *cut <= piece.span.start)..].iter();
        for &cut in inside.take_while(|cut| **cut < piece.span.end) {
            let before = &entries[entries.partition_point(|entry| entry.start < cut) - 1];
            around.extend([before.start, before.end].into_iter().filter(|_| before.end > cut));
        }
    }
    cuts.extend(around);
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

fn cut_track(
    tracks: &[Track],
    index: usize,
    near: Range<usize>,
    cuts: &[i64],
    by_quality: bool,
    pieces: &mut Vec<Piece>,
) {
    let track = &tracks[index];
    let (mut next_cut, mut was_estimated) = (i64::MIN, false);
    for (entry, at) in track.entries[near.clone()].iter().zip(near).filter(|(entry, _)| entry.is_read()) {
        let is_estimated = by_quality && entry.is(Quality::Estimated);
        let follows = track.is_intervals && entry.start < next_cut && is_estimated == was_estimated;
        match pieces
            .last_mut()
            .filter(|it| it.track == index && (entry.start < it.span.end || follows && entry.start == it.span.end))
        {
            Some(piece) => (piece.entries.end, piece.span.end) = (at + 1, piece.span.end.max(entry.end)),
            None => {
                pieces.push(Piece { track: index, entries: at..at + 1, span: entry.span() });
                next_cut = cuts.get(cuts.partition_point(|cut| *cut <= entry.start)).copied().unwrap_or(i64::MAX);
            }
        }
        was_estimated = is_estimated;
    }
}
