//! Input that a command reads more than once.

use std::fs::File;
use std::io::{self, Seek};
use std::path::Path;

use anyhow::Context;
use x12::Limits;

/// With the name by which messages call it. `-` is standard input.
pub(super) fn open(path: &Path) -> anyhow::Result<(String, File)> {
    let name = if path == Path::new("-") { "<stdin>".to_owned() } else { path.display().to_string() };
    let file = file_or_copy(path).with_context(|| format!("cannot read {name}"))?;
    Ok((name, file))
}

/// A pipe is first copied to a temporary file.
fn file_or_copy(path: &Path) -> io::Result<File> {
    let mut pipe: Box<dyn io::Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(file);
        }
        Box::new(file)
    };
    let mut copy = tempfile::tempfile()?;
    // One byte more than the limit, so that the limit is found to be passed.
    io::copy(&mut io::Read::take(&mut pipe, Limits::default().file_size + 1), &mut copy)?;
    copy.rewind().map(|()| copy)
}
