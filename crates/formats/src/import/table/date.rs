//! A cell's date and time: ISO, numeric in either order, or with the month's name; on a clock of 12 or 24 hours.

use jiff::civil::{Date, DateTime, Time};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// 01/02/2026 is January 2
    Mdy,
    /// 01/02/2026 is February 1
    Dmy,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const NOT_A_DATE: &str = "is not a date, such as 2026-01-31 or 1/31/2026, with or without a time";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// A date alone has midnight.
    pub local: DateTime,
    /// Seconds east of UTC, if the cell says.
    pub offset: Option<i32>,
}

/// A date's three parts as they stand, and what follows them.
fn split(text: &str) -> Option<([&str; 3], &str)> {
    if text.len() == 8 && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(([&text[..4], &text[4..6], &text[6..]], ""));
    }
    let (mut parts, mut rest) = ([""; 3], text);
    for part in &mut parts {
        rest = rest.trim_start_matches(['-', '/', '.', ',', ' ']);
        let numeric = rest.starts_with(|c: char| c.is_ascii_digit());
        let length = rest
            .bytes()
            .take_while(|byte| if numeric { byte.is_ascii_digit() } else { byte.is_ascii_alphabetic() })
            .count();
        (*part, rest) = rest.split_at(length);
    }
    parts.iter().all(|part| !part.is_empty()).then_some((parts, rest))
}

/// The order, if the date is in numbers and can have only one. 13/01/26 might also have its year first.
pub(super) fn proves(text: &str) -> Option<(DateOrder, [u32; 3])> {
    if text.as_bytes().get(4) == Some(&b'-') && text.bytes().take(4).all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let ([first, second, year], _) = split(text)?;
    let parts = [first.parse().ok()?, second.parse().ok()?, year.parse().ok()?];
    match parts {
        [1..=12, 13..=31, _] => Some((DateOrder::Mdy, parts)),
        [13..=31, 1..=12, _] if year.len() == 4 => Some((DateOrder::Dmy, parts)),
        _ => None,
    }
}

/// The error is what follows the quoted cell in a message.
pub(super) fn parse(text: &str, order: Option<DateOrder>) -> Result<Stamp, &'static str> {
    parse_iso(text).map_or_else(|| parse_any(text, order), Ok)
}

/// A time as programs write it, where each number has its fixed place.
fn parse_iso(text: &str) -> Option<Stamp> {
    let (local, zone) = usage::iso_time(text.as_bytes())?;
    let offset = if zone.is_empty() { None } else { Some(offset(&text[text.len() - zone.len()..])?) };
    Some(Stamp { local, offset }).filter(|_| local.year() >= 1900)
}

fn parse_any(text: &str, order: Option<DateOrder>) -> Result<Stamp, &'static str> {
    let is_serial = || text.split(['.', ',']).next().is_some_and(|days| days.len() == 5 && days.parse::<u32>().is_ok());
    let Some((parts, rest)) = split(text) else {
        return Err(if is_serial() {
            "looks like a spreadsheet's day number; format the column as dates"
        } else {
            NOT_A_DATE
        });
    };
    let day = day(parts, order.or_else(|| Some(proves(text)?.0)))?;
    let rest = rest.trim_start_matches(['T', 't', ' ', ',']);
    if rest.is_empty() { Some(Stamp { local: day.into(), offset: None }) } else { at_time(day, rest) }.ok_or(NOT_A_DATE)
}

fn day([first, second, third]: [&str; 3], order: Option<DateOrder>) -> Result<Date, &'static str> {
    let named = |text: &str| {
        let is_it = |month: &&str| {
            text.len() >= 3 && month.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text))
        };
        MONTHS.iter().position(is_it).map(|index| index as i8 + 1)
    };
    let (year, month, day) = match order {
        _ if first.len() == 4 && named(first).is_none() => (first, second, third),
        _ if named(first).is_some() => (third, first, second),
        _ if named(second).is_some() => (third, second, first),
        Some(DateOrder::Mdy) => (third, first, second),
        Some(DateOrder::Dmy) => (third, second, first),
        None if third.len() == 4 && first.trim_start_matches('0') == second.trim_start_matches('0') => {
            (third, first, second)
        }
        None if [first, second, third].iter().any(|part| part.parse::<u16>().is_err()) => return Err(NOT_A_DATE),
        None => return Err("is ambiguous; give the order of month and day with --date-order mdy or dmy"),
    };
    let year = match (year.len(), year.parse::<i16>()) {
        (4, Ok(year @ 1900..)) => year,
        // As in X12's own dates of six digits.
        (2, Ok(year)) => year + if year < 69 { 2000 } else { 1900 },
        _ => return Err(NOT_A_DATE),
    };
    let (month, day) = named(month).or_else(|| month.parse().ok()).zip(day.parse().ok()).ok_or(NOT_A_DATE)?;
    Date::new(year, month, day).map_err(|_| "is not a valid date when read in the table's order of month and day")
}

