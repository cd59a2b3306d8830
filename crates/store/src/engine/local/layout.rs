//! Where a local store keeps what, and which format it has.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::FORMAT;
use crate::disk::{make_private_folder, private_file, write_whole};
use crate::error::{At, Error, Result};

/// Written to the format file once the store's content lives on in PostgreSQL.
const MOVED: &str = "moved to PostgreSQL";

#[derive(Clone)]
pub struct Layout {
    pub format: PathBuf,
    pub archive: PathBuf,
    pub journal: PathBuf,
    pub files: PathBuf,
    pub index: PathBuf,
}

impl Layout {
    pub fn of(data_dir: &Path) -> Self {
        let archive = data_dir.join("archive");
        let (journal, files) = (archive.join("journal"), archive.join("files"));
        Self { format: data_dir.join("format"), index: data_dir.join("index"), archive, journal, files }
    }

    /// Makes a new store's folders, and refuses one of another format.
    pub(super) fn prepare(&self) -> Result<()> {
        match self.check_format() {
            Err(Error::Disk { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => {
                write_whole(&self.format, format!("{FORMAT}\n").as_bytes()).at(&self.format)?;
            }
            checked => {
                checked?;
                if fs::read_to_string(&self.format).at(&self.format)?.trim() != FORMAT.to_string() {
                    write_whole(&self.format, format!("{FORMAT}\n").as_bytes()).at(&self.format)?;
                }
            }
        }
        [&self.journal, &self.files].into_iter().try_for_each(|folder| make_private_folder(folder).at(folder))
    }

    pub(super) fn check_format(&self) -> Result<()> {
        match fs::read_to_string(&self.format).at(&self.format)?.trim() {
            MOVED => Err(Error::Refused(format!(
                "{} says that this store has {MOVED}; set [store] url",
                self.format.display()
            ))),
            found if found.parse().is_ok_and(|found| (1..=FORMAT).contains(&found)) => Ok(()),
            found => {
                Err(Error::Newer { store: self.format.display().to_string(), found: found.to_owned(), known: FORMAT })
            }
        }
    }

    /// Whether anything was ever stored here, and has not moved on.
    pub fn is_in_use(&self) -> bool {
        let mut segments = fs::read_dir(&self.journal).into_iter().flatten().flatten();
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
