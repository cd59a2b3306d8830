//! An input file, decompressed and decoded. Its compression and encoding are detected from its content.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use tempfile::SpooledTempFile;
use x12::{Limits, ReadError};

use super::ImportError;
use super::workbook::{Workbook, is_workbook};

const IN_MEMORY: usize = 4 << 20;
const BUFFER: usize = 128 << 10;
const BOM: &[u8] = b"\xef\xbb\xbf";

/// It can be read more than once. Text is UTF-8 or Windows-1252.
pub(super) enum ImportFile<R> {
    Plain(R),
    Decoded(SpooledTempFile),
    Workbook(Box<Workbook<R>>),
}

impl<R: Read + Seek> ImportFile<R> {
    /// `file` names one that is not the input itself.
    pub(super) fn open(mut input: R, file: Option<&Path>, limits: &Limits) -> Result<Self, ImportError> {
        let size = input.seek(SeekFrom::End(0))?;
        if size > limits.file_size {
            return Err(ImportError::of_reading(file, ReadError::FileTooLarge(limits.file_size)));
        }
        input.rewind()?;
        let (head, refuse) = (head(&mut input, x12::SNIFF)?, |error| ImportError::of_workbook(file, error));
        // A workbook is a zip, which must not be unpacked like one.
        if is_workbook(&head, &mut input).map_err(refuse)? {
            return Ok(Self::Workbook(Box::new(Workbook::open(input, size, limits).map_err(refuse)?)));
        }
        if !x12::needs_decoding(&head) {
            return Ok(Self::Plain(input));
        }
        input.rewind()?;
        let mut decoded = tempfile::spooled_tempfile(IN_MEMORY);
        x12::decode(input, &mut decoded, limits).map_err(|error| ImportError::of_reading(file, error))?;
        Ok(Self::Decoded(decoded))
    }

    /// The text from its start, after any byte-order mark. A workbook has none apart from its sheets.
    pub(super) fn rewound(&mut self) -> io::Result<impl BufRead> {
        let input: Box<dyn Read> = match self {
            Self::Plain(input) => Box::new(input.rewind().map(|()| input)?),
            Self::Decoded(decoded) => Box::new(decoded.rewind().map(|()| decoded)?),
            Self::Workbook(_) => Box::new(io::empty()),
        };
        let mut input = BufReader::with_capacity(BUFFER, input);
        while input.fill_buf()?.starts_with(BOM) {
            input.consume(BOM.len());
        }
        Ok(input)
    }
}

pub(super) fn head(input: &mut impl Read, size: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    input.take(size as u64).read_to_end(&mut head)?;
    Ok(head)
}

pub(super) const UNKNOWN_ENCODING: &str = "the text is neither UTF-8 nor Windows-1252; save the file as UTF-8";

/// UTF-8, with any byte that is not that read as Windows-1252. `None` for a run of such bytes, which no Western word
/// has: it is in a code page that the file does not name.
pub(super) fn text(bytes: &[u8]) -> Option<Cow<'_, str>> {
    const FOREIGN_RUN: usize = 4;
    if let Ok(text) = str::from_utf8(bytes) {
        return Some(Cow::Borrowed(text));
    }
    if bytes.split(u8::is_ascii).any(|run| run.len() >= FOREIGN_RUN && str::from_utf8(run).is_err()) {
        return None;
    }
    Some(
        bytes
            .utf8_chunks()
            .flat_map(|chunk| [chunk.valid().into(), x12::text(chunk.invalid())])
            .collect::<String>()
            .into(),
    )
}
