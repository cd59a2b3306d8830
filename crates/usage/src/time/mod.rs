//! Time: from what a DTM says to dates and instants. `docs/record.md` states the rules.
//!
//! An instant is seconds since 1970 in UTC. A local time is the same count for what a wall clock shows.
//!
//! 1. `stamp` reads a DTM's date, time and time code.
//! 2. `clock` turns a local time into an instant.
//! 3. `step` finds an interval's other end.
//!
//! `spelling` writes the times in records and tables, and `iso` reads them.

mod clock;
mod iso;
mod spelling;
mod stamp;
mod step;
#[cfg(test)]
mod tests;

use std::fmt;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, date};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

pub use self::clock::Zones;
pub(super) use self::clock::{Cadence, Clocks};
pub use self::iso::iso_time;
pub use self::spelling::LastSpelling;
pub(super) use self::stamp::{Stamp, TimeCode, parse_period};
pub(super) use self::step::Step;

pub(super) const DAY: i64 = 86_400;
const EPOCH: Date = date(1970, 1, 1);
/// Years 1 to 9999, less the last days, so that every offset leaves a year of four digits.
const INSTANTS: std::ops::Range<i64> = -62_135_596_800..253_402_041_600;

/// The local time at which a day begins.
#[inline]
pub(super) fn midnight(day: Date) -> i64 {
    // The library's own count is a call, and this one is made for every reading. The year is taken to begin in March.
    let (year, month) = (i64::from(day.year()) + 10_000, i64::from(day.month()));
    let (year, month) = if month < 3 { (year - 1, month + 9) } else { (year, month - 3) };
    let (year, in_year) = (year as u32, ((153 * month + 2) / 5) as u32 + day.day() as u32);
    (i64::from(year * 365 + year / 4 - year / 100 + year / 400 + in_year) - 4_371_894) * DAY
}

/// A length in seconds, where that of a day on which the clock is changed is `DAY` too.
#[inline]
pub(super) fn whole_day(seconds: i64) -> i64 {
    if (seconds - DAY).abs() <= 3600 { DAY } else { seconds }
}

/// The day that holds a local time.
#[inline]
fn day_of(local: i64) -> Option<Date> {
    Timestamp::from_second(local).ok().map(|at| Offset::UTC.to_datetime(at).date())
}

/// An instant, with the offset from UTC that it is shown in. It is packed because each reading holds two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed(2))]
pub struct Moment {
    instant: i64,
    offset_minutes: i16,
}

impl Moment {
    /// RFC 3339 has no seconds in an offset, so local mean time, before 1883, is shown up to a minute off.
    #[inline]
    pub fn new(instant: i64, offset_seconds: i32) -> Option<Self> {
        INSTANTS.contains(&instant).then_some(Self { instant, offset_minutes: (offset_seconds / 60) as i16 })
    }

    pub fn instant(self) -> i64 {
        self.instant
    }

    pub fn offset_minutes(self) -> i16 {
        self.offset_minutes
    }

    fn local(self) -> i64 {
        self.instant + i64::from(self.offset_minutes) * 60
    }
}

/// A reading's start or end: a date for a billing period, a time for an interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Date(Date),
    Time(Moment),
}

/// A reading's start and end.
pub(super) type Period = (Option<When>, Option<When>);

impl When {
    /// An instant, shown in UTC.
    pub fn at(instant: i64) -> Option<Self> {
        Moment::new(instant, 0).map(Self::Time)
    }

    pub fn date(self) -> Date {
        match self {
            Self::Date(day) => day,
            Self::Time(moment) => day_of(moment.local()).unwrap_or_default(),
        }
    }

    /// What the calendar and the clock show.
    #[inline]
    pub fn local(self) -> i64 {
        match self {
            Self::Date(day) => midnight(day),
            Self::Time(moment) => moment.local(),
        }
    }

    #[inline]
    pub fn instant(self) -> Option<i64> {
        match self {
            Self::Date(_) => None,
            Self::Time(moment) => Some(moment.instant),
        }
    }

    /// A date stands for the instant at which it begins in `zone`.
    #[inline]
    pub fn instant_in(self, zone: &TimeZone) -> i64 {
        match self {
            Self::Date(day) => zone.to_timestamp(day.into()).map_or(midnight(day), Timestamp::as_second),
            Self::Time(moment) => moment.instant,
        }
    }

    /// The inverse of `spell`. A time needs its offset.
    #[inline]
    pub fn parse(text: &str) -> Option<Self> {
        iso::moment(text.as_bytes()).map(Self::Time).or_else(|| Self::parse_any(text))
    }

    fn parse_any(text: &str) -> Option<Self> {
        let pieces = Pieces::parse(text).ok().filter(|pieces| pieces.date().year() >= 0)?;
        let Some(time) = pieces.time() else { return Some(Self::Date(pieces.date())) };
        let offset = pieces.to_numeric_offset()?.seconds();
        let local = DateTime::from_parts(pieces.date(), time).duration_since(EPOCH.into());
        Moment::new(local.as_secs() - i64::from(offset), offset)
            .filter(|_| time.subsec_nanosecond() == 0)
            .map(Self::Time)
    }
}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(self.spell().as_bytes()))
    }
}

impl Serialize for When {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(str::from_utf8(self.spell().as_bytes()).map_err(ser::Error::custom)?)
    }
}

impl<'de> Deserialize<'de> for When {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        Self::parse(&text).ok_or_else(|| {
            de::Error::invalid_value(de::Unexpected::Str(&text), &"a date, or a time in whole seconds with its offset")
        })
    }
}
