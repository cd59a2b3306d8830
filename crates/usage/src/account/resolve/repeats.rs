//! Settles the readings of one track that report the same register at the same time.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::{Register, Usage};
use crate::account::doubt::{Affected, Doubt, differ, period};
use crate::account::reason::Reason;
use crate::account::span::{Cover, HOUR, Span};
use crate::account::track::{Entry, EntryFlag, Level, Track, next_cluster};
use crate::{Market, Quality};

/// Two entries of a track that report one register and time differently. Of two conflicts, the greater is the worse.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Conflict {
    track: usize,
    /// By more than a tenth.
    is_far: bool,
    kept: usize,
    lost: usize,
}

impl Usage<'_> {
    /// Doubts each track's worst conflict among the readings that count. So it follows `precedence`: a newer set may
    /// settle one conflict and leave another.
    pub(super) fn doubt_conflicts(&mut self, conflicts: &[Conflict]) {
        for own in conflicts.chunk_by(|a, b| a.track == b.track) {
            let track = &self.tracks[own[0].track];
            let Some(worst) = own.iter().filter(|it| track.entries[it.kept].left_out.is_none()).max() else { continue };
            let when = period(&track.entries[worst.lost], &track.entries[worst.lost]);
            let message = format!("{} has readings that contradict each other {when}", track.subject());
            let affected = if worst.is_far { Affected::Measure } else { Affected::None };
            self.doubts.push(Doubt::new(None, affected, (worst.track, worst.kept), message));
        }
    }
}

pub(super) fn settle(
    track: &mut Track,
    index: usize,
    zone: &TimeZone,
    doubts: &mut Vec<Doubt>,
    conflicts: &mut Vec<Conflict>,
) {
    // Texas lists each group of like devices by itself, all for the same dates.
    let lists_devices = track.source.level == Level::Unmetered && track.record.dialect.market == Market::Texas;
    if lists_devices || !track.traits.has_breaks {
        return;
    }

    let mut at = 0;
    while let Some(cluster) = next_cluster(&track.entries, &mut at) {
        let (first, entries) = (cluster.start, &mut track.entries[cluster]);
        let lost = if track.is_intervals { settle_intervals(entries, zone) } else { settle_bills(entries) };
        conflicts.extend(lost.into_iter().filter_map(|(lost, kept)| {
            let totals = [entries[kept].reading.quantity?.0, entries[lost].reading.quantity?.0];
            let is_same = entries[kept].span() == entries[lost].span() && totals[0] == totals[1];
            (!is_same).then(|| Conflict {
                track: index,
                is_far: differ(totals, 10),
                kept: first + kept,
                lost: first + lost,
            })
        }));
    }
    if let Some(entry) = track.entries.iter().rposition(|entry| entry.mark == EntryFlag::Overlapping) {
        let when = period(&track.entries[entry], &track.entries[entry]);
        let message =
            format!("{} has intervals that overlap under different stamps {when}, and all count", track.subject());
        doubts.push(Doubt::new(None, Affected::None, (index, entry), message));
    }
    if track.is_intervals {
        bridge_fall(track, zone);
    }
}

/// The lower, the better.
fn standing(entry: &Entry) -> u8 {
    match entry.reading.quality {
        _ if entry.reading.quantity.is_none() => 4,
        Some(Quality::Actual) => 0,
        Some(Quality::Estimated) => 2,
        Some(Quality::Billed) => 3,
        _ => 1,
    }
}

/// Why an entry gives way to a better one.
fn outranked(entry: &Entry) -> Reason {
    match standing(entry) {
        4 => Reason::Missing,
        3 => Reason::Measured,
        _ => Reason::Reread,
    }
}

/// The places of the entries that still count, by register.
fn by_register(entries: &[Entry]) -> impl Iterator<Item = Vec<usize>> + use<> {
    let mut registers: BTreeMap<Register, Vec<usize>> = BTreeMap::new();
    for (at, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.left_out.is_none()) {
        registers.entry(Register::of(entry.reading)).or_default().push(at);
    }
    registers.into_values().filter(|own| own.len() > 1)
}

