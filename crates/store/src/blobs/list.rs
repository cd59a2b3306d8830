//! The list of a large blob's blocks, which is its row. It says where each block is stored and what its checksum is.
//!
//! The row is the form, the head's length in two bytes, the head, each block's stored length and CRC-32, and a CRC-32
//! of all that and of the blob's own. Numbers are little-endian.

use std::ops::Range;

use bytes::{Buf, BufMut, Bytes};

/// The original bytes in a block. One is read, verified and decompressed as a whole.
pub const BLOCK: usize = 64 << 10;
/// The row holds a copy of so many first bytes. Every set is read with its ISA and GS, which then cost no block, and
/// outlive damage to the first.
pub const HEAD: usize = 512;

/// A small blob's row starts with zstd's magic number, which is neither of these.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// The original bytes.
    Plain = 1,
    /// A zstd frame for each block, so that `zstd -d` gives the original too.
    Compressed = 2,
}

impl Form {
    pub fn of(row: &[u8]) -> Option<Self> {
        [Self::Plain, Self::Compressed].into_iter().find(|form| row.first() == Some(&(*form as u8)))
    }
}

pub struct BlockList {
    pub form: Form,
    pub head: Vec<u8>,
    /// Where each ends among the stored bytes, and the CRC-32 of its stored bytes.
    blocks: Vec<(u64, u32)>,
}

impl BlockList {
    pub fn new(form: Form, head: Vec<u8>) -> Self {
        Self { form, head, blocks: Vec::new() }
    }

    pub fn push(&mut self, length: u32, crc32: u32) {
        self.blocks.push((self.stored_size() + u64::from(length), crc32));
    }

    pub fn count(&self) -> usize {
        self.blocks.len()
    }

    pub fn stored_size(&self) -> u64 {
        self.blocks.last().map_or(0, |(end, _)| *end)
    }

    /// A block's place among the stored bytes, and its checksum.
    pub fn block(&self, number: usize) -> (Range<u64>, u32) {
        let (end, crc32) = self.blocks[number];
        (number.checked_sub(1).map_or(0, |before| self.blocks[before].0)..end, crc32)
    }

    pub fn to_row(&self, blob_crc32: u32) -> Bytes {
        let mut row = vec![self.form as u8];
        row.put_u16_le(self.head.len() as u16);
        row.put_slice(&self.head);
        for (place, crc32) in (0..self.count()).map(|number| self.block(number)) {
            row.put_u32_le((place.end - place.start) as u32);
            row.put_u32_le(crc32);
        }
        row.put_u32_le(seal(&row, blob_crc32));
        row.into()
    }

    /// None if the row is damaged, or is another blob's.
    pub fn from_row(row: &[u8], size: u64, blob_crc32: u32) -> Option<Self> {
        let row = unsealed(row, blob_crc32)?;
        let (length, rest) = row.get(1..)?.split_first_chunk()?;
        let (head, mut blocks) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
        let mut list = Self::new(Form::of(row)?, head.to_vec());
        while blocks.len() >= 8 {
            list.push(blocks.get_u32_le(), blocks.get_u32_le());
        }
        (list.count() as u64 == size.div_ceil(BLOCK as u64)).then_some(list)
    }
}

/// A row without the checksum at its end, if that is right.
pub fn unsealed(row: &[u8], blob_crc32: u32) -> Option<&[u8]> {
    let (row, sum) = row.split_last_chunk()?;
    (u32::from_le_bytes(*sum) == seal(row, blob_crc32)).then_some(row)
}

pub fn seal(row: &[u8], blob_crc32: u32) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(blob_crc32);
    hasher.update(row);
    hasher.finalize()
}
