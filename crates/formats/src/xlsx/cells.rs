//! Rows on their way to a sheet, packed about as tightly as CSV so that they can wait in memory.

use usage::{Direction, Number, Quality, TimeOfUse, Unit, When};

use crate::rows::Rows;
use crate::table::{Cell, Column};

const DAY: f64 = 86_400.0;
/// Excel counts days from 1900. This is January 1, 1970.
const EPOCH: f64 = 25_569.0;
/// March 1, 1900. Excel has no earlier year, and counts a February 29 in that one.
const FIRST_DAY: f64 = 61.0;

#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Empty,
    Text(&'a str),
    Number(f64),
    Flag(bool),
    Day(f64),
    /// What the clock shows, and its minutes east of UTC.
    Time(f64, i16),
}

#[derive(Clone, Copy)]
enum Kind {
    Empty,
    Text,
    Number,
    False,
    True,
    Day,
    Time(i16),
}

/// Row after row.
#[derive(Default)]
pub(crate) struct Cells {
    kinds: Vec<Kind>,
    numbers: Vec<f64>,
    lengths: Vec<u32>,
    texts: String,
    /// Where a number is spelled.
    digits: Vec<u8>,
}

impl Cells {
    pub(crate) fn of<R>(columns: &[Column<R>], rows: &[R]) -> Self {
        let mut cells = Self::default();
        for row in rows {
            for (_, cell) in columns {
                match cell {
                    Cell::Text(get) => cells.text(get(row)),
                    Cell::Decimal(get) => cells.decimal(get(row)),
                    Cell::Count(get) => cells.number(Kind::Number, get(row).map(f64::from)),
                    Cell::Day(get) => cells.when(get(row).map(When::Date)),
                    Cell::Time(get) => cells.when(get(row)),
                    Cell::Flag(get) => {
                        cells.kinds.push(get(row).map_or(Kind::Empty, |it| if it { Kind::True } else { Kind::False }))
                    }
                }
            }
        }
        cells
    }

    pub(crate) fn add_readings(&mut self, rows: &Rows) {
        for reading in rows.readings {
            rows.first().into_iter().for_each(|cell| self.text(cell));
            self.when(reading.start);
            self.when(reading.end);
            self.number(Kind::Number, rows.series.minutes_of(reading).map(f64::from));
            self.decimal(reading.quantity);
            let codes = [
                reading.unit.as_ref().map(Unit::name),
                reading.quality.map(Quality::name),
                reading.time_of_use.as_ref().map(TimeOfUse::name),
                reading.direction.map(Direction::name),
            ];
            codes.iter().chain(rows.last).for_each(|cell| self.text(*cell));
        }
    }

    fn text(&mut self, text: Option<&str>) {
        self.kinds.push(text.map_or(Kind::Empty, |_| Kind::Text));
        self.lengths.extend(text.map(|text| text.len() as u32));
        self.texts.extend(text);
    }

    fn number(&mut self, kind: Kind, number: Option<f64>) {
        self.kinds.push(number.map_or(Kind::Empty, |_| kind));
        self.numbers.extend(number);
    }

    /// Through its digits, which gives the nearest number that Excel has, so that it shows the same digits.
    fn decimal(&mut self, number: Option<Number>) {
        let nearest = number.and_then(|number| {
            self.digits.clear();
            number.write(&mut self.digits);
            str::from_utf8(&self.digits).ok()?.parse().ok()
        });
        self.number(Kind::Number, nearest);
    }

    fn when(&mut self, when: Option<When>) {
        let Some(when) = when else { return self.kinds.push(Kind::Empty) };
        let serial = when.local() as f64 / DAY + EPOCH;
        match when {
            _ if serial < FIRST_DAY => self.text(Some(&when.to_string())),
            When::Date(_) => self.number(Kind::Day, Some(serial)),
            When::Time(moment) => self.number(Kind::Time(moment.offset_minutes()), Some(serial)),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.kinds.len()
    }

    pub(super) fn values(&self) -> impl Iterator<Item = Value<'_>> {
        let (mut numbers, mut lengths, mut texts) = (self.numbers.iter(), self.lengths.iter(), self.texts.as_str());
        self.kinds.iter().map_while(move |kind| {
            Some(match kind {
                Kind::Empty => Value::Empty,
                Kind::Text => {
                    let (text, rest) = texts.split_at(*lengths.next()? as usize);
                    texts = rest;
                    Value::Text(text)
                }
                Kind::Number => Value::Number(*numbers.next()?),
                Kind::False => Value::Flag(false),
                Kind::True => Value::Flag(true),
                Kind::Day => Value::Day(*numbers.next()?),
                Kind::Time(offset) => Value::Time(*numbers.next()?, *offset),
            })
        })
    }
}
