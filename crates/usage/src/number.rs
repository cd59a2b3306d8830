//! Exact decimals. A number keeps the decimal places that it was sent with, and never passes through a float.
//! What does not fit in 28 digits is refused, not rounded.

use std::fmt;

use rust_decimal::Decimal;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::value::RawValue;

/// A sign, 29 digits, a leading zero and a point.
const LONGEST: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Number(pub Decimal);

impl Number {
    pub const ZERO: Self = Self(Decimal::ZERO);

    /// Reads an X12 or JSON number: a sign, digits with at most one point, and perhaps an exponent.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_short(text).or_else(|| Self::parse_any(text))
    }

    /// Nearly every quantity is unsigned and fits in 64 bits. That of an `x12::Repeat` or `x12::Period` always does.
    #[inline]
    pub(crate) fn parse_short(text: &[u8]) -> Option<Self> {
        if text.len() > 18 {
            return None;
        }
        let (mut digits, mut point) = (0u64, None);
        for (at, &byte) in text.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
                b'.' if point.is_none() => point = Some(at),
                _ => return None,
            }
        }
        let scale = point.map_or(0, |at| text.len() - at - 1) as u32;
        (text.len() > usize::from(point.is_some()))
            .then(|| Self(Decimal::from_parts(digits as u32, (digits >> 32) as u32, 0, false, scale)))
    }

    fn parse_any(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?.trim_matches(' ');
        let (digits, exponent) = text.split_once(['E', 'e']).unwrap_or((text, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        if !fraction.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let scale = i32::try_from(fraction.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
        Self::scaled([whole, fraction].concat().parse().ok()?, scale)
    }

    /// `digits` divided by ten to the power of `scale`.
    fn scaled(mut digits: i128, mut scale: i32) -> Option<Self> {
        if scale < 0 {
            digits = digits.checked_mul(10i128.checked_pow(scale.unsigned_abs())?)?;
            scale = 0;
        }
        Decimal::try_from_i128_with_scale(digits, scale.unsigned_abs()).ok().map(Self)
    }

    /// The exact product.
    pub fn times(self, factor: Self) -> Option<Self> {
        let factor = factor.0.normalize();
        Self::scaled(self.0.mantissa().checked_mul(factor.mantissa())?, (self.0.scale() + factor.scale()) as i32)
    }

    /// The exact sum. The decimal crate's own would round one that is too long.
    #[inline]
    pub fn plus(self, other: Self) -> Option<Self> {
        let scale = self.0.scale().max(other.0.scale());
        let digits = |Self(it): Self| match scale - it.scale() {
            0 => Some(it.mantissa()),
            more => it.mantissa().checked_mul(10i128.pow(more)),
        };
        Self::scaled(digits(self)?.checked_add(digits(other)?)?, scale as i32)
    }

    /// For comparing sizes, and never for a figure.
    #[inline]
    pub fn approximately(self) -> f64 {
        const WORD: f64 = (1u64 << 32) as f64;
        const TENTHS: [f64; 29] = {
            let (mut tenths, mut at) = ([1.0; 29], 1);
            while at < tenths.len() {
                (tenths[at], at) = (tenths[at - 1] / 10.0, at + 1);
            }
            tenths
        };
        // By parts, because the conversion from 128 bits is a library call.
        let parts = self.0.unpack();
        let digits = match parts.hi | parts.mid {
            0 => f64::from(parts.lo),
            _ => (f64::from(parts.hi) * WORD + f64::from(parts.mid)) * WORD + f64::from(parts.lo),
        };
        (if parts.negative { -digits } else { digits }) * TENTHS[parts.scale as usize]
    }

    /// The value, if it is a count.
    pub fn count(self) -> Option<u32> {
        u32::try_from(self.0.normalize().mantissa()).ok().filter(|_| self.0.is_integer())
    }

    /// Appends the number as JSON and CSV spell it: no exponent, and a digit before the point.
    #[inline(always)]
    pub fn write(self, out: &mut Vec<u8>) {
        let parts = self.0.unpack();
        if parts.negative || parts.hi | parts.mid != 0 || parts.lo >= 100_000_000 || parts.scale >= 8 {
            return self.write_any(out);
        }
        // Nearly every quantity is short. Its digits are found all at once, and copied without a call.
        let (digits, scale) = (eight_digits(parts.lo), parts.scale);
        let zeros = (digits.trailing_zeros() / 8).min(7 - scale);
        let text = digits | u64::from_le_bytes([b'0'; 8]);
        let mut append = |word: u64, len: u32| {
            let end = out.len() + len as usize;
            out.extend_from_slice(&word.to_le_bytes());
            out.truncate(end);
        };
        append(text >> (8 * zeros), 8 - scale - zeros);
        if scale > 0 {
            append(((text >> (8 * (8 - scale))) << 8) | u64::from(b'.'), scale + 1);
        }
    }

    #[inline(never)]
    fn write_any(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.spell(&mut [0; LONGEST]));
    }

    #[inline]
    fn spell(self, buffer: &mut [u8; LONGEST]) -> &[u8] {
        let (mut rest, scale) = (self.0.mantissa().unsigned_abs(), self.0.scale());
        let (mut at, mut written) = (LONGEST, 0);
        while rest != 0 || written <= scale {
            if written == scale && scale != 0 {
                at -= 1;
                buffer[at] = b'.';
            }
            // Division in 128 bits is a library call, ten times slower.
            let digit;
            (rest, digit) = match u64::try_from(rest) {
                Ok(short) => (u128::from(short / 10), (short % 10) as u8),
                Err(_) => (rest / 10, (rest % 10) as u8),
            };
            at -= 1;
            buffer[at] = b'0' + digit;
            written += 1;
        }
        if self.0.is_sign_negative() && !self.0.is_zero() {
            at -= 1;
            buffer[at] = b'-';
        }
        &buffer[at..]
    }
}

/// A decimal digit in each byte, the first lowest. The products divide by 100 and by 10, in all parts of the word at once.
#[inline(always)]
fn eight_digits(value: u32) -> u64 {
    let fours = u64::from(value / 10_000) | (u64::from(value % 10_000) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x7f_0000_007f;
    let pairs = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((pairs * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | ((pairs - 10 * tens) << 8)
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(self.spell(&mut [0; LONGEST])))
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut buffer = [0; LONGEST];
        let raw: &RawValue = serde_json::from_slice(self.spell(&mut buffer)).map_err(ser::Error::custom)?;
        raw.serialize(serializer)
    }
}

/// Takes a JSON number, or a string that holds one.
impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let raw = Box::<RawValue>::deserialize(deserializer)?;
        Self::parse(raw.get().trim_matches('"').as_bytes())
            .ok_or_else(|| de::Error::custom(format_args!("{:.40} is not a number of at most 28 digits", raw.get())))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn respelled(text: &str) -> Option<String> {
        Number::parse(text.as_bytes()).map(|number| number.to_string())
    }

    #[test]
    fn keeps_the_value_and_its_places() {
        let spellings = [
            (".1", "0.1"),
            ("0012.50", "12.50"),
            ("-42", "-42"),
            ("-.05", "-0.05"),
            ("-0", "0"),
            ("7.", "7"),
            ("15E2", "1500"),
            ("15e-3", "0.015"),
            ("1234567890.1234567891", "1234567890.1234567891"),
        ];
        for (sent, spelled) in spellings {
            assert_eq!(respelled(sent).as_deref(), Some(spelled));
        }
    }

    #[test]
    fn refuses_what_is_not_a_number_or_would_be_rounded() {
        for sent in ["", ".", "-", "1O", "1.2.3", ".-5", "1,000", "1E99", "1E-99", "0.12345678901234567890123456789"] {
            assert_eq!(respelled(sent), None, "{sent}");
        }
        let large = Number::parse(b"99999999999999999999").unwrap();
        assert_eq!(large.times(large), None);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn is_written_as_the_decimal_crate_shows_it(digits in -99..1i64 << 33, shift in 0..34u32, scale in 0..12u32) {
            let (number, mut out) = (Decimal::new(digits >> shift, scale), b",".to_vec());
            Number(number).write(&mut out);
            prop_assert_eq!(String::from_utf8(out).unwrap(), format!(",{number}"));
        }

        #[test]
        fn agrees_with_the_decimal_crate_and_survives_json(text in "-?[1-9][0-9]{0,13}(\\.[0-9]{1,13})?") {
            let number = Number::parse(text.as_bytes()).unwrap();
            prop_assert_eq!(number.0, Decimal::from_str_exact(&text).unwrap());
            prop_assert_eq!(&serde_json::to_string(&number).unwrap(), &text);
            prop_assert_eq!(serde_json::from_str::<Number>(&text).unwrap(), number);
        }
    }
}
