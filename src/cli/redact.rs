//! `meterpost redact`: the same X12 without its names, addresses and identifiers.

use std::io::{self, BufWriter, Seek};
use std::path::PathBuf;

use anyhow::Context;
use usage::redact::redact;
use x12::{Limits, ReadError};

use super::{Exit, output, seekable};

#[derive(clap::Args)]
pub(super) struct Args {
    /// An X12 file, valid or not; `-` is standard input. A gzip or zip file is written uncompressed
    file: PathBuf,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (name, original) = seekable::open(&args.file)?;
    let mut key = [0; 32];
    openssl::rand::rand_bytes(&mut key)?;
    // A refusal must leave an earlier output as it was.
    let mut redacted = BufWriter::new(tempfile::tempfile()?);
    match redact(original, key, Limits::default(), &mut redacted) {
        Ok(true) => {}
        Ok(false) => eprintln!("warning: {name}: the file holds no X12, so every letter and digit in it is replaced"),
        Err(ReadError::Io(error)) => return Err(error).with_context(|| format!("cannot redact {name}")),
        Err(refusal) => {
            eprintln!("error: {name}: {refusal}");
            return Ok(Exit::Rejected);
        }
    }
    let mut redacted = redacted.into_inner()?;
    redacted.rewind()?;
    output::write(args.output.as_deref(), std::slice::from_ref(&args.file), |mut out| {
        io::copy(&mut redacted, &mut out).context("cannot write the output")?;
        Ok(Exit::Done)
    })
}
