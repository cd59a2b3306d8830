//! Reads a large blob. No byte leaves before its block has passed its checksum, and a damaged block fails only the
//! reads that need it.

use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use super::list::{BLOCK, BlockList, Form};
use crate::engine::Stored;
use crate::error::{Error, Result};
use crate::spool::position_after;

/// The most that is fetched at once. Fetches start at one block, and double while the reading goes straight on.
const LONGEST_FETCH: usize = 1 << 20;

pub struct Reader {
    stored: Stored,
    list: Arc<BlockList>,
    size: u64,
    at: u64,
    /// Stored bytes that are not verified yet, and where they start.
    fetched: (Vec<u8>, u64),
    /// The last two blocks by number, the latest first. A set's envelope is often in another block than the set.
    recent: [(Option<usize>, Vec<u8>); 2],
}

impl Reader {
    pub fn new(stored: Stored, list: Arc<BlockList>, size: u64) -> Self {
        Self { stored, list, size, at: 0, fetched: Default::default(), recent: Default::default() }
    }

    /// Verifies every stored byte.
    pub fn verify(&mut self) -> Result<()> {
        (0..self.list.count()).try_for_each(|number| self.verified(number).map(drop))?;
        self.fetched = Default::default();
        self.stored.require_end(self.list.stored_size())
    }

    fn original(&self, number: usize) -> Range<u64> {
        let start = number as u64 * BLOCK as u64;
        start..self.size.min(start + BLOCK as u64)
    }

    fn damaged(&self, number: usize, fault: &str) -> Error {
        let Range { start, end } = self.original(number);
        self.stored.damaged(format!("the block with bytes {start} to {} of the original {fault}", end - 1))
    }

    /// Where in `fetched` a block's stored bytes are.
    fn verified(&mut self, number: usize) -> Result<Range<usize>> {
        let ((place, crc32), (bytes, start)) = (self.list.block(number), &mut self.fetched);
        let (length, end) = ((place.end - place.start) as usize, *start + bytes.len() as u64);
        if place.start < *start || place.end > end {
            let ahead = if (*start..=end).contains(&place.start) { LONGEST_FETCH.min(2 * bytes.len()) } else { 0 };
            *start = place.start;
            bytes.resize(length.max(ahead), 0);
            let mut count = self.stored.read_at(bytes, place.start);
            if matches!(count, Err(Error::Damaged { .. })) {
                // The bad sector may lie in a later block.
                count = self.stored.read_at(&mut bytes[..length], place.start);
            }
            bytes.truncate(*count.as_ref().unwrap_or(&0));
            count?;
        }
        let from = (place.start - *start) as usize;
        match bytes.get(from..from + length).map(crc32fast::hash) {
            Some(found) if found == crc32 => Ok(from..from + length),
            Some(_) => Err(self.damaged(number, "fails its checksum")),
            None => Err(self.damaged(number, "is missing")),
        }
    }

    /// Makes a block the first of `recent`.
    fn load(&mut self, number: usize) -> Result<()> {
        if self.recent[0].0 != Some(number) {
            self.recent.swap(0, 1);
        }
        if self.recent[0].0 == Some(number) {
            return Ok(());
        }
        let (place, original) = (self.verified(number)?, self.original(number));
        let (stored, (held, block)) = (&self.fetched.0[place], &mut self.recent[0]);
        *held = None;
        block.resize((original.end - original.start) as usize, 0);
        let length = match self.list.form {
            Form::Plain => (&stored[..]).read(block),
            Form::Compressed => zstd::bulk::decompress_to_buffer(stored, block),
        };
        if length.ok() != Some(block.len()) {
            return Err(self.damaged(number, "cannot be decompressed"));
        }
        *held = Some(number);
        Ok(())
    }
}

impl BufRead for Reader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.at >= self.size {
            return Ok(&[]);
        } else if self.at < self.list.head.len() as u64 {
            return Ok(&self.list.head[self.at as usize..]);
        }
        self.load((self.at / BLOCK as u64) as usize).map_err(io::Error::other)?;
        Ok(&self.recent[0].1[(self.at % BLOCK as u64) as usize..])
    }

    fn consume(&mut self, count: usize) {
        self.at += count as u64;
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if buffer.is_empty() { 0 } else { self.fill_buf()?.read(buffer)? };
        self.consume(count);
        Ok(count)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.at = position_after(to, self.at, self.size)?;
        Ok(self.at)
    }
}
