//! Tables as an Excel workbook, a sheet for each. Text is always a string in a text cell, so it never becomes a formula
//! and an id keeps its leading zeros. The rows wait in temporary files, and nothing is written until the last has come.

mod cells;

use std::collections::BTreeMap;
use std::io::{self, Seek, Write};
use std::panic::{self, AssertUnwindSafe};

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Format, XlsxError};

pub(super) use self::cells::Cells;
use self::cells::Value;
use crate::layout::Table;
use crate::names::name_of;

/// With the header.
const MOST_ROWS: usize = 1 << 20;
/// A workbook up to this size is put together in memory.
const IN_MEMORY: usize = 4 << 20;

struct Sheet {
    table: Table,
    columns: usize,
    /// With the header.
    rows: usize,
}

pub(super) struct Workbook {
    book: rust_xlsxwriter::Workbook,
    sheets: Vec<Sheet>,
    text: Format,
    day: Format,
    /// By offset. Excel's times have no zone, so the offset is part of how a cell is shown.
    times: BTreeMap<i16, Format>,
}

/// In characters, with room for the filter's button. A date that does not fit would show as `####`.
fn width(column: &str) -> f64 {
    let content = match column {
        "notes" => 80,
        "account" | "utility" | "reference" | "start" | "end" | "peak_at" => 24,
        _ => 12,
    };
    content.max(column.len() + 4) as f64
}

fn time_format(offset: i16) -> Format {
    let (sign, minutes) = (if offset < 0 { '-' } else { '+' }, offset.unsigned_abs());
    Format::new().set_num_format(format!("yyyy-mm-dd hh:mm \"{sign}{:02}:{:02}\"", minutes / 60, minutes % 60))
}

/// The library panics if it cannot write a temporary file.
fn guarded<T>(work: impl FnOnce() -> Result<T, XlsxError>) -> io::Result<T> {
    let unwritable =
        |_| io::Error::other(format!("cannot write a temporary file in {}", std::env::temp_dir().display()));
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(unwritable)?.map_err(io::Error::other)
}

impl Workbook {
    pub(super) fn new(tables: impl Iterator<Item = (Table, Vec<&'static str>)>) -> io::Result<Self> {
        let (mut book, mut sheets) = (rust_xlsxwriter::Workbook::new(), Vec::new());
        guarded(|| {
            // A fixed date, so that the same input gives the same bytes.
            book.set_properties(&DocProperties::new().set_creation_datetime(&ExcelDateTime::from_ymd(2000, 1, 1)?));
            let bold = Format::new().set_bold();
            for (table, columns) in tables {
                let sheet = book.add_worksheet_with_constant_memory()?;
                sheet.set_name(name_of(&table).unwrap_or_default())?.set_freeze_panes(1, 0)?;
                for (at, name) in (0..).zip(&columns) {
                    sheet.set_column_width(at, width(name))?.write_string_with_format(0, at, *name, &bold)?;
                }
                sheets.push(Sheet { table, columns: columns.len(), rows: 1 });
            }
            Ok(())
        })?;
        let [text, day] = ["@", "yyyy-mm-dd"].map(|format| Format::new().set_num_format(format));
        Ok(Self { book, sheets, text, day, times: BTreeMap::new() })
    }

    pub(super) fn add(&mut self, table: Table, cells: &Cells) -> io::Result<()> {
        let Some(index) = self.sheets.iter().position(|sheet| sheet.table == table) else {
            unreachable!("a workbook takes the tables of its own layout")
        };
        let Sheet { columns, rows: first, .. } = self.sheets[index];
        self.sheets[index].rows += cells.count() / columns;
        if self.sheets[index].rows > MOST_ROWS {
            let message = format!(
                "the table {} does not fit Excel's limit of 1,048,576 rows in a sheet; choose fewer accounts, or the \
                 format csv or parquet",
                name_of(&table).unwrap_or_default()
            );
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        guarded(|| {
            let sheet = self.book.worksheet_from_index(index)?;
            for (at, value) in cells.values().enumerate() {
                let (row, column) = ((first + at / columns) as u32, (at % columns) as u16);
                match value {
                    Value::Empty => continue,
                    Value::Text(text) => sheet.write_string_with_format(row, column, text, &self.text),
                    Value::Number(number) => sheet.write_number(row, column, number),
                    Value::Flag(flag) => sheet.write_boolean(row, column, flag),
                    Value::Day(serial) => sheet.write_number_with_format(row, column, serial, &self.day),
                    Value::Time(serial, offset) => {
                        let format = self.times.entry(offset).or_insert_with(|| time_format(offset));
                        sheet.write_number_with_format(row, column, serial, format)
                    }
                }?;
            }
            Ok(())
        })
    }

    pub(super) fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        let mut file = tempfile::spooled_tempfile(IN_MEMORY);
        guarded(|| {
            for (index, Sheet { columns, rows, .. }) in self.sheets.iter().enumerate() {
                self.book.worksheet_from_index(index)?.autofilter(0, 0, *rows as u32 - 1, *columns as u16 - 1)?;
            }
            self.book.save_to_writer(&mut file)
        })?;
        file.rewind()?;
        io::copy(&mut file, out).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::Cell;

    #[test]
    fn a_sheet_takes_as_many_rows_as_excel_and_no_more() {
        let rows = |count: usize| Cells::of(&[("empty", Cell::Count(|(): &()| None))], &vec![(); count]);
        let mut workbook = Workbook::new([(Table::Hours, vec!["empty"])].into_iter()).unwrap();
        workbook.add(Table::Hours, &rows(1_048_575)).unwrap();
        let refusal = workbook.add(Table::Hours, &rows(1)).unwrap_err().to_string();
        assert!(refusal.contains("hours") && refusal.contains("1,048,576"), "{refusal}");
    }
}
