//! A cell's number, exactly: with thousands separators, either decimal mark, and an accountant's minus.

use serde::{Deserialize, Serialize};
use usage::Number;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// The decimal mark, if the number can have only one.
pub(super) fn proves(text: &str) -> Option<DecimalMark> {
    match (with_mark(text, '.').is_some(), with_mark(text, ',').is_some()) {
        (true, false) => Some(DecimalMark::Point),
        (false, true) => Some(DecimalMark::Comma),
        _ => None,
    }
}

/// Whether it has only digits and at most one point. Such a number never proves the comma.
pub(super) fn is_plain(text: &str) -> bool {
    let mut others = text.bytes().filter(|byte| !byte.is_ascii_digit());
    matches!((others.next(), others.next()), (None | Some(b'.'), None))
}

pub(super) fn is_number(text: &str) -> bool {
    with_mark(text, '.').or_else(|| with_mark(text, ',')).is_some()
}

/// The error is what follows the quoted cell in a message.
pub(super) fn parse(text: &str, mark: Option<DecimalMark>) -> Result<Number, &'static str> {
    if mark == Some(DecimalMark::Point)
        && is_plain(text)
        && let Some(number) = Number::parse(text.as_bytes())
    {
        return Ok(number);
    }
    let number = match mark {
        Some(DecimalMark::Point) => with_mark(text, '.'),
        Some(DecimalMark::Comma) => with_mark(text, ','),
        None => match (with_mark(text, '.'), with_mark(text, ',')) {
            (Some(point), Some(comma)) if point != comma => {
                return Err("may have decimals or thousands; say which with --decimal-mark point or comma");
            }
            (point, comma) => point.or(comma),
        },
    };
    match number {
        None if proves(text).is_some() => Err("does not have the decimal mark that was given"),
        None => Err("is not a number of at most 28 digits"),
        Some(_) if is_rounded(text) => Err("was rounded by a spreadsheet; format the column to show every digit"),
        Some(number) => Ok(number),
    }
}

/// Whether an exponent stands for digits that are not shown.
fn is_rounded(text: &str) -> bool {
    let Some((digits, exponent)) = text.split_once(['E', 'e']) else { return false };
    let places = digits.split_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
    exponent.parse::<usize>().is_ok_and(|exponent| exponent > places)
}

fn with_mark(text: &str, mark: char) -> Option<Number> {
    let negative = text
        .strip_prefix(['-', '\u{2212}'])
        .or_else(|| text.strip_suffix('-'))
        .or_else(|| text.strip_prefix('(')?.strip_suffix(')'));
    let unsigned = negative.or_else(|| text.strip_prefix('+')).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once(mark).unwrap_or((unsigned, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let thousands = whole.chars().find(|c| matches!(c, ',' | '.' | ' ' | '\'' | '\u{2019}' | '\u{202f}'));
    let number = if let Some(thousands) = thousands {
        let mut groups = whole.split(thousands);
        let leads = groups
            .next()
            .is_some_and(|first| (1..=3).contains(&first.len()) && is_digits(first) && !first.starts_with('0'));
        (leads && groups.all(|group| group.len() == 3 && is_digits(group))).then_some(())?;
        Number::parse(format!("{}.{fraction}", whole.replace(thousands, "")).as_bytes())?
    } else if unsigned.starts_with(['-', '+']) {
        return None;
    } else if mark == '.' {
        Number::parse(unsigned.as_bytes())?
    } else {
        Number::parse(unsigned.replace(mark, ".").as_bytes())?
    };
    Some(if negative.is_some() { Number(-number.0) } else { number })
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};
    use super::*;

    #[test]
    fn reads_each_spelling_exactly() {
        let spellings = [
            ("1,234.50", None, "1234.50"),
            ("1.234,50", None, "1234.50"),
            ("1 234,5", None, "1234.5"),
            ("1'234.5", None, "1234.5"),
            ("1,234,567", None, "1234567"),
            ("0,274", None, "0.274"),
            ("1,234", Some(Point), "1234"),
            ("1,234", Some(Comma), "1.234"),
            ("1.234", Some(Comma), "1234"),
            ("(42)", None, "-42"),
            ("42-", None, "-42"),
            ("\u{2212}.5", None, "-0.5"),
            ("8.125E+02", None, "812.5"),
            ("1E-05", None, "0.00001"),
            ("123456789012.345678", None, "123456789012.345678"),
        ];
        for (text, mark, expected) in spellings {
            assert_eq!(parse(text, mark).map(|number| number.to_string()).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_ambiguous_rounded_or_not_a_number() {
        for text in ["1,234", "1.234", "1.23E+11", "1,23,4", "12 kWh", "--1", "1.2.3", "-", "$5", "1,234.5,6"] {
            assert!(parse(text, None).is_err(), "{text}");
        }
        assert!(parse("12,5", Some(Point)).is_err());
    }
}
