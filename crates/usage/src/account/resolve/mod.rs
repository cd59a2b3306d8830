//! Decides for each reading whether it counts. `docs/accounts.md` states the rules.
//!
//! No step removes an entry: it only gives it the reason why it is left out. The steps, in order:
//!
//! 1. `tracks` sorts the readings of the records that are in force into tracks, and `roles` completes those.
//! 2. `calendar` places the bills in time, beside the intervals.
//! 3. `repeats` and `registers` settle each track by itself: repeats, estimates, totals and their parts.
//! 4. `precedence` settles the tracks against each other: newer and older sets (with `restatement`), bills and
//!    intervals, summaries and meters. `clash` finds where two sides report the same time, and `choice` picks one.
//! 5. `completeness` and `plausibility` say what is missing or hard to believe.

mod calendar;
mod choice;
mod clash;
mod completeness;
mod plausibility;
mod precedence;
mod registers;
mod repeats;
mod restatement;
mod roles;
mod tracks;

use std::ops::{Range, RangeInclusive};

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::doubt::Doubt;
use super::reason::Reason;
use super::split::LaterReport;
use super::track::{Measure, Track};
use crate::{Commodity, Kind, Purpose, Reading, Record, Series};

pub(super) use self::registers::Register;

/// A reading that is on no track.
pub(super) struct Untracked<'a> {
    pub set: usize,
    pub series: &'a Series,
    pub reading: &'a Reading,
    pub reason: Reason,
}

/// The meters that an account has now.
#[derive(Default)]
pub(super) struct Roster<'a> {
    /// Sorted.
    pub meters: Vec<&'a str>,
    pub has_unmetered: bool,
}

impl Roster<'_> {
    pub(super) fn lists(&self, meter: Option<&str>) -> bool {
        meter.is_some_and(|meter| self.meters.binary_search(&meter).is_ok())
    }
}

/// An account's readings, resolved.
pub struct Usage<'a> {
    /// Those that are in force, the newest first, with their places in the order of arrival.
    pub(super) records: Vec<(usize, &'a Record)>,
    /// Cancellations, and the records that are canceled or replaced.
    pub(super) withdrawn: Vec<(usize, &'a Record)>,
    /// Of the account's dates.
    pub(super) zone: TimeZone,
    /// By measure, then from the newest record on.
    pub(super) tracks: Vec<Track<'a>>,
    pub(super) aside: Vec<Untracked<'a>>,
    pub(super) doubts: Vec<Doubt>,
    pub(super) later: &'a [LaterReport],
    /// The days that are asked for.
    pub(super) days: Option<RangeInclusive<Date>>,
    /// The first days of the months that are asked for.
    pub(super) months_shown: Option<RangeInclusive<Date>>,
}

impl<'a> Usage<'a> {
    pub(super) fn new(zone: TimeZone) -> Self {
        Self {
            records: Vec::new(),
            withdrawn: Vec::new(),
            zone,
            // Most sets have one.
            tracks: Vec::with_capacity(1),
            aside: Vec::new(),
            doubts: Vec::new(),
            later: &[],
            days: None,
            months_shown: None,
        }
    }

    /// Call it once, after the last `add`.
    pub(super) fn resolve(&mut self) {
        self.order_tracks();
        self.carry_roles();
        calendar::place(&mut self.tracks, &self.zone);
        let mut conflicts = Vec::new();
        for index in 0..self.tracks.len() {
            repeats::settle(&mut self.tracks[index], index, &self.zone, &mut self.doubts, &mut conflicts);
            registers::settle(&mut self.tracks[index], index, &mut self.doubts);
        }
        self.prefer_newer();
        self.restate();
        self.find_short_periods();
        self.prefer_whole();
        self.doubt_conflicts(&conflicts);
        self.doubt_relabeling_corrections();
        self.find_short_loops();
        self.find_implausible();
    }

    /// Each measure, with the places of its tracks.
    pub(super) fn measures(&self) -> Vec<(Measure, Range<usize>)> {
        let mut end = 0;
        let group = |tracks: &[Track]| {
            end += tracks.len();
            (tracks[0].measure, end - tracks.len()..end)
        };
        self.tracks.chunk_by(|a, b| a.measure == b.measure).map(group).collect()
    }

    /// The places of one measure's tracks.
    pub(super) fn tracks_of(&self, measure: Measure) -> Option<Range<usize>> {
        self.measures().into_iter().find_map(|(own, tracks)| (own == measure).then_some(tracks))
    }

    /// Some tracks, in groups that agree in `key`.
    pub(super) fn grouped<K: Ord>(
        &self,
        tracks: impl Iterator<Item = usize>,
        key: impl Fn(&Track<'a>) -> K,
    ) -> Vec<Vec<usize>> {
        let mut order = Vec::from_iter(tracks);
        order.sort_by_key(|at| key(&self.tracks[*at]));
        order.chunk_by(|a, b| key(&self.tracks[*a]) == key(&self.tracks[*b])).map(<[_]>::to_vec).collect()
    }

    /// A set of intervals may list only the meters that have them, so the lists count back to the last monthly history.
    pub(super) fn roster(&self, commodity: Option<Commodity>) -> Roster<'a> {
        let mut roster = Roster::default();
        for (_, record) in self.records.iter().filter(|(_, record)| record.commodity == commodity) {
            let Some(details) = &record.details else { continue };
            roster.meters.extend(details.meters.iter().map(String::as_str));
            roster.has_unmetered |= details.unmetered == Some(true);
            if record.kind == Kind::Hu && record.purpose == Some(Purpose::History) && record.reading_count() > 0 {
                break;
            }
        }
        roster.meters.sort_unstable();
        roster.meters.dedup();
        roster
    }

    /// The day that holds an instant.
    pub(super) fn day(&self, instant: i64) -> Date {
        self.zone.to_datetime(Timestamp::from_second(instant).unwrap_or_default()).date()
    }
}
