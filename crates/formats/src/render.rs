//! A stored document in a format. The archive keeps X12, so a document is parsed again for each request.

use std::io::{self, Write};

use usage::{Finding, ReadOptions};
use x12::Set;

use super::{Format, Layout, Table};

#[derive(Debug, thiserror::Error)]
pub enum RenderError {
    #[error("the document holds no 867 that was accepted, so it exists only as X12")]
    NoUsage,
    #[error("the output cannot be written: {0}")]
    Write(#[from] io::Error),
}

/// Writes a set whose envelopes are known to be valid, with `extra` added to its findings. After an error, what `out`
/// holds is not a whole document.
pub fn render(
    set: Set,
    layout: Layout,
    reading: &ReadOptions,
    extra: &[Finding],
    out: impl Write,
) -> Result<(), RenderError> {
    let (encoder, mut writer) = super::open(layout, &reading.zones, out)?;
    let has_only_readings = layout.table == Table::Readings && matches!(layout.format, Format::Csv | Format::Parquet);
    let chunk = match if has_only_readings { reading.read_without_findings(&set) } else { reading.read(&set) } {
        Some(mut record) => {
            drop(set);
            record.findings.splice(..0, extra.iter().cloned());
            encoder.encode(record)?
        }
        None => encoder.encode_inquiry(&set, extra).ok_or(RenderError::NoUsage)??,
    };
    writer.write(chunk)?;
    Ok(writer.finish().map(drop)?)
}
