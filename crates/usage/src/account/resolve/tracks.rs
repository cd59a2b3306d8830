//! Sorts a record's readings into tracks.

use std::collections::BTreeMap;

use super::{Untracked, Usage};
use crate::account::reason::Reason;
use crate::account::track::{Entry, EntryFlag, Measure, Service, Source, Track, Traits};
use crate::account::units;
use crate::time::{DAY, midnight};
use crate::{Loop, MeterRole, Reading, Record, Series, Unit, When};

/// How many of a loop's latest tracks a reading is tried against before the index is asked.
const RECENT: usize = 8;

impl<'a> Usage<'a> {
    /// Takes the next older record. `is_left_out` sets readings aside.
    pub(in crate::account) fn add(
        &mut self,
        set: usize,
        record: &'a Record,
        is_left_out: impl Fn(&Series, &Reading) -> Option<Reason>,
    ) {
        let rank = self.records.len();
        self.records.push((set, record));
        let (mut index, mut recent, mut room) = (BTreeMap::new(), Vec::new(), record.reading_count());
        for (series, place) in record.series.iter().zip(0..) {
            let (source, service) = (Source::of(series), Service::of(series));
            let (commodity, role) = (series.commodity.or(record.commodity), series.meter_role);
            let left_out = (role == Some(MeterRole::Ignore)).then_some(Reason::IgnoredMeter);
            recent.clear();
            for reading in &series.readings {
                let (start, end, is_intervals) = match is_left_out(series, reading).map_or_else(|| edges(reading), Err)
                {
                    Ok(edges) => edges,
                    Err(reason) => {
                        self.aside.push(Untracked { set, series, reading, reason });
                        continue;
                    }
                };
                let kind = (reading.unit, reading.direction, is_intervals);
                let known = match recent.last() {
                    Some(&(own, at)) if own == kind => Some(at),
                    _ => recent.iter().rev().take(RECENT).find(|(own, _)| *own == kind).map(|(_, at)| *at),
                };
                let at = known.unwrap_or_else(|| {
                    let interval_minutes = series.interval_minutes.filter(|_| is_intervals);
                    let subtracts = role.filter(|role| *role != MeterRole::Additive);
                    let key = (kind, series.r#loop, commodity, source, service, subtracts, interval_minutes);
                    let at = *index.entry(key).or_insert(self.tracks.len());
                    if at == self.tracks.len() {
                        self.tracks.push(Track {
                            record,
                            set,
                            rank,
                            r#loop: series.r#loop,
                            source,
                            service,
                            measure: Measure { commodity, unit: reading.unit, direction: reading.direction },
                            sent_unit: reading.unit,
                            factor: None,
                            role,
                            is_intervals,
                            interval_minutes,
                            // Most sets have one track.
                            entries: Vec::with_capacity(std::mem::take(&mut room)),
                            traits: Traits::default(),
                            extent: start..start,
                            longest: 0,
                            width: 1,
                        });
                    }
                    recent.push((kind, at));
                    at
                });
                let entry =
                    Entry { start, end, reading, series: place, left_out, mark: EntryFlag::None, includes_end: false };
                self.tracks[at].push(entry);
            }
        }
    }

    /// Takes a record of which nothing counts.
    pub(in crate::account) fn set_aside(&mut self, set: usize, record: &'a Record, reason: Reason) {
        self.withdrawn.push((set, record));
        for series in &record.series {
            self.aside.extend(series.readings.iter().map(|reading| Untracked { set, series, reading, reason }));
        }
    }

    /// Converts to the account's units, and puts tracks and entries in their order.
    pub(super) fn order_tracks(&mut self) {
        let mut present: Vec<_> =
            self.tracks.iter().filter_map(|it| Some((it.measure.commodity, it.sent_unit?))).collect();
        present.sort_unstable();
        present.dedup();
        // Kilowatt hours alone convert to nothing.
        for own in present.chunk_by(|a, b| a.0 == b.0).filter(|own| !matches!(own, [(_, Unit::KilowattHour)])) {
            let units = Vec::from_iter(own.iter().map(|(_, unit)| *unit));
            for track in self.tracks.iter_mut().filter(|track| track.measure.commodity == own[0].0) {
                if let Some((unit, factor)) = track.sent_unit.and_then(|unit| units::conversion(unit, &units)) {
                    (track.measure.unit, track.factor) = (Some(unit), Some(factor));
                }
            }
        }
        for track in self.tracks.iter_mut().filter(|track| track.traits.has_breaks) {
            track.entries.sort_by_key(|entry| (entry.start, entry.end));
        }
        self.tracks.sort_by_key(|track| (track.measure, track.kind()));
    }
}

impl Track<'_> {
    /// Tracks of one kind add to each other. Of two kinds that report the same thing, the first counts: the newer, the
    /// summary's own loop, the shorter intervals.
    pub(super) fn kind(&self) -> impl Ord + use<> {
        let is_for_meters = matches!(self.r#loop, Some(Loop::Meter | Loop::MeteredDetail));
        (self.rank, self.is_intervals, is_for_meters, self.r#loop, self.interval_minutes, self.sent_unit)
    }
}

/// Instants for an interval. For a bill they are the midnights of its dates, until the calendar places it.
#[inline]
fn edges(reading: &Reading) -> Result<(i64, i64, bool), Reason> {
    let (start, end, is_interval) = match (reading.start, reading.end) {
        (Some(When::Time(start)), Some(When::Time(end))) => (start.instant(), end.instant(), true),
        (Some(When::Date(start)), Some(When::Date(end))) => (midnight(start), midnight(end), false),
        _ => return Err(Reason::Undated),
    };
    if start < end + if is_interval { 0 } else { DAY } { Ok((start, end, is_interval)) } else { Err(Reason::Backward) }
}
