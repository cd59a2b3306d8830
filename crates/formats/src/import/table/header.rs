//! Finds a table's header among its first rows, by the names in it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::rows::{Rows, Split};
use super::text::{folded, tidy};

/// How far into a file its header may be, in bytes and in rows.
pub const HEAD: usize = 64 << 10;
pub(super) const SEARCHED: u64 = 200;

/// The columns that a table may have: each one's name, then any others that it goes by, between spaces. Those after a
/// `|` could mean something else, so the first of them counts, and only if the table has no better.
/// The first column is the one without which a row means nothing.
pub type Columns = &'static [&'static str];

/// A table that is looked for.
pub struct TableKind {
    pub columns: Columns,
    /// Whether a name that is not among the columns belongs in the header all the same.
    pub is_figure: fn(&str) -> bool,
    /// How well a sheet of this name fits. A workbook's best is read.
    pub rank: fn(&str, &Header) -> u8,
    /// Follows "expected".
    pub expected: &'static str,
}

pub fn name_of(names: &'static str) -> &'static str {
    names.split(' ').next().unwrap_or(names)
}

/// By folded name: the column, and 0 if the name is one of its own, else its place among those after the `|`.
pub(super) struct ColumnNames(HashMap<String, (usize, usize)>);

impl ColumnNames {
    /// Made once, since each sheet is searched for each kind of table, and this costs more than a small table does.
    pub(super) fn of(columns: Columns) -> Arc<Self> {
        static MADE: Mutex<Vec<(Columns, Arc<ColumnNames>)>> = Mutex::new(Vec::new());
        let mut made = MADE.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, names)) = made.iter().find(|(of, _)| *of == columns) {
            return names.clone();
        }
        let mut known = HashMap::new();
        for (column, names) in columns.iter().enumerate() {
            let (own, others) = names.split_once('|').unwrap_or((names, ""));
            let places = own.split_whitespace().map(|name| (0, name)).chain((1..).zip(others.split_whitespace()));
            known.extend(places.map(|(place, name)| (folded(name).collect(), (column, place))));
        }
        made.push_mut((columns, Arc::new(Self(known)))).1.clone()
    }

    pub(super) fn get(&self, name: &str) -> Option<(usize, usize)> {
        self.0.get(&folded(name).collect::<String>()).copied()
    }
}

pub struct Header {
    pub(super) separator: u8,
    pub(super) row: u64,
    pub(super) names: Vec<String>,
    /// Where in a row each of the columns is.
    pub(super) positions: Vec<Option<usize>>,
    /// The columns that it has more than once.
    pub(super) repeated: Vec<usize>,
}

impl Header {
    /// The row that names the most columns.
    pub fn find(head: &[u8], kind: &TableKind) -> Option<Self> {
        let declared = head.strip_prefix(b"\"").unwrap_or(head).strip_prefix(b"sep=").and_then(|rest| rest.first());
        let known = ColumnNames::of(kind.columns);
        let mut best: Option<(usize, Self)> = None;
        let mut has_tried_absent = false;
        for &separator in declared.into_iter().chain(b",;\t|") {
            // All those that the text lacks give the same rows.
            if !head.contains(&separator) && std::mem::replace(&mut has_tried_absent, true) {
                continue;
            }
            let mut rows = Rows::new(head, separator);
            while rows.number < SEARCHED && rows.advance().is_ok_and(|split| split == Split::Row) {
                let header = Self::of(&rows, separator, &known, kind.columns.len());
                let named = header.positions.iter().flatten().count();
                let is_header = match named {
                    3.. => true,
                    _ if !header.has(0) => false,
                    _ => named == 2 || rows.len() == 1 || header.unknown().any(|(_, name)| (kind.is_figure)(name)),
                };
                if is_header && best.as_ref().is_none_or(|(most, _)| named > *most) {
                    best = Some((named, header));
                }
            }
        }
        best.map(|(_, header)| header)
    }

    fn of(rows: &Rows<&[u8]>, separator: u8, known: &ColumnNames, columns: usize) -> Self {
        let name = |at| tidy(x12::text(rows.cell(at)).trim_start_matches(char::is_control)).into_owned();
        let names: Vec<String> = (0..rows.len()).map(name).collect();
        let (mut found, mut repeated) = (vec![None; columns], Vec::new());
        for (at, name) in names.iter().enumerate() {
            let Some((column, place)) = known.get(name) else { continue };
            match found[column] {
                Some((best, _)) if best == place => repeated.push((column, place)),
                Some((best, _)) if best < place => {}
                _ => found[column] = Some((place, at)),
            }
        }
        repeated.retain(|&(column, place)| found[column].is_some_and(|(best, _)| best == place));
        let (positions, repeated) = (found.iter().map(|it| it.map(|(_, at)| at)), repeated.iter().map(|it| it.0));
        Self { separator, row: rows.number, names, positions: positions.collect(), repeated: repeated.collect() }
    }

    pub fn has(&self, column: usize) -> bool {
        self.positions[column].is_some()
    }

    /// The names that match no column, each after its position.
    pub fn unknown(&self) -> impl Iterator<Item = (usize, &str)> {
        let names = self.names.iter().map(String::as_str).enumerate();
        names.filter(|(at, name)| !name.is_empty() && !self.positions.contains(&Some(*at)))
    }
}
