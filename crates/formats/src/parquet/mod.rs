//! A table as Parquet, with exact decimals, dates and timestamps. A value that its column cannot hold is an error.
//!
//! Records become small `Batch`es on any thread. The `File` joins them into row groups of bounded size, has each
//! compressed on a thread of its own, and writes them in order without ever seeking.
//!
//! 1. `batch` turns rows into columns.
//! 2. `dictionary` encodes the columns of text and decimals.

mod batch;
mod dictionary;

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::writer::{ColumnCloseResult, ColumnWriter, get_column_writer};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesPtr};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::{ColumnDescPtr, ColumnPath};

pub(super) use self::batch::{Batch, Field, Kind, fields, reading_fields, readings, rows};
use self::batch::{Integers, Values};

const GROUP_ROWS: usize = 128 << 10;
const GROUP_BYTES: usize = 16 << 20;
/// Row groups that are being compressed at once.
const IN_FLIGHT: usize = 3;

/// Each column's pages, with what the footer says of them.
type Encoded = Vec<(Bytes, ColumnCloseResult)>;

pub(super) struct File {
    /// Writes to memory, which is emptied into the output after each row group.
    writer: SerializedFileWriter<Vec<u8>>,
    open: Option<Batch>,
    pending: VecDeque<JoinHandle<Result<Encoded>>>,
}

impl File {
    pub(super) fn new(fields: &[Field]) -> io::Result<Self> {
        let flags =
            fields.iter().filter(|(_, kind)| matches!(kind, Kind::Flag)).map(|(name, _)| ColumnPath::from(*name));
        let fields: String = fields.iter().map(|(name, kind)| kind.declare(name)).collect();
        let schema = parse_message_type(&format!("message meterpost {{ {fields} }}"))?;
        // These settings reach only the columns of integers, whose steps are small and regular.
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_encoding(Encoding::DELTA_BINARY_PACKED)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let properties = flags.fold(properties, |it, flag| it.set_column_encoding(flag, Encoding::PLAIN)).build();
        let writer = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties))?;
        Ok(Self { writer, open: None, pending: VecDeque::new() })
    }

    pub(super) fn add(&mut self, batch: Batch, out: &mut impl Write) -> io::Result<()> {
        if let Some(full) = self.open.take_if(|open| open.rows + batch.rows > GROUP_ROWS || open.size() > GROUP_BYTES) {
            let job = self.job(full);
            self.pending.push_back(thread::Builder::new().spawn(job)?);
            while self.pending.len() > IN_FLIGHT || self.pending.front().is_some_and(JoinHandle::is_finished) {
                self.write_oldest(out)?;
            }
        }
        match &mut self.open {
            Some(open) => open.append(batch),
            None => self.open = Some(batch),
        }
        Ok(())
    }

    pub(super) fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        let last = self.open.take().map(|batch| self.job(batch)()).transpose()?;
        while !self.pending.is_empty() {
            self.write_oldest(out)?;
        }
        if let Some(last) = last {
            self.write(last, out)?;
        }
        out.write_all(&self.writer.into_inner()?)
    }

    fn job(&self, batch: Batch) -> impl FnOnce() -> Result<Encoded> + Send + use<> {
        let (columns, properties) = (self.writer.schema_descr().columns().to_vec(), self.writer.properties().clone());
        move || batch.columns.into_iter().zip(columns).map(|(values, it)| encode(values, it, &properties)).collect()
    }

    fn write_oldest(&mut self, out: &mut impl Write) -> io::Result<()> {
        let Some(oldest) = self.pending.pop_front() else { return Ok(()) };
        let encoded = oldest.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        self.write(encoded, out)
    }

    fn write(&mut self, encoded: Encoded, out: &mut impl Write) -> io::Result<()> {
        let mut group = self.writer.next_row_group()?;
        for (pages, closed) in encoded {
            group.append_column(&pages, closed)?;
        }
        group.close()?;
        self.writer.flush()?;
        out.write_all(self.writer.inner())?;
        self.writer.inner_mut().clear();
        Ok(())
    }
}

fn encode(
    values: Values,
    column: ColumnDescPtr,
    properties: &WriterPropertiesPtr,
) -> Result<(Bytes, ColumnCloseResult)> {
    let mut sink = TrackedWrite::new(Vec::new());
    let mut pages = SerializedPageWriter::new(&mut sink);
    let closed = match values {
        Values::Runs(runs) => dictionary::write(&runs, column, &mut pages)?,
        Values::Integers(Integers { values, present }) => {
            let mut writer = get_column_writer(column, properties.clone(), Box::new(pages));
            match &mut writer {
                ColumnWriter::Int64ColumnWriter(writer) => writer.write_batch(&values, Some(&present), None)?,
                ColumnWriter::Int32ColumnWriter(writer) => {
                    let narrow = values.into_iter().map(i32::try_from).collect::<Result<Vec<_>, _>>()?;
                    writer.write_batch(&narrow, Some(&present), None)?
                }
                ColumnWriter::BoolColumnWriter(writer) => {
                    writer.write_batch(&Vec::from_iter(values.iter().map(|it| *it != 0)), Some(&present), None)?
                }
                _ => return Err(ParquetError::General("integers in a column of another type".into())),
            };
            writer.close()?
        }
    };
    Ok((sink.into_inner()?.into(), closed))
}
