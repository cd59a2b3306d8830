//! How a table writes dates and numbers: as the user says, or else as its own cells prove. It is never a guess.

use serde::{Deserialize, Serialize};

use super::date::{self, DateOrder};
use super::number::{self, DecimalMark};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::Args)]
#[serde(default)]
pub struct Notation {
    /// The order of month and day in a table, if its dates are ambiguous
    #[arg(long, value_enum, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark in a table, if its numbers are ambiguous
    #[arg(long, value_enum, value_name = "MARK")]
    pub decimal_mark: Option<DecimalMark>,
    /// What HE25 holds on the day of 25 hours, in a table with a row for each day
    #[arg(long, value_enum, value_name = "HOUR")]
    pub extra_hour: Option<ExtraHour>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum ExtraHour {
    /// The day's last hour: the columns count the hours as they pass
    Last,
    /// The second hour from 01:00 to 02:00: the other columns follow the clock
    Repeated,
}

impl Notation {
    /// With the values of `other` where it has none.
    pub fn or(self, other: Self) -> Self {
        Self {
            date_order: self.date_order.or(other.date_order),
            decimal_mark: self.decimal_mark.or(other.decimal_mark),
            extra_hour: self.extra_hour.or(other.extra_hour),
        }
    }
}

/// What one table's cells have shown.
#[derive(Default)]
pub(super) struct ObservedNotation {
    given: Notation,
    semicolons: bool,
    month_first: bool,
    /// A date that can only have its day first, and whether there was another. One alone may be a typo.
    day_first: Option<([u32; 3], bool)>,
    point: bool,
    comma: bool,
}

impl ObservedNotation {
    pub(super) fn new(given: Notation, separator: u8) -> Self {
        Self { given, semicolons: separator == b';', ..Self::default() }
    }

    pub(super) fn see_date(&mut self, text: &str) {
        match date::proves(text) {
            Some((DateOrder::Mdy, _)) => self.month_first = true,
            Some((DateOrder::Dmy, parts)) => {
                let (first, again) = self.day_first.get_or_insert((parts, false));
                *again |= *first != parts;
            }
            None => {}
        }
    }

    pub(super) fn see_number(&mut self, text: &str) {
        // Most cells cannot show anything new.
        if number::is_plain(text) && (self.point || !text.contains('.')) {
            return;
        }
        match number::proves(text) {
            Some(DecimalMark::Point) => self.point = true,
            Some(DecimalMark::Comma) => self.comma = true,
            None => {}
        }
    }

    /// The order of every date. Without one, only a date that can be read in one way is read.
    pub(super) fn date_order(&self) -> Option<DateOrder> {
        self.given.date_order.or(match (self.month_first, self.day_first) {
            (true, None) => Some(DateOrder::Mdy),
            (false, Some((_, true))) => Some(DateOrder::Dmy),
            _ => None,
        })
    }

    pub(super) fn decimal_mark(&self) -> Option<DecimalMark> {
        self.given.decimal_mark.or(match (self.point, self.comma) {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            // Where the comma is the decimal mark, spreadsheets separate by semicolons and put the day first.
            (false, false) if !self.semicolons && self.day_first.is_none() => Some(DecimalMark::Point),
            _ => None,
        })
    }
}
