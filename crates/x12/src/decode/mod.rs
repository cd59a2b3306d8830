//! The one place where a file's packaging and encoding are undone: gzip, zip, UTF-16 and EBCDIC, in any nesting.
//!
//! Everything is detected from the content, never from a name. Memory is constant; a large zip is spooled, because
//! its directory comes last. UTF-8 and Windows-1252 pass unchanged, and [`text`] tells them apart where the bytes
//! are used.
//!
//! 1. `complete` says whether an upload has reached its end.
//! 2. [`decode`] unpacks it, and `encoding` converts its text.
//! 3. `encode` converts edited text back.

mod complete;
mod encode;
mod encoding;

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read, Write};

use flate2::bufread::GzDecoder;
use zip::ZipArchive;
use zip::result::ZipError;

use super::limits::{Limits, ReadError};

pub use self::complete::is_complete;
pub use self::encode::encode_like;
use self::encoding::Encoding;
pub use self::encoding::{into_utf8, text};

/// How many bytes from a file's start [`needs_decoding`] wants to see.
pub const SNIFF: usize = 4096;

const GZIP: &[u8] = b"\x1f\x8b\x08";
const ZIP: &[u8] = b"PK\x03\x04";
const CHUNK: usize = 64 << 10;
const ZIP_IN_MEMORY: usize = 4 << 20;

/// X12 shrinks by a factor of 5 to 100. Past `RATIO_FROM` bytes, far more than that is refused before it fills a disk.
const RATIO: u64 = 500;
const RATIO_FROM: u64 = 32 << 20;

/// Whether [`decode`] would change a file that starts with `head`.
pub fn needs_decoding(head: &[u8]) -> bool {
    let head = &head[..head.len().min(SNIFF)];
    head.starts_with(GZIP) || head.starts_with(ZIP) || Encoding::of(head).is_some()
}

/// Writes `input` to `out` unpacked, and with UTF-16 and EBCDIC as UTF-8. A line break follows each member of a zip.
pub fn decode(input: impl Read, out: &mut impl Write, limits: &Limits) -> Result<(), ReadError> {
    let counter = ByteCounter { limits, layers: Default::default() };
    counter.unpack(&mut Counted { inner: input, counter: &counter, depth: 0, format: None }, out, 0).map_err(|error| {
        // A refusal travels up through the decompressors as an I/O error.
        error.downcast().unwrap_or_else(ReadError::Io)
    })
}

/// Counts the bytes of the file, of what its outermost archive holds, and of all that lies deeper.
struct ByteCounter<'a> {
    limits: &'a Limits,
    layers: [Cell<u64>; 3],
}

impl ByteCounter<'_> {
    fn add(&self, depth: usize, bytes: usize) -> Result<(), ReadError> {
        let layer = &self.layers[depth.min(2)];
        layer.set(layer.get() + bytes as u64);
        if layer.get() > self.limits.file_size {
            Err(ReadError::FileTooLarge(self.limits.file_size))
        } else if layer.get() > RATIO_FROM.max(self.layers[0].get().saturating_mul(RATIO)) {
            Err(ReadError::Bomb(RATIO))
        } else {
            Ok(())
        }
    }

    fn unpack(&self, input: &mut dyn Read, out: &mut dyn Write, depth: usize) -> io::Result<()> {
        let mut head = Vec::with_capacity(SNIFF);
        input.take(SNIFF as u64).read_to_end(&mut head)?;
        let mut input = BufReader::with_capacity(CHUNK, head.chain(input));
        if !head.starts_with(GZIP) && !head.starts_with(ZIP) {
            return encoding::transcode(Encoding::of(&head), &mut input, out);
        }
        if depth >= self.limits.nesting {
            return Err(io::Error::other(ReadError::TooDeep(self.limits.nesting)));
        }
        let depth = depth + 1;
        if head.starts_with(GZIP) {
            let inner = Gzip(Some(GzDecoder::new(input)));
            self.unpack(&mut Counted { inner, counter: self, depth, format: Some("gzip") }, out, depth)
        } else {
            self.unzip(&mut input, out, depth)
        }
    }

    fn unzip(&self, input: &mut dyn Read, out: &mut dyn Write, depth: usize) -> io::Result<()> {
        let refuse = |error: ZipError| match error {
            ZipError::Io(error) => archive_error("zip", error),
            error => io::Error::other(ReadError::Damaged { format: "zip", cause: error.to_string() }),
        };
        let mut spool = tempfile::spooled_tempfile(ZIP_IN_MEMORY);
        io::copy(input, &mut spool)?;
        let mut archive = ZipArchive::new(spool).map_err(refuse)?;
        for index in 0..archive.len() {
            let inner = archive.by_index(index).map_err(refuse)?;
            // macOS adds its own notes on each file.
            let name = inner.name_raw();
            if inner.is_dir() || name.starts_with(b"__MACOSX/") || name.ends_with(b".DS_Store") {
                continue;
            }
            self.unpack(&mut Counted { inner, counter: self, depth, format: Some("zip") }, out, depth)?;
            out.write_all(b"\n")?;
        }
        Ok(())
    }
}

/// One layer's bytes, counted against the limits. Its errors are told apart from those of the layers beneath.
struct Counted<'a, R> {
    inner: R,
    counter: &'a ByteCounter<'a>,
    depth: usize,
    /// The file itself has none.
    format: Option<&'static str>,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.inner.read(buffer).map_err(|error| match self.format {
            _ if error.kind() == io::ErrorKind::Interrupted => error,
            Some(format) => archive_error(format, error),
            None => io::Error::other(ReadError::Io(error)),
        })?;
        self.counter.add(self.depth, len).map_err(io::Error::other)?;
        Ok(len)
    }
}

/// Reports an error as damage to the archive, unless it came from beneath or from the system.
fn archive_error(format: &'static str, error: io::Error) -> io::Error {
    let from_beneath = error.get_ref().is_some_and(|cause| cause.is::<ReadError>());
    let from_system = error.raw_os_error().is_some() && error.kind() != io::ErrorKind::InvalidInput;
    if from_beneath || from_system {
        return error;
    }
    io::Error::other(ReadError::Damaged { format, cause: error.to_string() })
}

/// A gzip file's members as one stream. Unlike `MultiGzDecoder`, it accepts padding after the last.
struct Gzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let len = member.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            let more = skip_padding(member.get_mut())?;
            self.0 = self.0.take().filter(|_| more).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Says whether anything follows the padding.
fn skip_padding(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        let padding = bytes.iter().take_while(|byte| matches!(byte, 0 | 0x1a | b'\r' | b'\n' | b' ')).count();
        if padding == 0 {
            return Ok(!bytes.is_empty());
        }
        input.consume(padding);
    }
}
