//! A cell that is not empty, read as a typed value. What cannot be read is a problem that names its row and column.

use jiff::civil::{Date, Time};
use usage::{Coded, Number};

use super::number::DecimalMark;
use super::{Sheet, Stamp, date, folded, number};
use crate::import::Problem;
use crate::import::problems::{nearest, quoted};
use crate::import::workbook::Stored;

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub text: &'a str,
    pub stored: Stored,
    pub sheet: &'a Sheet,
    pub row: u64,
    pub column: usize,
}

pub type Value<T> = Result<T, Problem>;

const AS_A_NUMBER: &str = "was written as a number, which loses leading zeros; export the column as text";

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether it is digits in thousands, as in 4,410,087,231.
pub fn is_grouped(text: &str, mark: char) -> bool {
    let fits = |(at, group): (usize, &str)| is_digits(group) && (group.len() == 3 || at == 0 && group.len() < 3);
    text.contains(mark) && text.split(mark).enumerate().all(fits)
}

impl Cell<'_> {
    pub fn problem(self, message: impl ToString) -> Problem {
        self.sheet.problem(self.row, Some(self.column), message)
    }

    /// A problem that quotes the cell. Not for a name or an address.
    pub fn wrong(self, complaint: &str) -> Problem {
        self.problem(format!("{} {complaint}", quoted(self.text)))
    }

    /// Free text, such as a name.
    pub fn prose(self) -> Value<String> {
        let is_error = self.text.starts_with('#') && (self.text.ends_with(['!', '?']) || self.text.starts_with("###"));
        if is_error {
            Err(self.problem("the cell holds a spreadsheet's error, not a value"))
        } else {
            Ok(self.text.into())
        }
    }

    /// An account number or another identifier, unless a spreadsheet has taken it for a number and rounded it.
    pub fn id(self) -> Value<String> {
        let is_rounded = self.text.split_once(['E', 'e']).is_some_and(|(digits, exponent)| {
            let decimal =
                digits.split_once(['.', ',']).is_some_and(|(whole, fraction)| is_digits(whole) && is_digits(fraction));
            let signed = exponent.strip_prefix('+');
            is_digits(signed.unwrap_or(exponent)) && (decimal || signed.is_some() && is_digits(digits))
        });
        if self.stored == Stored::Date {
            return Err(
                self.wrong("was turned into a date by a spreadsheet; format the column as text, and enter it again")
            );
        }
        if self.stored == Stored::Rounded {
            return Err(self.wrong(
                "is stored as a number of over 15 digits or in scientific notation, so digits may be lost; \
                 format the column as text, and enter it again",
            ));
        }
        if is_rounded {
            return Err(
                self.wrong("was turned into a number by a spreadsheet, and digits are lost; export the column as text")
            );
        }
        if is_grouped(self.text, ',')
            || self.text.strip_suffix(".0").is_some_and(|whole| whole.len() > 2 && is_digits(whole))
        {
            return Err(self.wrong(AS_A_NUMBER));
        }
        self.prose()
    }

    /// An identifier in which no point or space belongs between digits, such as a postal code.
    pub fn plain_id(self) -> Value<String> {
        if ['.', ' ', '\u{202f}'].into_iter().any(|mark| is_grouped(self.text, mark)) {
            Err(self.wrong(AS_A_NUMBER))
        } else {
            self.id()
        }
    }

    pub fn number(self) -> Value<Number> {
        let mark =
            if self.stored == Stored::Text { self.sheet.notation.decimal_mark() } else { Some(DecimalMark::Point) };
        number::parse(self.text, mark).map_err(|complaint| self.wrong(complaint))
    }

    pub fn count(self) -> Value<u32> {
        let count = self.text.parse().ok().map_or_else(|| self.number().map(Number::count), |count| Ok(Some(count)))?;
        count.ok_or_else(|| self.wrong("is not a whole number"))
    }

    pub fn stamp(self) -> Value<Stamp> {
        date::parse(self.text, self.sheet.notation.date_order()).map_err(|complaint| self.wrong(complaint))
    }

    /// A date. Databases add the day's first second to one, or its last.
    pub fn day(self) -> Value<Date> {
        let local = self.stamp()?.local;
        let is_bare = local.time() == Time::midnight() || (local.hour(), local.minute()) == (23, 59);
        if is_bare { Ok(local.date()) } else { Err(self.wrong("has a time of day; expected a date")) }
    }

    pub fn flag(self) -> Value<bool> {
        let words = ["true", "false", "yes", "no", "y", "n", "t", "f", "1", "0"];
        let at = words.iter().position(|word| word.eq_ignore_ascii_case(self.text));
        at.map(|at| at % 2 == 0).ok_or_else(|| self.wrong("is neither true nor false"))
    }

    /// By its name in any letter case, or by its X12 code.
    pub fn coded<T: Coded>(self) -> Value<T> {
        let by_code =
            || T::NAMED.iter().find(|(_, value)| value.code().is_some_and(|code| code.eq_ignore_ascii_case(self.text)));
        self.named(T::NAMED).or_else(by_code).map(|(_, value)| *value).ok_or_else(|| self.unknown(T::NAMED))
    }

    /// By its name in any letter case.
    pub fn one_of<T: Copy>(self, named: &[(&str, T)]) -> Value<T> {
        self.named(named).map(|(_, value)| *value).ok_or_else(|| self.unknown(named))
    }

    fn named<'n, T>(self, named: &'n [(&'n str, T)]) -> Option<&'n (&'n str, T)> {
        let alike = || named.iter().find(|(name, _)| folded(name).eq(folded(self.text)));
        named.iter().find(|(name, _)| *name == self.text).or_else(alike)
    }

    fn unknown<T>(self, named: &[(&str, T)]) -> Problem {
        const LISTED: usize = 11;
        let names = || named.iter().map(|(name, _)| *name);
        self.wrong(&match nearest(self.text, names()) {
            Some(name) => format!("is not known; did you mean {name}?"),
            None => {
                let more = if named.len() > LISTED { ", ..." } else { "" };
                format!("is not one of {}{more}", names().take(LISTED).collect::<Vec<_>>().join(", "))
            }
        })
    }
}
