//! Puts bills and intervals on one line of instants.
//!
//! Some utilities end a bill on the next one's first day, and some on the day before. The neighbors tell which.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use rust_decimal::Decimal;

use crate::account::doubt::differ;
use crate::account::span::{HOUR, Span, overlap};
use crate::account::track::{Entry, Source, Track};
use crate::time::{DAY, midnight};
use crate::{Commodity, Loop, Market, When};

pub(super) fn place(tracks: &mut [Track], zone: &TimeZone) {
    if tracks.iter().all(|track| track.is_intervals) {
        return;
    }
    let calendar = Calendar {
        tracks,
        zone,
        is_utc: *zone == TimeZone::UTC,
        day_starts: day_starts(tracks, zone),
        neighbors: OnceCell::new(),
    };
    let bills = || tracks.iter().filter(|track| !track.is_intervals);
    let mut placed = Vec::with_capacity(bills().map(|track| track.entries.len()).sum());
    for track in bills() {
        let mut last_end = None;
        for (at, entry) in track.entries.iter().enumerate() {
            let includes_end = calendar.includes_end(track, at);
            let until = entry.end + if includes_end { DAY } else { 0 };
            let known = last_end.filter(|(day, _)| *day == entry.start).map(|(_, instant)| instant);
            let start = known.unwrap_or_else(|| calendar.instant(track, entry.start));
            let end = calendar.instant(track, until).max(start + 1);
            last_end = Some((until, end));
            placed.push((start, end, includes_end));
        }
    }
    let mut placed = placed.into_iter();
    for track in tracks.iter_mut().filter(|track| !track.is_intervals) {
        for (entry, place) in track.entries.iter_mut().zip(&mut placed) {
            (entry.start, entry.end, entry.includes_end) = place;
        }
        let widen = |(end, longest): (i64, i64), it: &Entry| (end.max(it.end), longest.max(it.end - it.start));
        let (end, longest) = track.entries.iter().fold((i64::MIN, 0), widen);
        (track.extent, track.longest) = (track.entries[0].start..end, longest);
        track.traits.has_breaks = track.entries.windows(2).any(|pair| pair[0].end != pair[1].start);
    }
}

fn offset(zone: &TimeZone, instant: i64) -> i64 {
    Timestamp::from_second(instant).map_or(0, |at| zone.to_offset(at).seconds().into())
}

/// Where days do not begin at midnight, as a gas day does not: the instant at which intervals begin each date.
fn day_starts(tracks: &[Track], zone: &TimeZone) -> BTreeMap<(Option<Commodity>, i64), i64> {
    let mut starts = BTreeMap::new();
    for track in tracks.iter().filter(|track| track.is_intervals) {
        let mut note = |day: i64, instant: i64| {
            starts.entry((track.measure.commodity, day)).or_insert(instant);
        };
        let local = |instant: i64| instant + offset(zone, instant);
        for own in track.by_loop() {
            let (series, span) = (track.series(&own[0]), own[0].start..own[own.len() - 1].end);
            if let Some((first, last)) = series.start.map(midnight).zip(series.end.map(midnight)) {
                let until = [last, last + DAY]
                    .into_iter()
                    .find(|until| (span.end - span.start - (until - first)).abs() <= HOUR);
                // One missing hour must not pass for a change of the clock.
                let is_even = |until: &i64| {
                    span.end - span.start == until - first || (local(span.end) - local(span.start)) % DAY == 0
                };
                if let Some(until) = until.filter(|until| is_even(until) && (local(span.start) - first).abs() < DAY) {
                    note(first, span.start);
                    note(until, span.end);
                }
            }
        }
        if track.interval_minutes == Some(1440) {
            for instant in track.entries.iter().flat_map(|entry| [entry.start, entry.end]) {
                note((local(instant) + HOUR).div_euclid(DAY) * DAY, instant);
            }
        }
    }
    starts
}

/// The days on which the account's bills start and end, each list sorted.
struct Neighbors<'a> {
    starts: Vec<(i64, Source<'a>)>,
    ends: Vec<(i64, Source<'a>)>,
    /// The first day of each track, bills or intervals.
    openings: Vec<i64>,
}

struct Calendar<'t, 'a> {
    tracks: &'t [Track<'a>],
    zone: &'t TimeZone,
    is_utc: bool,
    day_starts: BTreeMap<(Option<Commodity>, i64), i64>,
    neighbors: OnceCell<Neighbors<'a>>,
}

