//! A row of readings together with the rows of the accounts table that apply to it.

use super::columns::{Column, OF_SERIES};
use super::layout::Assumed;
use crate::import::table::{Cell, Row, Sheet, Value};
use crate::import::{Problem, Problems};

pub(super) struct Sheets {
    pub readings: Sheet,
    pub accounts: Option<Sheet>,
    pub assumed: Assumed,
}

impl Sheets {
    /// For a value that a row of readings needs. A column that no table has is one problem, not one for each row.
    pub(super) fn missing(&self, row: u64, column: Column, message: &str) -> Problem {
        let has = |sheet: &Sheet| sheet.has(column as usize);
        if has(&self.readings) || self.accounts.as_ref().is_some_and(has) {
            return self.readings.problem(row, Some(column as usize), message);
        }
        let message = "the column is missing, and the guide requires its value; add it here or to an accounts table";
        self.readings.problem(self.readings.header_row, Some(column as usize), message)
    }
}

/// Cells, as typed values. What cannot be read is noted, and reads as `None`.
pub(super) trait Cells<'a> {
    fn cell(&self, column: Column) -> Option<Cell<'a>>;
    fn note(&mut self, problem: Problem);

    fn get<T>(&mut self, column: Column, read: impl FnOnce(Cell<'a>) -> Value<T>) -> Option<T> {
        read(self.cell(column)?).map_err(|problem| self.note(problem)).ok()
    }
}

pub(super) struct View<'a> {
    pub sheets: &'a Sheets,
    pub row: &'a Row,
    /// Those for the row's meter come first.
    pub accounts: Vec<&'a Row>,
    pub errors: &'a mut Problems,
    pub failed: bool,
}

impl<'a> Cells<'a> for View<'a> {
    /// The row's own, or else the account's.
    fn cell(&self, column: Column) -> Option<Cell<'a>> {
        let readings = &self.sheets.readings;
        // In a pricing sheet these describe all of the account's use, and must not fill a gap in one row.
        let is_inherited = match column {
            Column::Start | Column::End | Column::Quantity => false,
            Column::Unit => !readings.has(column as usize),
            _ => true,
        };
        readings.cell(self.row, column as usize).or_else(|| self.described(column).next().filter(|_| is_inherited))
    }

    fn note(&mut self, problem: Problem) {
        self.failed = true;
        self.errors.add(problem);
    }
}

impl<'a> View<'a> {
    /// The column's cells in the accounts table.
    fn described(&self, column: Column) -> impl Iterator<Item = Cell<'a>> {
        let sheet = self.sheets.accounts.as_ref();
        self.accounts.iter().filter_map(move |row| sheet?.cell(row, column as usize))
    }

    /// The cells of `OF_SERIES` as one key.
    pub(super) fn series(&self) -> String {
        OF_SERIES.map(|column| self.cell(column).map_or("", |cell| cell.text)).join("\0")
    }

    pub(super) fn need<T>(&mut self, column: Column, read: impl FnOnce(Cell<'a>) -> Value<T>) -> Option<T> {
        if self.cell(column).is_none() {
            self.failed = true;
            self.errors.add_first_at_place(self.sheets.missing(self.row.number, column, "the value is missing"));
        }
        self.get(column, read)
    }

    pub(super) fn refuse(&mut self, column: Column, message: &str) {
        self.note(self.sheets.readings.problem(self.row.number, Some(column as usize), message));
    }
}
