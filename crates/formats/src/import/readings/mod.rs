//! The `readings` table, with what it lacks from further columns or from an accounts table.
//!
//! Rows may come in any order, so both tables are first sorted by account, on disk if they are large. That pass also
//! learns how each table writes its dates and numbers. Then one account at a time becomes its sets.
//!
//! 1. `columns` names the columns, and `layout` makes a row for each reading out of a bill or a day.
//! 2. `account` takes one account's rows, and `view` joins each with the accounts table.
//! 3. `period` reads a row's start and end.
//! 4. `draft` builds each set, with its `facts` and capacity `tags`.
//!
//! `template` writes such a table for open requests.

mod account;
mod columns;
mod draft;
mod facts;
mod layout;
mod period;
mod tags;
mod template;
mod view;

use std::fs::File;
use std::io::{self, Read, Seek};

use super::batch::Batch;
use super::problems::quoted;
use super::sorter::Sorter;
use super::source::ImportFile;
use super::table::{Choice, Row, Sheet, Table, TableKind, folded, no_header};
use super::workbook::Workbook;
use super::{Address, ImportError, Options, Problem};

use self::account::Account;
use self::columns::{COLUMNS, Column, DATES, NUMBERS};
use self::layout::Layout;
pub use self::template::{TemplateRow, template};
use self::view::Sheets;

pub(super) const READINGS: TableKind = TableKind {
    columns: COLUMNS,
    is_figure: layout::is_figure,
    rank: |_, header| layout::has_readings(header).into(),
    expected: layout::EXPECTED,
};

const ACCOUNTS: TableKind = TableKind {
    columns: COLUMNS,
    is_figure: |_| false,
    rank: |name, header| match folded(name).collect::<String>() {
        name if name.starts_with("account") || name.starts_with("customer") => BY_NAME,
        _ => (!layout::has_readings(header)).into(),
    },
    expected: "account, and columns such as customer, tax_district and rate_class",
};
/// The rank of a sheet that is named as the accounts table.
const BY_NAME: u8 = 2;

/// The accounts table that `parse` writes also has figures that it derives from the readings.
const DERIVED: &str = "days_covered months_covered total_use annual_use annual_days peak_demand_kw load_factor \
                          estimated_share findings as_of notes annual_use_estimate coverage annual_received peak_at \
                          peak_interval_minutes gas_forecast_therms";

/// Marks a row in the sort. An account's rows of the accounts table come before its readings.
const OF_ACCOUNTS: u8 = 0;
const OF_READINGS: u8 = 1;

/// A workbook's sheet of readings, and its own accounts table if it has one.
pub(super) fn sheets_of(workbook: &mut Workbook<impl Read + Seek>) -> Result<(Choice, Option<usize>), ImportError> {
    let refuse = |error| ImportError::of_workbook(None, error);
    let readings =
        Choice::of(workbook, &READINGS, 0, None).map_err(refuse)?.ok_or_else(|| no_header(None, &READINGS))?;
    let accounts = Choice::of(workbook, &ACCOUNTS, BY_NAME, Some(readings.sheet)).map_err(refuse)?;
    Ok((readings, accounts.map(|choice| choice.sheet)))
}

