//! The mark of what was confirmed: the journal was whole and synced up to this position. It lies outside the archive
//! and the index, so that a journal that has lost its end cannot pass for a shorter one.
//!
//! It is written after each sync of the journal and before anything is confirmed, but is itself synced only now and
//! then. So it is exact after a stop or a kill. After a power cut it may lag, and it never leads.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::entries::{Position, number};
use crate::disk::{private_file, write_whole};
use crate::error::{At, Error, Result};

pub struct Mark(File);

impl Mark {
    /// The journal must be synced up to `end`.
    pub fn open(path: &Path, end: Position) -> Result<Self> {
        if !path.exists() {
            write(path, end)?;
        }
        let mark = Self(private_file().open(path).at(path)?);
        mark.advance(end);
        Ok(mark)
    }

    /// A failure only leaves the mark behind, and the commit is on disk all the same.
    pub fn advance(&self, end: Position) {
        if let Err(error) = self.0.write_all_at(&encode(end), 0) {
            tracing::warn!(%error, "cannot write the mark of what was confirmed");
        }
    }

    pub fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }
}

pub fn write(path: &Path, end: Position) -> Result<()> {
    write_whole(path, &encode(end)).at(path)
}

pub fn read(path: &Path) -> Result<Option<Position>> {
    // A read can overlap the daemon's write.
    for _ in 0..3 {
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.at(path)?,
        };
        if let Some(end) = Position::from_bytes(&bytes)
            && number(&bytes, 12) == Some(crc32fast::hash(&bytes[..12]))
        {
            return Ok(Some(end));
        }
    }
    Err(Error::Damaged { what: path.display().to_string(), detail: "it fails its checksum".into() })
}

/// A mark that is damaged says nothing, and is written again at the next start.
pub fn read_if_sound(path: &Path) -> Result<Option<Position>> {
    match read(path) {
        Err(error @ Error::Damaged { .. }) => {
            tracing::warn!(%error, "the mark of what was confirmed cannot be used");
            Ok(None)
        }
        read => read,
    }
}

fn encode(end: Position) -> Vec<u8> {
    [&end.to_bytes()[..], &crc32fast::hash(&end.to_bytes()).to_le_bytes()].concat()
}
