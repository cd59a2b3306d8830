//! The index: the journal's current rows, in sled. It is never the only copy of anything.
//!
//! The latest changes gather in memory and go to sled together, so a row that lives for a moment never gets there.
//! sled's own syncs do not reach the device, so an index that was open when the machine stopped is not trusted: it is
//! rebuilt from the journal. One that only lost its process is behind at worst, and catches up from its cursor.

use std::cmp::Ordering;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::blocks::Blocks;
use super::frame::{Frame, Position, number};
use super::journal::{Marks, segment_path};
use crate::disk::{make_private_folder, sync_folder, write_whole};
use crate::engine::{Bounds, Changes, Row, Rows, lock};
use crate::error::{At, Error, Result};
use crate::fail;

/// A longer value stays in the journal, and the index holds its place.
const LONGEST_VALUE: usize = 160;
const IN_PLACE: u8 = 0;
const IN_JOURNAL: u8 = 1;
/// When the latest changes go to sled: the first bounds their memory, the second what a start has to read again. A debug
/// build gathers few, so that small tests reach sled too.
const RECENT_ROWS: usize = if cfg!(debug_assertions) { 24 } else { 8192 };
const RECENT_FRAME_BYTES: usize = 32 << 20;
/// Exists while the index is open, and holds the id of the boot in which it was opened.
const OPEN_MARK: &str = "open";

/// The notes beside the rows. An index with another layout is rebuilt.
const LAYOUT: u8 = 0;
const CURSOR: u8 = 1;
const CONFIRMED: u8 = 2;
const BLOCKS_LAYOUT: &[u8] = b"blocks";

pub struct Index {
    folder: PathBuf,
    journal: PathBuf,
    blocks: Blocks,
    recent: Changes,
    recent_frame_bytes: usize,
    /// Where the last frame in `recent` ends.
    end: Option<Position>,
    /// The segment that was read last.
    segment: Mutex<Option<(u32, Arc<File>)>>,
}

