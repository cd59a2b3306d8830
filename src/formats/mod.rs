//! Records as users take them. `open` is the one way to any format, for `parse`, the API and delivery alike.
//!
//! Its work is in two halves so that the costly one can use every core: an `Encoder` turns records into chunks on any
//! thread, and the `Writer` puts the chunks out in order. Memory follows one record, never the output.

mod csv;
pub(crate) mod import;
mod render;

use std::io::{self, Write};

use crossbeam_channel::{Receiver, Sender};
use serde::{Deserialize, Serialize};

pub(crate) use self::render::{RenderError, render};
use crate::usage::{self, Finding, Record};
use crate::x12::Set;

/// From this size on a chunk's buffer is used again, because the system's fresh pages cost more than filling them.
const LARGE: usize = 1 << 20;
const SPARE_BUFFERS: usize = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[value(rename_all = "lower")]
pub(crate) enum Format {
    /// JSON Lines: one whole record for each transaction set
    #[default]
    Json,
    /// One table, with a header
    Csv,
}

impl Format {
    pub(crate) fn media_type(self) -> &'static str {
        match self {
            Self::Json => "application/json",
            Self::Csv => "text/csv; charset=utf-8",
        }
    }

    pub(crate) fn extension(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Csv => "csv",
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub(crate) enum Table {
    /// A row for each interval or billing period
    #[default]
    Readings,
}

/// A format, and the table that it shows if it is one of rows and columns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout {
    pub format: Format,
    pub table: Table,
}

/// One record, encoded.
pub(crate) struct Chunk(Vec<u8>);

pub(crate) struct Encoder {
    layout: Layout,
    spare: Receiver<Vec<u8>>,
}

pub(crate) struct Writer<W> {
    out: W,
    spare: Sender<Vec<u8>>,
}

/// Begins an output. It is whole, even with no records, once its writer has finished.
pub(crate) fn open<W: Write>(layout: Layout, mut out: W) -> io::Result<(Encoder, Writer<W>)> {
    if let Layout { format: Format::Csv, table: Table::Readings } = layout {
        out.write_all(csv::READINGS_HEADER.as_bytes())?;
    }
    let (used, spare) = crossbeam_channel::bounded(SPARE_BUFFERS);
    Ok((Encoder { layout, spare }, Writer { out, spare: used }))
}

impl Encoder {
    /// An 814 history request or response. Only JSON has a form for it.
    pub(crate) fn encode_inquiry(&self, set: &Set, extra: &[Finding]) -> Option<io::Result<Chunk>> {
        let mut inquiry = usage::read_inquiry(set).filter(|_| self.layout.format == Format::Json)?;
        inquiry.findings.splice(..0, extra.iter().cloned());
        Some(serde_json::to_string(&inquiry).map(|line| Chunk((line + "\n").into())).map_err(Into::into))
    }

    pub(crate) fn encode(&self, record: &Record) -> io::Result<Chunk> {
        // Generous, so that the buffer seldom has to grow. Pages that are never written cost nothing.
        let size = 1024 + 168 * record.reading_count();
        let mut buffer = if size >= LARGE { self.spare.try_recv().unwrap_or_default() } else { Vec::new() };
        buffer.reserve_exact(size);
        match (self.layout.format, self.layout.table) {
            (Format::Json, _) => {
                serde_json::to_writer(&mut buffer, record)?;
                buffer.push(b'\n');
            }
            (Format::Csv, Table::Readings) => csv::readings(record, &mut buffer),
        }
        Ok(Chunk(buffer))
    }
}

impl<W: Write> Writer<W> {
    pub(crate) fn write(&mut self, Chunk(mut buffer): Chunk) -> io::Result<()> {
        self.out.write_all(&buffer)?;
        if buffer.capacity() >= LARGE {
            buffer.clear();
            // With enough spares already, it is freed.
            self.spare.try_send(buffer).ok();
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.out.flush()?;
        Ok(self.out)
    }
}
