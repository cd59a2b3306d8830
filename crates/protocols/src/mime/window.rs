//! A buffered reader that can look a chosen distance ahead, which `BufReader` cannot promise.

use std::cell::RefCell;
use std::io::{self, BufRead, Read};

/// Small messages never pay for a large buffer: it doubles whenever a read fills it, up to [`LARGEST`].
const SMALLEST: usize = 16 * 1024;
const LARGEST: usize = 256 * 1024;

/// As many as the layers of a signed and encrypted message use at once.
const SPARES: usize = 12;

thread_local! {
    static SPARE: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// One of the smallest size is used again as it is. Clearing new ones would write fifteen times a small message's bytes.
struct Buffer(Vec<u8>);

impl Drop for Buffer {
    fn drop(&mut self) {
        let keep = |spare: &RefCell<Vec<_>>| {
            if self.0.len() == SMALLEST && spare.borrow().len() < SPARES {
                spare.borrow_mut().push(std::mem::take(&mut self.0));
            }
        };
        SPARE.try_with(keep).ok();
    }
}

pub struct Window<R> {
    source: R,
    buffer: Buffer,
    start: usize,
    end: usize,
}

impl<R: Read> Window<R> {
    pub fn new(source: R) -> Self {
        Self { source, buffer: Buffer(SPARE.with_borrow_mut(Vec::pop).unwrap_or_default()), start: 0, end: 0 }
    }

    /// Bytes that were looked at and not consumed are lost.
    pub fn into_inner(self) -> R {
        self.source
    }

    /// The unread bytes at hand: at least `wanted`, unless the source has ended.
    pub fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        if self.end - self.start < wanted {
            let was_full = self.end == self.buffer.0.len();
            self.buffer.0.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            let grown = if was_full { (self.buffer.0.len() * 2).clamp(SMALLEST, LARGEST) } else { 0 };
            self.buffer.0.resize(self.buffer.0.len().max(grown).max(wanted), 0);
            while self.end < wanted {
                match self.source.read(&mut self.buffer.0[self.end..]) {
                    Ok(0) => break,
                    Ok(count) => self.end += count,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(&self.buffer.0[self.start..self.end])
    }
}

impl<R: Read> BufRead for Window<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.start = (self.start + count).min(self.end);
    }
}

impl<R: Read> Read for Window<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end && out.len() >= SMALLEST {
            return self.source.read(out);
        }
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}
