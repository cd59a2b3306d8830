//! Turns records and accounts into parts of an output, on any thread.

use std::io;

use crossbeam_channel::Receiver;
use jiff::tz::TimeZone;
use usage::account::{Account, Hour, Selection, Sheet, Usage};
use usage::{Finding, Record, Zones};
use x12::Set;

use crate::gather::Packed;
use crate::layout::{Format, Layout, Table};
use crate::rows::{self, Rows};
use crate::table::{self, Column, GasRow};
use crate::text_rows::RowWriter;
use crate::{csv, greenbutton, json, parquet, xlsx};

/// From this size on a chunk's buffer is used again, because the system's fresh pages cost more than filling them.
pub(super) const LARGE: usize = 1 << 20;

/// One record or account, encoded.
#[derive(Default)]
pub struct Chunk {
    pub(super) ready: Vec<Piece>,
    pub(super) set_aside: Option<Packed>,
}

/// A part of the output.
pub(super) enum Piece {
    Bytes(Vec<u8>),
    Rows(Vec<parquet::Batch>),
    Cells(Table, xlsx::Cells),
}

/// Takes the rows of one loop, with the zone of their dates.
type Take<'t> = &'t mut dyn FnMut(Rows, &TimeZone) -> io::Result<()>;

#[derive(Clone)]
pub struct Encoder {
    pub(super) layout: Layout,
    pub(super) zones: Zones,
    pub(super) spare: Receiver<Vec<u8>>,
}

impl Encoder {
    pub fn encode(&self, record: Record) -> io::Result<Chunk> {
        let mut ready = Vec::new();
        let kept = self.as_sent(record, &mut ready)?;
        let set_aside = kept.filter(|_| self.by_account().next().is_some()).map(Packed::new).transpose()?;
        Ok(Chunk { ready, set_aside })
    }

    /// An 814 history request or response. Only JSON's whole records have a form for it.
    pub fn encode_inquiry(&self, set: &Set, extra: &[Finding]) -> Option<io::Result<Chunk>> {
        let mut inquiry = usage::read_inquiry(set).filter(|_| self.layout == Layout::of(Format::Json))?;
        inquiry.findings.splice(..0, extra.iter().cloned());
        let chunk = |line: String| Chunk { ready: vec![Piece::Bytes((line + "\n").into())], set_aside: None };
        Some(serde_json::to_string(&inquiry).map(chunk).map_err(Into::into))
    }

    /// All of one account's records at once, for an output from `open_accounts`.
    pub fn encode_account(&self, account: Account) -> io::Result<Chunk> {
        let mut ready = self.accounts(std::slice::from_ref(&account))?;
        account.into_records().into_iter().try_for_each(|record| self.as_sent(record, &mut ready).map(drop))?;
        Ok(Chunk { ready, set_aside: None })
    }

    /// The row of an account that has no figures, where the layout has notes. `reason` completes a sentence.
    pub fn encode_left_out(&self, account: &str, reason: &str) -> io::Result<Chunk> {
        let sheet = Sheet { account: Some(account), notes: Some(format!("No figures: {reason}.")), ..Sheet::default() };
        let row = self.layout.has_notes().then(|| self.rows(Table::Accounts, &table::accounts(), &[sheet]));
        Ok(Chunk { ready: Vec::from_iter(row.transpose()?), set_aside: None })
    }

    pub(super) fn by_account(&self) -> impl Iterator<Item = Table> {
        self.layout.tables().filter(|table| self.layout.is_by_account(*table))
    }

    /// Adds a record to the tables that show it as it was sent. Returns it, unless that used it up.
    fn as_sent(&self, record: Record, ready: &mut Vec<Piece>) -> io::Result<Option<Record>> {
        if self.layout == Layout::of(Format::Json) {
            let mut buffer = self.buffer(record.reading_count());
            json::record(&record, &mut buffer)?;
            ready.push(Piece::Bytes(buffer));
            return Ok(None);
        }
        for table in self.layout.tables().filter(|table| !self.layout.is_by_account(*table)) {
            let zone = record.dialect.zone.as_ref().unwrap_or(self.zones.sender());
            ready.push(match table {
                Table::GasProfile => self.rows(table, &GasRow::COLUMNS, &GasRow::of(&record))?,
                _ => self.readings(table, record.reading_count(), |take| {
                    rows::of_record(&record, |rows| take(rows, zone))
                })?,
            });
        }
        Ok(Some(record))
    }

