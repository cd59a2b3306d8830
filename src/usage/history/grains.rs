//! Chooses between a billing period and the intervals inside it, which measure the same energy.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::cover::Claims;
use super::{Measure, Row, Version};
use crate::usage::time::DAY;

/// Each meter's intervals that were read, in order: their spans by the wall clock, and their ranks.
type Tracks<'a> = BTreeMap<Measure, BTreeMap<Option<&'a str>, Vec<(Range<i64>, usize)>>>;

/// A period stays unless intervals fill it. Then the intervals go, since a part of a period cannot be taken out of it.
pub(super) fn combine<'a>(mut intervals: Vec<Row<'a>>, periods: Vec<Row<'a>>, versions: &[Version]) -> Vec<Row<'a>> {
    let starts: BTreeSet<i64> = periods.iter().map(|period| period.start.local()).collect();
    let ends: BTreeSet<i64> = periods.iter().map(|period| period.end.local()).collect();
    // The days that a period surely has, and those that it may have. Its neighbours tell whether its end date is one.
    let days = |period: &Row| {
        let (start, end) = (period.start.local(), period.end.local());
        let with_end = start >= end || starts.contains(&(end + DAY)) || ends.contains(&(start - DAY));
        let without_end = !with_end && (starts.contains(&end) || ends.contains(&start));
        [with_end, !without_end].map(|has_end| start..end.max(start) + if has_end { DAY } else { 0 })
    };
    let (mut kept, mut open): (Vec<Row>, Vec<Row>) = periods.iter().partition(|period| !period.adds_up());
    let mut claims = Claims::new();
    // Intervals that go for one period may be those that filled another.
    loop {
        let tracks = tracks(&intervals);
        let (filled, unfilled): (Vec<Row>, Vec<Row>) =
            open.iter().partition(|period| is_filled(period, &days(period)[0], &tracks, &versions[period.version]));
        let mut read = Vec::new();
        for period in unfilled {
            let [_, possible] = days(&period);
            if period.reading.quantity.is_some() {
                claims.add(period.measure(), period.meter(), possible);
                read.push(period);
            } else {
                kept.push(period);
            }
        }
        if read.is_empty() {
            kept.append(&mut intervals);
            return kept;
        }
        intervals.retain(|interval| !claims.overlap(interval.measure(), interval.meter(), &interval.local_span()));
        kept.append(&mut read);
        open = filled;
    }
}

fn tracks<'a>(intervals: &[Row<'a>]) -> Tracks<'a> {
    let mut tracks = Tracks::new();
    for row in intervals.iter().filter(|row| row.reading.quantity.is_some()) {
        tracks.entry(row.measure()).or_default().entry(row.meter()).or_default().push((row.local_span(), row.rank));
    }
    tracks.values_mut().flat_map(BTreeMap::values_mut).for_each(|track| track.sort_by_key(|(span, _)| span.start));
    tracks
}

fn is_filled(period: &Row, days: &Range<i64>, tracks: &Tracks, version: &Version) -> bool {
    let Some(tracks) = tracks.get(&period.measure()) else { return false };
    let fills = |track: &Vec<(Range<i64>, usize)>| {
        let first = track.partition_point(|(span, _)| span.start <= days.start).saturating_sub(1);
        let mut inside = track[first..].iter().take_while(|(span, _)| span.start < days.end);
        let reach = |reached: i64, (span, rank): &(Range<i64>, usize)| {
            (span.start <= reached && *rank <= period.rank).then_some(reached.max(span.end))
        };
        inside.try_fold(days.start, reach).is_some_and(|reached| reached >= days.end)
    };
    let filled_by = |meter| tracks.get(&meter).is_some_and(fills);
    let listed = version.record.details.as_ref().map_or(0, |details| details.meters.len());
    let meters = listed.max(period.reading.service_points.unwrap_or(1) as usize).max(1);
    filled_by(None)
        || filled_by(period.meter())
        || period.meter().is_none() && tracks.values().filter(|track| fills(track)).count() >= meters
}
