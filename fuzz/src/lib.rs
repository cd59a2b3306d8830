//! One function for each parser. It takes any bytes, and panics if the parser does or if a promise is broken.
//!
//! The product has no library, so its source files are compiled here under the module names that they have there.

mod config;
mod edi;
mod formats;
mod transport;
#[path = "../../src/usage/mod.rs"]
mod usage;
#[path = "../../src/x12/mod.rs"]
mod x12;

use std::io::{self, Read};

pub use edi::{usage, x12};
pub use formats::csv;
pub use transport::{cms, mdn, mime, naesb};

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