    pub(super) fn accounts(&self, accounts: &[Account]) -> io::Result<Vec<Piece>> {
        if self.by_account().next().is_none() {
            return Ok(Vec::new());
        }
        let resolved = Vec::from_iter(accounts.iter().map(|it| it.resolve(&self.zones, &Selection::default())));
        self.by_account().map(|table| self.resolved(table, &resolved)).collect()
    }

    pub(super) fn resolved(&self, table: Table, accounts: &[Usage]) -> io::Result<Piece> {
        let readings = || accounts.iter().map(Usage::reading_count).sum();
        if self.layout.format == Format::GreenButton {
            let mut buffer = self.buffer(readings());
            accounts.iter().try_for_each(|usage| greenbutton::account(usage, &mut buffer))?;
            return Ok(Piece::Bytes(buffer));
        }
        match table {
            Table::Accounts => {
                self.rows(table, &table::accounts(), &Vec::from_iter(accounts.iter().flat_map(Usage::sheets)))
            }
            Table::Months => {
                let months = accounts.iter().flat_map(|usage| usage.months(&self.zones));
                self.rows(table, &table::months(), &Vec::from_iter(months))
            }
            Table::Hours => self.rows(table, &table::hours(), &self.hours(accounts)?),
            Table::GasProfile => {
                let newest =
                    accounts.iter().filter_map(|it| it.newest(|record| record.gas_profile.as_ref().and(Some(record))));
                self.rows(table, &GasRow::COLUMNS, &Vec::from_iter(newest.flat_map(GasRow::of)))
            }
            Table::Readings | Table::Usage => self.readings(table, readings(), |take| {
                accounts.iter().try_for_each(|usage| rows::of_usage(usage, table, |rows| take(rows, usage.zone())))
            }),
        }
    }

    fn hours<'a>(&self, accounts: &[Usage<'a>]) -> io::Result<Vec<Hour<'a>>> {
        let mut hours = Vec::new();
        for usage in accounts {
            hours.extend(usage.hours(&self.zones, self.layout.fill).map_err(|error| {
                let account = usage.heading().and_then(|record| record.account.as_deref()).unwrap_or_default();
                io::Error::new(io::ErrorKind::InvalidData, format!("account {account:?} has no hours table: {error}"))
            })?);
        }
        Ok(hours)
    }

    /// The rows of `readings` or `usage` that `give` passes on.
    fn readings(&self, table: Table, count: usize, give: impl FnOnce(Take) -> io::Result<()>) -> io::Result<Piece> {
        fn as_text<const JSON: bool>(
            mut buffer: Vec<u8>,
            give: impl FnOnce(Take) -> io::Result<()>,
        ) -> io::Result<Piece> {
            let mut writer = RowWriter::<JSON>::new();
            give(&mut |rows, _| {
                writer.write(&rows, &mut buffer);
                Ok(())
            })?;
            Ok(Piece::Bytes(buffer))
        }
        match self.layout.format {
            Format::Parquet => {
                let mut batches = Vec::new();
                give(&mut |rows, zone| parquet::readings(&rows, zone, &mut batches)).map(|()| Piece::Rows(batches))
            }
            Format::Xlsx => {
                let mut cells = xlsx::Cells::default();
                give(&mut |rows, _| {
                    cells.add_readings(&rows);
                    Ok(())
                })?;
                Ok(Piece::Cells(table, cells))
            }
            Format::Csv => as_text::<false>(self.buffer(count), give),
            Format::Json | Format::GreenButton => as_text::<true>(self.buffer(3 * count), give),
        }
    }

    fn rows<R>(&self, table: Table, columns: &[Column<R>], rows: &[R]) -> io::Result<Piece> {
        let mut buffer = Vec::new();
        match self.layout.format {
            Format::Parquet => return parquet::rows(columns, rows).map(Piece::Rows),
            Format::Xlsx => return Ok(Piece::Cells(table, xlsx::Cells::of(columns, rows))),
            _ => buffer.reserve(8 * columns.len() * rows.len()),
        }
        match self.layout.format {
            Format::Csv => csv::rows(columns, rows, &mut buffer),
            _ => json::rows(columns, rows, &mut buffer)?,
        }
        Ok(Piece::Bytes(buffer))
    }

    /// Generous, so that it seldom has to grow. Pages that are never written cost nothing.
    fn buffer(&self, readings: usize) -> Vec<u8> {
        let size = 1024 + 168 * readings;
        let mut buffer = if size >= LARGE { self.spare.try_recv().unwrap_or_default() } else { Vec::new() };
        buffer.reserve_exact(size);
        buffer
    }
}
