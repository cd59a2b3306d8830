//! A sheet's cells as CSV, each in its own row and column. A cell's first byte says how it was [`Stored`].

use std::io::Write;
use std::ops::RangeInclusive;

use super::package::{Allowance, Node, Outcome, attribute, damaged, past_limit};
use super::shared::{Shared, TextRuns};
use super::value::{Stored, unescaped};

const LAST_ROW: u64 = 1 << 20;
/// Five-minute intervals take 300.
const MOST_COLUMNS: usize = 1024;
const MOST_MERGED: usize = 10_000;

const UNCALCULATED: &str =
    "the cell's formula has not been calculated; open the workbook in a spreadsheet and save it, or paste the values";

/// Cells that are shown as one, over several rows. Only the first holds the value.
#[derive(Clone)]
pub struct Merged {
    pub rows: RangeInclusive<u64>,
    pub column: usize,
}

/// `C4` is row 4 and column 2.
fn position(name: &str) -> Option<(u64, usize)> {
    let (letters, digits) = name.split_at(name.bytes().take_while(u8::is_ascii_uppercase).take(3).count());
    let column = letters.bytes().fold(0, |column, letter| column * 26 + usize::from(letter - b'A') + 1);
    Some((digits.parse().ok()?, column.checked_sub(1)?))
}

pub fn cell_name(row: u64, column: usize) -> String {
    let places = std::iter::successors(Some(column), |column| (column / 26).checked_sub(1));
    let letters: Vec<char> = places.map(|place| char::from(b'A' + (place % 26) as u8)).collect();
    format!("{}{row}", String::from_iter(letters.iter().rev()))
}

#[derive(Default)]
struct OpenCell {
    /// The attribute `t`.
    kind: String,
    style: usize,
    has_formula: bool,
    runs: TextRuns,
}

pub(super) struct Cells<'a, W> {
    shared: &'a Shared,
    out: W,
    /// One long string may be shared by a million cells, so the output is bounded too.
    allowance: Allowance,
    /// Of the cell being read.
    pub row: u64,
    column: usize,
    /// The row being written, and how many of its cells are.
    written: (u64, usize),
    pub size: usize,
    cell: Option<OpenCell>,
    pub merged: Vec<Merged>,
    /// The first value beyond the last column that is read.
    pub too_wide: Option<String>,
}

impl<'a, W: Write> Cells<'a, W> {
    pub(super) fn new(shared: &'a Shared, out: W, allowance: Allowance) -> Self {
        let (cell, merged, too_wide) = Default::default();
        Self { shared, out, allowance, row: 0, column: 0, written: (1, 0), size: 0, cell, merged, too_wide }
    }

    pub(super) fn see(&mut self, node: Node) -> Outcome<()> {
        let misplaced = || damaged("a cell has no valid position");
        match (&node, &mut self.cell) {
            (Node::Open("row", element), None) => {
                let number = attribute(element, "r").map(|number| number.parse().map_err(|_| misplaced()));
                (self.row, self.column) = (number.transpose()?.unwrap_or(self.row.saturating_add(1)), 0);
            }
            (Node::Open("c", element), None) => {
                if let Some(name) = attribute(element, "r") {
                    (self.row, self.column) = position(&name).ok_or_else(misplaced)?;
                }
                let style = attribute(element, "s").and_then(|style| style.parse().ok()).unwrap_or(0);
                let kind = attribute(element, "t").unwrap_or_default();
                self.cell = Some(OpenCell { kind, style, ..OpenCell::default() });
            }
            (Node::Open("mergeCell", element), None) if self.merged.len() < MOST_MERGED => {
                let range = attribute(element, "ref").unwrap_or_default();
                let corners = range.split_once(':').and_then(|(first, last)| position(first).zip(position(last)));
                if let Some(((top, column), (bottom, _))) = corners.filter(|(first, last)| first.0 < last.0) {
                    self.merged.push(Merged { rows: top..=bottom, column });
                }
            }
            (Node::Open("f", _), Some(cell)) => cell.has_formula = true,
            // An inline string may follow a copy of itself.
            (Node::Open("is", _), Some(cell)) => cell.runs.text.clear(),
            (Node::Close("c"), cell) => {
                let (stored, text) = cell.take().unwrap_or_default().value(self.shared)?;
                if !text.is_empty() {
                    self.write(stored, &text)?;
                }
                self.column += 1;
            }
            (_, Some(cell)) => cell.runs.see(&node)?,
            (_, None) => {}
        }
        Ok(())
    }

    fn write(&mut self, stored: Stored, text: &str) -> Outcome<()> {
        if self.row > LAST_ROW {
            return Err(past_limit(format!("a sheet has over {LAST_ROW} rows")));
        }
        if self.column >= MOST_COLUMNS {
            let cell = cell_name(self.row, self.column);
            self.too_wide
                .get_or_insert_with(|| format!("cell {cell} is beyond the {MOST_COLUMNS} columns that are read"));
            return Ok(());
        }
        if (self.row, self.column) < self.written {
            return Err(damaged("its cells are out of order"));
        }
        let (row, cells) = self.written;
        let commas = if self.row == row { self.column - cells.saturating_sub(1) } else { self.column };
        let mut csv = "\n".repeat((self.row - row) as usize) + &",".repeat(commas);
        csv.extend(['"', char::from(stored as u8)]);
        csv += &text.replace('"', "\"\"");
        csv.push('"');
        (self.written, self.size) = ((self.row, self.column + 1), self.size + csv.len());
        self.allowance.spend(csv.len() as u64)?;
        Ok(self.out.write_all(csv.as_bytes())?)
    }
}

impl OpenCell {
    fn value(self, shared: &Shared) -> Outcome<(Stored, String)> {
        let text = self.runs.text.trim();
        // Libraries that cannot calculate store nothing for a formula, or 0, which would pass for a reading.
        let is_placeholder = text.is_empty() && self.kind != "str" || text == "0" && shared.uncalculated;
        Ok(match self.kind.as_str() {
            _ if self.has_formula && is_placeholder => (Stored::Fault, UNCALCULATED.into()),
            _ if text.is_empty() => (Stored::Text, String::new()),
            "s" => {
                let string = text.parse().ok().and_then(|index| shared.string(index));
                (Stored::Text, string.ok_or_else(|| damaged("a cell's text is missing"))?.into())
            }
            "str" | "inlineStr" => (Stored::Text, unescaped(text)),
            "b" => (Stored::Text, (text == "1" || text == "true").to_string()),
            "d" => (Stored::Date, text.into()),
            "e" => (
                Stored::Fault,
                format!("the cell holds the error {:.20}, not a value", text.escape_debug().to_string()),
            ),
            _ => match text.parse::<f64>().ok().filter(|number| number.is_finite()) {
                Some(number) => shared.format(self.style).spell(number, shared.from_1904),
                None => (Stored::Fault, "the cell is stored as a number, and is not one".into()),
            },
        })
    }
}
