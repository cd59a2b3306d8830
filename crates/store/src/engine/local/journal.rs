//! The journal: numbered, append-only files of frames. It is the record from which the index can always be rebuilt.
//!
//! A frame counts once `append` has returned. A crash can leave part of a frame at the very end; that part was never
//! confirmed, and is moved aside. Damage anywhere else is an error that names the file and the byte.

use std::fs::{self, File};
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::frame::{Frame, HEADER, MAGIC, Position};
use crate::disk::{private_file, sync_folder, write_whole};
use crate::engine::Changes;
use crate::error::{At, Error, Result};
use crate::fail;

const SEGMENT_SIZE: u64 = 64 << 20;
/// Names the oldest segment once retention has removed some, so that a lost one cannot pass for a removed one.
const FIRST: &str = "first";

pub struct Journal {
    folder: PathBuf,
    file: File,
    end: Position,
}

/// What the index remembers of the journal.
#[derive(Clone, Copy)]
pub struct Marks {
    /// The frames before this need not be read again.
    pub indexed: Option<Position>,
    /// The frames before this were whole and synced.
    pub confirmed: Option<Position>,
}

pub fn segment_path(folder: &Path, segment: u32) -> PathBuf {
    folder.join(format!("{segment:08}.log"))
}

pub fn first_segment(folder: &Path) -> Result<u32> {
    let path = folder.join(FIRST);
    if !fs::exists(&path).at(&path)? {
        return Ok(1);
    }
    let number = fs::read_to_string(&path).at(&path)?.trim().parse();
    number.map_err(|_| Error::Damaged {
        what: path.display().to_string(),
        detail: "it does not contain a segment number".into(),
    })
}

pub fn set_first_segment(folder: &Path, segment: u32) -> Result<()> {
    write_whole(&folder.join(FIRST), format!("{segment}\n").as_bytes()).at(folder)
}

pub fn last_segment(folder: &Path) -> Result<Option<u32>> {
    let mut last = None;
    for entry in fs::read_dir(folder).at(folder)? {
        let name = entry.at(folder)?.file_name();
        last = last.max(name.to_str().and_then(|name| name.strip_suffix(".log")?.parse().ok()));
    }
    Ok(last)
}

pub fn drop_segment(folder: &Path, oldest: u32) -> Result<()> {
    set_first_segment(folder, oldest + 1)?;
    fs::remove_file(segment_path(folder, oldest)).at(folder)
}

impl Journal {
    /// Opens the journal for appending, after showing `visit` every frame that is not indexed.
    pub fn open(folder: &Path, marks: Marks, mut visit: impl FnMut(&Frame) -> Result<()>) -> Result<Self> {
        let (first, last, confirmed) =
            (first_segment(folder)?, last_segment(folder)?, marks.confirmed.max(marks.indexed));
        if (first, last, confirmed) == (1, None, None) {
            create_segment(folder, first)?;
        }
        let last = last.unwrap_or(first).max(confirmed.map_or(0, |end| end.segment));
        let mut end = marks.indexed.unwrap_or(Position { segment: first, offset: 0 });
        loop {
            let path = segment_path(folder, end.segment);
            let file = private_file().open(&path).at(&path)?;
            // What a killed process wrote and did not sync is about to be trusted.
            file.sync_data().at(&path)?;
            end = read_frames(&path, end, &mut visit)?;
            if confirmed.is_some_and(|confirmed| confirmed.segment == end.segment && confirmed > end) {
                return Err(damaged_frame(&path, end));
            }
            if file.metadata().at(&path)?.len() > end.offset {
                drop_torn_end(&path, &file, end, end.segment == last)?;
            }
            if end.segment >= last {
                return Ok(Self { folder: folder.to_owned(), file, end });
            }
            end = Position { segment: end.segment + 1, offset: 0 };
        }
    }

