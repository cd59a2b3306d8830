//! Bytes on their way in or out: in memory while few, in a temporary file beyond that, and never past the size limit.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use tempfile::NamedTempFile;

use crate::borrowed::Borrowed;
use crate::fail;

/// Up to this size, bytes go into the journal, where many messages share one sync.
pub const SMALL: usize = 256 << 10;

/// The folder for temporary files, and why the last write to it failed.
pub(super) struct Scratch {
    pub folder: PathBuf,
    pub failure: Mutex<Option<String>>,
}

impl Scratch {
    /// Remembers a failure of the disk, so that `/readyz` shows it.
    pub fn watch<T, E: std::fmt::Display>(&self, result: Result<T, E>) -> Result<T, E> {
        if let (Err(error), Ok(mut failure)) = (&result, self.failure.lock()) {
            *failure = Some(format!("{}: {error}", self.folder.display()));
        }
        result
    }
}

/// A write past the limit fails with `ErrorKind::FileTooLarge`, and names the limit. Dropping a spool removes it.
pub struct Spool {
    scratch: Arc<Scratch>,
    limit: u64,
    size: u64,
    /// What is not in the file yet.
    buffer: Vec<u8>,
    file: Option<NamedTempFile>,
    /// Stands for both of those.
    borrowed: Option<Borrowed>,
}

pub(super) enum Held {
    Memory(Bytes),
    Disk(NamedTempFile),
    Borrowed(Borrowed),
}

impl Spool {
    pub(super) fn new(scratch: Arc<Scratch>, limit: u64) -> Self {
        Self { scratch, limit, size: 0, buffer: Vec::new(), file: None, borrowed: None }
    }

    /// Takes in a finished file that nobody writes to any more. The file stays; the caller removes it once the spool is
    /// accepted. A large one in the data folder's file system is linked, not copied.
    pub fn adopt(mut self, path: &Path) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let size = file.metadata()?.len();
        self.check_limit(size)?;
        let link = |link: &Path| fs::hard_link(path, link).and_then(|()| File::open(link));
        if size > SMALL as u64
            && let Ok(linked) = tempfile::Builder::new().make_in(&self.scratch.folder, link)
        {
            (self.size, self.file) = (size, Some(linked));
        } else {
            io::copy(&mut file, &mut self)?;
        }
        Ok(self)
    }

    /// Stands for a file of more than `SMALL` bytes, without copying it. Accepting it fails if the file has changed by
    /// then. Nothing can be written to it.
    pub fn borrow(self, file: File) -> io::Result<Self> {
        let borrowed = Borrowed::new(file)?;
        let size = borrowed.size();
        self.check_limit(size).map(|()| Self { limit: size, size, borrowed: Some(borrowed), ..self })
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn is_in_memory(&self) -> bool {
        self.file.is_none() && self.borrowed.is_none()
    }

    /// Puts what has been written so far in the file, however little, and frees its memory.
    pub fn move_to_disk(&mut self) -> io::Result<()> {
        self.spill(&[]).map(|()| self.buffer = Vec::new())
    }

    /// Reads what has been written so far. Any number of readers can be open.
    pub fn reader(&mut self) -> io::Result<Content> {
        self.flush()?;
        match self.file.as_ref().map(NamedTempFile::as_file).or(self.borrowed.as_ref().map(|it| &it.file)) {
            Some(file) => Content::of_file(file.try_clone()?),
            None => Ok(Content::of_bytes(Bytes::copy_from_slice(&self.buffer))),
        }
    }

    /// Like `reader`, without a copy.
    pub fn into_content(mut self) -> io::Result<Content> {
        if self.is_in_memory() { Ok(Content::of_bytes(self.buffer.into())) } else { self.reader() }
    }

    /// The file with all that has been written so far, if there is one.
    pub(super) fn on_disk(&mut self) -> io::Result<Option<(&File, &Scratch)>> {
        self.flush()?;
        Ok(self.file.as_ref().map(|file| (file.as_file(), &*self.scratch)))
    }

    /// The bytes with their size.
    pub(super) fn finish(mut self) -> io::Result<(Held, u64)> {
        self.flush()?;
        if let Some(borrowed) = self.borrowed {
            return Ok((Held::Borrowed(borrowed), self.size));
        }
        if let Some(file) = self.file.take_if(|_| self.size <= SMALL as u64) {
            self.buffer.resize(self.size as usize, 0);
            file.as_file().read_exact_at(&mut self.buffer, 0)?;
        }
        let held = self.file.map_or_else(|| Held::Memory(self.buffer.into()), Held::Disk);
        Ok((held, self.size))
    }

    fn check_limit(&self, size: u64) -> io::Result<()> {
        if size > self.limit {
            let message = format!("the file is larger than the limit `file_size` of {} bytes", self.limit);
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        Ok(())
    }

    fn spill(&mut self, more: &[u8]) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(self.scratch.watch(NamedTempFile::new_in(&self.scratch.folder))?),
        };
        self.scratch.watch(fail::point("spool.write"))?;
        // By position, so that a write that failed half-way and is repeated cannot shift the bytes.
        let at = self.size - self.buffer.len() as u64;
        self.scratch.watch(file.as_file().write_all_at(&self.buffer, at))?;
        self.scratch.watch(file.as_file().write_all_at(more, self.size))?;
        self.buffer.clear();
        Ok(())
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.check_limit(self.size + bytes.len() as u64)?;
        if self.buffer.len() + bytes.len() > SMALL {
            self.spill(bytes)?;
        } else {
            self.buffer.extend_from_slice(bytes);
        }
        self.size += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.file.is_some() { self.spill(&[]) } else { Ok(()) }
    }
}

