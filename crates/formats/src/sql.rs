//! The tables `accounts`, `months` and `usage` in the text format of PostgreSQL's COPY, with their columns' types.

use std::io::{self, Write};

use jiff::SignedDuration;
use jiff::civil::{Date, date};
use jiff::tz::TimeZone;
use usage::account::Usage;
use usage::{Direction, Quality, TimeOfUse, Unit, When, Zones};

use crate::Table;
use crate::parquet::{self, Kind};
use crate::rows::{self, Rows};
use crate::table::{self, Cell, Column};

pub const TABLES: [Table; 3] = [Table::Accounts, Table::Months, Table::Usage];

/// The primary key. `line` counts the rows of one number, since any of a row's own columns may be empty.
pub const KEY: [&str; 4] = ["account", "partner", "sender", "line"];

/// Each column's name and type: those of the table in Parquet, and then where the row is from.
pub fn columns(table: Table) -> Vec<(&'static str, &'static str)> {
    let fields = match table {
        Table::Accounts => parquet::fields(&table::accounts()),
        Table::Months => parquet::fields(&table::months()),
        _ => parquet::reading_fields(&[&rows::READINGS[..], &rows::SERVICE].concat()),
    };
    let type_of = |kind| match kind {
        Kind::Text => "text",
        Kind::Decimal => "numeric",
        Kind::Count => "bigint",
        Kind::Day => "date",
        Kind::Instant => "timestamptz",
        Kind::Flag => "boolean",
    };
    let origin = [("partner", "text"), ("sender", "text"), ("test", "boolean"), ("line", "integer")];
    fields.into_iter().map(|(name, kind)| (name, type_of(kind))).chain(origin).collect()
}

/// The columns by which one of an account's rows is known again when its figures have changed.
pub fn identity(table: Table) -> &'static [&'static str] {
    match table {
        Table::Accounts => &["utility_id", "commodity"],
        Table::Months => &["utility_id", "commodity", "month", "unit", "direction"],
        _ => &["utility_id", "commodity", "loop", "meter", "start", "end", "unit", "time_of_use", "direction"],
    }
}

/// Adds a row that has only text.
pub fn text_row(cells: &[&str], out: &mut Vec<u8>) {
    for (at, text) in cells.iter().enumerate() {
        write_text(text, out);
        out.push(if at + 1 < cells.len() { b'\t' } else { b'\n' });
    }
}

/// Where one account's rows go, and what they end with.
pub struct CopyRows<'a> {
    pub out: &'a mut Vec<u8>,
    pub partner: &'a str,
    pub sender: &'a str,
    /// The last line so far under this account's number.
    pub line: &'a mut u32,
}

impl CopyRows<'_> {
    /// `table` is one of `TABLES`.
    pub fn write(&mut self, table: Table, usage: &Usage, zones: &Zones) -> io::Result<()> {
        let mut origin = Vec::new();
        let test = if usage.heading().is_some_and(|record| record.is_test()) { "t" } else { "f" };
        [self.partner, self.sender, test].into_iter().for_each(|text| cell(Some(text), write_text, &mut origin));
        match table {
            Table::Accounts => self.rows(&table::accounts(), &usage.sheets(), &origin, usage.zone()),
            Table::Months => self.rows(&table::months(), &usage.months(zones), &origin, usage.zone()),
            _ => rows::of_usage(usage, Table::Usage, |rows| {
                self.readings(&rows, &origin, usage.zone());
                Ok(())
            })?,
        }
        Ok(())
    }

    fn rows<R>(&mut self, columns: &[Column<R>], rows: &[R], origin: &[u8], zone: &TimeZone) {
        for row in rows {
            for (_, column) in columns {
                match column {
                    Cell::Text(get) => cell(get(row), write_text, self.out),
                    Cell::Decimal(get) => cell(get(row), |number, out| number.write(out), self.out),
                    Cell::Count(get) => cell(get(row), write_count, self.out),
                    Cell::Day(get) => cell(get(row), |day, out| write_day(day, "", out), self.out),
                    Cell::Time(get) => cell(get(row).map(|when| when.instant_in(zone)), write_instant, self.out),
                    Cell::Flag(get) => cell(get(row), |flag, out| out.push(if flag { b't' } else { b'f' }), self.out),
                }
            }
            self.end_row(origin);
        }
    }

    /// A date's timestamp is the midnight that begins it in `zone`.
    fn readings(&mut self, rows: &Rows, origin: &[u8], zone: &TimeZone) {
        let (mut head, mut tail) = (Vec::new(), Vec::new());
        rows.first().into_iter().for_each(|text| cell(text, write_text, &mut head));
        rows.last.iter().for_each(|text| cell(*text, write_text, &mut tail));
        for reading in rows.readings {
            let (out, ends) = (&mut *self.out, [reading.start, reading.end]);
            out.extend_from_slice(&head);
            ends.iter().for_each(|when| cell(when.map(|when| when.instant_in(zone)), write_instant, out));
            cell(rows.series.minutes_of(reading), write_count, out);
            cell(reading.quantity, |number, out| number.write(out), out);
            let codes = [
                reading.unit.as_ref().map(Unit::name),
                reading.quality.map(Quality::name),
                reading.time_of_use.as_ref().map(TimeOfUse::name),
                reading.direction.map(Direction::name),
            ];
            codes.into_iter().for_each(|code| cell(code, write_text, out));
            out.extend_from_slice(&tail);
            ends.iter().for_each(|when| cell(when.map(When::date), |day, out| write_day(day, "", out), out));
            self.end_row(origin);
        }
    }

    fn end_row(&mut self, origin: &[u8]) {
        *self.line += 1;
        self.out.extend_from_slice(origin);
        write_count(*self.line, self.out);
        self.out.push(b'\n');
    }
}

/// Text as the database has it. PostgreSQL has no NUL.
pub fn stored_text(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

fn cell<T>(value: Option<T>, write: impl FnOnce(T, &mut Vec<u8>), out: &mut Vec<u8>) {
    match value {
        Some(value) => write(value, out),
        None => out.extend_from_slice(b"\\N"),
    }
    out.push(b'\t');
}

fn write_text(text: &str, out: &mut Vec<u8>) {
    for byte in text.bytes() {
        match byte {
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\t' => out.extend_from_slice(b"\\t"),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            0 => out.extend_from_slice(stored_text("\0").as_bytes()),
            _ => out.push(byte),
        }
    }
}

fn write_count(count: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
}

/// PostgreSQL calls the year 0 "1 BC".
fn write_day(day: Date, time: impl std::fmt::Display, out: &mut Vec<u8>) {
    let (year, era) = if day.year() < 1 { (1 - day.year(), " BC") } else { (day.year(), "") };
    write!(out, "{year:04}-{:02}-{:02}{time}{era}", day.month(), day.day()).expect("memory can always be written to");
}

fn write_instant(seconds: i64, out: &mut Vec<u8>) {
    let time = date(1970, 1, 1).at(0, 0, 0, 0).saturating_add(SignedDuration::from_secs(seconds));
    write_day(time.date(), format_args!(" {}Z", time.time()), out);
}