pub(super) fn read(
    source: &mut ImportFile<impl Read + Seek>,
    options: &Options,
    batch: &mut Batch,
) -> Result<(), ImportError> {
    let (mut sorter, mut accounts, notation) = (Sorter::default(), None, options.notation);
    if let Some(path) = options.accounts {
        let file =
            File::open(path).map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))?;
        let mut source = ImportFile::open(file, Some(path), &options.limits)?;
        accounts = Some(gather(Table::open(&mut source, Some(path), &ACCOUNTS, notation)?, None, &mut sorter, batch)?);
    }
    let mut table = if let ImportFile::Workbook(workbook) = source {
        let (readings, own_accounts) = sheets_of(workbook)?;
        if let Some(sheet) = own_accounts.filter(|_| accounts.is_none()) {
            let table = Table::of_sheet(workbook, sheet, None, &ACCOUNTS, notation)?;
            accounts = Some(gather(table, None, &mut sorter, batch)?);
        }
        for (_, name) in readings.others.iter().filter(|(sheet, _)| Some(*sheet) != own_accounts) {
            batch.warnings.add(Problem::of_file(None, format!("the sheet {} is not used", quoted(name))));
        }
        Table::of_sheet(workbook, readings.sheet, None, &READINGS, notation)?
    } else {
        Table::open(source, None, &READINGS, notation)?
    };
    let mut layout = Layout::of(&mut table, notation)?;
    let readings = gather(table, Some(&mut layout), &mut sorter, batch)?;
    layout.settle(&readings, batch);
    let has = |column: Column| accounts.iter().chain([&readings]).any(|sheet| sheet.has(column as usize));
    let assumed = layout.assumptions(&readings, has, &mut batch.warnings);
    let sheets = Sheets { readings, accounts, assumed };

    let mut open: Option<Account> = None;
    for entry in sorter.finish()? {
        let (table, row) = unpack(entry?)?;
        let number = row.get(Column::Account as usize);
        if let Some(done) = open.take_if(|account| account.number != number) {
            done.finish(batch)?;
        }
        let account = open.get_or_insert_with(|| Account::new(number, &sheets));
        if table == OF_ACCOUNTS {
            account.describe(row, batch);
        } else {
            layout.split(&sheets.readings, row, batch).iter().for_each(|reading| account.add(reading, batch));
        }
    }
    Ok(open.map_or(Ok(()), |account| account.finish(batch))?)
}

/// Puts a table's rows into the sort. The accounts table has no layout.
fn gather(
    mut table: Table,
    mut layout: Option<&mut Layout>,
    sorter: &mut Sorter,
    batch: &mut Batch,
) -> Result<Sheet, ImportError> {
    let mark = if layout.is_some() { OF_READINGS } else { OF_ACCOUNTS };
    let is_derived = |name: &str| mark == OF_ACCOUNTS && DERIVED.split(' ').any(|known| known == name);
    table.warn_of_unused(|name| is_derived(name) || template::OF_REQUEST.contains(&name), &mut batch.warnings);
    let (mut key, mut value) = (Vec::new(), Vec::new());
    while let Some(row) = table.next_row(&mut batch.errors)? {
        table.sheet.learn(&row, DATES, NUMBERS);
        layout.iter_mut().try_for_each(|layout| layout.learn(&mut table, &row))?;
        if mark == OF_READINGS {
            note_request(&table.sheet, &row, batch);
        }
        key.clear();
        key.extend(row.get(Column::Account as usize).bytes().chain([0, mark]));
        value.clear();
        value.extend_from_slice(row.text().as_bytes());
        value.extend(row.number.to_le_bytes().into_iter().chain([mark]));
        sorter.add(&key, &value)?;
    }
    Ok(table.sheet)
}

/// A row of a filled-in template says whose request it answers.
fn note_request(sheet: &Sheet, row: &Row, batch: &mut Batch) {
    let mut note = |column: Column, address: fn(String) -> Address| {
        if let Some(cell) = sheet.cell(row, column as usize) {
            let place = || sheet.problem(row.number, Some(column as usize), "");
            batch.addresses.note(address(format!("{:.100}", cell.text)), place);
        }
    };
    note(Column::Requester, Address::Requester);
    note(Column::Request, Address::Request);
}

fn unpack(mut value: Vec<u8>) -> io::Result<(u8, Row)> {
    let (text, &[number @ .., mark]) = value.split_last_chunk::<9>().ok_or(io::ErrorKind::InvalidData)?;
    value.truncate(text.len());
    Ok((mark, Row::new(u64::from_le_bytes(number), String::from_utf8(value).map_err(io::Error::other)?)))
}
