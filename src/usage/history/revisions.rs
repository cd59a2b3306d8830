//! Which records are newest, and what cancellations, replacements and corrections do to the others.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::cover::Claims;
use super::{Row, Version};
use crate::usage::time::{DAY, midnight};
use crate::usage::{Commodity, Purpose, Record, When};

/// The readings that nothing has withdrawn, the newest record's first.
pub(super) fn in_force(versions: &[Version]) -> Vec<Row<'_>> {
    let purpose = |at: usize| versions[at].record.purpose;
    let revises = |at: usize| matches!(purpose(at), Some(Purpose::Replacement | Purpose::Correction));
    let age = |at: usize| (versions[at].record.created.unwrap_or(versions[at].received), at);
    let mut by_reference: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, Version { record, .. }) in versions.iter().enumerate() {
        if let Some(reference) = record.reference.as_deref().filter(|_| purpose(at) != Some(Purpose::Cancellation)) {
            by_reference.entry(reference).or_default().push(at);
        }
    }
    // What a revision names: the earlier records with that reference, or else one that it overtook on the way.
    let named = |at: usize| -> Vec<usize> {
        let record = &versions[at].record;
        let own = record.reference.as_deref().filter(|_| !revises(at));
        let all = record.previous_reference.as_deref().or(own).and_then(|reference| by_reference.get(reference));
        let all = || all.into_iter().flatten().copied().filter(|other| *other != at);
        let earlier = all().any(|other| age(other) < age(at));
        let overtaken = |other: usize| !earlier && !revises(other) && record.previous_reference.is_some();
        all()
            .filter(|&other| age(other) < age(at) || overtaken(other) || purpose(other) == Some(Purpose::Duplicate))
            .collect()
    };

    // A duplicate says nothing new, so it ranks below all else.
    let mut newness: Vec<_> =
        (0..versions.len()).map(|at| (purpose(at) != Some(Purpose::Duplicate), age(at), 1)).collect();
    let mut withdrawn = vec![false; versions.len()];
    for at in 0..versions.len() {
        match purpose(at) {
            Some(Purpose::Cancellation | Purpose::Replacement) => named(at).iter().for_each(|it| withdrawn[*it] = true),
            Some(Purpose::Correction) => {
                named(at).iter().for_each(|it| newness[*it] = newness[*it].min((true, age(at), 0)))
            }
            _ => {}
        }
    }
    let mut order: Vec<usize> = (0..versions.len()).collect();
    order.sort_by_key(|at| Reverse(newness[*at]));

    // The periods that cancellations empty: in all earlier records, in those that revise nothing, and in duplicates.
    let mut voids = [Claims::new(), Claims::new(), Claims::new()];
    let mut rows = Vec::new();
    for (rank, &at) in order.iter().enumerate() {
        let record = &versions[at].record;
        if purpose(at) == Some(Purpose::Cancellation) {
            let reach = if named(at).is_empty() { usize::from(record.previous_reference.is_some()) } else { 2 };
            void(record, &mut voids[reach]);
        } else if !withdrawn[at] {
            let voids =
                &voids[..if revises(at) { 1 } else { 2 + usize::from(purpose(at) == Some(Purpose::Duplicate)) }];
            let is_void =
                |row: &Row| voids.iter().any(|void| void.overlap(row.commodity, row.meter(), &row.local_span()));
            rows.extend(rows_of(record, at, rank).filter(|row| !is_void(row)));
        }
    }
    rows
}

fn rows_of(record: &Record, version: usize, rank: usize) -> impl Iterator<Item = Row<'_>> {
    record.series.iter().flat_map(move |series| {
        let commodity = series.commodity.or(record.commodity);
        series.readings.iter().filter_map(move |reading| match (reading.start?, reading.end?) {
            (start @ When::Date(_), end @ When::Date(_)) | (start @ When::Time(_), end @ When::Time(_)) => {
                Some(Row { version, series, reading, commodity, start, end, rank })
            }
            _ => None,
        })
    })
}

/// A cancellation may repeat the readings, or only give each loop's dates.
fn void<'a>(record: &'a Record, claims: &mut Claims<'a, Option<Commodity>>) {
    rows_of(record, 0, 0).for_each(|row| claims.add(row.commodity, row.meter(), row.local_span()));
    for series in record.series.iter().filter(|series| series.readings.is_empty()) {
        if let Some((start, end)) = series.start.map(midnight).zip(series.end.map(midnight)) {
            claims.add(series.commodity.or(record.commodity), series.meter.as_deref(), start..end.max(start + DAY));
        }
    }
}
