//! A message that only wraps a file that is archived too, such as a signed and encrypted AS2 message. Kept as it came, it
//! would take more room than the file itself, and could not be compressed. So its row is a recipe that makes the same
//! bytes again: the file's, encrypted with the message's own key, with the message's other bytes between them.
//!
//! `derive` finds the recipe by comparing what it gives with every byte of the message. If anything differs, the message
//! is kept as it came. `reader` follows a recipe. The message and the file must have the same owners.

mod derive;
mod reader;
mod recipe;

use std::io::{self, BufRead, Read};

use common::Encryption;
use openssl::nid::Nid;
use openssl::symm::{Cipher, Crypter, Mode};

pub use self::derive::derive;
pub use self::reader::Reader;
pub use self::recipe::Recipe;

/// The bytes that are encrypted at a time.
const STEP: usize = 64 << 10;

/// Says that an arrival's last piece of evidence, which has this label, has its payload inside it.
pub struct Wrapper {
    pub label: &'static str,
    pub encryption: Option<Encryption>,
}

/// What turns a file into the bytes that a message carries of it. Without a cipher those are the file's own.
#[derive(Default)]
struct Sealing {
    cipher: Option<Nid>,
    key: Vec<u8>,
    iv: Vec<u8>,
    /// What was encrypted with the file, such as its headers and its signature.
    before: Vec<u8>,
    after: Vec<u8>,
}

/// A file as its message carries it, short of a last block with padding.
struct Sealed {
    crypter: Option<Crypter>,
    /// What is left of `Sealing::before` and `Sealing::after`.
    around: [Vec<u8>; 2],
    ready: Vec<u8>,
    given: usize,
}

impl Sealed {
    fn new(sealing: &Sealing) -> io::Result<Self> {
        let begin = |cipher| {
            let cipher =
                Cipher::from_nid(cipher).ok_or_else(|| io::Error::other("OpenSSL lacks the message's cipher"))?;
            io::Result::Ok(Crypter::new(cipher, Mode::Encrypt, &sealing.key, Some(&sealing.iv))?)
        };
        let around = [sealing.before.clone(), sealing.after.clone()];
        Ok(Self { crypter: sealing.cipher.map(begin).transpose()?, around, ready: Vec::new(), given: 0 })
    }

    /// Goes on from where `file` is.
    fn read(&mut self, file: &mut impl BufRead, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(crypter) = &mut self.crypter else { return file.read(buffer) };
        while self.given == self.ready.len() {
            let ([before, after], own) = (&mut self.around, file.fill_buf()?);
            let (around, own) = match own {
                _ if !before.is_empty() => (std::mem::take(before), &[][..]),
                [] => (std::mem::take(after), own),
                _ => (Vec::new(), &own[..own.len().min(STEP)]),
            };
            let (plain, used) = (if own.is_empty() { &around[..] } else { own }, own.len());
            if plain.is_empty() {
                return Ok(0);
            }
            // With room for a block that was held back.
            self.ready.resize(plain.len() + 32, 0);
            let count = crypter.update(plain, &mut self.ready)?;
            self.ready.truncate(count);
            self.given = 0;
            file.consume(used);
        }
        let count = (&self.ready[self.given..]).read(buffer)?;
        self.given += count;
        Ok(count)
    }
}