    /// Writes and syncs one frame. After an error the journal must be cut back before it is used again.
    pub fn append(&mut self, changes: &Changes) -> Result<Frame> {
        if self.end.offset >= SEGMENT_SIZE {
            self.start_segment()?;
        }
        let frame = Frame::encode(self.end, changes);
        let write = || {
            fail::point("journal.write")?;
            if let Err(error) = fail::point("journal.write-half") {
                return self.file.write_all_at(&frame.bytes[..frame.bytes.len() / 2], self.end.offset).and(Err(error));
            }
            self.file.write_all_at(&frame.bytes, self.end.offset)?;
            fail::point("journal.sync")?;
            self.file.sync_data()
        };
        write().at(&segment_path(&self.folder, self.end.segment))?;
        self.end = frame.end();
        Ok(frame)
    }

    /// Goes on in a new segment, unless the current one is empty. Returns the number of the one now in use.
    pub fn start_segment(&mut self) -> Result<u32> {
        if self.end.offset > 0 {
            self.cut_back()?;
            self.file = create_segment(&self.folder, self.end.segment + 1)?;
            self.end = Position { segment: self.end.segment + 1, offset: 0 };
        }
        Ok(self.end.segment)
    }

    /// Removes what a failed `append` left. After a failed sync the kernel may show bytes that the disk lacks.
    pub fn cut_back(&mut self) -> Result<()> {
        let path = segment_path(&self.folder, self.end.segment);
        if self.file.metadata().at(&path)?.len() > self.end.offset {
            self.file.set_len(self.end.offset).at(&path)?;
        }
        self.file.sync_all().at(&path)
    }
}

fn create_segment(folder: &Path, segment: u32) -> Result<File> {
    let path = segment_path(folder, segment);
    let file = private_file().create(true).open(&path).at(&path)?;
    sync_folder(folder).at(folder)?;
    Ok(file)
}

/// Shows `visit` the intact frames of one segment, and returns where they end.
pub fn read_frames(path: &Path, mut at: Position, mut visit: impl FnMut(&Frame) -> Result<()>) -> Result<Position> {
    let mut file = BufReader::with_capacity(1 << 18, File::open(path).at(path)?);
    let size = file.get_ref().metadata().at(path)?.len();
    if size < at.offset {
        let detail = format!("it ends at byte {size}, but {} bytes were confirmed", at.offset);
        return Err(Error::Damaged { what: path.display().to_string(), detail });
    }
    file.seek(SeekFrom::Start(at.offset)).at(path)?;
    while size - at.offset >= HEADER as u64 {
        let mut bytes = vec![0; HEADER];
        file.read_exact(&mut bytes).at(path)?;
        let Some(length) = Frame::length(&bytes).filter(|&length| length as u64 <= size - at.offset) else { break };
        bytes.resize(length, 0);
        file.read_exact(&mut bytes[HEADER..]).at(path)?;
        if !Frame::is_intact(at, &bytes) {
            break;
        }
        let frame = Frame { start: at, bytes };
        visit(&frame)?;
        at = frame.end();
    }
    Ok(at)
}

pub fn damaged_frame(path: &Path, at: Position) -> Error {
    let detail =
        format!("the frame at byte {} is cut short or fails its checksum; restore the file from a backup", at.offset);
    Error::Damaged { what: path.display().to_string(), detail }
}

/// Returns what follows the last intact frame, if it can be an unfinished write and not damage.
pub fn require_torn(path: &Path, file: &File, end: Position, last_segment: bool) -> Result<Vec<u8>> {
    let mut rest = vec![0; (file.metadata().at(path)?.len() - end.offset) as usize];
    file.read_exact_at(&mut rest, end.offset).at(path)?;
    let intact_at = |at: usize| Frame::is_intact(Position { offset: end.offset + at as u64, ..end }, &rest[at..]);
    if !last_segment || memchr::memmem::find_iter(&rest, MAGIC).any(intact_at) {
        return Err(damaged_frame(path, end));
    }
    Ok(rest)
}

fn drop_torn_end(path: &Path, file: &File, end: Position, last_segment: bool) -> Result<()> {
    let rest = require_torn(path, file, end, last_segment)?;
    // A damaged last frame looks the same as a torn one, so the bytes are kept. A full disk must not stop the start.
    let aside = path.with_extension(format!("torn-at-{}", end.offset));
    let kept = write_whole(&aside, &rest).is_ok();
    tracing::warn!(file = %aside.display(), kept, "moved aside an unfinished write at the end of the journal");
    file.set_len(end.offset).and_then(|()| file.sync_all()).at(path)
}
