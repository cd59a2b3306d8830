//! Records as users take them. `open` is the one way to any format, for `parse`, the API and delivery alike.
//!
//! Its work is in two halves so that the costly one can use every core: an `Encoder` turns records into chunks on any
//! thread, and the `Writer` puts the chunks out in order. A layout that shows each account once sets the records aside
//! instead, and is written when the last has come. Memory follows one record or account, never the output.

mod csv;
mod gather;
mod greenbutton;
pub mod import;
mod json;
mod names;
mod parquet;
mod render;
mod rows;
mod table;
mod text_rows;

use std::io::{self, Write};

use crossbeam_channel::{Receiver, Sender};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use usage::account::{Account, Selection, Usage};
use usage::{Finding, Record, Zones};
use x12::Set;

pub use self::csv::text as csv_text;
use self::gather::{Gathering, Packed};
pub use self::names::{name_of, names_of};
pub use self::render::{RenderError, render};
use self::rows::Rows;
use self::table::{Column, GasRow};
use self::text_rows::RowWriter;

/// From this size on a chunk's buffer is used again, because the system's fresh pages cost more than filling them.
const LARGE: usize = 1 << 20;
const SPARE_BUFFERS: usize = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[value(rename_all = "lower")]
pub enum Format {
    /// JSON Lines: one whole record for each transaction set, or the rows of a table other than `readings`
    #[default]
    Json,
    /// One table, with a header
    Csv,
    /// One table, with exact decimals, dates and timestamps
    Parquet,
    /// A Green Button (ESPI) feed that holds each quantity once
    GreenButton,
}

impl Layout {
    /// Of one document, which is one record but any number of rows.
    pub fn media_type(self) -> &'static str {
        match self.format {
            Format::Json if self.table == Table::Readings => "application/json",
            Format::Json => "application/x-ndjson",
            Format::Csv => "text/csv; charset=utf-8",
            Format::Parquet => "application/vnd.apache.parquet",
            Format::GreenButton => "application/atom+xml",
        }
    }
}

impl Format {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Csv => "csv",
            Self::Parquet => "parquet",
            Self::GreenButton => "xml",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Table {
    /// A row for each interval or billing period, as it was sent
    #[default]
    Readings,
    /// A row for each account, with the figures that it is priced by
    Accounts,
    /// A row for each month of a gas profile
    GasProfile,
    /// A row for each reading that counts, so that the quantities can be added up
    Usage,
    /// A row for each account, calendar month, unit and direction
    Months,
}

impl Table {
    fn fields(self) -> Vec<parquet::Field> {
        match self {
            Self::Readings => parquet::reading_fields(&rows::READINGS),
            Self::Usage => parquet::reading_fields(&[&rows::READINGS[..], &rows::SERVICE].concat()),
            Self::Accounts => parquet::fields(&table::accounts()),
            Self::Months => parquet::fields(&table::months()),
            Self::GasProfile => parquet::fields(&GasRow::COLUMNS),
        }
    }

    fn csv_header(self) -> String {
        let names = match self {
            Self::Readings => rows::READINGS.to_vec(),
            Self::Usage => [&rows::READINGS[..], &rows::SERVICE].concat(),
            _ => self.fields().into_iter().map(|(name, _)| name).collect(),
        };
        names.join(",")
    }

    /// Whether it shows each account once, from all of its records.
    pub fn is_resolved(self) -> bool {
        matches!(self, Self::Accounts | Self::Usage | Self::Months)
    }
}

/// A format, and the table that it shows if it is one of rows and columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Layout {
    pub format: Format,
    pub table: Table,
}

impl Layout {
    fn is_by_account(self) -> bool {
        self.format == Format::GreenButton || self.table.is_resolved()
    }
}

/// One record, encoded.
pub struct Chunk(Content);

enum Content {
    Ready(Piece),
    SetAside(Packed),
}

/// A part of the output.
enum Piece {
    Bytes(Vec<u8>),
    Rows(Vec<parquet::Batch>),
}

