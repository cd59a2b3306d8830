//! Dates as ISO 8601 and times as RFC 3339.
//!
//! Digits are put straight where they belong. A copy of bytes that were only just written has to wait for them.

use jiff::civil::Date;

use super::{DAY, Moment, When};

const DATE: [u8; 10] = *b"0000-00-00";
const TIME: [u8; 25] = *b"0000-00-00T00:00:00+00:00";
const CLOCK: std::ops::Range<usize> = 11..19;

/// A `When` as text, on the stack.
#[derive(Clone, Copy)]
pub struct Spelling {
    text: [u8; TIME.len()],
    length: usize,
}

impl Spelling {
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        &self.text[..self.length]
    }
}

impl When {
    #[inline]
    pub fn spell(self) -> Spelling {
        let mut text = TIME;
        put_date(&mut text, self.date());
        let Self::Time(moment) = self else { return Spelling { text, length: DATE.len() } };
        text[CLOCK].copy_from_slice(&clock(moment.local().rem_euclid(DAY) as u32).to_le_bytes());
        let offset = u32::from(moment.offset_minutes.unsigned_abs());
        put(&mut text, 20, offset / 60);
        put(&mut text, 23, offset % 60);
        if moment.offset_minutes < 0 {
            text[19] = b'-';
        }
        Spelling { text, length: TIME.len() }
    }
}

/// Spells one time after another. Most are on the same day as the one before them.
pub struct LastSpelling {
    /// The local time at which that day begins.
    midnight: i64,
    offset_minutes: i16,
    text: [u8; TIME.len()],
}

impl Default for LastSpelling {
    fn default() -> Self {
        Self { midnight: 0, offset_minutes: 0, text: *b"1970-01-01T00:00:00+00:00" }
    }
}

impl LastSpelling {
    #[inline(always)]
    pub fn write(&mut self, when: When, out: &mut Vec<u8>) {
        let at = out.len();
        match when {
            When::Date(day) => {
                out.extend_from_slice(&DATE);
                put_date(&mut out[at..][..DATE.len()], day);
            }
            When::Time(moment) => {
                if !(0..DAY).contains(&(moment.local() - self.midnight)) || moment.offset_minutes != self.offset_minutes
                {
                    self.begin_day(moment.instant, moment.offset_minutes);
                }
                out.extend_from_slice(&self.text);
                out[at..][CLOCK].copy_from_slice(&clock((moment.local() - self.midnight) as u32).to_le_bytes());
            }
        }
    }

    #[cold]
    fn begin_day(&mut self, instant: i64, offset_minutes: i16) {
        let moment = Moment { instant, offset_minutes };
        let midnight = moment.local().div_euclid(DAY) * DAY;
        *self = Self { midnight, offset_minutes, text: When::Time(moment).spell().text };
    }
}

#[inline(always)]
fn put_date(text: &mut [u8], day: Date) {
    let year = u32::from(day.year().unsigned_abs());
    put(text, 0, year / 100);
    put(text, 2, year % 100);
    put(text, 5, day.month() as u32);
    put(text, 8, day.day() as u32);
}

/// `HH:MM:SS`, the first byte lowest. The product divides all three numbers by 10 at once.
#[inline(always)]
fn clock(second: u32) -> u64 {
    let minute = second / 60;
    let pairs = u64::from(minute / 60) | (u64::from(minute % 60) << 24) | (u64::from(second % 60) << 48);
    let tens = ((pairs * 103) >> 10) & 0x000f_0000_0f00_000f;
    tens | ((pairs - 10 * tens) << 8) | u64::from_le_bytes(*b"00:00:00")
}

/// The last two digits of `value`.
#[inline(always)]
fn put(text: &mut [u8], at: usize, value: u32) {
    const PAIRS: [[u8; 2]; 100] = {
        let (mut pairs, mut value) = ([[0; 2]; 100], 0);
        while value < 100 {
            (pairs[value as usize], value) = ([b'0' + value / 10, b'0' + value % 10], value + 1);
        }
        pairs
    };
    let pair = PAIRS.get(value as usize).unwrap_or_else(|| &PAIRS[value as usize % 100]);
    text[at..at + 2].copy_from_slice(pair);
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;
    use jiff::tz::Offset;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn times_in_a_row_are_spelled_as_the_library_spells_them(
            first in select(vec![-3 * DAY, 0, 1_762_000_000]),
            steps in prop::collection::vec((-40_000..60_000i64, select(vec![0, 0, -300, -300, 330]), any::<bool>()), 1..20),
        ) {
            let (mut spelling, mut instant) = (LastSpelling::default(), first);
            for (step, minutes, is_date) in steps {
                instant += step;
                let (at, offset) = (Timestamp::from_second(instant).unwrap(), Offset::from_seconds(minutes * 60).unwrap());
                let (when, expected) = match is_date {
                    true => (When::Date(offset.to_datetime(at).date()), offset.to_datetime(at).date().to_string()),
                    false => (When::Time(Moment::new(instant, minutes * 60).unwrap()), at.display_with_offset(offset).to_string()),
                };
                let mut out = b",".to_vec();
                spelling.write(when, &mut out);
                prop_assert_eq!(&out[1..], expected.as_bytes());
                prop_assert_eq!(when.to_string(), expected);
            }
        }
    }
}
