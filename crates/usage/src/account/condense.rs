//! Drops the readings of a loop that can make no difference to how many findings its set has.
//!
//! Of a stretch of intervals that are alike and follow each other, `findings` looks only at the time that it covers,
//! at its two ends and at its two largest readings, unless another reading reports the same energy. So the rest can be
//! joined into a few long readings of nothing. The result is no record of usage, and must give no figure.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::resolve::Usage;
use super::span::{HOUR, Span};
use super::track::{Entry, Largest, Level, Track};
use crate::{Number, Reading, Record, Series};

/// So many stay at each end of a stretch, which leaves enough for a spike to be one.
const AT_ENDS: usize = 3;
/// Within so many seconds of a change of the clock, each reading shows whether its meter follows that.
const AT_CHANGE: i64 = 2 * HOUR;

/// `zone` is that of the set's dates.
pub(crate) fn condense(series: &mut Series, zone: &TimeZone) {
    let mut kept = Vec::new();
    for stretch in series.readings.chunk_by(continues) {
        if stretch.len() <= 2 * AT_ENDS {
            kept.extend_from_slice(stretch);
            continue;
        }
        let mut is_joining = false;
        for (reading, stays) in stretch.iter().zip(staying(stretch, zone)) {
            match kept.last_mut().filter(|_| is_joining && !stays) {
                Some(Reading { end, quantity, .. }) => (*end, *quantity) = (reading.end, Some(Number::ZERO)),
                None => kept.push(reading.clone()),
            }
            is_joining = !stays;
        }
    }
    series.readings = kept;
}

/// Whether a record that was condensed has as many findings as it would have whole: no reading is compared with another.
pub(crate) fn stands_for_whole(record: &Record) -> bool {
    let mut usage = Usage::new(record.dialect.zone.clone().unwrap_or(TimeZone::UTC));
    usage.add(0, record, |_, _| None);
    usage.resolve();
    let Some(level) = usage.tracks.first().map(|track| track.source.level) else { return true };
    let is_plain = |track: &Track| track.is_intervals && track.source.level == level && !track.is_subtractive();
    let is_in_sequence = |meter: &Vec<usize>| {
        let mut spans = Vec::from_iter(meter.iter().flat_map(|at| &usage.tracks[*at].entries).map(Entry::span));
        spans.sort_unstable_by_key(|span| span.start);
        spans.is_sorted_by(|earlier, later| earlier.end <= later.start)
    };
    level != Level::Unmetered
        && usage.tracks.iter().all(is_plain)
        && usage.grouped(0..usage.tracks.len(), |track| (track.measure, track.source.meter)).iter().all(is_in_sequence)
}

/// The time of an interval that has a quantity of zero or more, and nothing else to say.
fn plain_span(reading: &Reading) -> Option<Span> {
    let span = reading.start?.instant()?..reading.end?.instant()?;
    (!span.is_empty() && reading.detail.is_none() && reading.quantity?.0.is_sign_positive()).then_some(span)
}

fn continues(before: &Reading, after: &Reading) -> bool {
    let codes = |it: &Reading| (it.unit, it.direction, it.quality, it.time_of_use, it.service_points);
    codes(before) == codes(after)
        && plain_span(before).zip(plain_span(after)).is_some_and(|(before, after)| before.end == after.start)
}

/// For each reading of a stretch, whether it stays as it is.
fn staying(stretch: &[Reading], zone: &TimeZone) -> Vec<bool> {
    let mut stays = vec![false; stretch.len()];
    stays[..AT_ENDS].fill(true);
    stays[stretch.len() - AT_ENDS..].fill(true);
    let (mut largest, mut places) = (Largest::default(), [0; 2]);
    for (at, reading) in stretch.iter().enumerate() {
        let size = reading.quantity.map_or(0.0, Number::approximately);
        if size > largest.second {
            places = if largest.add(size) { [at, places[0]] } else { [places[0], at] };
        }
    }
    places.into_iter().for_each(|at| stays[at] = true);

    let span = |reading: &Reading| plain_span(reading).unwrap_or_default();
    let (start, end) = (span(&stretch[0]).start, span(&stretch[stretch.len() - 1]).end);
    let changes = zone.following(Timestamp::from_second(start - AT_CHANGE).unwrap_or(Timestamp::MIN));
    for change in changes.map(|it| it.timestamp().as_second()).take_while(|change| *change <= end + AT_CHANGE) {
        let first = stretch.partition_point(|it| span(it).end < change - AT_CHANGE);
        let after = stretch.partition_point(|it| span(it).start <= change + AT_CHANGE);
        stays[first..after].fill(true);
    }
    stays
}
