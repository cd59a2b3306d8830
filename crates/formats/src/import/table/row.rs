//! One row's cells, in the order of the wanted columns.

use crate::import::workbook::Stored;

#[derive(Clone)]
pub struct Row {
    pub number: u64,
    /// Each column's cell, then how it was stored unless it is empty, then a zero byte.
    text: String,
    ends: Vec<usize>,
    /// A column whose cell was taken from another, which is the one that a problem names.
    pub(super) moved: Option<(usize, usize)>,
}

pub(super) fn push_cell(text: &mut String, cell: &str, stored: Stored) {
    if !cell.is_empty() {
        text.push_str(cell);
        text.push(char::from(stored as u8));
    }
    text.push('\0');
}

impl Row {
    pub fn new(number: u64, text: String) -> Self {
        let ends = text.bytes().enumerate().filter(|(_, byte)| *byte == 0).map(|(at, _)| at).collect();
        Self { number, ends, text, moved: None }
    }

    /// What `new` takes.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn get(&self, column: usize) -> &str {
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before] + 1);
        &self.text[start..self.ends[column].saturating_sub(1).max(start)]
    }

    pub(super) fn stored(&self, column: usize) -> Stored {
        self.text.as_bytes()[..self.ends[column]].last().map_or(Stored::Text, |byte| Stored::of_byte(*byte))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.text.len() == self.ends.len()
    }

    /// A copy of the first `width` columns, in which the column `to` has the cell of `from`, and others are `changed`.
    pub fn derive(&self, width: usize, (to, from): (usize, usize), changed: &[(usize, &str)]) -> Self {
        let mut text = String::with_capacity(256);
        for column in 0..width {
            let source = if column == to { from } else { column };
            match changed.iter().find(|(changed, _)| *changed == column) {
                Some((_, cell)) => push_cell(&mut text, cell, Stored::Text),
                None => push_cell(&mut text, self.get(source), self.stored(source)),
            }
        }
        Self { moved: Some((to, from)), ..Self::new(self.number, text) }
    }
}
