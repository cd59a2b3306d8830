//! Times in the one spelling that nearly every program writes, read by the places of their digits.

use jiff::civil::DateTime;

use super::{Moment, midnight};

/// A time such as `2026-01-31T23:45:00`, with a `T` or a space, and what follows it.
#[inline]
pub fn iso_time(text: &[u8]) -> Option<(DateTime, &[u8])> {
    let (head, rest) = text.split_first_chunk::<19>()?;
    matches!([4, 7, 10, 13, 16].map(|at| head[at]), [b'-', b'-', b'T' | b' ', b':', b':']).then_some(())?;
    let two = |at: usize| pair(head[at], head[at + 1]);
    let year = i16::from(two(0)?) * 100 + i16::from(two(2)?);
    Some((DateTime::new(year, two(5)?, two(8)?, two(11)?, two(14)?, two(17)?, 0).ok()?, rest))
}

/// Such a time with its offset, as in `-05:00` or `Z`.
#[inline]
pub(super) fn moment(text: &[u8]) -> Option<Moment> {
    let (time, zone) = iso_time(text)?;
    let offset = match *zone {
        [b'Z'] => 0,
        [sign @ (b'+' | b'-'), h1, h2, b':', m1 @ b'0'..=b'5', m2] => {
            let seconds = i32::from(pair(h1, h2).filter(|&hours| hours < 24)?) * 3600 + i32::from(pair(m1, m2)?) * 60;
            if sign == b'-' { -seconds } else { seconds }
        }
        _ => return None,
    };
    let second = i64::from(time.hour()) * 3600 + i64::from(time.minute()) * 60 + i64::from(time.second());
    Moment::new(midnight(time.date()) + second - i64::from(offset), offset)
}

#[inline]
fn pair(tens: u8, ones: u8) -> Option<i8> {
    (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| ((tens - b'0') * 10 + (ones - b'0')) as i8)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::When;

    proptest! {
        #![proptest_config(crate::testing::seeded(1000))]

        #[test]
        fn agrees_with_the_time_crate(
            text in "(00|19|20|99)[0-9]{2}-[01][0-9]-[0-3][0-9][T ][0-2][0-9]:[0-6][0-9]:[0-6][0-9](Z|[-+][0-2][0-9]:[0-6]0)?",
        ) {
            prop_assert_eq!(When::parse(&text), When::parse_any(&text));
        }
    }
}
