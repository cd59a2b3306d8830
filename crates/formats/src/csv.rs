//! The tables as CSV: UTF-8, RFC 4180 quoting, a line feed after each row, and rows in the file's order.
//! A partner's text cannot become a formula in a spreadsheet.

use usage::When;

use super::table::{Cell, Column};

pub(super) fn rows<R>(columns: &[Column<R>], rows: &[R], out: &mut Vec<u8>) {
    for row in rows {
        for (at, (_, cell)) in columns.iter().enumerate() {
            match cell {
                Cell::Text(get) => get(row).map(|cell| text(cell, out)),
                Cell::Decimal(get) => get(row).map(|number| number.write(out)),
                Cell::Count(get) => get(row).map(|count| out.extend(itoa::Buffer::new().format(count).bytes())),
                Cell::Flag(get) => get(row).map(|flag| out.extend(if flag { "true" } else { "false" }.bytes())),
                Cell::Time(get) => get(row).map(|when| out.extend(when.spell().as_bytes())),
                Cell::Day(get) => get(row).map(|day| out.extend(When::Date(day).spell().as_bytes())),
            };
            out.push(if at + 1 < columns.len() { b',' } else { b'\n' });
        }
    }
}

/// A text cell. Spreadsheets skip a leading tab or carriage return, so those are guarded like the formula signs.
#[inline]
pub fn text(cell: &str, out: &mut Vec<u8>) {
    // All that needs care is a comma or sorts before it, except for three signs at the start.
    let bytes = cell.as_bytes();
    if bytes.iter().fold(u8::MAX, |least, byte| least.min(*byte)) > b',' && !matches!(bytes, [b'=' | b'-' | b'@', ..]) {
        return out.extend_from_slice(bytes);
    }
    guarded(cell, out);
}

fn guarded(cell: &str, out: &mut Vec<u8>) {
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
    use crate::{Format, Layout, Table, open};
    use usage::Zones;
    use usage::testing::{ELECTRIC, history};

    #[test]
    fn partners_text_stays_one_text_cell_and_numbers_stay_numbers() {
        for (meter, cell) in [("=1+1", "'=1+1"), ("@A,\"B\"", "'@A,\"B\""), ("-5", "'-5"), ("A-5", "A-5")] {
            let body = format!("PTD*BQ{ELECTRIC}~REF*MG*{meter}~QTY*FL*1~MEA*AN*PRQ*-42*KH***51~DTM*150*20260105");
            let layout = Layout::new(Format::Csv, Table::Readings);
            let (encoder, mut writer) = open(layout, &Zones::default(), Vec::new()).unwrap();
            writer.write(encoder.encode(history("DD", &body)).unwrap()).unwrap();
            let out = writer.finish().unwrap();
            let rows: Vec<_> = ::csv::Reader::from_reader(&out[..]).into_records().map(Result::unwrap).collect();
            assert_eq!((rows.len(), &rows[0][3], &rows[0][5], &rows[0][7]), (1, cell, "", "-42"));
        }
    }
}
