//! The hours that get a row: all from an account's first interval to its last.

use std::fmt;

use jiff::Timestamp;
use jiff::tz::TimeZone;

use crate::account::span::{Cover, HOUR, Span};
use crate::account::track::{Entry, Track};
use crate::time::DAY;
use crate::{Moment, When};

/// A longer time without intervals has no rows, so that one mistyped year does not make millions.
const LONGEST_GAP: i64 = 366 * DAY;
/// Over fifty years. These two bound one account's memory and time.
const MOST_HOURS: i64 = 500_000;
const MOST_METER_HOURS: usize = 100_000_000;

#[derive(Debug)]
pub struct TooManyHours;

impl fmt::Display for TooManyHours {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "its intervals span over {MOST_HOURS} hours, or {MOST_METER_HOURS} for all of its meters")
    }
}

impl std::error::Error for TooManyHours {}

/// The hours' starts, in order. There is at least one.
pub(super) struct Grid(Vec<i64>);

fn start_of_hour(instant: i64) -> i64 {
    instant - instant.rem_euclid(HOUR)
}

/// A reading is never split, so one that is not within an hour says nothing about any.
pub(super) fn is_within_an_hour(entry: &Entry) -> bool {
    entry.end <= start_of_hour(entry.own_span().start) + HOUR
}

impl Grid {
    /// `None` if no interval is within an hour, as with daily readings.
    pub(super) fn of(tracks: &[Track]) -> Result<Option<Self>, TooManyHours> {
        let entries = tracks.iter().flat_map(|track| &track.entries);
        let starts = entries.filter(|it| it.left_out.is_none() && is_within_an_hour(it)).map(|it| it.own_span().start);
        let read: Cover = starts.map(start_of_hour).map(|start| start..start + HOUR).collect();
        let all: Cover = read.iter().chain(read.gaps().filter(|gap| gap.end - gap.start <= LONGEST_GAP)).collect();
        if all.seconds() > MOST_HOURS * HOUR {
            return Err(TooManyHours);
        }
        let starts = Vec::from_iter(all.iter().flat_map(|span| span.step_by(HOUR as usize)));
        Ok((!starts.is_empty()).then_some(Self(starts)))
    }

    pub(super) fn check_work(&self, meters: usize) -> Result<(), TooManyHours> {
        if self.0.len().saturating_mul(meters) > MOST_METER_HOURS { Err(TooManyHours) } else { Ok(()) }
    }

    pub(super) fn extent(&self) -> Span {
        self.0[0]..self.0[self.0.len() - 1] + HOUR
    }

    pub(super) fn start(&self, place: usize) -> i64 {
        self.0[place]
    }

    pub(super) fn hours(&self) -> impl Iterator<Item = Span> {
        self.0.iter().map(|start| *start..start + HOUR)
    }

    /// Of the hour that holds an instant.
    pub(super) fn place(&self, instant: i64) -> Option<usize> {
        let start = start_of_hour(instant);
        // Nearly every grid is of one piece.
        let guess = usize::try_from((start - self.0[0]) / HOUR).ok().filter(|at| self.0.get(*at) == Some(&start));
        guess.or_else(|| self.0.binary_search(&start).ok())
    }

    /// Each hour's start and end.
    pub(super) fn shown_in(&self, zone: &TimeZone) -> impl Iterator<Item = Option<(When, When)>> {
        let shown = |instant: i64| {
            Moment::new(instant, zone.to_offset(Timestamp::from_second(instant).ok()?).seconds()).map(When::Time)
        };
        self.hours().map(move |span| shown(span.start).zip(shown(span.end)))
    }
}
