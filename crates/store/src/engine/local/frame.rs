//! One frame of the journal: the changes of one group commit, which count whole or not at all.
//!
//! | Bytes | Holds |
//! |---|---|
//! | 4 | `MPJ2` |
//! | 4 | The length of all that follows the next field |
//! | 4 | Its CRC-32 |
//! | 4 | In a segment's first frame, the length of the segment before, so that a cut between two frames shows |
//! | 4 | The length of the rows |
//! | 4 | Their CRC-32, by which they can be salvaged when a value is damaged |
//! | 1 | 1 if the rows are compressed |
//! | | The values that are not inline, each with its own CRC-32 in its row |
//! | | The rows, as in `entries` |
//!
//! The frame's two CRCs also cover its position, so that a copy of a frame inside an archived file is not taken for one.
//!
//! Format 1 wrote `MPJ1` and the next two fields. Then each change is the key's length, the value's length (all ones
//! for a deletion), the key and the value.

use std::io;

use bytes::Bytes;

use super::entries::{Entry, Place, Position, number, unpack};
use crate::engine::{Changes, size_of_changes};
use crate::packing::{compress, compress_fast};

/// How the frames of both formats start.
pub const MAGIC: &[u8] = b"MPJ";
/// What the formats share of the header.
pub const PREFIX: usize = 12;
/// The size of a frame with no changes.
pub const HEADER: usize = 25;
/// A frame with so many rows is bulk work.
pub const BULK_FRAME: usize = 1000;
/// Fewer bytes of rows gain too little from compression.
const WORTH_PACKING: usize = 4096;

pub struct Frame {
    pub place: Place,
    bytes: Bytes,
    /// Known without unpacking, in a frame that was just encoded.
    rows: Option<Bytes>,
}

impl Frame {
    pub fn encode(start: Position, previous_segment: u32, changes: &Changes) -> io::Result<Self> {
        let (mut bytes, mut rows) = (vec![0; HEADER], Vec::with_capacity(size_of_changes(changes) + 5 * changes.len()));
        bytes.reserve(rows.capacity());
        for (key, value) in changes {
            let entry = match value {
                None => Entry::Deleted,
                Some(value) if Entry::fits_inline(value) => Entry::Inline(value),
                Some(value) => {
                    let place = Place::of(start.plus(bytes.len()), value);
                    bytes.extend_from_slice(value);
                    Entry::InJournal(place)
                }
            };
            entry.write(key, &mut rows);
        }
        let compress = if changes.len() >= BULK_FRAME { compress_fast } else { compress };
        let packed = (rows.len() >= WORTH_PACKING).then(|| compress(&rows)).transpose()?;
        let stored = packed.as_ref().unwrap_or(&rows);
        bytes.extend_from_slice(stored);
        let length = u32::try_from(bytes.len()).map_err(|_| io::Error::other("one commit has more than 4 GiB"))?;
        bytes[..4].copy_from_slice(b"MPJ2");
        let (body, rows_checksum) = (length - PREFIX as u32, checksum(start, stored));
        for (at, number) in [(4, body), (12, previous_segment), (16, stored.len() as u32), (20, rows_checksum)] {
            bytes[at..at + 4].copy_from_slice(&number.to_le_bytes());
        }
        bytes[24] = packed.is_some().into();
        let checksum = checksum(start, &bytes[PREFIX..]);
        bytes[8..PREFIX].copy_from_slice(&checksum.to_le_bytes());
        // The index keeps parts of the rows, and with them all of their memory.
        rows.shrink_to_fit();
        Ok(Self { place: Place { start, length, checksum }, bytes: bytes.into(), rows: Some(rows.into()) })
    }

    /// What a header says of its frame.
    pub fn place_of(start: Position, header: &[u8]) -> Option<Place> {
        let length = number(header, 4)?.checked_add(PREFIX as u32)?;
        let place = Place { start, length, checksum: number(header, 8)? };
        matches!(header.strip_prefix(MAGIC)?, [b'1' | b'2', ..]).then_some(place)
    }

    /// The whole, undamaged frame with which `bytes` begins, if it was written at `start`.
    pub fn intact(start: Position, bytes: &Bytes) -> Option<Self> {
        let frame = Self::unverified(start, bytes)?;
        let is_intact = frame.place.checksum == checksum(start, &frame.bytes[PREFIX..]);
        // The checksum does not cover the format's digit.
        let fits_format = || match frame.is_format_1() {
            true => !frame.has_sound_rows() && frame.changes_1(|_, _| ()).is_some(),
            false => frame.has_sound_rows(),
        };
        (is_intact && fits_format()).then_some(frame)
    }

