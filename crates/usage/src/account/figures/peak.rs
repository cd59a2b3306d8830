//! The demands of the whole account. Meters peak at different times, so only intervals let theirs be added.

use std::ops::Range;

use rust_decimal::Decimal;

use super::lines::is_of_year;
use crate::account::resolve::{Register, Usage};
use crate::account::span::{Cover, HOUR, Span, overlap};
use crate::account::track::{Entry, EntryFlag, Track};
use crate::{Number, Quality, Unit, When};

#[derive(Clone)]
pub(super) struct Demand {
    /// The time for which it is the highest.
    pub span: Span,
    pub kw: Number,
    /// The start and the minutes of its interval. A bill does not say when its demand was.
    pub interval: Option<(When, u32)>,
}

/// `own` are the tracks of the account's use. Intervals give one demand for each stretch of them that does not cross
/// one of the sorted `cuts`.
pub(super) fn demands(usage: &Usage, own: Range<usize>, cuts: &[i64]) -> Vec<Demand> {
    let measure = usage.tracks[own.start].measure;
    if measure.unit != Some(Unit::KilowattHour) {
        return Vec::new();
    }
    let metered =
        Vec::from_iter(usage.tracks[own].iter().filter(|track| track.is_metered() && track.read().next().is_some()));
    let mut demands = match &metered[..] {
        _ if metered.iter().all(|track| !track.is_intervals) => Vec::new(),
        [track] => of_intervals(track.entries.iter().filter(|it| is_of_year(it)).map(|it| (*track, it)), cuts),
        _ => {
            let mut all = Vec::from_iter(
                metered
                    .iter()
                    .flat_map(|&track| track.entries.iter().filter(|it| is_of_year(it)).map(move |it| (track, it))),
            );
            all.sort_by_key(|(_, entry)| entry.own_span().start);
            of_intervals(all.into_iter(), cuts)
        }
    };
    let is_demand =
        |it: &&Track| it.measure.is_demand() && it.measure.commodity == measure.commodity && it.is_metered();
    let tracks = Vec::from_iter(usage.tracks.iter().filter(is_demand));
    if !tracks.is_empty() {
        let measured: Cover = demands.iter().map(|demand| demand.span.clone()).collect();
        demands.extend(of_readings(&tracks, &metered, &measured));
    }
    demands
}

/// The entries that overlap each other in a chain.
struct Slot {
    span: Span,
    start: Option<When>,
    /// Two readings of a meter never make one demand, so its twins are each added to the others by themselves.
    sums: [Option<Number>; 2],
}

fn of_intervals<'t, 'a: 't>(
    entries: impl Iterator<Item = (&'t Track<'a>, &'t Entry<'a>)>,
    cuts: &[i64],
) -> Vec<Demand> {
    let (mut demands, mut next_cut) = (Vec::<Demand>::new(), i64::MIN);
    // The highest so far, as a size that is cheap to compare.
    let mut highest = f64::MIN;
    let mut close = |Slot { span, start, sums }: Slot, covers: Span| {
        let seconds = span.end - span.start;
        let (Some(start @ When::Time(_)), [Some(first), Some(second)], true) = (start, sums, HOUR % seconds == 0)
        else {
            return;
        };
        let kwh = if first.approximately() < second.approximately() { second } else { first };
        let size = kwh.approximately() * (HOUR / seconds) as f64;
        let continues = covers.start < next_cut && demands.last().is_some_and(|last| last.span.end >= covers.start);
        if !continues || size > highest {
            let Some(kw) = kwh.times(Number(Decimal::from(HOUR / seconds))) else { return };
            let span = demands.pop_if(|_| continues).map_or(covers.start, |last| last.span.start)..covers.end;
            demands.push(Demand { span, kw, interval: Some((start, (seconds / 60) as u32)) });
            next_cut = cuts.get(cuts.partition_point(|cut| *cut <= covers.start)).copied().unwrap_or(i64::MAX);
            highest = size;
        } else if let Some(last) = demands.last_mut() {
            last.span.end = covers.end;
        }
    };
    let mut open: Option<(Slot, Span)> = None;
    for (track, entry) in entries {
        let (span, quantity) = (entry.own_span(), track.quantity(entry));
        let shares = [EntryFlag::SecondTwin, EntryFlag::FirstTwin]
            .map(|other| if entry.mark == other { Some(Number::ZERO) } else { quantity });
        match open.as_mut().filter(|(slot, _)| span.start < slot.span.end) {
            Some((slot, covers)) => {
                slot.span.end = slot.span.end.max(span.end);
                *covers = covers.start.min(entry.start)..slot.span.end;
                slot.sums =
                    [0, 1].map(|at| slot.sums[at]?.plus(shares[at]?).filter(|_| entry.mark != EntryFlag::Overlapping));
            }
            None => {
                let slot = Slot { span, start: entry.reading.start, sums: shares };
                open.replace((slot, entry.span())).into_iter().for_each(|(slot, covers)| close(slot, covers));
            }
        }
    }
    open.into_iter().for_each(|(slot, covers)| close(slot, covers));
    demands
}

