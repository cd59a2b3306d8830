//! A table as a spreadsheet or a billing system saves it. The header is found by its names, under any title and with
//! any usual separator. Each row then comes with its cells tidied and in the order of the wanted columns.
//!
//! 1. `choice` picks a workbook's sheet.
//! 2. `rows` splits the text into rows and cells, and `header` finds the one that names the columns.
//! 3. Each `row` after it gets its `text` tidied.
//! 4. `notation` learns how the table writes dates and numbers.
//! 5. `cell` reads a typed value, with `date` and `number`.

mod cell;
mod choice;
mod date;
mod header;
mod notation;
mod number;
mod row;
mod rows;
mod text;

use std::io::{self, BufRead, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use super::problems::{nearest, quoted};
use super::source::{self, ImportFile};
use super::workbook::{Stored, Workbook, Worksheet, cell_name};
use super::{ImportError, Problem, Problems};

pub(super) use self::cell::{Cell, Value, is_grouped};
pub(super) use self::choice::Choice;
pub(super) use self::date::Stamp;
use self::header::ColumnNames;
pub(super) use self::header::{Columns, HEAD, Header, TableKind, name_of};
use self::notation::ObservedNotation;
pub use self::notation::{ExtraHour, Notation};
pub(super) use self::row::Row;
use self::rows::{LONGEST, Rows, Split};
use self::text::is_tidy;
pub(super) use self::text::{folded, tidy};

/// What is known of a table apart from its rows.
pub struct Sheet {
    /// `None` for the input itself.
    file: Option<String>,
    /// Its name in the workbook. `None` for CSV.
    worksheet: Option<String>,
    columns: Columns,
    /// Its positions go on past the columns, with those that were added by `Table::keep`.
    pub(super) header: Header,
    pub header_row: u64,
    notation: ObservedNotation,
}

impl Sheet {
    pub(super) fn has(&self, column: usize) -> bool {
        self.header.has(column)
    }

    pub(super) fn column_name(&self, column: usize) -> String {
        let in_header = || self.header.positions[column].map(|at| self.header.names[at].replace(char::is_control, " "));
        self.columns.get(column).map(|names| name_of(names).to_owned()).or_else(in_header).unwrap_or_default()
    }

    pub(super) fn problem(&self, row: u64, column: Option<usize>, message: impl ToString) -> Problem {
        let mut place = match (&self.worksheet, column.and_then(|column| self.header.positions[column])) {
            (Some(sheet), Some(at)) => format!("sheet {}, cell {}", quoted(sheet), cell_name(row, at)),
            (Some(sheet), None) => format!("sheet {}, row {row}", quoted(sheet)),
            (None, _) => format!("row {row}"),
        };
        place.extend(column.map(|column| format!(", column {:.40}", self.column_name(column))));
        Problem { file: self.file.clone(), line: row, place, message: message.to_string() }
    }

    /// `None` if it is empty.
    pub(super) fn cell<'a>(&'a self, row: &'a Row, column: usize) -> Option<Cell<'a>> {
        let text = row.get(column);
        (!text.is_empty()).then(|| {
            let origin = row.moved.filter(|(to, _)| *to == column).map_or(column, |(_, from)| from);
            Cell { text, stored: row.stored(column), sheet: self, row: row.number, column: origin }
        })
    }

    /// Learns how the table writes dates and numbers from the cells of a row that hold them. It does so for every
    /// row before any cell is read.
    pub(super) fn learn(&mut self, row: &Row, dates: &[usize], numbers: &[usize]) {
        dates.iter().for_each(|&column| self.notation.see_date(row.get(column)));
        let typed = numbers.iter().filter(|&&column| row.stored(column) == Stored::Text);
        typed.for_each(|&column| self.notation.see_number(row.get(column)));
    }
}

pub(super) struct Table<'a> {
    pub sheet: Sheet,
    rows: Rows<Box<dyn BufRead + 'a>>,
    worksheet: Option<Worksheet>,
    names: Arc<ColumnNames>,
    ended: bool,
}

impl<'a> Table<'a> {
    /// Reads up to the header, of a CSV or of the sheet that fits best. `file` names a table that is not the input itself.
    pub(super) fn open(
        source: &'a mut ImportFile<impl Read + Seek>,
        file: Option<&Path>,
        kind: &TableKind,
        notation: Notation,
    ) -> Result<Self, ImportError> {
        let ImportFile::Workbook(workbook) = source else {
            return Self::of_text(source.rewound()?, None, file, kind, notation);
        };
        let choice = Choice::of(workbook, kind, 0, None).map_err(|error| ImportError::of_workbook(file, error))?;
        Self::of_sheet(workbook, choice.ok_or_else(|| no_header(file, kind))?.sheet, file, kind, notation)
    }

    pub(super) fn of_sheet(
        workbook: &mut Workbook<impl Read + Seek>,
        sheet: usize,
        file: Option<&Path>,
        kind: &TableKind,
        notation: Notation,
    ) -> Result<Self, ImportError> {
        let (worksheet, text) = workbook.extract(sheet).map_err(|error| ImportError::of_workbook(file, error))?;
        Self::of_text(text, Some(worksheet), file, kind, notation)
    }

