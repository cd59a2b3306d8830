//! The `readings` table, with what it lacks from further columns or from an accounts table.
//!
//! Rows may come in any order, so both tables are first sorted by account, on disk if they are large. That pass also
//! learns how each table writes its dates and numbers. Then each account becomes its sets, on every core.
//!
//! 1. `columns` names the columns, and `layout` makes a row for each reading out of a bill or a day.
//! 2. `packed` sorts the rows, `account` takes one account's, and `view` joins each with the accounts table.
//! 3. `period` reads a row's start and end.
//! 4. `draft` builds each set, with its `facts` and capacity `tags`.
//!
//! `template` writes such a table for open requests.

mod account;
mod columns;
mod draft;
mod facts;
mod layout;
mod packed;
mod period;
mod tags;
mod template;
mod view;

use std::fs::File;
use std::io::{self, Read, Seek};

use super::batch::Batch;
use super::problems::quoted;
use super::source::ImportFile;
use super::table::{Choice, Row, Sheet, Table, TableKind, folded, no_header};
use super::workbook::Workbook;
use super::{Address, ImportError, Options, Problem, workers};

use self::account::Account;
use self::columns::{COLUMNS, Column, DATES, NUMBERS};
use self::layout::Layout;
use self::packed::{Entries, Entry, Packer, Source};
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

/// The rows of a larger account are not held for a worker, but read as they leave the sort.
const LARGEST_HELD: usize = 32 << 20;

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
    let (mut packer, mut accounts, notation) = (Packer::default(), None, options.notation);
    if let Some(path) = options.accounts {
        let file =
            File::open(path).map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))?;
        let mut source = ImportFile::open(file, Some(path), &options.limits)?;
        accounts = Some(gather(Table::open(&mut source, Some(path), &ACCOUNTS, notation)?, None, &mut packer, batch)?);
    }
    let mut table = if let ImportFile::Workbook(workbook) = source {
        let (readings, own_accounts) = sheets_of(workbook)?;
        if let Some(sheet) = own_accounts.filter(|_| accounts.is_none()) {
            let table = Table::of_sheet(workbook, sheet, None, &ACCOUNTS, notation)?;
            accounts = Some(gather(table, None, &mut packer, batch)?);
        }
        for (_, name) in readings.others.iter().filter(|(sheet, _)| Some(*sheet) != own_accounts) {
            batch.warnings.add(Problem::of_file(None, format!("the sheet {} is not used", quoted(name))));
        }
        Table::of_sheet(workbook, readings.sheet, None, &READINGS, notation)?
    } else {
        Table::open(source, None, &READINGS, notation)?
    };
    let mut layout = Layout::of(&mut table, notation)?;
    let readings = gather(table, Some(&mut layout), &mut packer, batch)?;
    layout.settle(&readings, batch);
    let has = |column: Column| accounts.iter().chain([&readings]).any(|sheet| sheet.has(column as usize));
    let assumed = layout.assumptions(&readings, has, &mut batch.warnings);
    let sheets = Sheets { readings, accounts, assumed };

    Ok(write(packer.finish()?, &sheets, &layout, batch)?)
}

/// Makes every account's sets.
fn write(mut entries: Entries, sheets: &Sheets, layout: &Layout, batch: &mut Batch) -> io::Result<()> {
    let add = |account: &mut Account, entry: &Entry, batch: &mut Batch| match entry.source() {
        Source::Accounts => entry.rows(|row| account.describe(row, batch)),
        Source::Readings => {
            entry.rows(|row| layout.split(&sheets.readings, row, batch).iter().for_each(|row| account.add(row, batch)))
        }
    };
    let write_all = |accounts: &Vec<Vec<Entry>>, batch: &mut Batch| {
        accounts.iter().try_for_each(|entries| {
            let mut account = Account::new(sheets);
            entries.iter().try_for_each(|entry| add(&mut account, entry, batch))?;
            account.finish(batch)
        })
    };
    loop {
        let mut large = Vec::new();
        workers::run(batch, |accounts| next_accounts(&mut entries, accounts, &mut large), write_all)?;
        let Some(last) = large.pop() else { return Ok(()) };
        let mut account = Account::new(sheets);
        large.into_iter().try_for_each(|entry| add(&mut account, &entry, batch))?;
        add(&mut account, &last, batch)?;
        while let Some(entry) = entries.take_like(&last)? {
            add(&mut account, &entry, batch)?;
        }
        account.finish(batch)?;
    }
}

/// Replaces `accounts` with a job of whole ones, and returns its size. It stops at one that is too large, whose first
/// entries are then in `large`.
fn next_accounts(entries: &mut Entries, accounts: &mut Vec<Vec<Entry>>, large: &mut Vec<Entry>) -> io::Result<usize> {
    accounts.clear();
    let mut total = 0;
    while total < workers::JOB
        && large.is_empty()
        && let Some(first) = entries.take()?
    {
        let (mut size, mut account) = (first.size(), vec![first]);
        while size <= LARGEST_HELD
            && let Some(entry) = entries.take_like(&account[0])?
        {
            size += entry.size();
            account.push(entry);
        }
        if size > LARGEST_HELD {
            *large = account;
        } else {
            total += size;
            accounts.push(account);
        }
    }
    Ok(total)
}

/// Puts a table's rows into the sort. The accounts table has no layout.
fn gather(
    mut table: Table,
    mut layout: Option<&mut Layout>,
    packer: &mut Packer,
    batch: &mut Batch,
) -> Result<Sheet, ImportError> {
    let source = if layout.is_some() { Source::Readings } else { Source::Accounts };
    let is_derived = |name: &str| source == Source::Accounts && DERIVED.split(' ').any(|known| known == name);
    table.warn_of_unused(|name| is_derived(name) || template::OF_REQUEST.contains(&name), &mut batch.warnings);
    while let Some(row) = table.next_row(&mut batch.errors)? {
        table.sheet.learn(&row, DATES, NUMBERS);
        layout.iter_mut().try_for_each(|layout| layout.learn(&mut table, &row))?;
        if source == Source::Readings {
            note_request(&table.sheet, &row, batch);
        }
        packer.add(source, &row)?;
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
