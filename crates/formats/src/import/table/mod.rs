//! A table as a spreadsheet or a billing system saves it. The header is found by its names, under any title and with
//! any usual separator. Each row then comes with its cells tidied and in the order of the wanted columns.
//!
//! 1. `rows` splits the text into rows and cells.
//! 2. `notation` learns how the table writes dates and numbers.
//! 3. `cell` reads a typed value, with `date` and `number`.

mod cell;
mod date;
mod notation;
mod number;
mod rows;

use std::borrow::Cow;
use std::io::{self, BufRead, Cursor, Read};
use std::path::Path;

use super::problems::{nearest, quoted};
use super::{ImportError, Problem, Problems, source};

pub(super) use self::cell::{Cell, Value};
pub(super) use self::date::Stamp;
pub use self::notation::Notation;
use self::notation::ObservedNotation;
use self::rows::{LONGEST, Rows, Split};

/// How far into a file its header may be.
pub(super) const HEAD: usize = 64 << 10;

/// The columns that a table may have: each one's name, then any others that it goes by, between spaces.
/// The first column is the one without which a row means nothing.
pub(super) type Columns = &'static [&'static str];

/// What database exports write for no value.
const NULLS: [&str; 6] = ["NULL", "\\N", "N/A", "#N/A", "NaN", "<NA>"];

fn name_of(names: &'static str) -> &'static str {
    names.split(' ').next().unwrap_or(names)
}

/// A name without its case, spaces and punctuation.
pub(super) fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
}

fn column_named(cell: &[u8], columns: Columns) -> Option<usize> {
    let name = x12::text(cell);
    columns.iter().position(|names| names.split(' ').any(|known| folded(known).eq(folded(&name))))
}

/// The separator and the row of the header: the row among the first that names the most columns.
fn find_header(head: &[u8], columns: Columns) -> Option<(u8, u64)> {
    const SEARCHED: u64 = 200;
    let declared = head.strip_prefix(b"\"").unwrap_or(head).strip_prefix(b"sep=").and_then(|rest| rest.first());
    let mut best = None;
    for &separator in declared.into_iter().chain(b",;\t|") {
        let mut rows = Rows::new(head, separator);
        while rows.number < SEARCHED && rows.advance().is_ok_and(|split| split == Split::Row) {
            let mut named: Vec<_> = (0..rows.len()).filter_map(|at| column_named(rows.cell(at), columns)).collect();
            named.sort_unstable();
            named.dedup();
            let is_header = named.len() >= 3 || named.first() == Some(&0) && (named.len() == 2 || rows.len() == 1);
            if is_header && best.is_none_or(|(most, _)| named.len() > most) {
                best = Some((named.len(), (separator, rows.number)));
            }
        }
    }
    best.map(|(_, header)| header)
}

pub(super) fn has_header(head: &[u8], columns: Columns) -> bool {
    find_header(head, columns).is_some()
}

pub(super) fn no_header(columns: Columns) -> String {
    let names: Vec<_> = columns.iter().take(8).map(|names| name_of(names)).collect();
    format!("no header row with column names such as {}", names.join(", "))
}

/// What is known of a table apart from its rows.
pub struct Sheet {
    /// `None` for the input itself.
    file: Option<String>,
    columns: Columns,
    /// Where in a row each of the columns is.
    positions: Vec<Option<usize>>,
    pub header_row: u64,
    notation: ObservedNotation,
}

impl Sheet {
    pub(super) fn has(&self, column: usize) -> bool {
        self.positions[column].is_some()
    }

    pub(super) fn problem(&self, row: u64, column: Option<usize>, message: impl ToString) -> Problem {
        let column = column.map(|column| format!(", column {}", name_of(self.columns[column]))).unwrap_or_default();
        Problem {
            file: self.file.clone(),
            line: row,
            place: format!("row {row}{column}"),
            message: message.to_string(),
        }
    }

    /// `None` if it is empty.
    pub(super) fn cell<'a>(&'a self, row: &'a Row, column: usize) -> Option<Cell<'a>> {
        let text = row.get(column);
        (!text.is_empty()).then_some(Cell { text, sheet: self, row: row.number, column })
    }

    /// Learns how the table writes dates and numbers from the cells of a row that hold them. It does so for every
    /// row before any cell is read.
    pub(super) fn learn(&mut self, row: &Row, dates: &[usize], numbers: &[usize]) {
        dates.iter().for_each(|&column| self.notation.see_date(row.get(column)));
        numbers.iter().for_each(|&column| self.notation.see_number(row.get(column)));
    }
}

#[derive(Clone)]
pub(super) struct Row {
    pub number: u64,
    /// Each column's cell, ended by a zero byte.
    text: String,
    ends: Vec<usize>,
}

impl Row {
    pub(super) fn new(number: u64, text: String) -> Self {
        Self { number, ends: text.bytes().enumerate().filter(|(_, byte)| *byte == 0).map(|(at, _)| at).collect(), text }
    }

    /// What `new` takes.
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn get(&self, column: usize) -> &str {
        &self.text[column.checked_sub(1).map_or(0, |before| self.ends[before] + 1)..self.ends[column]]
    }
}

pub(super) struct Table<R> {
    pub sheet: Sheet,
    /// The names in the header that match no column.
    pub unknown_columns: Vec<String>,
    rows: Rows<io::Chain<Cursor<Vec<u8>>, R>>,
    width: usize,
    ended: bool,
}

