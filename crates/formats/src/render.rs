//! A stored document in a format. The archive keeps X12, so a document is parsed again for each request.

use std::io::{self, Read, Write};

use usage::{Finding, ReadOptions};
use x12::{Event, Limits, Options, ReadError, Set};

use super::Layout;

#[derive(Debug, thiserror::Error)]
pub enum RenderError {
    #[error("the document holds no 867 that was accepted, so it exists only as X12")]
    NoUsage,
    #[error("the document cannot be read: {0}")]
    Read(#[from] ReadError),
    #[error("the output cannot be written: {0}")]
    Write(#[from] io::Error),
}

/// Writes the 867s of an interchange whose envelopes are known to be valid, with `extra` added to each one's findings.
/// After an error, what `out` holds is not a whole document.
pub fn render(
    interchange: impl Read,
    layout: Layout,
    reading: &ReadOptions,
    limits: &Limits,
    extra: &[Finding],
    out: impl Write,
) -> Result<(), RenderError> {
    let (encoder, mut writer) = super::open(layout, &reading.zones, out)?;
    let encode = |set: &Set| {
        let Some(mut record) = reading.read(set) else { return encoder.encode_inquiry(set, extra) };
        record.findings.splice(..0, extra.iter().cloned());
        Some(encoder.encode(record))
    };
    let mut any = false;
    x12::read(interchange, &Options { limits: *limits, bare_sets: false }, encode, |event| match event {
        Event::Set(_, Some(chunk)) => {
            any = true;
            writer.write(chunk?)
        }
        _ => Ok(()),
    })??;
    writer.finish()?;
    if any { Ok(()) } else { Err(RenderError::NoUsage) }
}
