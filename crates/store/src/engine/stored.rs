//! A large blob's bytes as an engine keeps them: not verified, and not decompressed.

use crate::error::{Error, Result};

type ReadAt = dyn Fn(&mut [u8], u64) -> Result<usize> + Send + Sync;

pub struct Stored {
    /// Where an operator finds it.
    name: String,
    read_at: Box<ReadAt>,
}

impl Stored {
    /// `read_at` may give fewer bytes than fit, and gives none at the end.
    pub(super) fn new(name: String, read_at: impl Fn(&mut [u8], u64) -> Result<usize> + Send + Sync + 'static) -> Self {
        Self { name, read_at: Box::new(read_at) }
    }

    /// Fills the buffer, unless the bytes end first.
    pub fn read_at(&self, buffer: &mut [u8], at: u64) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match (self.read_at)(&mut buffer[filled..], at + filled as u64)? {
                0 => break,
                count => filled += count,
            }
        }
        Ok(filled)
    }

    pub fn require_end(&self, size: u64) -> Result<()> {
        match self.read_at(&mut [0], size)? {
            0 => Ok(()),
            _ => Err(self.damaged(format!("it has more than its {size} bytes"))),
        }
    }

    pub fn damaged(&self, detail: String) -> Error {
        Error::Damaged { what: self.name.clone(), detail }
    }
}
