//! Puts edited text back into the UTF-16 or EBCDIC of the file that it was decoded from.

use std::io::{self, BufRead, Read, Write};

use encoding_rs::UTF_16BE;

use super::encoding::{CP037, Encoding};
use super::{GZIP, SNIFF, ZIP};

/// `edited` is what [`decode`](super::decode) made of `original`, with some characters exchanged for others of their
/// length. Every other character keeps its bytes. The content of an archive is written as it is.
pub fn encode_like(mut original: impl BufRead, mut edited: impl BufRead, out: &mut impl Write) -> io::Result<()> {
    let mut head = Vec::with_capacity(SNIFF);
    original.by_ref().take(SNIFF as u64).read_to_end(&mut head)?;
    let Some(encoding) = Encoding::of(&head).filter(|_| !head.starts_with(GZIP) && !head.starts_with(ZIP)) else {
        return io::copy(&mut edited, out).map(drop);
    };
    let (mark, rest) = head.split_at(if matches!(head[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) { 2 } else { 0 });
    out.write_all(mark)?;
    let mut original = rest.chain(original);
    while let Some(character) = next_character(&mut edited)? {
        match encoding {
            Encoding::Utf16(order) => {
                for unit in character.encode_utf16(&mut [0; 2]) {
                    let mut bytes = [0; 2];
                    original.read_exact(&mut bytes)?;
                    // That stands for half of a character.
                    if character != char::REPLACEMENT_CHARACTER {
                        bytes = if order == UTF_16BE { unit.to_be_bytes() } else { unit.to_le_bytes() };
                    }
                    out.write_all(&bytes)?;
                }
            }
            Encoding::Ebcdic => {
                let mut byte = [0];
                original.read_exact(&mut byte)?;
                // Its own byte comes first, because a line feed has two.
                let is_it = |byte: &u8| char::from(CP037[usize::from(*byte)]) == character;
                out.write_all(&[byte.into_iter().chain(0..=255).find(is_it).ok_or(io::ErrorKind::InvalidData)?])?;
            }
        }
    }
    // A file may end in the middle of a character.
    io::copy(&mut original, out).map(drop)
}

fn next_character(utf8: &mut impl BufRead) -> io::Result<Option<char>> {
    let Some(&first) = utf8.fill_buf()?.first() else { return Ok(None) };
    let bytes = &mut [0; 4][..first.leading_ones().clamp(1, 4) as usize];
    utf8.read_exact(bytes)?;
    Ok(str::from_utf8(bytes).map_err(io::Error::other)?.chars().next())
}
