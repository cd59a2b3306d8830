//! One row's cells, in the order of the wanted columns.

use std::ops::RangeInclusive;

use crate::import::workbook::Stored;

#[derive(Clone, Default)]
pub struct Row {
    pub number: u64,
    /// Each column's cell, then how it was stored unless it is empty, then a zero byte. It ends with the last cell that
    /// is not empty.
    text: String,
    ends: Vec<usize>,
    /// A column whose cell was taken from another, which is the one that a problem names.
    pub(super) moved: Option<(usize, usize)>,
}

impl Row {
    pub(super) fn empty(number: u64) -> Self {
        Self { number, text: String::with_capacity(256), ends: Vec::with_capacity(32), moved: None }
    }

    /// Fills a column after those that are filled.
    #[inline]
    pub(super) fn put(&mut self, column: usize, cell: &str, stored: Stored) {
        if cell.is_empty() {
            return;
        }
        while self.ends.len() < column {
            self.end_cell();
        }
        self.text.push_str(cell);
        self.text.push(char::from(stored as u8));
        self.end_cell();
    }

    #[inline]
    fn end_cell(&mut self) {
        self.ends.push(self.text.len());
        self.text.push('\0');
    }

    /// What `replace` takes.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Becomes another row, in the same memory.
    pub fn replace(&mut self, number: u64, text: &str) {
        (self.number, self.moved) = (number, None);
        text.clone_into(&mut self.text);
        self.ends.clear();
        self.ends.extend(memchr::memchr_iter(0, text.as_bytes()));
    }

    #[inline]
    fn start(&self, column: usize) -> usize {
        column.checked_sub(1).map_or(0, |before| self.ends.get(before).map_or(self.text.len(), |end| end + 1))
    }

    #[inline]
    pub fn get(&self, column: usize) -> &str {
        let Some(end) = self.ends.get(column) else { return "" };
        let start = self.start(column);
        &self.text[start..end.saturating_sub(1).max(start)]
    }

    #[inline]
    pub(super) fn stored(&self, column: usize) -> Stored {
        let last = self.ends.get(column).and_then(|&end| self.text.as_bytes()[..end].last());
        last.map_or(Stored::Text, |byte| Stored::of_byte(*byte))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// The text before some columns and after them. Two rows that agree in it differ only in those columns.
    pub fn around(&self, columns: RangeInclusive<usize>) -> (&str, &str) {
        (&self.text[..self.start(*columns.start())], &self.text[self.start(columns.end() + 1)..])
    }

    /// A copy of the first `width` columns, in which the column `to` has the cell of `from`, and others are `changed`.
    pub fn derive(&self, width: usize, (to, from): (usize, usize), changed: &[(usize, &str)]) -> Self {
        let mut row = Self { moved: Some((to, from)), ..Self::empty(self.number) };
        for column in 0..width {
            let source = if column == to { from } else { column };
            match changed.iter().find(|(changed, _)| *changed == column) {
                Some((_, cell)) => row.put(column, cell, Stored::Text),
                None if self.get(source).is_empty() => {}
                None => row.put(column, self.get(source), self.stored(source)),
            }
        }
        row
    }
}
