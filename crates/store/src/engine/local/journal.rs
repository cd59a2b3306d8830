//! Appends to the journal, the record from which the index can always be rebuilt. A frame counts once `append` has
//! returned.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::entries::Position;
use super::frame::{Frame, HEADER};
use super::layout::Layout;
use super::mark::Mark;
use super::reserve;
use super::segments::Segments;
use crate::disk::{private_file, sync_folder, write_whole};
use crate::engine::Changes;
use crate::error::{At, Result};
use crate::fail;

pub struct Journal {
    segments: Segments,
    segment_size: u64,
    file: File,
    end: Position,
    mark: Mark,
}

impl Journal {
    /// `end` is where a walk has ended. Whatever follows it is an unfinished write.
    pub fn open(layout: &Layout, end: Position) -> Result<Self> {
        let (file, path) = (open_segment(&layout.journal, end.segment)?, layout.journal.path(end.segment));
        move_torn_end(&path, &file, end.offset)?;
        // Freeing a segment begins with a copy of what still counts in it, and that has to fit in the reserve.
        let segment_size = reserve::size_under(&layout.archive) / 4;
        Ok(Self { segments: layout.journal.clone(), segment_size, file, end, mark: Mark::open(&layout.mark, end)? })
    }

    /// Writes and syncs one frame. After an error the journal must be cut back before it is used again.
    pub fn append(&mut self, changes: &Changes) -> Result<Frame> {
        if self.end.offset >= self.segment_size {
            self.start_segment()?;
        }
        let previous = || fs::metadata(self.segments.path(self.end.segment - 1)).map_or(0, |file| file.len() as u32);
        let write = || {
            let frame = Frame::encode(self.end, if self.end.offset == 0 { previous() } else { 0 }, changes)?;
            let bytes = frame.bytes();
            fail::point("journal.write")?;
            if let Err(error) = fail::point("journal.write-half") {
                return self.file.write_all_at(&bytes[..bytes.len() / 2], self.end.offset).and(Err(error));
            }
            self.file.write_all_at(bytes, self.end.offset)?;
            fail::point("journal.sync")?;
            self.file.sync_data().map(|()| frame)
        };
        let frame = write().at(&self.segments.path(self.end.segment))?;
        self.end = frame.place.end();
        self.mark.advance(self.end);
        Ok(frame)
    }

    pub fn end(&self) -> Position {
        self.end
    }

    /// Goes on in a new segment, unless the current one has no changes.
    pub fn start_segment(&mut self) -> Result<()> {
        if self.end.offset > HEADER as u64 {
            self.cut_back()?;
            self.file = open_segment(&self.segments, self.end.segment + 1)?;
            self.end = Position::start_of(self.end.segment + 1);
        }
        Ok(())
    }

    /// Removes what a failed `append` left. After a failed sync the kernel may show bytes that the disk lacks.
    pub fn cut_back(&mut self) -> Result<()> {
        let path = self.segments.path(self.end.segment);
        if self.file.metadata().at(&path)?.len() > self.end.offset {
            self.file.set_len(self.end.offset).at(&path)?;
        }
        self.file.sync_all().at(&path)
    }

    pub fn sync_mark(&self) -> Result<()> {
        self.mark.sync().at(&self.segments.folder)
    }
}

fn open_segment(segments: &Segments, segment: u32) -> Result<File> {
    let path = segments.path(segment);
    let file = private_file().create(true).open(&path).at(&path)?;
    sync_folder(&segments.folder).at(&segments.folder)?;
    Ok(file)
}

fn move_torn_end(path: &Path, file: &File, end: u64) -> Result<()> {
    let mut rest = vec![0; file.metadata().at(path)?.len().saturating_sub(end) as usize];
    if rest.is_empty() {
        return Ok(());
    }
    // After a power cut a damaged last frame looks like a torn one, so the bytes are kept. A full disk must not stop the start.
    let aside = path.with_extension(format!("torn-at-{end}"));
    let kept = file.read_exact_at(&mut rest, end).and_then(|()| write_whole(&aside, &rest)).is_ok();
    tracing::warn!(file = %aside.display(), kept, "moved aside an unfinished write at the end of the journal");
    file.set_len(end).and_then(|()| file.sync_all()).at(path)
}