impl<R: BufRead> Table<R> {
    /// Reads up to the header. `file` names a table that is not the input itself.
    pub(super) fn open(
        mut input: R,
        file: Option<&Path>,
        columns: Columns,
        notation: Notation,
    ) -> Result<Self, ImportError> {
        let head = source::head(&mut input, HEAD)?;
        let (separator, header_row) = find_header(&head, columns)
            .ok_or_else(|| ImportError::of_file(file, format!("the table has {}", no_header(columns))))?;
        let mut rows = Rows::new(Cursor::new(head).chain(input), separator);
        while rows.number < header_row {
            rows.advance()?;
        }
        let (file, notation) =
            (file.map(|file| file.display().to_string()), ObservedNotation::new(notation, separator));
        let mut sheet = Sheet { file, columns, positions: vec![None; columns.len()], header_row, notation };
        let (mut unknown_columns, mut problems) = (Vec::new(), Problems::default());
        for at in 0..rows.len() {
            match column_named(rows.cell(at), columns) {
                Some(column) if sheet.positions[column].replace(at).is_some() => {
                    problems.add(sheet.problem(header_row, Some(column), "the header has this column twice"));
                }
                Some(_) => {}
                None => unknown_columns
                    .extend(Some(tidy(&x12::text(rows.cell(at))).into_owned()).filter(|name| !name.is_empty())),
            }
        }
        if !sheet.has(0) {
            problems.add(sheet.problem(header_row, Some(0), "the header has no such column"));
        }
        if !problems.is_empty() {
            return Err(ImportError::Refused(problems));
        }
        Ok(Self { sheet, unknown_columns, width: rows.len(), rows, ended: false })
    }

    /// A warning that one of the `unknown_columns` is not read.
    pub(super) fn unused(&self, name: &str) -> Problem {
        let known = nearest(name, self.sheet.columns.iter().map(|names| name_of(names)));
        let advice = known.map(|known| format!("; did you mean {known}?")).unwrap_or_default();
        self.sheet.problem(self.sheet.header_row, None, format!("the column {} is not used{advice}", quoted(name)))
    }

    /// The next row that is not empty, and not the header again as on each page of a report.
    pub(super) fn next_row(&mut self, problems: &mut Problems) -> io::Result<Option<Row>> {
        while !self.ended {
            let split = self.rows.advance()?;
            self.ended = split != Split::Row;
            let fault = match split {
                Split::End => break,
                Split::UnclosedQuote => "a quote is opened and never closed".to_owned(),
                Split::TooLong => format!("the row is longer than the limit of {LONGEST} bytes"),
                Split::Row if self.overflows() => {
                    let (found, expected) = (self.rows.len(), self.width);
                    format!(
                        "the row has {found} cells and the header {expected}; put quotes around a value that holds the separator"
                    )
                }
                Split::Row => match self.row(problems) {
                    Some(row) => return Ok(Some(row)),
                    None => continue,
                },
            };
            problems.add(self.sheet.problem(self.rows.number, None, fault));
        }
        Ok(None)
    }

    /// Empty cells past the header are harmless, unless they may come from a number that was split at its comma.
    fn overflows(&self) -> bool {
        let is_filled = |at: usize| !self.rows.cell(at).trim_ascii().is_empty();
        let is_digits = |at: usize| is_filled(at) && self.rows.cell(at).iter().all(u8::is_ascii_digit);
        let is_split = |at: usize| self.rows.cell(at).len() == 3 && is_digits(at) && is_digits(at - 1);
        self.rows.len() > self.width && ((self.width..self.rows.len()).any(is_filled) || (1..self.width).any(is_split))
    }

    fn row(&self, problems: &mut Problems) -> Option<Row> {
        let mut text = String::with_capacity(256);
        for (column, position) in self.sheet.positions.iter().enumerate() {
            if let Some(cell) = position.map(|at| self.rows.cell(at)) {
                text += &tidy(&source::text(cell).unwrap_or_else(|| {
                    problems.add(self.sheet.problem(self.rows.number, Some(column), source::UNKNOWN_ENCODING));
                    x12::text(cell)
                }));
            }
            text.push('\0');
        }
        let row = Row::new(self.rows.number, text);
        let is_header = row.get(0).starts_with(char::is_alphabetic)
            && column_named(row.get(0).as_bytes(), self.sheet.columns) == Some(0);
        (row.text.len() > row.ends.len() && !is_header).then_some(row)
    }
}

/// A cell without its padding, and without what only keeps a spreadsheet from taking it for a formula or a number.
fn tidy(cell: &str) -> Cow<'_, str> {
    let cell = cell
        .trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\x1a' | '\u{200b}'..='\u{200f}' | '\u{feff}'));
    let guarded = cell.strip_prefix('\'').filter(|rest| {
        rest.starts_with(['=', '+', '-', '@', '\t', '\r'])
            || !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit())
    });
    let cell = guarded.or_else(|| cell.strip_prefix("=\"")?.strip_suffix('"')).unwrap_or(cell).trim();
    match cell {
        _ if NULLS.iter().any(|null| null.eq_ignore_ascii_case(cell)) => Cow::Borrowed(""),
        _ if cell.contains(['\0', '\u{a0}']) => Cow::Owned(cell.replace(['\0', '\u{a0}'], " ")),
        _ => Cow::Borrowed(cell),
    }
}
