//! The `readings` table, with what it lacks from further columns or from an accounts table.
//!
//! Rows may come in any order, so both tables are first sorted by account, on disk if they are large. That pass also
//! learns how each table writes its dates and numbers. Then one account at a time becomes its sets.
//!
//! 1. `columns` names the columns.
//! 2. `account` takes one account's rows, and `view` joins each with the accounts table.
//! 3. `period` reads a row's start and end.
//! 4. `draft` builds each set, with its `facts` and capacity `tags`.

mod account;
mod columns;
mod draft;
mod facts;
mod period;
mod tags;
mod view;

use std::fs::File;
use std::io::{self, BufRead};
use std::path::Path;

use super::batch::Batch;
use super::sorter::Sorter;
use super::source::ImportFile;
use super::table::{Row, Sheet, Table};
use super::{ImportError, Options};

use self::account::Account;
pub(super) use self::columns::COLUMNS;
use self::columns::{Column, DATES, NUMBERS};
use self::view::Sheets;

/// The accounts table that `parse` writes also has figures that it derives from the readings.
const DERIVED: &str = "days_covered months_covered total_use annual_use annual_days peak_demand_kw load_factor \
                          estimated_share findings as_of notes annual_use_estimate coverage annual_received peak_at \
                          peak_interval_minutes gas_forecast_therms";

/// Marks a row in the sort. An account's rows of the accounts table come before its readings.
const OF_ACCOUNTS: u8 = 0;
const OF_READINGS: u8 = 1;

pub(super) fn read(input: impl BufRead, options: &Options, batch: &mut Batch) -> Result<(), ImportError> {
    let mut sorter = Sorter::default();
    let mut accounts = None;
    if let Some(path) = options.accounts {
        let file =
            File::open(path).map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))?;
        let mut source =
            ImportFile::open(file, &options.limits).map_err(|error| ImportError::of_reading(Some(path), error))?;
        accounts = Some(gather(source.rewound()?, Some(path), options, &mut sorter, batch)?);
    }
    let sheets = Sheets { readings: gather(input, None, options, &mut sorter, batch)?, accounts };

    let mut open: Option<Account> = None;
    for entry in sorter.finish()? {
        let (table, row) = unpack(entry?)?;
        let number = row.get(Column::Account as usize);
        if let Some(done) = open.take_if(|account| account.number != number) {
            done.finish(batch)?;
        }
        let account = open.get_or_insert_with(|| Account::new(number, &sheets));
        if table == OF_ACCOUNTS { account.describe(row, batch) } else { account.add(&row, batch) }
    }
    Ok(open.map_or(Ok(()), |account| account.finish(batch))?)
}

/// Puts a table's rows into the sort. `file` is that of the accounts table.
fn gather(
    input: impl BufRead,
    file: Option<&Path>,
    options: &Options,
    sorter: &mut Sorter,
    batch: &mut Batch,
) -> Result<Sheet, ImportError> {
    let mut table = Table::open(input, file, COLUMNS, options.notation)?;
    let is_derived = |name: &&String| file.is_some() && DERIVED.split(' ').any(|known| known == *name);
    for name in table.unknown_columns.iter().filter(|name| !is_derived(name)) {
        batch.warnings.add(table.unused(name));
    }
    let mark = if file.is_some() { OF_ACCOUNTS } else { OF_READINGS };
    let (mut key, mut value) = (Vec::new(), Vec::new());
    while let Some(row) = table.next_row(&mut batch.errors)? {
        table.sheet.learn(&row, DATES, NUMBERS);
        key.clear();
        key.extend(row.get(Column::Account as usize).bytes().chain([0, mark]));
        value.clear();
        value.extend_from_slice(row.text().as_bytes());
        value.extend(row.number.to_le_bytes().into_iter().chain([mark]));
        sorter.add(&key, &value)?;
    }
    Ok(table.sheet)
}

fn unpack(mut value: Vec<u8>) -> io::Result<(u8, Row)> {
    let (text, &[number @ .., mark]) = value.split_last_chunk::<9>().ok_or(io::ErrorKind::InvalidData)?;
    value.truncate(text.len());
    Ok((mark, Row::new(u64::from_le_bytes(number), String::from_utf8(value).map_err(io::Error::other)?)))
}