/// Takes the rows of one loop, with the zone of their dates.
type Take<'t> = &'t mut dyn FnMut(Rows, &TimeZone) -> io::Result<()>;

#[derive(Clone)]
pub struct Encoder {
    layout: Layout,
    zones: Zones,
    spare: Receiver<Vec<u8>>,
}

pub struct Writer<W> {
    encoder: Encoder,
    gathering: Option<Gathering>,
    sink: Sink<W>,
}

struct Sink<W> {
    out: W,
    parquet: Option<parquet::File>,
    spare: Sender<Vec<u8>>,
}

/// Begins an output. It is whole, even with no records, once its writer has finished.
pub fn open<W: Write>(layout: Layout, zones: &Zones, mut out: W) -> io::Result<(Encoder, Writer<W>)> {
    if layout.format == Format::Csv {
        writeln!(out, "{}", layout.table.csv_header())?;
    }
    let parquet = (layout.format == Format::Parquet).then(|| parquet::File::new(&layout.table.fields())).transpose()?;
    let (used, spare) = crossbeam_channel::bounded(SPARE_BUFFERS);
    let (encoder, sink) = (Encoder { layout, zones: zones.clone(), spare }, Sink { out, parquet, spare: used });
    Ok((encoder.clone(), Writer { encoder, gathering: None, sink }))
}

/// Writes one account that is resolved already. Its `readings` are then those that count.
pub fn write_account(usage: &Usage, layout: Layout, zones: &Zones, out: impl Write) -> io::Result<()> {
    let (encoder, Writer { mut sink, .. }) = open(layout, zones, out)?;
    if layout.format == Format::GreenButton {
        let name = usage.heading().map(|record| (record.utility_id(), &record.account));
        sink.out.write_all(&greenbutton::begin(&serde_json::to_vec(&name)?, usage.as_of(), zones)?)?;
    }
    sink.put(encoder.resolved(std::slice::from_ref(usage))?)?;
    sink.finish(layout).map(drop)
}

impl Encoder {
    pub fn encode(&self, record: Record) -> io::Result<Chunk> {
        if self.layout.is_by_account() {
            return Ok(Chunk(Content::SetAside(Packed::new(record)?)));
        }
        let piece = match self.layout {
            Layout { table: Table::GasProfile, .. } => self.rows(&GasRow::COLUMNS, &GasRow::of(&record))?,
            Layout { format: Format::Json, .. } => {
                let mut buffer = self.buffer(record.reading_count());
                json::record(record, &mut buffer)?;
                Piece::Bytes(buffer)
            }
            _ => {
                let zone = record.dialect.zone.as_ref().unwrap_or(self.zones.sender());
                self.readings(record.reading_count(), |take| rows::of_record(&record, |rows| take(rows, zone)))?
            }
        };
        Ok(Chunk(Content::Ready(piece)))
    }

    /// An 814 history request or response. Only JSON's whole records have a form for it.
    pub fn encode_inquiry(&self, set: &Set, extra: &[Finding]) -> Option<io::Result<Chunk>> {
        let has_form = self.layout == Layout { format: Format::Json, table: Table::Readings };
        let mut inquiry = usage::read_inquiry(set).filter(|_| has_form)?;
        inquiry.findings.splice(..0, extra.iter().cloned());
        let chunk = |line: String| Chunk(Content::Ready(Piece::Bytes((line + "\n").into())));
        Some(serde_json::to_string(&inquiry).map(chunk).map_err(Into::into))
    }

    fn accounts(&self, accounts: &[Account]) -> io::Result<Piece> {
        self.resolved(&Vec::from_iter(
            accounts.iter().map(|account| account.resolve(&self.zones, &Selection::default())),
        ))
    }

