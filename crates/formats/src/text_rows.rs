//! The rows of `readings` and `usage` as CSV or JSON Lines.
//!
//! Most of a row is the same as the row before it, so those parts are spelled once and copied.

use usage::{Direction, LastSpelling, Quality, Reading, TimeOfUse, Unit, When};

use super::csv;
use super::rows::{READINGS, Rows, SERVICE};

/// The places of `start` and `unit` among the columns. Those between change with each row.
const START: usize = 4;
const UNIT: usize = 8;

pub(super) struct RowWriter<const JSON: bool> {
    head: Vec<u8>,
    /// From the end of `end` to the start of `quantity`.
    middle: Vec<u8>,
    tail: Vec<u8>,
}

impl<const JSON: bool> RowWriter<JSON> {
    pub(super) fn new() -> Self {
        Self { head: Vec::with_capacity(128), middle: Vec::with_capacity(48), tail: Vec::with_capacity(256) }
    }

    pub(super) fn write(&mut self, rows: &Rows, out: &mut Vec<u8>) {
        self.head.clear();
        rows.first().into_iter().enumerate().for_each(|(column, cell)| Self::text(column, cell, &mut self.head));
        let (mut last_minutes, mut tail_codes, mut spelling) = (None, None, LastSpelling::default());
        for reading in rows.readings {
            out.extend_from_slice(&self.head);
            Self::time(START, &reading.start, &mut spelling, out);
            Self::time(START + 1, &reading.end, &mut spelling, out);
            let minutes = rows.series.minutes_of(reading);
            if last_minutes != Some(minutes) {
                last_minutes = Some(minutes);
                self.write_middle(minutes);
            }
            out.extend_from_slice(&self.middle);
            match reading.quantity {
                Some(quantity) => quantity.write(out),
                None => Self::nothing(out),
            }
            let codes = (reading.unit, reading.quality, reading.time_of_use, reading.direction);
            if tail_codes != Some(codes) {
                tail_codes = Some(codes);
                self.write_tail(rows, reading);
            }
            out.extend_from_slice(&self.tail);
        }
    }

    fn write_middle(&mut self, minutes: Option<u32>) {
        self.middle.clear();
        Self::open(START + 2, &mut self.middle);
        match minutes {
            Some(minutes) => self.middle.extend_from_slice(itoa::Buffer::new().format(minutes).as_bytes()),
            None => Self::nothing(&mut self.middle),
        }
        Self::open(START + 3, &mut self.middle);
    }

    fn write_tail(&mut self, rows: &Rows, reading: &Reading) {
        self.tail.clear();
        let codes = [
            reading.unit.as_ref().map(Unit::name),
            reading.quality.map(Quality::name),
            reading.time_of_use.as_ref().map(TimeOfUse::name),
            reading.direction.map(Direction::name),
        ];
        (UNIT..)
            .zip(codes.iter().chain(rows.last))
            .for_each(|(column, cell)| Self::text(column, *cell, &mut self.tail));
        self.tail.extend_from_slice(if JSON { b"}\n" } else { b"\n" });
    }

    /// Writes what comes before a cell.
    #[inline(always)]
    fn open(column: usize, out: &mut Vec<u8>) {
        if JSON {
            let name = READINGS.get(column).unwrap_or_else(|| &SERVICE[column - READINGS.len()]);
            out.extend_from_slice(if column == 0 { b"{\"" } else { b",\"" });
            out.extend_from_slice(name.as_bytes());
            out.extend_from_slice(b"\":");
        } else if column > 0 {
            out.push(b',');
        }
    }

    #[inline(always)]
    fn nothing(out: &mut Vec<u8>) {
        if JSON {
            out.extend_from_slice(b"null");
        }
    }

    #[inline(always)]
    fn time(column: usize, when: &Option<When>, spelling: &mut LastSpelling, out: &mut Vec<u8>) {
        Self::open(column, out);
        let Some(when) = when else { return Self::nothing(out) };
        let quote: &[u8] = if JSON { b"\"" } else { b"" };
        out.extend_from_slice(quote);
        spelling.write(*when, out);
        out.extend_from_slice(quote);
    }

    fn text(column: usize, cell: Option<&str>, out: &mut Vec<u8>) {
        Self::open(column, out);
        if JSON {
            serde_json::to_writer(out, &cell).expect("a string can always be written to memory");
        } else {
            csv::text(cell.unwrap_or_default(), out);
        }
    }
}
