//! The outside of an OpenPGP message, looked at with no key: its form and its packet lengths.
//!
//! This tells a message that is cut short from one that is damaged without giving away anything about the plaintext,
//! and before Sequoia 2.3 sees it, which panics on some cuts.

use std::io::{self, BufRead, Read};

use super::OpenError;

pub(super) const BEGIN: &[u8] = b"-----BEGIN PGP MESSAGE";

/// How many of a file's first bytes `Form::of` wants.
pub const SNIFF: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Binary,
    Armored,
    ClearSigned,
}

impl Form {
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
pub(super) fn length(input: impl BufRead) -> Result<u64, OpenError> {
    let mut input = input.take(u64::MAX);
    let (mut end, mut has_content) = (0, false);
    while let Some(first) = input.by_ref().bytes().next().transpose()? {
        let tag = match first {
            0 | 0x1a | b'\r' | b'\n' | b' ' => continue,
            ..0x80 => return Err(OpenError::Damaged("other data follows the message".into())),
            _ => tag(first),
        };
        match skip_body(first, &mut input) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Err(OpenError::CutShort),
            other => other?,
        }
        // No message ends in a session key, a signature's announcement or a marker.
        has_content = !matches!(tag, 1 | 3 | 4 | 10);
        end = u64::MAX - input.limit();
    }
    if has_content { Ok(end) } else { Err(OpenError::CutShort) }
}

/// A packet's kind from its first byte, in the new format or the old. 0 is no packet.
fn tag(first: u8) -> u8 {
    match first {
        0xc0.. => first & 0x3f,
        0x80.. => (first >> 2) & 0x0f,
        _ => 0,
    }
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