    fn resolved(&self, accounts: &[Usage]) -> io::Result<Piece> {
        let readings = || accounts.iter().map(Usage::reading_count).sum();
        match self.layout {
            Layout { format: Format::GreenButton, .. } => {
                let mut buffer = self.buffer(readings());
                accounts.iter().try_for_each(|usage| greenbutton::account(usage, &mut buffer))?;
                Ok(Piece::Bytes(buffer))
            }
            Layout { table: Table::Accounts, .. } => {
                self.rows(&table::accounts(), &Vec::from_iter(accounts.iter().flat_map(Usage::sheets)))
            }
            Layout { table: Table::Months, .. } => {
                self.rows(&table::months(), &Vec::from_iter(accounts.iter().flat_map(|it| it.months(&self.zones))))
            }
            Layout { table: Table::GasProfile, .. } => {
                let newest =
                    accounts.iter().filter_map(|it| it.newest(|record| record.gas_profile.as_ref().and(Some(record))));
                self.rows(&GasRow::COLUMNS, &Vec::from_iter(newest.flat_map(GasRow::of)))
            }
            Layout { table, .. } => self.readings(readings(), |take| {
                accounts.iter().try_for_each(|usage| rows::of_usage(usage, table, |rows| take(rows, usage.zone())))
            }),
        }
    }

    /// The rows of `readings` or `usage` that `give` passes on.
    fn readings(&self, count: usize, give: impl FnOnce(Take) -> io::Result<()>) -> io::Result<Piece> {
        if self.layout.format == Format::Parquet {
            let mut batches = Vec::new();
            return give(&mut |rows, zone| parquet::readings(&rows, zone, &mut batches)).map(|()| Piece::Rows(batches));
        }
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
            Format::Csv => as_text::<false>(self.buffer(count), give),
            _ => as_text::<true>(self.buffer(3 * count), give),
        }
    }

    fn rows<R>(&self, columns: &[Column<R>], rows: &[R]) -> io::Result<Piece> {
        let mut buffer = Vec::with_capacity(8 * columns.len() * rows.len());
        match self.layout.format {
            Format::Parquet => return parquet::rows(columns, rows).map(Piece::Rows),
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

impl<W: Write> Writer<W> {
    pub fn write(&mut self, Chunk(content): Chunk) -> io::Result<()> {
        match content {
            Content::Ready(piece) => self.sink.put(piece),
            Content::SetAside(record) => self.gathering.get_or_insert_with(Gathering::new).add(record),
        }
    }

    pub fn finish(self) -> io::Result<W> {
        let Self { encoder, gathering, mut sink } = self;
        if encoder.layout.is_by_account() {
            let gathering = gathering.unwrap_or_else(Gathering::new);
            if encoder.layout.format == Format::GreenButton {
                let (name, updated) = (gathering.digest(), gathering.newest());
                sink.out.write_all(&greenbutton::begin(name.as_bytes(), updated, &encoder.zones)?)?;
            }
            gathering.drain(|accounts| encoder.accounts(accounts), |piece| sink.put(piece))?;
        }
        sink.finish(encoder.layout)
    }
}

impl<W: Write> Sink<W> {
    fn finish(mut self, layout: Layout) -> io::Result<W> {
        if layout.format == Format::GreenButton {
            self.out.write_all(greenbutton::END)?;
        }
        if let Some(file) = self.parquet {
            file.finish(&mut self.out)?;
        }
        self.out.flush()?;
        Ok(self.out)
    }

    fn put(&mut self, piece: Piece) -> io::Result<()> {
        match (piece, &mut self.parquet) {
            (Piece::Bytes(mut buffer), None) => {
                self.out.write_all(&buffer)?;
                if buffer.capacity() >= LARGE {
                    buffer.clear();
                    // With enough spares already, it is freed.
                    self.spare.try_send(buffer).ok();
                }
                Ok(())
            }
            (Piece::Rows(rows), Some(file)) => rows.into_iter().try_for_each(|batch| file.add(batch, &mut self.out)),
            _ => unreachable!("a writer takes the chunks of its own encoder"),
        }
    }
}

/// Seven bits to a byte, the lowest first. The high bit says that more follow.
#[inline]
fn put_varint(mut value: u128, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
