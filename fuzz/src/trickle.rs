//! A reader that gives its bytes a few at a time, so that every edge of a buffer is crossed.

use std::io::{self, Read};

pub struct Trickle<'a>(&'a [u8], usize);

impl<'a> Trickle<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes, 1 + bytes.len() % 61)
    }
}

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(self.1 as u64).read(out)
    }
}
