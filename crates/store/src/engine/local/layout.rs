//! Where a local store keeps what, and which format it has.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::segments::Segments;
use crate::FORMAT;
use crate::disk::{make_private_folder, private_file, write_whole};
use crate::error::{At, Error, Result};

/// Written to the format file once the store's content lives on in PostgreSQL.
const MOVED: &str = "moved to PostgreSQL";

/// Tells one store's index and backups from another's.
pub type StoreId = [u8; 16];

#[derive(Clone)]
pub struct Layout {
    pub root: PathBuf,
    pub format: PathBuf,
    pub mark: PathBuf,
    /// Exists from the start of a salvage to its end.
    pub salvaging: PathBuf,
    pub archive: PathBuf,
    pub id: PathBuf,
    pub journal: Segments,
    pub files: PathBuf,
    pub index: PathBuf,
}

impl Layout {
    pub fn of(data_dir: &Path) -> Self {
        let archive = data_dir.join("archive");
        Self {
            root: data_dir.to_owned(),
            format: data_dir.join("format"),
            mark: data_dir.join("confirmed"),
            salvaging: data_dir.join("salvaging"),
            index: data_dir.join("index"),
            id: archive.join("id"),
            journal: Segments { folder: archive.join("journal") },
            files: archive.join("files"),
            archive,
        }
    }

    pub(super) fn make_folders(&self) -> Result<()> {
        [&self.journal.folder, &self.files].into_iter().try_for_each(|folder| make_private_folder(folder).at(folder))
    }

    /// `None` for a new store. One that this release cannot read is refused.
    pub(super) fn read_format(&self) -> Result<Option<u32>> {
        let text = match fs::read_to_string(&self.format) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.at(&self.format)?,
        };
        match (text.trim(), text.trim().parse()) {
            (_, Ok(found @ 1..=FORMAT)) => Ok(Some(found)),
            (MOVED, _) => Err(Error::Refused(format!(
                "{} says that this store has {MOVED}; set [store] url",
                self.format.display()
            ))),
            (found, _) => {
                Err(Error::Newer { store: self.format.display().to_string(), found: found.to_owned(), known: FORMAT })
            }
        }
    }

    pub(super) fn write_format(&self, format: u32) -> Result<()> {
        write_whole(&self.format, format!("{format}\n").as_bytes()).at(&self.format)
    }

    pub(super) fn refuse_if_salvaging(&self) -> Result<()> {
        let reason = "a salvage of this store did not finish; run `meterpost rebuild --accept-loss` again";
        if self.salvaging.exists() { Err(Error::Refused(reason.into())) } else { Ok(()) }
    }

    pub(super) fn read_id(&self) -> Option<StoreId> {
        hex::decode(fs::read(&self.id).ok()?.trim_ascii()).ok()?.try_into().ok()
    }

    pub(super) fn write_id(&self, id: StoreId) -> Result<()> {
        write_whole(&self.id, format!("{}\n", hex::encode(id)).as_bytes()).at(&self.id)
    }

    /// Whether anything was ever stored here, and has not moved on.
    pub fn is_in_use(&self) -> bool {
        let mut segments = fs::read_dir(&self.journal.folder).into_iter().flatten().flatten();
        segments.any(|segment| segment.metadata().is_ok_and(|file| file.len() > 0)) && !self.has_moved()
    }

    pub fn has_moved(&self) -> bool {
        fs::read_to_string(&self.format).is_ok_and(|format| format.trim() == MOVED)
    }

    /// From now on this store refuses to open, so that it cannot repeat the database's control numbers.
    pub fn mark_moved(&self) -> Result<()> {
        write_whole(&self.format, format!("{MOVED}\n").as_bytes()).at(&self.format)
    }

    /// Nothing leaves the archive while a backup reads it. Both sides hold this lock for as long as they work.
    pub(super) fn hold_archive(&self) -> Result<File> {
        let path = self.archive.join("lock");
        private_file().create(true).open(&path).and_then(|file| file.lock().map(|()| file)).at(&path)
    }
}
