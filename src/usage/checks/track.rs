//! Sorts a record's readings into tracks: the readings that ought to follow one another without gap or overlap.

use std::collections::BTreeMap;

use crate::usage::time::midnight;
use crate::usage::{Commodity, Direction, Loop, Reading, Record, Series, Unit, When};

/// A meter's channel. A loop without a meter stands for the service points of one rate and profile.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Source<'r> {
    pub r#loop: Option<Loop>,
    pub commodity: Option<Commodity>,
    pub meter: Option<&'r str>,
    channel: Option<&'r str>,
    service: [Option<&'r str>; 5],
}

impl<'r> Source<'r> {
    fn of(series: &'r Series) -> Self {
        let Series { rate_class, rate_subclass, load_profile, service_point, service_type, .. } = series;
        let service = [rate_class, rate_subclass, load_profile, service_point, service_type];
        Self {
            r#loop: series.r#loop,
            commodity: series.commodity,
            meter: series.meter.as_deref(),
            channel: series.channel.as_deref(),
            service: service.map(|part| part.as_deref().filter(|_| series.meter.is_none())),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Grain {
    Intervals,
    Periods,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Measure {
    pub grain: Grain,
    pub unit: Option<Unit>,
    pub direction: Option<Direction>,
}

/// A reading's place on its track, in seconds: instants for intervals, local midnights for periods.
#[derive(Clone, Copy)]
pub(super) struct Entry<'r> {
    pub start: i64,
    pub end: i64,
    pub reading: &'r Reading,
}

impl<'r> Entry<'r> {
    #[inline]
    pub(super) fn of(reading: &'r Reading) -> Option<(Grain, Self)> {
        match (reading.start?, reading.end?) {
            (When::Time(start), When::Time(end)) => {
                Some((Grain::Intervals, Self { start: start.instant(), end: end.instant(), reading }))
            }
            (When::Date(start), When::Date(end)) => {
                Some((Grain::Periods, Self { start: midnight(start), end: midnight(end), reading }))
            }
            _ => None,
        }
    }
}

pub(super) struct Track<'r> {
    pub source: Source<'r>,
    pub measure: Measure,
    /// The loops that it draws on.
    pub series: Vec<&'r Series>,
    /// By start, then end, then the file's order.
    pub entries: Vec<Entry<'r>>,
}

pub(super) fn sort(record: &Record) -> Vec<Track<'_>> {
    let mut tracks: Vec<Track> = Vec::new();
    let mut indexes = BTreeMap::new();
    for series in &record.series {
        let source = Source::of(series);
        let mut current: Option<(Measure, usize)> = None;
        for (grain, entry) in series.readings.iter().filter_map(Entry::of) {
            let measure = Measure { grain, unit: entry.reading.unit, direction: entry.reading.direction };
            let index = match current {
                Some((same, index)) if same == measure => index,
                _ => {
                    let index = *indexes.entry((source, measure)).or_insert(tracks.len());
                    if index == tracks.len() {
                        tracks.push(Track { source, measure, series: Vec::new(), entries: Vec::new() });
                    }
                    if !tracks[index].series.last().is_some_and(|last| std::ptr::eq(*last, series)) {
                        tracks[index].series.push(series);
                    }
                    current.insert((measure, index)).1
                }
            };
            tracks[index].entries.push(entry);
        }
    }
    for track in &mut tracks {
        let order = |entry: &Entry| (entry.start, entry.end);
        if !track.entries.is_sorted_by_key(order) {
            track.entries.sort_by_key(order);
        }
    }
    tracks
}
