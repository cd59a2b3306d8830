//! `coverage` and `annual_use_estimate`, for a year that is not whole.

use rust_decimal::Decimal;

use super::load::{ratio, sum};
use super::year::Year;
use crate::Number;
use crate::account::resolve::Usage;
use crate::account::span::{Cover, Span};
use crate::account::track::{Entry, EntryFlag, Track};
use crate::time::DAY;

/// Less of a year than this says too little of the rest.
const LEAST_COVERAGE: Decimal = Decimal::from_parts(25, 0, 0, false, 2);
/// Fifty-two weeks, so that weekdays stay weekdays.
const A_YEAR_EARLIER: i64 = 364 * DAY;

/// The share of the year that was read, and its use with each hole filled: from the same weeks a year earlier if they
/// were read, and else at the source's mean rate.
pub(super) fn fill(usage: &Usage, year: &Year, year_use: Option<Number>) -> (Option<Number>, Option<Number>) {
    let tracks = &usage.tracks;
    let mut holes: Vec<Vec<Span>> = vec![Vec::new(); year.windows.len()];
    let (mut read, mut lacking, mut estimate) = (0, 0, year_use.map(|it| it.0));
    for (source, span) in year.faults.iter().filter_map(|fault| fault.hole.clone()) {
        match source {
            Some(source) => holes[source].push(span),
            None => (lacking, estimate) = (lacking + span.end - span.start, None),
        }
    }
    for (source, holes) in holes.into_iter().enumerate() {
        let (whole, short): (Vec<_>, Vec<_>) =
            year.entries_of(source, tracks).partition(|(_, entry)| entry.mark != EntryFlag::Short);
        let holes: Cover = holes.into_iter().chain(short.iter().map(|(_, entry)| entry.span())).collect();
        let seconds = Cover::from_iter(whole.iter().map(|(_, entry)| entry.span())).seconds();
        (read, lacking) = (read + seconds, lacking + holes.seconds());
        if holes.seconds() == 0 {
            continue;
        }
        let own = || year.lines.sources[source].iter().map(|at| &tracks[*at]);
        let known: Cover =
            own().flat_map(Track::read).filter(|entry| entry.mark != EntryFlag::Short).map(Entry::span).collect();
        let used_in = |span: &Span| {
            let near = own().flat_map(|track| {
                track.entries[track.near(span)]
                    .iter()
                    .filter(|it| it.is_read() && it.mark != EntryFlag::Short)
                    .map(move |it| (track, it))
            });
            let share = |(track, it): (&Track, &Entry)| {
                scaled(
                    track.quantity(it)?.0,
                    (it.end.min(span.end) - it.start.max(span.start)).max(0),
                    it.end - it.start,
                )
            };
            near.map(share).try_fold(Decimal::ZERO, |sum, more| sum.checked_add(more?))
        };
        let mean = match seconds {
            0 => known.extent().and_then(|all| used_in(&all)).zip(Some(known.seconds())),
            _ => sum(whole.into_iter()).map(|used| (used.0, seconds)),
        };
        estimate = estimate.and_then(|it| it.checked_sub(sum(short.into_iter())?.0));
        for hole in holes.iter() {
            let earlier = hole.start - A_YEAR_EARLIER..hole.end - A_YEAR_EARLIER;
            let filling = if known.contains(&earlier) {
                used_in(&earlier)
            } else {
                mean.and_then(|(used, of)| scaled(used, hole.end - hole.start, of))
            };
            estimate = estimate.zip(filling).and_then(|(sum, more)| sum.checked_add(more));
        }
    }
    let coverage = ratio(read.into(), (read + lacking).into());
    let estimate = estimate.filter(|_| coverage.is_some_and(|share| share.0 >= LEAST_COVERAGE));
    (coverage, estimate.map(|it| Number(it.round_dp(if it.abs() < Decimal::ONE_HUNDRED { 2 } else { 0 }).normalize())))
}

fn scaled(quantity: Decimal, part: i64, whole: i64) -> Option<Decimal> {
    quantity.checked_mul(part.into())?.checked_div(whole.into())
}
