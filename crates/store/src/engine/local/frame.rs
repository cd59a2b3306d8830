//! One frame of the journal: the changes of one group commit, which count whole or not at all.
//!
//! A frame is `MPJ1`, the body's length and a CRC-32, then the body. Each change in the body is the key's length,
//! the value's length (all ones for a deletion), the key and the value. Numbers are 32 bits, little-endian. The CRC
//! also covers the frame's position, so that a copy of a frame inside an archived file is not taken for one.

use crate::engine::{Changes, size_of_changes};

pub const MAGIC: &[u8; 4] = b"MPJ1";
pub const HEADER: usize = 12;
const DELETED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: u32,
    pub offset: u64,
}

impl Position {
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

    fn plus(self, bytes: usize) -> Self {
        Self { offset: self.offset + bytes as u64, ..self }
    }
}

pub struct Frame {
    pub start: Position,
    pub bytes: Vec<u8>,
}

pub struct Change<'a> {
    pub key: &'a [u8],
    /// The value, and where in the journal it is.
    pub value: Option<(&'a [u8], Position)>,
}

impl Frame {
    pub fn encode(start: Position, changes: &Changes) -> Self {
        let size = size_of_changes(changes) + 8 * changes.len();
        let mut bytes = Vec::with_capacity(HEADER + size);
        bytes.extend_from_slice(MAGIC);
        bytes.extend_from_slice(&(size as u32).to_le_bytes());
        bytes.extend_from_slice(&[0; 4]);
        for (key, value) in changes {
            bytes.extend_from_slice(&(key.len() as u32).to_le_bytes());
            bytes.extend_from_slice(&value.as_ref().map_or(DELETED, |value| value.len() as u32).to_le_bytes());
            bytes.extend_from_slice(key);
            bytes.extend_from_slice(value.as_deref().unwrap_or_default());
        }
        let checksum = checksum(start, &bytes[HEADER..]);
        bytes[8..HEADER].copy_from_slice(&checksum.to_le_bytes());
        Self { start, bytes }
    }

    /// The length of the frame that this header starts.
    pub fn length(header: &[u8]) -> Option<usize> {
        Some(HEADER + number(header.strip_prefix(MAGIC)?)? as usize)
    }

    /// Whether `bytes` begins with a whole, undamaged frame that was written at `start`.
    pub fn is_intact(start: Position, bytes: &[u8]) -> bool {
        let body = Self::length(bytes).and_then(|length| bytes.get(HEADER..length));
        body.is_some_and(|body| number(&bytes[8..]) == Some(checksum(start, body)))
    }

    pub fn end(&self) -> Position {
        self.start.plus(self.bytes.len())
    }

    pub fn changes(&self) -> impl Iterator<Item = Change<'_>> {
        let mut at = HEADER;
        std::iter::from_fn(move || {
            let (key_length, value_length) = (number(self.bytes.get(at..)?)?, number(self.bytes.get(at + 4..)?)?);
            let key = self.bytes.get(at + 8..at + 8 + key_length as usize)?;
            at += 8 + key.len();
            if value_length == DELETED {
                return Some(Change { key, value: None });
            }
            let value = (self.bytes.get(at..at + value_length as usize)?, self.start.plus(at));
            at += value.0.len();
            Some(Change { key, value: Some(value) })
        })
    }
}

pub fn number(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().map(|chunk| u32::from_le_bytes(*chunk))
}

fn checksum(start: Position, body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&start.to_bytes());
    hasher.update(body);
    hasher.finalize()
}
