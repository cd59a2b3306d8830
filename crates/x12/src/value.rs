//! X12's numbers, dates and times. Each function answers `None` or `false` for what is not one.

use jiff::civil::Date;

#[inline]
pub(super) fn is_digits(bytes: &[u8]) -> bool {
    !bytes.is_empty() && bytes.iter().all(u8::is_ascii_digit)
}

/// An unsigned whole number. Leading zeros do not matter.
pub(super) fn count(bytes: &[u8]) -> Option<u64> {
    let add = |sum: u64, digit: &u8| sum.checked_mul(10)?.checked_add(u64::from(digit - b'0'));
    is_digits(bytes).then(|| bytes.iter().try_fold(0, add))?
}

#[inline]
fn pair(tens: u8, ones: u8) -> Option<i8> {
    let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
    (tens < 10 && ones < 10).then(|| (tens * 10 + ones) as i8)
}

/// CCYYMMDD, or YYMMDD with the years from 69 in the 1900s, as POSIX has it.
#[inline]
pub fn date(bytes: &[u8]) -> Option<Date> {
    let (century, &[y1, y2, m1, m2, d1, d2]) = bytes.split_last_chunk()?;
    let year = pair(y1, y2)?;
    let century = match *century {
        [] => 19 + i8::from(year < 69),
        [c1, c2] => pair(c1, c2).filter(|&century| century > 0)?,
        _ => return None,
    };
    Date::new(i16::from(century) * 100 + i16::from(year), pair(m1, m2)?, pair(d1, d2)?).ok()
}

/// HHMM, with seconds and up to two decimals or without. X12 has no 2400, but meters do.
#[inline]
pub(super) fn is_time(bytes: &[u8]) -> bool {
    let Some((&[h1, h2, m1, m2], seconds)) = bytes.split_first_chunk() else { return false };
    let seconds_fit = seconds.is_empty() || (matches!(seconds, [b'0'..=b'5', _, ..]) && is_digits(seconds));
    let clock_fits = match (pair(h1, h2), pair(m1, m2)) {
        (Some(0..24), Some(0..60)) => true,
        (Some(24), Some(0)) => seconds.iter().all(|&digit| digit == b'0'),
        _ => false,
    };
    clock_fits && seconds_fit && seconds.len() <= 4
}

/// The digits of a decimal number, without sign and point, and by how many places its exponent moves the point.
#[inline]
pub(super) fn decimal_size(bytes: &[u8]) -> Option<(usize, u64)> {
    let bytes = unsigned(bytes);
    let (mut digits, mut point) = (0, false);
    for (at, byte) in bytes.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits += 1,
            b'.' if !point => point = true,
            b'E' if digits > 0 => {
                let exponent = unsigned(&bytes[at + 1..]);
                return is_digits(exponent).then(|| (digits + exponent.len(), count(exponent).unwrap_or(u64::MAX)));
            }
            _ => return None,
        }
    }
    (digits > 0).then_some((digits, 0))
}

#[inline]
pub(super) fn unsigned(bytes: &[u8]) -> &[u8] {
    if let [b'-' | b'+', rest @ ..] = bytes { rest } else { bytes }
}

/// The layout that a qualifier names, for the formats that are checked.
pub(super) fn period_layout(format: &str) -> Option<&'static str> {
    Some(match format {
        "D8" => "CCYYMMDD",
        "D6" => "YYMMDD",
        "DT" => "CCYYMMDDHHMM",
        "RD8" => "CCYYMMDD-CCYYMMDD",
        "RD6" => "YYMMDD-YYMMDD",
        "MM" => "MM",
        _ => return None,
    })
}

/// Whether `period` is what its `format` says. An unknown format promises nothing.
pub(super) fn is_period(format: &[u8], period: &[u8]) -> bool {
    let starts_with_date = || period.get(..8).and_then(date).is_some();
    let is_range = |each| {
        let halves = period.split_at(period.len() / 2);
        matches!(halves, (first, [b'-', last @ ..]) if is_period(each, first) && is_period(each, last))
    };
    match format {
        b"D8" => period.len() == 8 && starts_with_date(),
        b"D6" => period.len() == 6 && date(period).is_some(),
        b"DT" => period.len() == 12 && starts_with_date() && is_time(&period[8..]),
        b"RD8" => is_range(b"D8"),
        b"RD6" => is_range(b"D6"),
        b"MM" => matches!(count(period), Some(1..=12)),
        _ => true,
    }
}

pub(super) fn is_isa_date(text: &str) -> bool {
    is_period(b"D6", text.as_bytes())
}

pub(super) fn is_isa_time(text: &str) -> bool {
    text.len() == 4 && text < "2400" && is_time(text.as_bytes())
}
