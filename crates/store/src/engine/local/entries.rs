//! Rows as the journal's frames and the index both keep them: a key with its entry, one after another, in key order.
//!
//! A row is the key's length and the entry's, in 16 bits each, then the key and the entry. An entry is empty for a
//! deletion, and otherwise a tag and then the value or its place in the journal. Numbers are little-endian.

use bytes::Bytes;

use crate::error::Result;
use crate::packing;

const INLINE: u8 = 0;
const IN_JOURNAL: u8 = 1;

/// A key and its entry.
pub type Pair = (Bytes, Bytes);
pub type Pairs<'a> = Box<dyn Iterator<Item = Result<Pair>> + 'a>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: u32,
    pub offset: u64,
}

impl Position {
    pub fn start_of(segment: u32) -> Self {
        Self { segment, offset: 0 }
    }

    pub fn to_bytes(self) -> [u8; 12] {
        let mut bytes = [0; 12];
        bytes[..4].copy_from_slice(&self.segment.to_le_bytes());
        bytes[4..].copy_from_slice(&self.offset.to_le_bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (segment, rest) = bytes.split_first_chunk()?;
        Some(Self { segment: u32::from_le_bytes(*segment), offset: u64::from_le_bytes(*rest.first_chunk()?) })
    }

    pub fn plus(self, bytes: usize) -> Self {
        Self { offset: self.offset + bytes as u64, ..self }
    }
}

/// Where some bytes are, and their CRC-32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub start: Position,
    pub length: u32,
    pub checksum: u32,
}

impl Place {
    pub const SIZE: usize = 20;

    pub fn of(start: Position, bytes: &[u8]) -> Self {
        Self { start, length: bytes.len() as u32, checksum: crc32fast::hash(bytes) }
    }

    pub fn end(self) -> Position {
        self.start.plus(self.length as usize)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        [&self.start.to_bytes()[..], &self.length.to_le_bytes(), &self.checksum.to_le_bytes()].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Some(Self { start: Position::from_bytes(bytes)?, length: number(bytes, 12)?, checksum: number(bytes, 16)? })
    }
}

pub enum Entry<'a> {
    Deleted,
    Inline(&'a [u8]),
    InJournal(Place),
}

impl<'a> Entry<'a> {
    /// JSON packs well with its neighbors. Anything else is archived bytes, which are worth keeping only once.
    pub fn fits_inline(value: &[u8]) -> bool {
        value.len() <= 64 || matches!(value[0], b'{' | b'[') && value.len() <= 16 << 10
    }

    pub fn read(entry: &'a [u8]) -> Option<Self> {
        match entry {
            [] => Some(Self::Deleted),
            [INLINE, value @ ..] => Some(Self::Inline(value)),
            [IN_JOURNAL, place @ ..] => Place::from_bytes(place).map(Self::InJournal),
            _ => None,
        }
    }

    pub fn write(&self, key: &[u8], rows: &mut Vec<u8>) {
        match self {
            Self::Deleted => push(rows, key, &[]),
            Self::Inline(value) => push(rows, key, &[&[INLINE], value]),
            Self::InJournal(place) => push(rows, key, &[&[IN_JOURNAL], &place.to_bytes()]),
        }
    }
}

/// The entry is given in parts.
pub fn push(rows: &mut Vec<u8>, key: &[u8], entry: &[&[u8]]) {
    rows.extend_from_slice(&(key.len() as u16).to_le_bytes());
    rows.extend_from_slice(&(entry.iter().map(|part| part.len()).sum::<usize>() as u16).to_le_bytes());
    rows.extend_from_slice(key);
    entry.iter().for_each(|part| rows.extend_from_slice(part));
}

pub fn size_of_row(key: &[u8], entry: &[u8]) -> usize {
    4 + key.len() + entry.len()
}

pub fn rows_of(mut rows: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    std::iter::from_fn(move || {
        let (&[a, b, c, d], rest) = rows.split_first_chunk()?;
        let (key, rest) = rest.split_at_checked(u16::from_le_bytes([a, b]).into())?;
        let entry;
        (entry, rows) = rest.split_at_checked(u16::from_le_bytes([c, d]).into())?;
        Some((key, entry))
    })
}

pub fn number(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().map(|chunk| u32::from_le_bytes(*chunk))
}

/// For bytes that have passed their checksum.
pub fn unpack(packed: &[u8]) -> Option<Bytes> {
    let size = u32::try_from(zstd::zstd_safe::get_frame_content_size(packed).ok()??).ok()?;
    packing::decompress(packed, size as usize).ok().map(Bytes::from)
}
