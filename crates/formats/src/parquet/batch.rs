//! Rows turned into columns, not yet compressed.

use std::io;

use jiff::civil::{Date, date};
use jiff::tz::TimeZone;
use usage::{Direction, Number, Quality, Reading, TimeOfUse, Unit, When};

use crate::rows::Rows;
use crate::table::{Cell, Column};

/// The most rows in a batch. A row group takes whole batches.
const ROWS: usize = 8 << 10;
/// A decimal's digits, and those of them after the point. One type for all files lets readers join them.
const PRECISION: u32 = 38;
const SCALE: u32 = 18;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Text,
    Decimal,
    Count,
    Day,
    Instant,
    Flag,
}

pub(crate) type Field = (&'static str, Kind);

/// The CSV's columns of `readings` or `usage`, then two more: a timestamp has no offset, so it cannot tell its day.
pub(crate) fn reading_fields(columns: &[&'static str]) -> Vec<Field> {
    let kind = |name: &str| match name {
        "start" | "end" => Kind::Instant,
        "interval_minutes" => Kind::Count,
        "quantity" => Kind::Decimal,
        _ => Kind::Text,
    };
    columns.iter().map(|name| (*name, kind(name))).chain([("start_date", Kind::Day), ("end_date", Kind::Day)]).collect()
}

impl Kind {
    pub(super) fn declare(self, name: &str) -> String {
        match self {
            Self::Text => format!("optional binary {name} (STRING);"),
            Self::Decimal => format!("optional fixed_len_byte_array(16) {name} (DECIMAL({PRECISION},{SCALE}));"),
            Self::Count => format!("optional int64 {name};"),
            Self::Day => format!("optional int32 {name} (DATE);"),
            Self::Flag => format!("optional boolean {name};"),
            Self::Instant => format!("optional int64 {name} (TIMESTAMP(MICROS,true));"),
        }
    }
}

pub(crate) fn fields<R>(columns: &[Column<R>]) -> Vec<Field> {
    let kind = |cell: &Cell<R>| match cell {
        Cell::Text(_) => Kind::Text,
        Cell::Decimal(_) => Kind::Decimal,
        Cell::Count(_) => Kind::Count,
        Cell::Day(_) => Kind::Day,
        Cell::Time(_) => Kind::Instant,
        Cell::Flag(_) => Kind::Flag,
    };
    columns.iter().map(|(name, cell)| (*name, kind(cell))).collect()
}

pub(crate) struct Batch {
    pub(super) rows: usize,
    pub(super) columns: Vec<Values>,
}

pub(super) enum Values {
    Runs(Runs),
    Integers(Integers),
}

/// Strings of bytes, each with the number of rows in a row that have it.
#[derive(Default)]
pub(super) struct Runs {
    bytes: Vec<u8>,
    /// The length of the value, unless it is null, and the rows.
    runs: Vec<(Option<u32>, u32)>,
}

pub(super) struct Integers {
    /// Those that are not null.
    pub values: Vec<i64>,
    /// For each row, 1 if it has a value.
    pub present: Vec<i16>,
}

impl Runs {
    fn push(&mut self, value: Option<&[u8]>, rows: usize) {
        self.bytes.extend_from_slice(value.unwrap_or_default());
        self.runs.push((value.map(|value| value.len() as u32), rows as u32));
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (Option<&[u8]>, u32)> {
        let mut rest = &self.bytes[..];
        self.runs.iter().map(move |&(length, rows)| (length.and_then(|it| rest.split_off(..it as usize)), rows))
    }
}

impl Batch {
    /// In bytes, roughly.
    pub(super) fn size(&self) -> usize {
        let size = |values: &Values| match values {
            Values::Runs(it) => it.bytes.len() + size_of_val(&it.runs[..]),
            Values::Integers(it) => size_of_val(&it.values[..]) + size_of_val(&it.present[..]),
        };
        self.columns.iter().map(size).sum()
    }

    pub(super) fn append(&mut self, other: Self) {
        self.rows += other.rows;
        for pair in self.columns.iter_mut().zip(other.columns) {
            match pair {
                (Values::Runs(own), Values::Runs(more)) => {
                    own.bytes.extend(more.bytes);
                    own.runs.extend(more.runs);
                }
                (Values::Integers(own), Values::Integers(more)) => {
                    own.values.extend(more.values);
                    own.present.extend(more.present);
                }
                _ => unreachable!("the batches of a file are of one table"),
            }
        }
    }
}

fn texts<'a>(runs: impl IntoIterator<Item = (Option<&'a str>, usize)>) -> Values {
    let mut column = Runs::default();
    runs.into_iter().for_each(|(text, rows)| column.push(text.map(str::as_bytes), rows));
    Values::Runs(column)
}

fn integers<R>(rows: &[R], mut get: impl FnMut(&R) -> Option<i64>) -> Values {
    let mut column = Integers { values: Vec::with_capacity(rows.len()), present: Vec::with_capacity(rows.len()) };
    for value in rows.iter().map(&mut get) {
        column.present.push(value.is_some().into());
        column.values.extend(value);
    }
    Values::Integers(column)
}

/// The error holds the row whose number does not fit.
fn decimals<R>(rows: &[R], get: impl Fn(&R) -> Option<Number>) -> Result<Values, (&R, Number)> {
    let mut column = Runs { bytes: Vec::with_capacity(16 * rows.len()), runs: Vec::with_capacity(rows.len()) };
    for row in rows {
        let digits = get(row).map(|number| scaled(number).ok_or((row, number))).transpose()?;
        column.push(digits.map(i128::to_be_bytes).as_ref().map(|bytes| &bytes[..]), 1);
    }
    Ok(Values::Runs(column))
}

fn scaled(Number(number): Number) -> Option<i128> {
    const LIMIT: u128 = 10u128.pow(PRECISION);
    let number = if number.scale() > SCALE { number.normalize() } else { number };
    let factor = 10i64.pow(SCALE.checked_sub(number.scale())?);
    number.mantissa().checked_mul(factor.into()).filter(|digits| digits.unsigned_abs() < LIMIT)
}

fn unfit(account: Option<&str>, column: &str, number: Number) -> io::Error {
    let (account, whole) = (account.unwrap_or_default(), PRECISION - SCALE);
    let message = format!(
        "account {account:?} has the {column} {number}, but Parquet's decimals hold {whole} digits before the point \
         and {SCALE} after it; use CSV or JSON, which hold any number"
    );
    io::Error::new(io::ErrorKind::InvalidData, message)
}

fn days(day: Date) -> i64 {
    day.duration_since(date(1970, 1, 1)).as_secs() / 86_400
}

pub(crate) fn rows<R>(columns: &[Column<R>], rows: &[R]) -> io::Result<Vec<Batch>> {
    let batch = |rows: &[R]| -> io::Result<Batch> {
        let values = |(name, cell): &Column<R>| match cell {
            Cell::Text(get) => Ok(texts(rows.iter().map(|row| (get(row), 1)))),
            Cell::Count(get) => Ok(integers(rows, |row| get(row).map(i64::from))),
            Cell::Day(get) => Ok(integers(rows, |row| get(row).map(days))),
            Cell::Time(get) => Ok(integers(rows, |row| Some(get(row)?.instant()? * 1_000_000))),
            Cell::Flag(get) => Ok(integers(rows, |row| get(row).map(i64::from))),
            Cell::Decimal(get) => {
                decimals(rows, get).map_err(|(row, number)| match columns.iter().find(|(name, _)| *name == "account") {
                    Some((_, Cell::Text(account))) => unfit(account(row), name, number),
                    _ => unfit(None, name, number),
                })
            }
        };
        Ok(Batch { rows: rows.len(), columns: columns.iter().map(values).collect::<io::Result<_>>()? })
    };
    rows.chunks(ROWS).map(batch).collect()
}

/// A date's timestamp is the midnight that begins it in `zone`.
pub(crate) fn readings(all: &Rows, zone: &TimeZone, batches: &mut Vec<Batch>) -> io::Result<()> {
    let codes = |it: &Reading| (it.unit, it.quality, it.time_of_use, it.direction);
    let micros = |when: Option<When>| when.map(|when| when.instant_in(zone) * 1_000_000);
    let day = |when: Option<When>| when.map(|when| when.local().div_euclid(86_400));
    for rows in all.readings.chunks(ROWS) {
        let alike: Vec<_> = rows.chunk_by(|a, b| codes(a) == codes(b)).collect();
        let constant = |text: Option<&str>| texts([(text, rows.len())]);
        let code = |get: fn(&Reading) -> Option<&str>| texts(alike.iter().map(|run| (get(&run[0]), run.len())));
        let varying = [
            integers(rows, |it| micros(it.start)),
            integers(rows, |it| micros(it.end)),
            integers(rows, |it| all.series.minutes_of(it).map(i64::from)),
            decimals(rows, |it| it.quantity).map_err(|(_, number)| unfit(all.account, "quantity", number))?,
            code(|it| it.unit.as_ref().map(Unit::name)),
            code(|it| it.quality.map(Quality::name)),
            code(|it| it.time_of_use.as_ref().map(TimeOfUse::name)),
            code(|it| it.direction.map(Direction::name)),
        ];
        let days = [integers(rows, |it| day(it.start)), integers(rows, |it| day(it.end))];
        let columns = all
            .first()
            .map(constant)
            .into_iter()
            .chain(varying)
            .chain(all.last.iter().copied().map(constant))
            .chain(days);
        let batch = Batch { rows: rows.len(), columns: columns.collect() };
        // A sender may give each reading a loop of its own.
        match batches.last_mut().filter(|last| last.rows + batch.rows <= ROWS / 8) {
            Some(last) => last.append(batch),
            None => batches.push(batch),
        }
    }
    Ok(())
}