/// Gives each entry that lost to an equal, with that equal.
fn settle_bills(entries: &mut [Entry]) -> Vec<(usize, usize)> {
    let mut lost = Vec::new();
    for mut own in by_register(entries) {
        for level in 1..=4 {
            let better: Cover =
                own.iter().map(|at| &entries[*at]).filter(|it| standing(it) < level).map(Entry::span).collect();
            for &at in &own {
                if standing(&entries[at]) == level && better.contains(&entries[at].span()) {
                    entries[at].left_out = Some(outranked(&entries[at]));
                }
            }
        }
        // No bill can be divided, so the longer stands, and of equals the first.
        own.retain(|at| entries[*at].left_out.is_none());
        own.sort_by_key(|at| (standing(&entries[*at]) == 4, Reverse(entries[*at].end - entries[*at].start)));
        let mut kept: BTreeMap<i64, usize> = BTreeMap::new();
        for at in own {
            let Span { start, end } = entries[at].span();
            match kept.range(..end).next_back().map(|(_, other)| *other).filter(|other| entries[*other].end > start) {
                Some(other) => {
                    let is_repeat = entries[other].span() == (start..end);
                    entries[at].left_out = Some(if is_repeat { Reason::Repeated } else { Reason::Overlapped });
                    lost.push((at, other));
                }
                None => drop(kept.insert(start, at)),
            }
        }
    }
    lost
}

fn settle_intervals(entries: &mut [Entry], zone: &TimeZone) -> Vec<(usize, usize)> {
    let mut lost = Vec::new();
    // In spring, a meter that ignores daylight saving has two stamps for one instant.
    let is_spring = clock_change(zone, &entries[0].span()) > 0;
    let stamp = |entry: &Entry| (entry.end, if is_spring { entry.reading.sent_offset } else { 0 });
    for mut own in by_register(entries) {
        own.sort_by_key(|at| (stamp(&entries[*at]), standing(&entries[*at])));
        own.dedup_by(|&mut at, &mut kept| {
            let is_repeat = stamp(&entries[at]) == stamp(&entries[kept]);
            if is_repeat && standing(&entries[kept]) < standing(&entries[at]) {
                entries[at].left_out = Some(outranked(&entries[at]));
            } else if is_repeat {
                entries[at].left_out = Some(Reason::Repeated);
                lost.push((at, kept));
            }
            is_repeat
        });
        own.dedup_by(|&mut at, &mut kept| {
            if entries[kept].end <= entries[at].start {
                return false;
            }
            if stamp(&entries[at]).1 != stamp(&entries[kept]).1 {
                (entries[kept].mark, entries[at].mark) = (EntryFlag::FirstTwin, EntryFlag::SecondTwin);
            } else if entries[at].series == entries[kept].series {
                entries[at].mark = EntryFlag::Overlapping;
            } else {
                entries[at].left_out = Some(Reason::Overlapped);
                lost.push((at, kept));
            }
            entries[at].left_out.is_some()
        });
    }
    lost
}

/// By how many seconds the clock is put forward within an hour of a span.
fn clock_change(zone: &TimeZone, span: &Span) -> i32 {
    let offset = |instant| Timestamp::from_second(instant).map_or(0, |at| zone.to_offset(at).seconds());
    offset(span.end + HOUR) - offset(span.start - HOUR - 1)
}

/// A meter that ignores daylight saving has 24 hours on the day that has 25, and that is no gap. It is one, though, for
/// a meter that is seen to skip the hour in spring.
fn bridge_fall(track: &mut Track, zone: &TimeZone) {
    let is_fall_hour = |pair: &[Entry]| {
        let gap = pair[0].end..pair[1].start;
        gap.end - gap.start == HOUR && clock_change(zone, &gap) < 0
    };
    let gaps = Vec::from_iter((1..track.entries.len()).filter(|at| is_fall_hour(&track.entries[at - 1..=*at])));
    let skips_spring = || {
        let mut springs = track.entries.windows(2).filter(|pair| pair[0].end == pair[1].start);
        let has_twins = track.entries.iter().any(|entry| entry.mark == EntryFlag::SecondTwin);
        !has_twins && springs.any(|pair| clock_change(zone, &(pair[0].end..pair[0].end)) > 0)
    };
    if !gaps.is_empty() && !skips_spring() {
        gaps.into_iter().for_each(|at| track.entries[at].start -= HOUR);
    }
}
