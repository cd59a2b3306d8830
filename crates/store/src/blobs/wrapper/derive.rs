//! Finds the recipe for a message, in one pass over it and over its file.

use std::io::{self, BufRead, Read};

use common::Encryption;
use memchr::memmem;
use openssl::nid::Nid;

use super::recipe::{Recipe, Step};
use super::{STEP, Sealed, Sealing};
use crate::Content;

/// So many bytes in a row do not agree by chance.
const ANCHOR: usize = 16;
/// The most bytes of its own that a message may have in one place, and in its whole recipe.
const LONGEST_OWN: usize = 32 << 10;
const LONGEST_RECIPE: usize = 512 << 10;
/// Triple DES encrypts about 25 MB a second, and the sender waits meanwhile.
const LARGEST_IN_TRIPLE_DES: u64 = 64 << 20;

/// With the message's CRC-32. None if the message does not carry the file as it is.
pub fn derive(
    mut message: Content,
    mut file: Content,
    encryption: Option<Encryption>,
) -> io::Result<Option<(Recipe, u32)>> {
    let sealing = match encryption {
        None => Some(Sealing::default()),
        Some(encryption) if encryption.cipher == Nid::DES_EDE3_CBC.as_raw() && file.size() > LARGEST_IN_TRIPLE_DES => {
            None
        }
        Some(encryption) => sealing_of(encryption, file.size(), file.fill_buf()?),
    };
    let Some(sealing) = sealing else { return Ok(None) };
    let (mut sealed, mut crc32) = (Sealed::new(&sealing)?, crc32fast::Hasher::new());
    let mut ours = Ahead::new(|buffer: &mut [u8]| sealed.read(&mut file, buffer));
    let mut theirs =
        Ahead::new(|buffer: &mut [u8]| message.read(buffer).inspect(|count| crc32.update(&buffer[..*count])));
    let (mut steps, mut size) = (Vec::<Step>::new(), 0);
    while let (Some(anchor), ahead) = (ours.peek(ANCHOR)?.get(..ANCHOR), theirs.peek(LONGEST_OWN)?)
        && let Some(at) = memmem::find(&ahead[..ahead.len().min(LONGEST_OWN)], anchor)
    {
        let (own, mut length) = (ahead[..at].to_vec(), 0);
        theirs.start += at;
        while let same @ 1.. = common_length(ours.peek(1)?, theirs.peek(1)?) {
            (ours.start, theirs.start, length) = (ours.start + same, theirs.start + same, length + same as u64);
        }
        // BER cuts a long string into pieces of one length, each with the same few bytes before it.
        match steps.last_mut().filter(|last| last.own == own && last.length == length) {
            Some(last) => last.times += 1,
            None => {
                size += own.len() + 20;
                steps.push(Step { own, length, times: 1 });
            }
        }
        if size > LONGEST_RECIPE {
            return Ok(None);
        }
    }
    let own = theirs.peek(LONGEST_OWN)?.to_vec();
    if steps.is_empty() || own.len() >= LONGEST_OWN {
        return Ok(None);
    }
    steps.push(Step { own, length: 0, times: 1 });
    Ok(Some((Recipe { sealing, steps }, crc32.finalize())))
}

/// Finds the file, which has `size` bytes and begins with `start`, in what was encrypted.
fn sealing_of(encryption: Encryption, size: u64, start: &[u8]) -> Option<Sealing> {
    let Encryption { cipher, key, iv, mut head, mut tail, length } = encryption;
    head.truncate(memmem::find(&head, start.get(..4 * ANCHOR)?)?);
    let after = length.checked_sub(head.len() as u64 + size)?;
    let after = tail.split_off((tail.len() as u64).checked_sub(after)? as usize);
    Some(Sealing { cipher: Some(Nid::from_raw(cipher)), key, iv, before: head, after })
}

fn common_length(a: &[u8], b: &[u8]) -> usize {
    let whole: usize = a.chunks(256).zip(b.chunks(256)).take_while(|(a, b)| a == b).map(|(a, _)| a.len()).sum();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

/// A reader's next bytes, from `start` on.
struct Ahead<F> {
    read: F,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl<F: FnMut(&mut [u8]) -> io::Result<usize>> Ahead<F> {
    fn new(read: F) -> Self {
        Self { read, buffer: vec![0; LONGEST_OWN + STEP], start: 0, end: 0 }
    }

    /// At least `count` bytes, unless they end first.
    fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        if self.end - self.start < count {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
            while self.end < count
                && let more @ 1.. = (self.read)(&mut self.buffer[self.end..])?
            {
                self.end += more;
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }
}
