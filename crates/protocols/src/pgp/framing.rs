//! The outside of an OpenPGP message, looked at with no key: its form and its packet lengths.
//!
//! This tells a message that is cut short from one that is damaged without giving away anything about the plaintext,
//! and before Sequoia 2.3 sees it, which panics on some cuts.

use std::io::{self, BufRead, Read};

use memchr::memmem;

use super::OpenError;

pub(super) const BEGIN: &[u8] = b"-----BEGIN PGP MESSAGE";
/// How much text may come before the armor.
const MAX_PREAMBLE: usize = 16 * 1024;
/// Session keys and signatures are kept in memory, and a few bytes of compressed data can hold millions.
pub(super) const MAX_PACKETS: usize = 128;
pub(super) const MAX_PACKET: u32 = 64 * 1024;

/// The first byte of a compressed packet that states no length, which is how GnuPG starts what it only signs.
const OPEN_ENDED_COMPRESSION: u8 = 0xa3;

/// How many of a file's first bytes `Framing::of` wants.
pub const SNIFF: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Binary,
    Armored,
    ClearSigned,
}

impl Framing {
    /// `None` for anything but an OpenPGP message, X12 in any encoding included.
    pub fn of(start: &[u8]) -> Option<Self> {
        let text = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
        if text.starts_with(BEGIN) {
            Some(Self::Armored)
        } else if text.starts_with(b"-----BEGIN PGP SIGNED MESSAGE") {
            Some(Self::ClearSigned)
        } else {
            // A session key, a signature or its announcement, compressed data, a marker.
            matches!(tag(*start.first()?), 1..=4 | 8 | 10).then_some(Self::Binary)
        }
    }
}

/// Where the armor starts, if it follows other text, such as a banner. X12 is never skipped as such text.
pub(super) fn armor_after_text(start: &[u8]) -> Option<usize> {
    let start = &start[..start.len().min(MAX_PREAMBLE)];
    let at = memmem::find_iter(start, b"-----BEGIN PGP ").find(|&at| Framing::of(&start[at..]).is_some())?;
    let is_isa = |four: &[u8]| four.starts_with(b"ISA") && !four[3].is_ascii_alphanumeric() && four[3] != b' ';
    (!start[..at].windows(4).any(is_isa)).then_some(at)
}

/// The length of a binary message, without the padding that some senders leave after it.
/// It inflates at most `limit` bytes to find that.
pub fn message_length(input: impl BufRead, limit: u64) -> Result<u64, OpenError> {
    let mut input = input.take(u64::MAX);
    let (mut end, mut has_content, mut was_open_ended) = (0, false, false);
    while let Some(first) = input.by_ref().bytes().next().transpose()? {
        let tag = match first {
            0 | 0x1a | b'\r' | b'\n' | b' ' => continue,
            ..0x80 => return Err(OpenError::Damaged("other data follows the message".into())),
            _ => tag(first),
        };
        if was_open_ended {
            // Sequoia would take it for the rest of the compressed packet, and drop it in silence.
            return Err(OpenError::several());
        }
        was_open_ended = first == OPEN_ENDED_COMPRESSION;
        match if was_open_ended {
            skip_compressed(&mut input, limit)
        } else {
            io::copy(&mut Body::new(first, &mut input), &mut io::sink()).map(drop)
        } {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(OpenError::CutShort),
            other => other?,
        }
        // No message ends in a session key, a signature's announcement or a marker.
        has_content = !matches!(tag, 1 | 3 | 4 | 10);
        end = u64::MAX - input.limit();
    }
    if has_content { Ok(end) } else { Err(OpenError::CutShort) }
}

/// Whether these packets are a message, and not only signatures.
pub(super) fn has_content(mut packets: &[u8]) -> bool {
    while let Some((&first, rest)) = packets.split_first() {
        packets = rest;
        if !matches!(tag(first), 2 | 10) {
            return tag(first) != 0;
        } else if io::copy(&mut Body::new(first, &mut packets), &mut io::sink()).is_err() {
            break;
        }
    }
    false
}

/// A packet's kind from its first byte, in the new format or the old. 0 means that it is not a packet.
pub(super) fn tag(first: u8) -> u8 {
    match first {
        0xc0.. => first & 0x3f,
        0x80.. => (first >> 2) & 0x0f,
        _ => 0,
    }
}

/// Only its compressed stream tells where such a packet ends. If that cannot be read, opening the message says why.
fn skip_compressed(input: &mut impl BufRead, limit: u64) -> io::Result<()> {
    let stream: Box<dyn Read> = match number(input, 1)? {
        1 => Box::new(flate2::bufread::DeflateDecoder::new(&mut *input)),
        2 => Box::new(flate2::bufread::ZlibDecoder::new(&mut *input)),
        3 => Box::new(bzip2::bufread::BzDecoder::new(&mut *input)),
        _ => Box::new(&mut *input),
    };
    // The packets around the content take some bytes too.
    let most = limit.saturating_add(limit / 64 + (1 << 20));
    if !io::copy(&mut stream.take(most), &mut io::sink()).is_ok_and(|size| size < most) {
        io::copy(input, &mut io::sink())?;
    }
    Ok(())
}

/// The body of the packet whose first byte was just read, in any form of length (RFC 4880 section 4.2).
pub(super) struct Body<R> {
    first: u8,
    input: R,
    /// What is left of the current piece.
    left: u64,
    is_last: bool,
}

impl<R: Read> Body<R> {
    pub(super) fn new(first: u8, input: R) -> Self {
        Self { first, input, left: 0, is_last: false }
    }
}

impl<R: Read> Read for Body<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let input = &mut self.input;
        if self.left == 0 && !self.is_last {
            (self.left, self.is_last) = match self.first {
                ..0xc0 if self.first & 3 == 3 => return input.read(buffer),
                ..0xc0 => (number(input, 1 << (self.first & 3))?, true),
                _ => match number(input, 1)? {
                    short @ ..=191 => (short, true),
                    high @ 192..=223 => (((high - 192) << 8) + number(input, 1)? + 192, true),
                    power @ 224..=254 => (1 << (power & 0x1f), false),
                    _ => (number(input, 4)?, true),
                },
            };
        }
        let count = input.take(self.left).read(buffer)?;
        if count == 0 && self.left > 0 && !buffer.is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.left -= count as u64;
        Ok(count)
    }
}

fn number(input: &mut impl Read, bytes: usize) -> io::Result<u64> {
    let mut big_endian = [0; 8];
    input.read_exact(&mut big_endian[8 - bytes..])?;
    Ok(u64::from_be_bytes(big_endian))
}