fn at_time(day: Date, text: &str) -> Option<Stamp> {
    let (clock, rest) =
        text.split_at(text.bytes().take_while(|byte| matches!(byte, b'0'..=b'9' | b':' | b'.')).count());
    let (clock, fraction) = clock.split_once('.').unwrap_or((clock, ""));
    let mut numbers = clock.split(':').map(|part| part.parse::<i8>().ok());
    let (mut hour, minute, second) = (numbers.next()??, numbers.next()??, numbers.next().unwrap_or(Some(0))?);
    (numbers.next().is_none() && fraction.bytes().all(|digit| digit == b'0')).then_some(())?;

    let mut zone = rest.trim_start();
    for (half, from) in [("AM", 0), ("PM", 12)] {
        if zone.get(..2).is_some_and(|start| start.eq_ignore_ascii_case(half)) {
            (hour, zone) = ((1..=12).contains(&hour).then_some(hour % 12 + from)?, zone[2..].trim_start());
            break;
        }
    }
    let local = match (hour, minute, second) {
        (24, 0, 0) => day.tomorrow().ok()?.into(),
        _ => day.to_datetime(Time::new(hour, minute, second, 0).ok()?),
    };
    Some(Stamp { local, offset: if zone.is_empty() { None } else { Some(offset(zone)?) } })
}

fn offset(zone: &str) -> Option<i32> {
    let named = [("Z", 0), ("UTC", 0), ("GMT", 0), ("EST", -5), ("EDT", -4)];
    if let Some((_, hours)) = named.iter().find(|(name, _)| name.eq_ignore_ascii_case(zone)) {
        return Some(hours * 3600);
    }
    let digits = zone.strip_prefix(['+', '-'])?;
    let (hours, minutes) = digits.split_once(':').or_else(|| digits.split_at_checked(2))?;
    let (hours, minutes): (u8, u8) = (hours.parse().ok()?, if minutes.is_empty() { 0 } else { minutes.parse().ok()? });
    let seconds = (hours < 24 && minutes < 60).then(|| i32::from(hours) * 3600 + i32::from(minutes) * 60)?;
    Some(if zone.starts_with('-') { -seconds } else { seconds })
}

#[cfg(test)]
mod tests {
    use super::DateOrder::{Dmy, Mdy};
    use super::*;

    #[test]
    fn reads_each_spelling() {
        let spellings = [
            ("2026-01-02", None, "2026-01-02T00:00:00", None),
            ("20260102", None, "2026-01-02T00:00:00", None),
            ("2026/1/2 7:05", None, "2026-01-02T07:05:00", None),
            ("1/2/2026", Some(Mdy), "2026-01-02T00:00:00", None),
            ("1.2.2026", Some(Dmy), "2026-02-01T00:00:00", None),
            ("1/31/26 12:15 AM", None, "2026-01-31T00:15:00", None),
            ("3/3/2026 12:15:30 pm EST", None, "2026-03-03T12:15:30", Some(-18_000)),
            ("2-Jan-26", None, "2026-01-02T00:00:00", None),
            ("June 2, 2026 24:00", None, "2026-06-03T00:00:00", None),
            ("2026-01-02T05:00:00.000Z", None, "2026-01-02T05:00:00", Some(0)),
            ("2026-01-02 05:00:00+0530", None, "2026-01-02T05:00:00", Some(19_800)),
            ("2026-01-02 05:00:00-05", None, "2026-01-02T05:00:00", Some(-18_000)),
        ];
        for (text, order, local, offset) in spellings {
            assert_eq!(parse(text, order), Ok(Stamp { local: local.parse().unwrap(), offset }), "{text}");
        }
    }

    proptest::proptest! {
        #![proptest_config(usage::testing::seeded(500))]

        #[test]
        fn fixed_places_give_what_any_spelling_would(
            text in "(18|20)[0-9]{2}-[01][0-9]-[0-3][0-9][T ][0-2][0-9]:[0-6][0-9]:[0-6][0-9](Z|EST| PM|\\.0|[-+][0-2][0-9]:?[0-6]0)?",
        ) {
            proptest::prop_assert_eq!(parse(&text, None), parse_any(&text, None));
        }
    }

    #[test]
    fn refuses_what_is_ambiguous_or_not_a_date() {
        for text in [
            "1/2/2026",
            "13/01/26",
            "46023",
            "2026-02-30",
            "2026-01",
            "2026-01-02 13:00 PM",
            "2026-01-02 1:00 CST",
            "é",
        ] {
            assert!(parse(text, None).is_err(), "{text}");
        }
        assert!(parse("31/01/2026", Some(Mdy)).is_err());
    }
}
