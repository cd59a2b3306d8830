//! Upgrades a store of format 1. Its frames and files stay as they are, and are read as long as they are there. Only
//! the format file changes, the mark is made, and the index is built again.
//!
//! Each step can be repeated, and the old index goes last. So an upgrade that was cut off is simply begun again.

use std::path::Path;
use std::{fs, io};

use super::entries::Position;
use super::index::{Index, catch_sled_panic};
use super::layout::Layout;
use super::mark;
use crate::FORMAT;
use crate::error::{At, Result};

pub fn is_due(layout: &Layout, format: Option<u32>) -> bool {
    format == Some(1) || has_old_index(layout)
}

/// `verify` is given what the old index knew to be confirmed. If it fails, the store stays as it was.
pub fn upgrade(layout: &Layout, verify: impl FnOnce(Option<Position>) -> Result<()>) -> Result<()> {
    let confirmed = old_mark(layout).max(mark::read_if_sound(&layout.mark)?);
    verify(confirmed)?;
    tracing::info!(format = FORMAT, "upgrading the store; earlier releases cannot open it after this");
    layout.write_format(FORMAT)?;
    confirmed.map_or(Ok(()), |end| mark::write(&layout.mark, end))?;
    Index::remove(&layout.index)
}

/// What an old index knew to be confirmed. Opening sled writes to it, and the earlier release may have it open, so this
/// reads a copy in a temporary folder under `scratch`.
pub fn peek_at_old_mark(layout: &Layout, scratch: &Path) -> Result<Option<Position>> {
    if !has_old_index(layout) {
        return Ok(None);
    }
    let folder = tempfile::tempdir_in(scratch).at(scratch)?;
    let copy = Layout::of(folder.path());
    copy_folder(&layout.index, &copy.index).at(&copy.index)?;
    Ok(old_mark(&copy))
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        let copied = if from.is_dir() { copy_folder(&from, &to) } else { fs::copy(&from, &to).map(drop) };
        // A running daemon may have removed it meanwhile.
        copied.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
    }
    Ok(())
}

fn has_old_index(layout: &Layout) -> bool {
    layout.index.join("conf").exists()
}

/// Format 1 kept its cursor and its mark in sled, under these keys.
fn old_mark(layout: &Layout) -> Option<Position> {
    let read = || {
        let index = sled::Config::new().path(&layout.index).cache_capacity(4 << 20).flush_every_ms(None).open()?;
        let note = |number| index.get([0, 1, number]).map(|bytes| Position::from_bytes(&bytes?));
        Ok(note(1)?.max(note(2)?))
    };
    has_old_index(layout).then(|| catch_sled_panic(read).ok())??
}
