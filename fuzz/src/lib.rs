//! One function for each parser. It takes any bytes, and panics if the parser does or if a promise is broken.

mod as2;
mod edi;
mod import;
mod mime;
mod naesb;

use std::io::{self, Read};

pub use as2::{cms, mdn};
pub use edi::{usage, x12};
pub use import::csv;
pub use mime::mime;
pub use naesb::naesb;

/// Gives its bytes a few at a time, so that every edge of a buffer is crossed.
struct Trickle<'a>(&'a [u8], usize);

impl<'a> Trickle<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self(bytes, 1 + bytes.len() % 61)
    }
}

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.by_ref().take(self.1 as u64).read(out)
    }
}
