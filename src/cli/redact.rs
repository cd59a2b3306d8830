//! `meterpost redact`: the same X12 without its names, addresses and identifiers.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Seek, Write};
use std::path::PathBuf;

use anyhow::Context;

use super::{Exit, output, seekable};
use crate::usage::redact::Redaction;
use crate::x12::{self, Limits, ReadError};

#[derive(clap::Args)]
pub(super) struct Args {
    /// X12, also if it is rejected; `-` is standard input. Of a gzip or zip file, the content is written
    file: PathBuf,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (name, original) = seekable::open(&args.file)?;
    let (redacted, has_x12) = match redact(&original) {
        Err(ReadError::Io(error)) => return Err(error).with_context(|| format!("cannot redact {name}")),
        Err(refusal) => {
            eprintln!("error: {name}: {refusal}");
            return Ok(Exit::Rejected);
        }
        Ok(done) => done,
    };
    if !has_x12 {
        eprintln!("warning: {name}: the file holds no X12, so every letter and digit in it is replaced");
    }
    output::write(args.output.as_deref(), std::slice::from_ref(&args.file), |out| {
        let mut out = BufWriter::new(out);
        x12::encode_like(from_the_start(&original)?, from_the_start(&redacted)?, &mut out)
            .and_then(|()| out.flush())
            .context("cannot write the output")?;
        Ok(Exit::Done)
    })
}

/// A temporary file with the redacted text, and whether any of it is X12.
fn redact(original: &File) -> Result<(File, bool), ReadError> {
    let (limits, mut key) = (Limits::default(), [0; 32]);
    openssl::rand::rand_bytes(&mut key).map_err(io::Error::other)?;
    let (mut decoded, redacted) = (tempfile::tempfile()?, tempfile::tempfile()?);
    x12::decode(original, &mut decoded, &limits)?;
    let redaction = Redaction::prepare(from_the_start(&decoded)?, key, limits)?;
    let (has_x12, mut out) = (redaction.has_x12, BufWriter::new(redacted));
    redaction.write(from_the_start(&decoded)?, &mut out)?;
    Ok((out.into_inner().map_err(|error| error.into_error())?, has_x12))
}

fn from_the_start(mut file: &File) -> io::Result<BufReader<&File>> {
    file.rewind().map(|()| BufReader::new(file))
}
