//! Estimates a meter's use in the hours that it lacks, from the hours that it has whole.

use jiff::Timestamp;
use jiff::civil::Weekday;
use jiff::tz::TimeZone;
use rust_decimal::Decimal;

use super::Part;
use super::grid::Grid;
use crate::Number;
use crate::account::figures::on_peak::is_workday;
use crate::account::span::{Cover, HOUR};

/// The longest gap that a straight line fills.
const SHORT_GAP: i64 = 2 * HOUR;
/// An even number, so that the days before and after a gap weigh the same while the season changes.
const LIKE_DAYS: usize = 4;
const PLACES: u32 = 3;

/// Days whose load is alike. A holiday is like a Sunday.
#[derive(Clone, Copy)]
enum Day {
    Work,
    Saturday,
    Sunday,
}

impl Day {
    /// The kinds of day to take hours from, the most alike first.
    fn likes(self) -> [Self; 3] {
        match self {
            Self::Work => [Self::Work, Self::Saturday, Self::Sunday],
            Self::Saturday => [Self::Saturday, Self::Sunday, Self::Work],
            Self::Sunday => [Self::Sunday, Self::Saturday, Self::Work],
        }
    }
}

/// A kind of day, and the hour on the customer's clock.
#[derive(Clone, Copy)]
pub(super) struct Kind(Day, usize);

pub(super) fn kinds(grid: &Grid, zone: &TimeZone) -> Vec<Kind> {
    let kind = |start: i64| {
        let local = zone.to_datetime(Timestamp::from_second(start).unwrap_or_default());
        let day = match local.date() {
            day if is_workday(day) => Day::Work,
            day if day.weekday() == Weekday::Saturday => Day::Saturday,
            _ => Day::Sunday,
        };
        Kind(day, local.hour() as usize)
    };
    grid.hours().map(|span| kind(span.start)).collect()
}

pub(super) struct Filler<'f> {
    grid: &'f Grid,
    kinds: &'f [Kind],
    parts: &'f [Part],
    /// Each hour's quantity, if the meter was read for all of it.
    whole: Vec<Option<Decimal>>,
    /// The starts and quantities of those, by kind of day and hour.
    by_kind: [[Vec<(i64, Decimal)>; 24]; 3],
}

impl<'f> Filler<'f> {
    pub(super) fn new(grid: &'f Grid, kinds: &'f [Kind], parts: &'f [Part], in_service: &Cover) -> Self {
        let whole = grid.hours().zip(parts).map(|(span, part)| {
            part.read.filter(|_| part.lacking == 0 && in_service.contains(&span)).map(|quantity| quantity.0)
        });
        let mut filler = Self { grid, kinds, parts, whole: whole.collect(), by_kind: Default::default() };
        for ((span, Kind(day, hour)), quantity) in grid.hours().zip(kinds).zip(&filler.whole) {
            filler.by_kind[*day as usize][*hour].extend(quantity.map(|quantity| (span.start, quantity)));
        }
        filler
    }

    /// The use in so many seconds of an hour. `None` if no day has that hour.
    pub(super) fn estimate(&self, at: usize, seconds: i64) -> Option<Number> {
        let hour = self.on_line(at).or_else(|| self.on_like_days(at))?;
        Some(Number(hour.checked_mul(seconds.into())?.checked_div(HOUR.into())?.round_dp(PLACES).normalize()))
    }

    /// Between the whole hours on either side of a short gap, which may touch three hours.
    fn on_line(&self, at: usize) -> Option<Decimal> {
        let known = |place: usize| Some((place, (*self.whole.get(place)?)?));
        let (before, first) = (1..=3).find_map(|step| known(at.checked_sub(step)?))?;
        let (after, last) = (1..=3).find_map(|step| known(at + step))?;
        let lacking: i64 = self.parts[before..after].iter().map(|part| part.lacking).sum();
        let is_unbroken = self.grid.start(after) - self.grid.start(before) == (after - before) as i64 * HOUR;
        let rise = last.checked_sub(first).filter(|_| lacking <= SHORT_GAP && is_unbroken)?;
        first.checked_add(rise.checked_mul((at - before).into())?.checked_div((after - before).into())?)
    }

    /// The mean of the same hour on the nearest like days.
    fn on_like_days(&self, at: usize) -> Option<Decimal> {
        let (Kind(day, hour), start) = (self.kinds[at], self.grid.start(at));
        let like = day.likes().into_iter().map(|day| &self.by_kind[day as usize][hour]).find(|it| !it.is_empty())?;
        let next = like.partition_point(|(other, _)| *other < start);
        let mut near = like[next.saturating_sub(LIKE_DAYS)..like.len().min(next + LIKE_DAYS)].to_vec();
        near.sort_by_key(|(other, _)| other.abs_diff(start));
        near.truncate(LIKE_DAYS);
        near.iter().try_fold(Decimal::ZERO, |sum, (_, more)| sum.checked_add(*more))?.checked_div(near.len().into())
    }
}
