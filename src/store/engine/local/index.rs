//! The index: the journal's current rows, in sled. It is never the only copy of anything.
//!
//! sled's own syncs do not reach the device, so an index that was open when the machine stopped is not believed: it is
//! remade from the journal. One that only lost its process is behind at worst, and catches up from its cursor.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::frame::{Frame, Position, number};
use super::journal::segment_path;
use crate::fail;
use crate::store::disk::{make_private_folder, sync_folder, write_whole};
use crate::store::engine::{Bounds, Row, Rows};
use crate::store::error::{At, Error, Result};

/// A longer value stays in the journal, and the index holds its place. sled's memory and time grow with its values, and
/// it moves long ones to files that it never syncs.
const LONGEST_VALUE: usize = 160;
const IN_PLACE: u8 = 0;
const IN_JOURNAL: u8 = 1;
/// Holds the position up to which the journal is in the index. No table has this prefix.
const CURSOR: &[u8] = &[0];
/// Exists while the index is open, and holds the id of the boot in which it was opened.
const OPEN_MARK: &str = "open";

pub struct Index {
    folder: PathBuf,
    journal: PathBuf,
    db: sled::Db,
}

impl Index {
    pub fn open(folder: &Path, journal: &Path) -> Result<Self> {
        let boot = fs::read("/proc/sys/kernel/random/boot_id").ok();
        let mark = folder.join(OPEN_MARK);
        if fs::read(&mark).is_ok_and(|opened_in| Some(opened_in) != boot) {
            tracing::warn!("the machine stopped while the index was open; remaking it from the archive");
            Self::remove(folder)?;
        }
        make_private_folder(folder).at(folder)?;
        if !mark.exists() {
            write_whole(&mark, &boot.unwrap_or_default()).at(&mark)?;
        }
        let db = sled::Config::new().path(folder).cache_capacity(8 << 20).flush_every_ms(Some(1000)).open()?;
        Ok(Self { folder: folder.to_owned(), journal: journal.to_owned(), db })
    }

    pub fn remove(folder: &Path) -> Result<()> {
        // By rename first, so that a crash cannot leave half an index that looks whole.
        let old = folder.with_extension("old");
        let absent_is_fine = |done: io::Result<()>| match done {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            done => done.at(folder),
        };
        absent_is_fine(fs::remove_dir_all(&old))?;
        absent_is_fine(fs::rename(folder, &old))?;
        absent_is_fine(fs::remove_dir_all(&old))
    }

    /// Puts the index on the device, so that it can be believed after a reboot.
    pub fn close(self) -> Result<()> {
        let Self { folder, db, .. } = self;
        db.flush()?;
        drop(db);
        let sync = || {
            for folder in [&folder.join("blobs"), &folder] {
                for entry in fs::read_dir(folder)? {
                    File::open(entry?.path())?.sync_all()?;
                }
            }
            sync_folder(&folder)?;
            fs::remove_file(folder.join(OPEN_MARK))
        };
        sync().at(&folder)
    }

    /// Makes the index outlive the process, though not the machine.
    pub fn flush(&self) -> Result<()> {
        Ok(self.db.flush().map(drop)?)
    }

    pub fn cursor(&self) -> Result<Option<Position>> {
        Ok(self.db.get(CURSOR)?.and_then(|bytes| Position::from_bytes(&bytes)))
    }

    /// Applying a frame twice does no harm, so a crash may cut this off anywhere. That spares sled's batches, which
    /// double its memory.
    pub fn apply(&self, frame: &Frame) -> Result<()> {
        for change in frame.changes() {
            match change.value {
                Some((value, position)) => self.db.insert(change.key, entry(value, position))?,
                None => self.db.remove(change.key)?,
            };
            fail::point("index.apply").at(&self.folder)?;
        }
        fail::point("index.cursor").at(&self.folder)?;
        self.db.insert(CURSOR, &frame.end().to_bytes())?;
        Ok(())
    }

    fn value(&self, entry: sled::IVec) -> Result<Bytes> {
        if entry.first() == Some(&IN_PLACE) {
            return Ok(Bytes::copy_from_slice(&entry[1..]));
        }
        let place =
            || Some((Position::from_bytes(entry.get(1..)?)?, number(entry.get(13..)?)?, number(entry.get(17..)?)?));
        let (position, length, checksum) = place().ok_or_else(|| Error::Row("a broken journal position".into()))?;
        let path = segment_path(&self.journal, position.segment);
        let mut value = vec![0; length as usize];
        File::open(&path).and_then(|file| file.read_exact_at(&mut value, position.offset)).at(&path)?;
        if crc32fast::hash(&value) != checksum {
            let detail = format!("the {length} bytes at byte {} fail their checksum", position.offset);
            return Err(Error::Damaged { what: path.display().to_string(), detail });
        }
        Ok(value.into())
    }
}

impl Rows for Index {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.db.get(key)?.map(|entry| self.value(entry)).transpose()
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        let range = self.db.range(bounds);
        let row = |found: sled::Result<(sled::IVec, sled::IVec)>| {
            let (key, entry) = found?;
            Ok((key.to_vec(), self.value(entry)?))
        };
        if backwards { range.rev().take(limit).map(row).collect() } else { range.take(limit).map(row).collect() }
    }
}

fn entry(value: &[u8], position: Position) -> Vec<u8> {
    if value.len() <= LONGEST_VALUE {
        return [&[IN_PLACE], value].concat();
    }
    let (length, checksum) = ((value.len() as u32).to_le_bytes(), crc32fast::hash(value).to_le_bytes());
    [&[IN_JOURNAL][..], &position.to_bytes(), &length, &checksum].concat()
}
