//! How a table lays out its readings. A row that holds several becomes a row for each, so the rest is read in one way.
//!
//! - `bills` has a row for each bill, and a column for each unit.
//! - `days` has a row for each day, and a column for each interval, which `slots` makes out from the header.

mod bills;
mod days;
mod slots;

use std::borrow::Cow;

use super::columns::{COLUMNS, Column};
use crate::import::batch::Batch;
use crate::import::table::{Header, Notation, Row, Sheet, Table, folded};
use crate::import::{Problem, Problems};

use self::bills::Bills;
use self::days::Days;

pub(super) const EXPECTED: &str = "a row for each reading (account, start, end, quantity, unit, quality), \
    for each bill (account, start, end, kWh, kW, quality), \
    or for each day (account, date, unit, quality, and HE1 to HE24 or 00:15 to 24:00)";

pub(super) enum Layout {
    Readings,
    Bills(Bills),
    Days(Days),
    /// The rows only describe their accounts.
    Details,
}

/// Whether a column of this name holds quantities.
pub(super) fn is_figure(name: &str) -> bool {
    bills::is_figure(name) || slots::is_label(name)
}

pub(super) fn has_readings(header: &Header) -> bool {
    let is_dated = header.has(Column::Start as usize) || header.has(Column::End as usize);
    is_dated && (header.has(Column::Quantity as usize) || bills::fits(header)) || slots::fits(header)
}

const NOT_THE_HEADERS_UNIT: &str = "is not the unit that the header gives the row's quantities";

/// The row for one of a row's readings, whose quantity is in `column`. Those of `changed` that have a text get it.
fn reading_row(row: &Row, column: usize, changed: &[(Column, Option<&str>)]) -> Row {
    let changed: Vec<_> = changed.iter().filter_map(|&(it, text)| Some((it as usize, text?))).collect();
    row.derive(COLUMNS.len(), (Column::Quantity as usize, column), &changed)
}

fn unknown(sheet: &Sheet, cause: &str) -> Problem {
    sheet.problem(sheet.header_row, None, format!("{cause}; expected {EXPECTED}"))
}

impl Layout {
    pub(super) fn of(table: &mut Table, notation: Notation) -> Result<Self, Problem> {
        let header = &table.sheet.header;
        let layout = match () {
            () if header.has(Column::Quantity as usize) => Ok(Self::Readings),
            () if slots::fits(header) => Days::new(table, notation.extra_hour).map(Self::Days),
            () if bills::fits(header) => Bills::new(table).map(Self::Bills),
            () => Ok(Self::Details),
        };
        layout.map_err(|cause| unknown(&table.sheet, &cause))
    }

    /// Sees each row as it is read, before any is split.
    pub(super) fn learn(&mut self, table: &mut Table, row: &Row) -> Result<(), Problem> {
        match self {
            Self::Readings => {}
            Self::Bills(bills) => bills.learn(&mut table.sheet, row),
            Self::Days(days) => days.learn(&mut table.sheet, row),
            // Usage in a layout that is not known must not go out as accounts without usage.
            Self::Details => {
                let is_dated = [Column::Start, Column::End].iter().any(|&it| !row.get(it as usize).is_empty());
                if is_dated || table.has_unread_number() {
                    return Err(unknown(&table.sheet, "no column is known to hold the usage"));
                }
            }
        }
        Ok(())
    }

    /// After the last row is learned.
    pub(super) fn settle(&mut self, sheet: &Sheet, batch: &Batch) {
        if let Self::Days(days) = self {
            days.settle(sheet, batch.writer.zones.new_york());
        }
    }

    /// A row for each reading.
    pub(super) fn split<'r>(&self, sheet: &Sheet, row: &'r Row, batch: &mut Batch) -> Cow<'r, [Row]> {
        let rows = match self {
            Self::Readings | Self::Details => return std::slice::from_ref(row).into(),
            Self::Bills(bills) => bills.split(sheet, row, &mut batch.warnings),
            Self::Days(days) => days.split(sheet, row, batch.writer.zones.new_york(), &mut batch.warnings),
        };
        rows.map_err(|problem| batch.errors.add_first_at_place(problem)).unwrap_or_default().into()
    }

    /// What billing systems leave unsaid, for the columns that no table has. Each is a warning.
    pub(super) fn assumptions(&self, sheet: &Sheet, has: impl Fn(Column) -> bool, warnings: &mut Problems) -> Assumed {
        let may_be_quality = |name: &str| {
            let name: String = folded(name).collect();
            name.ends_with('q')
                || ["qual", "est", "act", "flag", "status", "type", "code"].iter().any(|it| name.contains(it))
        };
        let assumed = Assumed {
            actual: matches!(self, Self::Bills(_) | Self::Days(_))
                && !has(Column::Quality)
                && !sheet.header.unknown().any(|(_, name)| may_be_quality(name)),
            kwh: matches!(self, Self::Days(days) if days.may_assume_kwh()) && !has(Column::Unit),
        };
        let said = [
            (assumed.actual, "there is no quality column, so every reading is sent as actual; add one to say A or E"),
            (assumed.kwh, "there is no unit column, so electric hours are sent as kWh; add one to say which unit"),
        ];
        for (_, message) in said.into_iter().filter(|(is_assumed, _)| *is_assumed) {
            warnings.add(sheet.problem(sheet.header_row, None, message));
        }
        assumed
    }
}

#[derive(Clone, Copy)]
pub(super) struct Assumed {
    pub actual: bool,
    /// For electric accounts.
    pub kwh: bool,
}