    fn of_text(
        mut input: impl BufRead + 'a,
        worksheet: Option<Worksheet>,
        file: Option<&Path>,
        kind: &TableKind,
        notation: Notation,
    ) -> Result<Self, ImportError> {
        let head = source::head(&mut input, HEAD)?;
        let header = Header::find(&head, kind).ok_or_else(|| no_header(file, kind))?;
        let mut rows = Rows::new(Box::new(Cursor::new(head).chain(input)) as Box<dyn BufRead>, header.separator);
        while rows.number < header.row {
            rows.advance()?;
        }
        let sheet = Sheet {
            file: file.map(|file| file.display().to_string()),
            worksheet: worksheet.as_ref().map(|worksheet| worksheet.name.clone()),
            columns: kind.columns,
            header_row: header.row,
            notation: ObservedNotation::new(notation, header.separator),
            header,
        };
        let problem = |column, message: &str| sheet.problem(sheet.header_row, Some(column), message);
        let twice = sheet.header.repeated.iter().map(|&column| problem(column, "the header has this column twice"));
        let lacking =
            (!sheet.has(0)).then(|| problem(0, &format!("the header has no such column; expected {}", kind.expected)));
        let problems: Problems = twice.chain(lacking).collect();
        if !problems.is_empty() {
            return Err(ImportError::Refused(problems));
        }
        Ok(Self { sheet, rows, worksheet, names: ColumnNames::of(kind.columns), ended: false })
    }

    /// Has each row keep its cell at a position whose name is no column's, and returns the column that it becomes.
    pub(super) fn keep(&mut self, position: usize) -> usize {
        self.sheet.header.positions.push(Some(position));
        self.sheet.header.positions.len() - 1
    }

    /// A warning for each column that is not read, unless it `is_expected`.
    pub(super) fn warn_of_unused(&self, is_expected: impl Fn(&str) -> bool, warnings: &mut Problems) {
        for (_, name) in self.sheet.header.unknown().filter(|(_, name)| !is_expected(name)) {
            let known = nearest(name, self.sheet.columns.iter().map(|names| name_of(names)));
            let advice = known.map(|known| format!("; did you mean {known}?")).unwrap_or_default();
            let message = format!("the column {} is not used{advice}", quoted(name));
            warnings.add(self.sheet.problem(self.sheet.header_row, None, message));
        }
    }

    /// Whether the last row has a number in a column that is not read.
    pub(super) fn has_unread_number(&self) -> bool {
        self.sheet.header.unknown().any(|(at, _)| number::is_number(x12::text(self.cell(at).1).trim()))
    }

    /// The next row that is not empty, and not the header again as on each page of a report.
    pub(super) fn next_row(&mut self, problems: &mut Problems) -> io::Result<Option<Row>> {
        while !self.ended {
            let split = self.rows.advance()?;
            self.ended = split != Split::Row;
            let fault = match split {
                Split::End => break,
                Split::UnclosedQuote if self.worksheet.is_none() => "a quote is opened and never closed".to_owned(),
                Split::UnclosedQuote | Split::TooLong => format!("the row is longer than the limit of {LONGEST} bytes"),
                Split::Row if self.worksheet.is_none() && self.overflows() => {
                    let (found, expected) = (self.rows.len(), self.sheet.header.names.len());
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
        self.refuse_merged_cells(problems);
        Ok(None)
    }

    /// Each of their rows shows the value, and only the first has it.
    fn refuse_merged_cells(&self, problems: &mut Problems) {
        let merged = self.worksheet.iter().flat_map(|worksheet| &worksheet.merged);
        for merged in merged.filter(|merged| *merged.rows.start() > self.sheet.header_row) {
            let column = self.sheet.header.positions.iter().position(|at| *at == Some(merged.column));
            if column.is_some() && *merged.rows.start() < self.rows.number {
                let message = "the cell is merged with those below it; unmerge them, and give each row its value";
                problems.add(self.sheet.problem(*merged.rows.start(), column, message));
            }
        }
    }

    /// Empty cells past the header are harmless, unless they may come from a number that was split at its comma.
    fn overflows(&self) -> bool {
        let width = self.sheet.header.names.len();
        let is_filled = |at: usize| !self.rows.cell(at).trim_ascii().is_empty();
        let is_digits = |at: usize| is_filled(at) && self.rows.cell(at).iter().all(u8::is_ascii_digit);
        let is_split = |at: usize| self.rows.cell(at).len() == 3 && is_digits(at) && is_digits(at - 1);
        self.rows.len() > width && ((width..self.rows.len()).any(is_filled) || (1..width).any(is_split))
    }

    fn cell(&self, position: usize) -> (Stored, &[u8]) {
        match self.rows.cell(position) {
            [stored, text @ ..] if self.worksheet.is_some() => (Stored::of_byte(*stored), text),
            text => (Stored::Text, text),
        }
    }

    fn row(&self, problems: &mut Problems) -> Option<Row> {
        let (mut row, plain) = (Row::empty(self.rows.number), self.rows.as_ascii());
        for (column, position) in self.sheet.header.positions.iter().enumerate() {
            let Some(position) = *position else { continue };
            let (stored, bytes) = self.cell(position);
            if let Some(text) = plain.filter(|_| stored != Stored::Fault && is_tidy(bytes)) {
                let end = self.rows.span(position).end;
                row.put(column, &text[end - bytes.len()..end], stored);
                continue;
            }
            let mut refuse = |message: &str| problems.add(self.sheet.problem(self.rows.number, Some(column), message));
            let mut cell = source::text(bytes).unwrap_or_else(|| {
                refuse(source::UNKNOWN_ENCODING);
                x12::text(bytes)
            });
            if stored == Stored::Fault {
                refuse(&std::mem::take(&mut cell));
            }
            row.put(column, &tidy(&cell), stored);
        }
        let is_header = row.get(0).starts_with(char::is_alphabetic)
            && self.names.get(row.get(0)).is_some_and(|(column, _)| column == 0);
        (!row.is_empty() && !is_header).then_some(row)
    }
}

pub(super) fn no_header(file: Option<&Path>, kind: &TableKind) -> ImportError {
    ImportError::of_file(file, format!("the table has no header row with the column names; expected {}", kind.expected))
}