impl Index {
    pub fn open(folder: &Path, journal: &Path) -> Result<Self> {
        let boot = fs::read("/proc/sys/kernel/random/boot_id").ok();
        let mark = folder.join(OPEN_MARK);
        if fs::read(&mark).is_ok_and(|opened_in| Some(opened_in) != boot) {
            tracing::warn!("the machine stopped while the index was open; rebuilding it from the archive");
            Self::remove(folder)?;
        }
        make_private_folder(folder).at(folder)?;
        if !mark.exists() {
            write_whole(&mark, &boot.unwrap_or_default()).at(&mark)?;
        }
        let blocks = Blocks::open(folder)?;
        if blocks.is_new() {
            blocks.set_note(LAYOUT, BLOCKS_LAYOUT).and_then(|()| blocks.flush())?;
        } else if blocks.note(LAYOUT)?.as_deref() != Some(BLOCKS_LAYOUT) {
            return Err(sled::Error::Unsupported("it has another release's layout".into()).into());
        }
        let (folder, journal, recent) = (folder.to_owned(), journal.to_owned(), Changes::new());
        Ok(Self { folder, journal, blocks, recent, recent_frame_bytes: 0, end: None, segment: Mutex::default() })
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

    /// Puts the index on the device, so that it can be trusted after a reboot.
    pub fn close(mut self) -> Result<()> {
        self.flush()?;
        let Self { folder, blocks, .. } = self;
        drop(blocks);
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

    /// Makes the index outlive the process, though not the machine. It then holds no segment open.
    pub fn flush(&mut self) -> Result<()> {
        self.segment = Mutex::default();
        self.write_recent().and_then(|()| self.blocks.flush())
    }

    pub fn marks(&self) -> Result<Marks> {
        let position = |note| self.blocks.note(note).map(|bytes| Position::from_bytes(&bytes?));
        Ok(Marks { indexed: position(CURSOR)?, confirmed: position(CONFIRMED)? })
    }

    /// Applying a frame twice does no harm, so a crash may cut this off anywhere. After an error the index is of no use.
    pub fn apply(&mut self, frame: &Frame) -> Result<()> {
        for change in frame.changes() {
            self.recent.insert(change.key.to_vec(), change.value.map(|(value, position)| entry(value, position)));
        }
        self.recent_frame_bytes += frame.bytes.len();
        self.end = Some(frame.end());
        if self.recent.len() >= RECENT_ROWS || self.recent_frame_bytes >= RECENT_FRAME_BYTES {
            self.write_recent()?;
        }
        Ok(())
    }

    /// Remembers that the journal was whole up to here, so that damage to its last frames cannot pass for a torn write.
    pub fn confirm(&self, end: Position) -> Result<()> {
        self.blocks.set_note(CONFIRMED, &end.to_bytes())
    }

    fn write_recent(&mut self) -> Result<()> {
        let Some(end) = self.end else { return Ok(()) };
        self.blocks.apply(&self.recent)?;
        fail::point("index.cursor").at(&self.folder)?;
        self.blocks.set_note(CURSOR, &end.to_bytes())?;
        (self.recent, self.recent_frame_bytes, self.end) = Default::default();
        Ok(())
    }

    fn value(&self, entry: Bytes) -> Result<Bytes> {
        if entry.first() == Some(&IN_PLACE) {
            return Ok(entry.slice(1..));
        }
        let place =
            || Some((Position::from_bytes(entry.get(1..)?)?, number(entry.get(13..)?)?, number(entry.get(17..)?)?));
        let (position, length, checksum) = place().ok_or_else(|| Error::Row("a broken journal position".into()))?;
        let path = || segment_path(&self.journal, position.segment);
        let mut value = vec![0; length as usize];
        if let Err(cause) = self.segment(position.segment).and_then(|it| it.read_exact_at(&mut value, position.offset))
        {
            return Err(Error::Disk { path: path(), cause });
        }
        if crc32fast::hash(&value) != checksum {
            let detail = format!("the {length} bytes at byte {} fail their checksum", position.offset);
            return Err(Error::Damaged { what: path().display().to_string(), detail });
        }
        Ok(value.into())
    }

    fn segment(&self, number: u32) -> io::Result<Arc<File>> {
        match &mut *lock(&self.segment) {
            Some((open, file)) if *open == number => Ok(file.clone()),
            other => Ok(other.insert((number, File::open(segment_path(&self.journal, number))?.into())).1.clone()),
        }
    }
}

impl Rows for Index {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let entry = self.recent.get(key).map_or_else(|| self.blocks.get(key), |entry| Ok(entry.clone()))?;
        entry.map(|entry| self.value(entry)).transpose()
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        let mut recent = self.recent.range(bounds.clone());
        let mut recent = std::iter::from_fn(|| if backwards { recent.next_back() } else { recent.next() }).peekable();
        let mut stored = self.blocks.scan(&bounds, backwards)?;
        let (mut older, mut rows) = (stored.next().transpose()?, Vec::new());
        while rows.len() < limit {
            let order = match (recent.peek(), &older) {
                (Some((new, _)), Some((old, _))) if backwards => old[..].cmp(new),
                (Some((new, _)), Some((old, _))) => new[..].cmp(old),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => break,
            };
            let mut row = None;
            if order.is_ge() {
                let next = stored.next().transpose()?;
                row = std::mem::replace(&mut older, next).map(|(key, entry)| (key.to_vec(), entry));
            }
            if order.is_le() {
                row = recent.next().and_then(|(key, entry)| entry.clone().map(|entry| (key.clone(), entry)));
            }
            if let Some((key, entry)) = row {
                rows.push((key, self.value(entry)?));
            }
        }
        Ok(rows)
    }
}

fn entry(value: &[u8], position: Position) -> Bytes {
    if value.len() <= LONGEST_VALUE {
        return [&[IN_PLACE], value].concat().into();
    }
    let (length, checksum) = ((value.len() as u32).to_le_bytes(), crc32fast::hash(value).to_le_bytes());
    [&[IN_JOURNAL][..], &position.to_bytes(), &length, &checksum].concat().into()
}
