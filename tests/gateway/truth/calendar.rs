//! Days as numbers, and New York's clock, worked out here so that the truth owes nothing to the code under test.

use std::ops::Range;
use std::sync::LazyLock;

use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};

pub type Day = usize;
pub type Days = Range<Day>;

struct Facts {
    date: Date,
    text: String,
    /// Whether daylight saving is in force at the midnight that begins the day.
    saving: bool,
}

static DAYS: LazyLock<Vec<Facts>> = LazyLock::new(|| {
    let facts = |day: Date| {
        let sunday = |month, nth| date(day.year(), month, 1).nth_weekday_of_month(nth, Weekday::Sunday).unwrap();
        Facts {
            date: day,
            text: day.strftime("%Y%m%d").to_string(),
            saving: sunday(3, 2) < day && day <= sunday(11, 1),
        }
    };
    date(2023, 12, 1).series(1.day()).take_while(|day| day.year() < 2027).map(facts).collect()
});

pub fn day(date: Date) -> Day {
    DAYS.binary_search_by_key(&date, |it| it.date).unwrap()
}

/// As CCYYMMDD.
pub fn text(day: Day) -> &'static str {
    &DAYS[day].text
}

pub fn month(day: Day) -> usize {
    DAYS[day].date.month() as usize
}

pub fn is_summer(day: Day) -> bool {
    (6..=9).contains(&month(day))
}

pub fn changes_clock(day: Day) -> bool {
    DAYS[day].saving != DAYS[day + 1].saving
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    Prevailing,
    /// Ignores daylight saving: every day has 24 hours, and every time says `ED`.
    Unadjusted,
}

impl Clock {
    pub fn hours(self, day: Day) -> usize {
        match self {
            Self::Prevailing => 24 + usize::from(DAYS[day].saving) - usize::from(DAYS[day + 1].saving),
            Self::Unadjusted => 24,
        }
    }

    /// DTM02 to DTM04 for the time when so many hours of a day have passed.
    pub fn stamp(self, day: Day, passed: usize) -> String {
        let hours = self.hours(day);
        let (day, hour, saving) = match passed {
            1 => (day, 1, DAYS[day].saving),
            _ if passed == hours => (day + 1, 0, DAYS[day + 1].saving),
            _ => (day, passed + 24 - hours, DAYS[day + 1].saving),
        };
        format!("{}*{hour:02}00*{}", text(day), if saving || self == Self::Unadjusted { "ED" } else { "ES" })
    }
}