impl<'a> Calendar<'_, 'a> {
    /// `day` is the midnight of a date.
    fn instant(&self, track: &Track, day: i64) -> i64 {
        if let Some(start) = self.day_starts.get(&(track.measure.commodity, day)) {
            return *start;
        }
        if self.is_utc {
            return day;
        }
        let local = Timestamp::from_second(day).map(|at| Offset::UTC.to_datetime(at));
        local.and_then(|local| self.zone.to_timestamp(local)).map_or(day, Timestamp::as_second)
    }

    fn includes_end(&self, track: &Track<'a>, at: usize) -> bool {
        let Entry { start, end, .. } = track.entries[at];
        if track.record.dialect.market == Market::Texas {
            return start == end || matches!(track.r#loop, Some(Loop::MeteredSummary | Loop::Meter));
        }
        let has = |day: i64| {
            track.entries.get(at + 1).is_some_and(|next| next.start == day)
                || track.entries[at..].binary_search_by_key(&day, |entry| entry.start).is_ok()
        };
        if start == end || has(end) {
            return start == end;
        }
        // Nearly every account has one source in one set, whose last bill is like the one before it.
        let is_alone = || {
            self.tracks.iter().take(4).filter(|it| (it.set, it.source) == (track.set, track.source)).count()
                == self.tracks.len()
        };
        if at > 0
            && track.entries[at - 1].end == start
            && end >= track.entries[track.entries.len() - 1].end
            && is_alone()
        {
            return false;
        }
        let Neighbors { starts, ends, openings } = self.neighbors.get_or_init(|| self.neighbors());
        let own = |days: &[(i64, Source)], day: i64| days.binary_search(&(day, track.source)).is_ok();
        let any = |days: &[(i64, Source)], day: i64| days.binary_search_by_key(&day, |(day, _)| *day).is_ok();
        let opens = |day: i64| openings.binary_search(&day).is_ok();
        let tell = |same_day: bool, next_day: bool| (same_day || next_day).then_some(!same_day);
        tell(own(starts, end), own(starts, end + DAY))
            .or_else(|| tell(opens(end), opens(end + DAY)))
            .or_else(|| tell(own(ends, start), own(ends, start - DAY)))
            .or_else(|| tell(any(ends, start), any(ends, start - DAY)))
            .or_else(|| self.by_intervals(track, &track.entries[at]))
            .unwrap_or_else(|| is_whole_months(&track.entries[at]))
    }

    fn neighbors(&self) -> Neighbors<'a> {
        let days = |edge: fn(&Entry) -> i64| {
            let bills = self.tracks.iter().filter(|track| !track.is_intervals);
            let mut days: Vec<_> =
                bills.flat_map(|track| track.entries.iter().map(move |it| (edge(it), track.source))).collect();
            days.sort_unstable();
            days
        };
        let opening = |track: &Track| {
            let start = track.entries[0].start;
            if track.is_intervals { (start + offset(self.zone, start)).div_euclid(DAY) * DAY } else { start }
        };
        let mut openings = Vec::from_iter(self.tracks.iter().map(opening));
        openings.sort_unstable();
        Neighbors { starts: days(|entry| entry.start), ends: days(|entry| entry.end), openings }
    }

    /// For a bill with no neighbors: the reading of its end date under which its intervals add up to it.
    fn by_intervals(&self, track: &Track, bill: &Entry) -> Option<bool> {
        let total = track.quantity(bill).filter(|_| track.measure.adds_up())?.0;
        let [start, end, next] = [bill.start, bill.end, bill.end + DAY].map(|day| self.instant(track, day));
        let sum = |is_summary: bool, span: Span| {
            let alike = |it: &&Track| it.is_intervals && it.measure == track.measure && it.is_summary() == is_summary;
            let sources =
                self.tracks.iter().filter(alike).filter(|it| overlap(&it.extent, &span) && it.is_related(track));
            let inside = sources.flat_map(|it| {
                let entries = it.entries[it.near(&span)].iter().filter(|entry| span.contains(&entry.start));
                entries.filter_map(|entry| it.quantity(entry))
            });
            inside.fold(Decimal::ZERO, |sum, more| sum.saturating_add(more.0))
        };
        [true, false].into_iter().find_map(|is_summary| {
            let [without, with] = [end, next].map(|until| sum(is_summary, start..until));
            let off = |sum: Decimal| sum.saturating_sub(total).abs();
            let nearer = if off(with) < off(without) { with } else { without };
            (!nearer.is_zero() && !differ([total, nearer], 1)).then_some(nearer != without)
        })
    }
}

fn is_whole_months(bill: &Entry) -> bool {
    let (Some(When::Date(start)), Some(When::Date(end))) = (bill.reading.start, bill.reading.end) else { return false };
    start.day() == 1 && end == end.last_of_month()
}
