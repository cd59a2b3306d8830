//! The outside of an OpenPGP message, looked at with no key: its form and its packet lengths.
//!
//! This tells a message that is cut short from one that is damaged without giving away anything about the plaintext,
//! and before Sequoia 2.3 sees it, which panics on some cuts.

use std::io::{self, BufRead, Read};

use super::OpenError;

pub(super) const BEGIN: &[u8] = b"-----BEGIN PGP MESSAGE";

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
        match if was_open_ended { skip_compressed(&mut input, limit) } else { skip_body(first, &mut input) } {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(OpenError::CutShort),
            other => other?,
        }
        // No message ends in a session key, a signature's announcement or a marker.
        has_content = !matches!(tag, 1 | 3 | 4 | 10);
        end = u64::MAX - input.limit();
    }
    if has_content { Ok(end) } else { Err(OpenError::CutShort) }
}

/// A packet's kind from its first byte, in the new format or the old. 0 means that it is not a packet.
fn tag(first: u8) -> u8 {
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

/// RFC 4880 section 4.2.
fn skip_body(first: u8, input: &mut impl BufRead) -> io::Result<()> {
    loop {
        let (length, is_last) = match first {
            ..0xc0 if first & 3 == 3 => return io::copy(input, &mut io::sink()).map(drop),
            ..0xc0 => (number(input, 1 << (first & 3))?, true),
            _ => match number(input, 1)? {
                short @ ..=191 => (short, true),
                high @ 192..=223 => (((high - 192) << 8) + number(input, 1)? + 192, true),
                power @ 224..=254 => (1 << (power & 0x1f), false),
                _ => (number(input, 4)?, true),
            },
        };
        if io::copy(&mut input.take(length), &mut io::sink())? < length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        } else if is_last {
            return Ok(());
        }
    }
}

fn number(input: &mut impl Read, bytes: usize) -> io::Result<u64> {
    let mut big_endian = [0; 8];
    input.read_exact(&mut big_endian[8 - bytes..])?;
    Ok(u64::from_be_bytes(big_endian))
}
