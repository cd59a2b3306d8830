//! The bytes of the input that are read but not yet used, and the place where they start.

use std::io::{self, Read};

use crate::excerpt::Place;
use crate::limits::ReadError;

/// Reads start small, for the sake of small files, and grow to a size that still fits the processor's cache.
const FIRST_READ: usize = 16 << 10;
const LARGEST_READ: usize = 256 << 10;

pub(super) struct Window<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    place: Place,
    at_end: bool,
    file_size: u64,
}

impl<'a> Window<'a> {
    pub fn new(input: &'a mut dyn Read, file_size: u64) -> Self {
        Self { input, buffer: Vec::new(), start: 0, end: 0, place: Place::default(), at_end: false, file_size }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    pub fn place(&self) -> Place {
        self.place
    }

    /// Reads until there are `len` bytes, and says whether the input had so many.
    #[inline]
    pub fn ensure(&mut self, len: usize) -> Result<bool, ReadError> {
        while self.end - self.start < len {
            if !self.fill()? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Reads once more, and says whether there was anything.
    pub fn fill(&mut self) -> Result<bool, ReadError> {
        if self.at_end {
            return Ok(false);
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let so_far = self.place.offset + self.end as u64;
        let wanted = so_far.clamp(FIRST_READ as u64, LARGEST_READ as u64) as usize;
        if self.buffer.len() < self.end + wanted / 4 {
            self.buffer.resize(self.end + wanted, 0);
        }
        let stop = self.buffer.len().min(self.end + wanted);
        let len = loop {
            match self.input.read(&mut self.buffer[self.end..stop]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => break result?,
            }
        };
        if so_far + len as u64 > self.file_size {
            return Err(ReadError::FileTooLarge(self.file_size));
        }
        self.end += len;
        self.at_end = len == 0;
        Ok(len > 0)
    }

    pub fn skip(&mut self, len: usize) {
        self.place = self.place.after(&self.bytes()[..len]);
        self.start += len;
    }

    /// The first `len` bytes. A large set leaves with the buffer, so that it is never in memory twice.
    pub fn take(&mut self, len: usize) -> Vec<u8> {
        const LARGE: usize = 8 << 20;
        let start = self.start;
        self.skip(len);
        if len < LARGE || start > 0 {
            return self.buffer[start..self.start].to_vec();
        }
        let rest = self.bytes().to_vec();
        (self.start, self.end) = (0, rest.len());
        let mut taken = std::mem::replace(&mut self.buffer, rest);
        taken.truncate(len);
        taken
    }
}