/// The readings of demand that are the whole account's. Where intervals give the demand, a billed one does not count.
fn of_readings(tracks: &[&Track], metered: &[&Track], measured: &Cover) -> Vec<Demand> {
    let several = |tracks: &[&Track], with_summaries: bool| {
        let mut sorted = tracks.to_vec();
        sorted.sort_by_key(|track| track.source);
        let sources = sorted
            .chunk_by(|a, b| a.source == b.source || a.source.meter.is_some() && a.source.meter == b.source.meter);
        let covers = sources.map(|own| Cover::from_iter(own.iter().flat_map(|track| track.read()).map(Entry::span)));
        let summaries = tracks.iter().filter(|track| with_summaries && track.is_summary());
        let wide = summaries
            .flat_map(|track| track.read().filter(|it| track.width > 1 || it.reading.service_points > Some(1)));
        let spans = covers.flatten().chain(wide.map(Entry::span));
        // A meter and its replacement may share the day of the exchange.
        Cover::from_iter(
            Cover::at_least(2, spans)
                .iter()
                .filter(|span| span.end - span.start > 25 * HOUR || tracks.iter().any(|it| it.is_intervals)),
        )
    };
    let (shared, contested) = (several(metered, true), several(tracks, false));
    // A demand that was read above a subtractive meter includes that meter's load, which peaks at a time of its own.
    let subtracted: Cover =
        metered.iter().filter(|track| track.is_subtractive()).flat_map(|track| track.read()).map(Entry::span).collect();
    let mut demands = Vec::new();
    for track in tracks {
        let on_tension = |is_high: bool| -> Cover {
            track
                .read()
                .filter(|it| Register::of(it.reading).is_high_tension == Some(is_high))
                .map(Entry::span)
                .collect()
        };
        let tensions = [on_tension(false), on_tension(true)];
        let is_whole = |entry: &&Entry| {
            let (register, span) = (Register::of(entry.reading), entry.span());
            let stands_for_all = || {
                let mut others = metered.iter().filter(|it| {
                    overlap(&it.extent, &span)
                        && it.entries[it.near(&span)].iter().any(|it| it.is_read() && overlap(&it.span(), &span))
                });
                track.is_summary() && others.all(|other| track.is_of_service(other))
            };
            let is_of_one_tension =
                register.is_high_tension.is_some_and(|is_high| tensions[usize::from(!is_high)].overlaps(&span));
            let is_of_a_part =
                is_of_one_tension || contested.overlaps(&span) || shared.overlaps(&span) && !stands_for_all();
            let is_outranked = entry.is(Quality::Billed) && measured.contains(&span);
            !(register.is_remark() || is_of_a_part || is_outranked || subtracted.overlaps(&span))
        };
        demands.extend(track.read().filter(is_whole).filter_map(|entry| {
            let interval = entry
                .reading
                .start
                .filter(|_| track.is_intervals)
                .map(|start| (start, ((entry.own_span().end - entry.own_span().start) / 60) as u32));
            Some(Demand { span: entry.span(), kw: track.quantity(entry)?, interval })
        }));
    }
    demands
}

/// The highest of the demands that overlap `during`, if one is known for all of that time. Of equals, the earliest
/// whose time is known.
pub(super) fn highest<'d>(demands: impl Iterator<Item = &'d Demand> + Clone, during: &Cover) -> Option<&'d Demand> {
    let known: Cover = demands.clone().map(|demand| demand.span.clone()).collect();
    let best = demands.min_by_key(|it| (std::cmp::Reverse(it.kw), it.interval.is_none(), it.span.start))?;
    known.contains_all(during).then_some(best)
}