/// The size and checksum of all that is left to read.
pub(super) fn checksum(mut content: impl Read) -> io::Result<(u64, crc32fast::Hasher)> {
    let (mut size, mut hasher, mut buffer) = (0, crc32fast::Hasher::new(), vec![0; SMALL]);
    loop {
        match content.read(&mut buffer)? {
            0 => return Ok((size, hasher)),
            count => {
                hasher.update(&buffer[..count]);
                size += count as u64;
            }
        }
    }
}

/// Spooled or archived bytes, open for reading.
pub struct Content {
    size: u64,
    source: Box<dyn Backing>,
}

pub(super) trait Backing: BufRead + Seek + Send + Sync {}
impl<T: BufRead + Seek + Send + Sync> Backing for T {}

impl Content {
    pub(super) fn new(size: u64, source: impl Backing + 'static) -> Self {
        Self { size, source: Box::new(source) }
    }

    pub fn of_bytes(bytes: Bytes) -> Self {
        Self::new(bytes.len() as u64, Cursor::new(bytes))
    }

    pub fn of_file(file: File) -> io::Result<Self> {
        let size = file.metadata()?.len();
        Ok(Self::of_reads_at(size, 64 << 10, move |buffer, at| file.read_at(buffer, at)))
    }

    /// Bytes that are fetched by position, `step` at a time.
    pub(super) fn of_reads_at(
        size: u64,
        step: usize,
        read_at: impl Fn(&mut [u8], u64) -> io::Result<usize> + Send + Sync + 'static,
    ) -> Self {
        Self::new(size, BufReader::with_capacity(step, OwnPosition { read_at, size, at: 0 }))
    }

    pub fn size(&self) -> u64 {
        self.size
    }
}

impl Read for Content {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer)
    }

    fn read_to_end(&mut self, buffer: &mut Vec<u8>) -> io::Result<usize> {
        self.source.read_to_end(buffer)
    }
}

impl BufRead for Content {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.source.fill_buf()
    }

    fn consume(&mut self, count: usize) {
        self.source.consume(count);
    }
}

impl Seek for Content {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.source.seek(to)
    }
}

/// Cloned descriptors share one position, so each reader keeps its own.
struct OwnPosition<F> {
    read_at: F,
    size: u64,
    at: u64,
}

impl<F: Fn(&mut [u8], u64) -> io::Result<usize>> Read for OwnPosition<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = (self.read_at)(buffer, self.at)?;
        self.at += count as u64;
        Ok(count)
    }
}

impl<F> Seek for OwnPosition<F> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = position_after(to, self.at, self.size)?;
        Ok(self.at)
    }
}

pub(super) fn position_after(seek: SeekFrom, at: u64, size: u64) -> io::Result<u64> {
    let at = match seek {
        SeekFrom::Start(at) => Some(at),
        SeekFrom::End(step) => size.checked_add_signed(step),
        SeekFrom::Current(step) => at.checked_add_signed(step),
    };
    Ok(at.ok_or(io::ErrorKind::InvalidInput)?)
}
