//! Which records are newest, and what cancellations, replacements and corrections do to the others.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::reason::Reason;
use super::resolve::Usage;
use super::span::{Cover, Span};
use crate::time::{DAY, midnight};
use crate::{Commodity, Purpose, Reading, Record, Series, When};

/// Of corrections that arrive out of order. It also ends a circle of sets that name each other.
const LONGEST_CHAIN: usize = 32;

/// Gives `usage` the records, the newest first. They come in the order of their arrival, each with its place in it.
pub(super) fn apply<'a>(records: &[(usize, &'a Record)], usage: &mut Usage<'a>, wanted: impl Fn(&Reading) -> bool) {
    let purpose = |at: usize| records[at].1.purpose;
    let revises = |at: usize| matches!(purpose(at), Some(Purpose::Replacement | Purpose::Correction));
    let age = |at: usize| (records[at].1.created, at);
    let mut by_reference: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, (_, record)) in records.iter().enumerate().filter(|_| records.len() > 1) {
        if let Some(reference) = record.reference.as_deref().filter(|_| purpose(at) != Some(Purpose::Cancellation)) {
            by_reference.entry(reference).or_default().push(at);
        }
    }
    // What a revision names: the earlier records with that reference, or else one that it overtook on the way.
    let named = |at: usize| -> Vec<usize> {
        let record = records[at].1;
        let own = record.reference.as_deref().filter(|_| !revises(at));
        let all = record.previous_reference.as_deref().or(own).and_then(|reference| by_reference.get(reference));
        let all = || all.into_iter().flatten().copied().filter(|other| *other != at);
        let earlier = all().any(|other| age(other) < age(at));
        // A revision that names the same set, or this one, came after it.
        let precedes = |other: usize| match &records[other].1.previous_reference {
            _ if !revises(other) => true,
            names => names.is_some() && *names != record.previous_reference && *names != record.reference,
        };
        let overtaken = |other: usize| !earlier && precedes(other) && record.previous_reference.is_some();
        all()
            .filter(|&other| age(other) < age(at) || overtaken(other) || purpose(other) == Some(Purpose::Duplicate))
            .collect()
    };

    // A duplicate says nothing new, so it ranks below all else.
    let mut newness: Vec<_> =
        (0..records.len()).map(|at| (purpose(at) != Some(Purpose::Duplicate), age(at), 0_i64)).collect();
    let mut withdrawn = vec![false; records.len()];
    for at in (0..records.len()).filter(|at| matches!(purpose(*at), Some(Purpose::Cancellation | Purpose::Replacement)))
    {
        named(at).iter().for_each(|it| withdrawn[*it] = true);
    }
    // A set ranks just below a correction that overtook it, which may itself have been overtaken.
    for _ in 0..LONGEST_CHAIN {
        let before = newness.clone();
        for at in (0..records.len()).filter(|at| purpose(*at) == Some(Purpose::Correction)) {
            let (_, age, step) = newness[at];
            named(at).iter().for_each(|it| newness[*it] = newness[*it].min((true, age, step - 1)));
        }
        if newness == before {
            break;
        }
    }
    let mut order: Vec<usize> = (0..records.len()).collect();
    order.sort_by_key(|at| Reverse(newness[*at]));

    // The periods that newer cancellations empty. One without BPT09 empties them in every older record. One that names
    // an unknown set spares revisions, which may be its rebill. One that found its set empties only duplicates.
    const IN_ALL: usize = 0;
    const IN_UNREVISED: usize = 1;
    const IN_DUPLICATES: usize = 2;
    let mut voids: [Voids; 3] = Default::default();
    for at in order {
        let (set, record) = records[at];
        if purpose(at) == Some(Purpose::Cancellation) {
            let reach = match (named(at).is_empty(), &record.previous_reference) {
                (true, None) => IN_ALL,
                (true, Some(_)) => IN_UNREVISED,
                (false, _) => IN_DUPLICATES,
            };
            voids[reach].add(record);
            usage.set_aside(set, record, Reason::Cancellation);
        } else if withdrawn[at] {
            usage.set_aside(set, record, Reason::Canceled);
        } else {
            let voids = match purpose(at) {
                _ if revises(at) => &voids[..=IN_ALL],
                Some(Purpose::Duplicate) => &voids[..=IN_DUPLICATES],
                _ => &voids[..=IN_UNREVISED],
            };
            let any = voids.iter().any(|void| !void.by_commodity.is_empty());
            usage.add(set, record, |series, reading| {
                match any && voids.iter().any(|it| it.holds(record, series, reading)) {
                    true => Some(Reason::Canceled),
                    false => (!wanted(reading)).then_some(Reason::NotAskedFor),
                }
            });
        }
    }
}

/// What cancellations name, by the wall clock. A loop without a meter stands for all of them.
#[derive(Default)]
struct Voids<'a> {
    by_meter: BTreeMap<(Option<Commodity>, Option<&'a str>), Cover>,
    by_commodity: BTreeMap<Option<Commodity>, Cover>,
}

impl<'a> Voids<'a> {
    /// A cancellation may repeat the readings, or only give each loop's dates.
    fn add(&mut self, record: &'a Record) {
        for series in &record.series {
            let commodity = series.commodity.or(record.commodity);
            let dates = series.start.map(midnight).zip(series.end.map(midnight)).filter(|_| series.readings.is_empty());
            let dates = dates.map(|(start, end)| start..end.max(start + DAY));
            for span in series.readings.iter().filter_map(local_span).chain(dates) {
                self.by_meter.entry((commodity, series.meter.as_deref())).or_default().add(span.clone());
                self.by_commodity.entry(commodity).or_default().add(span);
            }
        }
    }

    fn holds(&self, record: &Record, series: &'a Series, reading: &Reading) -> bool {
        let (commodity, Some(span)) = (series.commodity.or(record.commodity), local_span(reading)) else {
            return false;
        };
        let overlaps = |cover: Option<&Cover>| cover.is_some_and(|cover| cover.overlaps(&span));
        match series.meter.as_deref() {
            None => overlaps(self.by_commodity.get(&commodity)),
            meter => [meter, None].into_iter().any(|meter| overlaps(self.by_meter.get(&(commodity, meter)))),
        }
    }
}

/// A bill stops short of its end date, which may be the next one's first day. By the wall clock, an interval can end
/// before it starts.
fn local_span(reading: &Reading) -> Option<Span> {
    let (start, end) = reading.start.zip(reading.end)?;
    Some(start.local()..end.local().max(start.local() + if matches!(start, When::Date(_)) { DAY } else { 1 }))
}
