//! Picks, among rows of one grain, those that count: of several that measure the same energy, one.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::cover::Claims;
use super::{Row, Version};
use crate::usage::{FindingCode, Loop, MeterRole, Purpose, Quality, Record, TimeOfUse};

/// Rows with the same standing are parts of one whole. A row gives way to any of a better standing that it overlaps.
/// The better is the one that was read, then the newer, the account's summary, and the measured rather than the billed.
fn standing(row: &Row) -> (bool, usize, bool, Option<Loop>, bool) {
    let billed = row.reading.quality == Some(Quality::Billed);
    (row.reading.quantity.is_none(), row.rank, row.meter().is_some(), row.series.r#loop, billed)
}

pub(super) fn keep<'a>(mut rows: Vec<Row<'a>>, versions: &'a [Version]) -> Vec<Row<'a>> {
    rows.retain(|row| row.series.meter_role != Some(MeterRole::Ignore));
    drop_parts_of_totals(&mut rows);
    rows.sort_by_key(standing);
    let (mut kept, mut claims) = (Vec::with_capacity(rows.len()), Claims::new());
    // A history that lists the account's meters also stands for a meter that it has replaced.
    let mut rosters: BTreeMap<&[String], Claims> = BTreeMap::new();
    for peers in rows.chunk_by(|a, b| standing(a) == standing(b)) {
        let (first, record) = (kept.len(), &versions[peers[0].version].record);
        let listed = record.details.as_ref().filter(|_| record.purpose == Some(Purpose::History));
        let listed = listed.map_or(&[][..], |details| &details.meters);
        let (mut registers, skipped) = (BTreeMap::new(), skipped_hours(peers, record));
        for row in peers {
            let (measure, span) = (row.measure(), row.span());
            let is_replaced = |(meters, claims): (&&[String], &Claims)| {
                let unlisted = row.meter().is_some_and(|meter| !meters.iter().any(|known| known == meter));
                unlisted && *meters != listed && claims.overlap(measure, None, &span)
            };
            if claims.overlap(measure, row.meter(), &span) || rosters.iter().any(is_replaced) {
                continue;
            }
            // Where a sender repeats a reading, the first stands. Summaries without meters may be several services.
            let is_one_source = row.meter().is_some() || row.series.r#loop == Some(Loop::AccountIntervals);
            if is_one_source && !skipped.iter().any(|hour| hour.contains(&span.end)) {
                let service = row.meter().is_none().then_some((&row.series.rate_class, &row.series.service_point));
                let register = (service, &row.series.channel, row.reading.time_of_use.filter(|time| !time.is_whole()));
                let own = registers.entry(register).or_insert_with(Claims::new);
                if own.overlap(measure, row.meter(), &span) {
                    continue;
                }
                own.add(measure, row.meter(), span);
            }
            kept.push(*row);
        }
        for row in &kept[first..] {
            claims.add(row.measure(), row.meter(), row.span());
            if !listed.is_empty() {
                rosters.entry(listed).or_insert_with(Claims::new).add(row.measure(), None, row.span());
            }
        }
    }
    kept
}

/// Readings at times that the clock skipped end at the same instants as the next hour's, and are no repeats of them.
fn skipped_hours(rows: &[Row], record: &Record) -> Vec<Range<i64>> {
    if !record.findings.iter().any(|finding| finding.code == FindingCode::NonexistentTime) {
        return Vec::new();
    }
    let springs = |row: &&Row| row.end.local() - row.start.local() > row.span().end - row.span().start;
    let changes = rows.iter().filter(|row| row.is_interval()).filter(springs).map(|row| row.span().end);
    BTreeSet::from_iter(changes).into_iter().map(|change| change..change + 3600).collect()
}

/// Drops on-peak, off-peak and the like where their total is given too.
fn drop_parts_of_totals<'a>(rows: &mut Vec<Row<'a>>) {
    let is_part = |row: &Row| row.adds_up() && row.reading.time_of_use.is_some_and(|time| !time.is_whole());
    if !rows.iter().any(is_part) {
        return;
    }
    let place = |row: &Row<'a>| {
        let service = row.meter().or(row.series.rate_class.as_deref());
        (row.version, row.series.r#loop, service, row.measure(), row.span().start, row.span().end)
    };
    let time = |row: &Row| row.reading.time_of_use.filter(|time| !time.is_whole());
    let read: BTreeSet<_> =
        rows.iter().filter(|row| row.reading.quantity.is_some()).map(|row| (place(row), time(row))).collect();
    rows.retain(|row| {
        let has = |whole| read.contains(&(place(row), whole));
        !(is_part(row) && (has(None) || time(row).and_then(subtotal_of).is_some_and(|whole| has(Some(whole)))))
    });
}

fn subtotal_of(part: TimeOfUse) -> Option<TimeOfUse> {
    use TimeOfUse::*;
    match part {
        SummerOnPeak | SummerOffPeak | SummerMidPeak | SummerIntermediatePeak => Some(SummerTotal),
        WinterOnPeak | WinterOffPeak | WinterMidPeak => Some(WinterTotal),
        LowTensionOnPeakEnergy | LowTensionOffPeakEnergy => Some(LowTensionTotalEnergy),
        HighTensionOnPeakEnergy | HighTensionOffPeakEnergy => Some(HighTensionTotalEnergy),
        _ => None,
    }
}