    /// A damaged frame whose rows are sound.
    pub fn remains(start: Position, bytes: &Bytes) -> Option<Self> {
        Self::unverified(start, bytes)
            .filter(|frame| !frame.is_format_1() && frame.has_sound_rows())
            .filter(|frame| (frame.bytes[24] == 1) == frame.stored_rows().and_then(unpack).is_some())
    }

    fn unverified(start: Position, bytes: &Bytes) -> Option<Self> {
        let place = Self::place_of(start, bytes).filter(|place| place.length as usize <= bytes.len())?;
        Some(Self { place, bytes: bytes.slice(..place.length as usize), rows: None })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn previous_segment(&self) -> Option<u64> {
        number(&self.bytes, 12).filter(|_| !self.is_format_1() && self.place.start.offset == 0).map(u64::from)
    }

    pub fn rows(&self) -> crate::Result<Bytes> {
        let decoded = || {
            if self.is_format_1() {
                let mut rows = Vec::new();
                return self.changes_1(|key, entry| entry.write(key, &mut rows)).map(|()| rows.into());
            }
            let stored = self.stored_rows()?;
            if self.bytes[24] == 1 { unpack(stored) } else { Some(Bytes::copy_from_slice(stored)) }
        };
        self.rows.clone().or_else(decoded).ok_or_else(|| crate::Error::Damaged {
            what: format!("segment {} of the journal", self.place.start.segment),
            detail: format!("the frame at byte {} cannot be unpacked", self.place.start.offset),
        })
    }

    /// The value of an entry of this frame.
    pub fn value<'a>(&'a self, entry: &'a [u8]) -> Option<&'a [u8]> {
        match Entry::read(entry)? {
            Entry::Deleted => None,
            Entry::Inline(value) => Some(value),
            Entry::InJournal(place) => {
                let at = place.start.offset.checked_sub(self.place.start.offset)? as usize;
                self.bytes.get(at..)?.get(..place.length as usize)
            }
        }
    }

    fn is_format_1(&self) -> bool {
        self.bytes[MAGIC.len()] == b'1'
    }

    fn stored_rows(&self) -> Option<&[u8]> {
        let body = self.bytes.get(HEADER..)?;
        body.get(body.len().checked_sub(number(&self.bytes, 16)? as usize)?..)
    }

    fn has_sound_rows(&self) -> bool {
        self.stored_rows().is_some_and(|rows| number(&self.bytes, 20) == Some(checksum(self.place.start, rows)))
    }

    fn changes_1(&self, mut visit: impl FnMut(&[u8], Entry)) -> Option<()> {
        let mut at = PREFIX;
        while at < self.bytes.len() {
            let (key_length, value_length) = (number(&self.bytes, at)?, number(&self.bytes, at + 4)?);
            let key = self.bytes.get(at + 8..at + 8 + key_length as usize)?;
            at += 8 + key.len();
            if value_length == u32::MAX {
                visit(key, Entry::Deleted);
                continue;
            }
            let value = self.bytes.get(at..at + value_length as usize)?;
            match Entry::fits_inline(value) {
                true => visit(key, Entry::Inline(value)),
                false => visit(key, Entry::InJournal(Place::of(self.place.start.plus(at), value))),
            }
            at += value.len();
        }
        Some(())
    }
}

fn checksum(start: Position, body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&start.to_bytes());
    hasher.update(body);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_that_points_outside_its_frame_has_no_value() {
        let start = Position { segment: 1, offset: 50 };
        let frame = Frame::encode(start, 0, &Changes::from([(vec![1], Some(vec![7; 100].into()))])).unwrap();
        let value_at = |offset| {
            let mut row = Vec::new();
            Entry::InJournal(Place::of(Position { offset, ..start }, &[7; 100])).write(&[], &mut row);
            frame.value(&row[4..]).map(<[u8]>::to_vec)
        };
        assert_eq!([50 + HEADER as u64, 49, u64::MAX].map(value_at), [Some(vec![7; 100]), None, None]);
    }

    #[test]
    fn a_frame_whose_format_digit_is_damaged_is_not_read_as_the_other_format() {
        // As format 1, the header is a change that ends 21 bytes into the value, and another reaches to the end.
        let mut value = vec![0; 100];
        value[25] = 100 - 29 + 26;
        let start = Position::start_of(1);
        let sound = Frame::encode(start, 0, &Changes::from([(vec![1], Some(value.into()))])).unwrap();
        let mut bytes = sound.bytes().to_vec();
        bytes[MAGIC.len()] = b'1';
        let bytes = Bytes::from(bytes);
        assert!(Frame::unverified(start, &bytes).unwrap().changes_1(|_, _| ()).is_some());
        assert!(Frame::intact(start, &bytes).is_none());
    }
}
