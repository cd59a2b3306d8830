//! The tables as CSV: UTF-8, RFC 4180 quoting, a line feed after each row, and rows in the file's order.
//! A partner's text cannot become a formula in a spreadsheet.
//!
//! Most of a row of `readings` is the same as the row before it, so those parts are spelled once and copied.

use super::table::{Cell, Column};
use crate::usage::{Direction, Quality, Reading, Record, Series, TimeOfUse, Unit, When};

pub(super) const READINGS_HEADER: &str = "account,commodity,loop,meter,start,end,interval_minutes,quantity,unit,\
                                          quality,time_of_use,direction,purpose,reference\n";

/// The columns after the quantity that a reading decides.
type Codes = (Option<Unit>, Option<Quality>, Option<TimeOfUse>, Option<Direction>);

pub(super) fn readings(record: &Record, out: &mut Vec<u8>) {
    let (mut head, mut tail) = (Vec::with_capacity(128), Vec::with_capacity(128));
    let mut tail_codes = None;
    let mut last_end = None;
    for series in &record.series {
        spell_head(record, series, &mut head);
        for reading in &series.readings {
            out.extend_from_slice(&head);
            if let Some(start) = reading.start {
                let known = last_end.filter(|(end, _)| *end == start).map(|(_, spelling)| spelling);
                out.extend_from_slice(known.unwrap_or_else(|| start.spell()).as_bytes());
            }
            out.push(b',');
            last_end = reading.end.map(|end: When| (end, end.spell()));
            if let Some((_, spelling)) = &last_end {
                out.extend_from_slice(spelling.as_bytes());
            }
            out.push(b',');
            if let Some(minutes) = series.minutes_of(reading) {
                out.extend_from_slice(itoa::Buffer::new().format(minutes).as_bytes());
            }
            out.push(b',');
            if let Some(quantity) = reading.quantity {
                quantity.write(out);
            }
            let codes: Codes = (reading.unit, reading.quality, reading.time_of_use, reading.direction);
            if tail_codes.replace(codes) != Some(codes) {
                spell_tail(record, reading, &mut tail);
            }
            out.extend_from_slice(&tail);
        }
    }
}

fn spell_head(record: &Record, series: &Series, head: &mut Vec<u8>) {
    head.clear();
    let commodity = series.commodity.or(record.commodity);
    let cells = [
        record.account.as_deref(),
        commodity.as_ref().map(|commodity| commodity.name()),
        series.r#loop.as_ref().map(|code| code.name()),
        series.meter.as_deref(),
    ];
    for cell in cells {
        text(cell.unwrap_or_default(), head);
        head.push(b',');
    }
}

fn spell_tail(record: &Record, reading: &Reading, tail: &mut Vec<u8>) {
    tail.clear();
    let cells = [
        reading.unit.as_ref().map(Unit::name),
        reading.quality.map(Quality::name),
        reading.time_of_use.as_ref().map(TimeOfUse::name),
        reading.direction.map(Direction::name),
        record.purpose.as_ref().map(|purpose| purpose.name()),
        record.reference.as_deref(),
    ];
    for cell in cells {
        tail.push(b',');
        text(cell.unwrap_or_default(), tail);
    }
    tail.push(b'\n');
}

pub(super) fn rows<R>(columns: &[Column<R>], rows: &[R], out: &mut Vec<u8>) {
    for row in rows {
        for (at, (_, cell)) in columns.iter().enumerate() {
            match cell {
                Cell::Text(get) => get(row).map(|cell| text(cell, out)),
                Cell::Decimal(get) => get(row).map(|number| number.write(out)),
                Cell::Count(get) => get(row).map(|count| out.extend(itoa::Buffer::new().format(count).bytes())),
                Cell::Day(get) => get(row).map(|day| out.extend(When::Date(day).spell().as_bytes())),
            };
            out.push(if at + 1 < columns.len() { b',' } else { b'\n' });
        }
    }
}

/// A text cell. Spreadsheets skip a leading tab or carriage return, so those are guarded like the formula signs.
fn text(cell: &str, out: &mut Vec<u8>) {
    let quoted = cell.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\r' | b'\n'));
    if quoted {
        out.push(b'"');
    }
    if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        out.push(b'\'');
    }
    if quoted {
        out.extend_from_slice(cell.replace('"', "\"\"").as_bytes());
        out.push(b'"');
    } else {
        out.extend_from_slice(cell.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::usage::testing::{ELECTRIC, history};

    #[test]
    fn partners_text_stays_one_text_cell_and_numbers_stay_numbers() {
        for (meter, cell) in [("=1+1", "'=1+1"), ("@A,\"B\"", "'@A,\"B\""), ("-5", "'-5"), ("A-5", "A-5")] {
            let body = format!("PTD*BQ{ELECTRIC}~REF*MG*{meter}~QTY*FL*1~MEA*AN*PRQ*-42*KH***51~DTM*150*20260105");
            let mut out = READINGS_HEADER.as_bytes().to_vec();
            readings(&history("DD", &body), &mut out);
            let rows: Vec<_> = ::csv::Reader::from_reader(&out[..]).into_records().map(Result::unwrap).collect();
            assert_eq!((rows.len(), &rows[0][3], &rows[0][5], &rows[0][7]), (1, cell, "", "-42"));
        }
    }
}
