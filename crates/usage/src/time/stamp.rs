//! The dates, times and time codes of a DTM, before any zone is applied. What cannot be read is `None`.

use jiff::civil::Date;

use super::{DAY, INSTANTS, midnight};

/// What a DTM says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stamp {
    Date(Date),
    Time { local: i64, code: TimeCode },
}

impl Stamp {
    /// A day with HHMM, HHMMSS, or HHMMSS and decimals, which are dropped.
    #[inline]
    pub(crate) fn at(day: Date, time: &[u8], code: TimeCode) -> Option<Self> {
        Self::after(midnight(day), time, code)
    }

    /// The same, on the day that begins at the local time `midnight`.
    #[inline]
    pub(crate) fn after(midnight: i64, time: &[u8], code: TimeCode) -> Option<Self> {
        let second = if time.len() == 4 { 0 } else { pair(time, 4)? };
        let seconds = match (pair(time, 0)?, pair(time, 2)?, second) {
            (23, 59, 0..60) | (24, 0, 0) => DAY,
            (hour @ 0..24, minute @ 0..60, 0..60) => {
                i64::from(hour) * 3600 + i64::from(minute) * 60 + i64::from(second)
            }
            _ => return None,
        };
        Some(Self::Time { local: midnight + seconds, code })
    }

    /// Whether it can be shown in any zone.
    #[inline]
    pub(crate) fn is_in_range(self) -> bool {
        match self {
            Self::Date(_) => true,
            Self::Time { local, .. } => (INSTANTS.start + DAY..INSTANTS.end - DAY).contains(&local),
        }
    }

    pub(crate) fn date(self) -> Option<Date> {
        match self {
            Self::Date(day) => Some(day),
            Self::Time { .. } => None,
        }
    }
}

#[inline]
fn pair(text: &[u8], at: usize) -> Option<i8> {
    match *text.get(at..at + 2)? {
        [tens @ b'0'..=b'9', ones @ b'0'..=b'9'] => Some(((tens - b'0') * 10 + (ones - b'0')) as i8),
        _ => None,
    }
}

/// A date time period in its format: a stamp, and the end if the format is a range.
pub(crate) fn parse_period(format: &[u8], text: &[u8], code: TimeCode) -> Option<(Stamp, Option<Stamp>)> {
    let date = |text| x12::date(text).map(Stamp::Date);
    let time = |text: &[u8]| Stamp::at(x12::date(&text[..8])?, &text[8..], code);
    match (format, text.len()) {
        (b"D6", 6) | (b"D8", 8) => Some((date(text)?, None)),
        (b"DT", 12) => Some((time(text)?, None)),
        (b"RD6", length @ 13) | (b"RD8", length @ 17) if text[length / 2] == b'-' => {
            Some((date(&text[..length / 2])?, Some(date(&text[length / 2 + 1..])?)))
        }
        _ => None,
    }
}

/// DTM04: the clock that a time was read from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimeCode {
    /// No code, or `LT`: the sender's prevailing time.
    Local,
    /// `ED` as well as `ET`, because New York has meters that do not adjust send `ED` all year.
    NewYork,
    /// Minutes east of UTC.
    Fixed(i16),
    /// The prevailing time of another zone: an index into `REGIONS`.
    Region(u8),
}

/// The first letter of X12's codes for a region, its standard time in minutes east of UTC, and its zone.
pub(super) const REGIONS: [(u8, i16, &str); 7] = [
    (b'N', -210, "America/St_Johns"),
    (b'T', -240, "America/Halifax"),
    (b'C', -360, "America/Chicago"),
    (b'M', -420, "America/Denver"),
    (b'P', -480, "America/Los_Angeles"),
    (b'A', -540, "America/Anchorage"),
    (b'H', -600, "Pacific/Honolulu"),
];

impl TimeCode {
    #[inline]
    pub(crate) fn parse(code: &[u8]) -> Option<Self> {
        match code {
            b"ED" | b"ET" => Some(Self::NewYork),
            b"ES" => Some(Self::Fixed(-300)),
            b"" | b"LT" => Some(Self::Local),
            b"UT" | b"GM" => Some(Self::Fixed(0)),
            // X12 numbers the ISO offsets P01 to P12, then M12 down to M01.
            [b'0'..=b'9', _] => match i16::from(pair(code, 0)?) {
                east @ 1..=12 => Some(Self::Fixed(east * 60)),
                west @ 13..=24 => Some(Self::Fixed((west - 25) * 60)),
                _ => None,
            },
            &[letter, season] => {
                let region = REGIONS.iter().position(|region| region.0 == letter)?;
                match season {
                    b'S' => Some(Self::Fixed(REGIONS[region].1)),
                    b'D' => Some(Self::Fixed(REGIONS[region].1 + 60)),
                    b'T' => Some(Self::Region(region as u8)),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}
