//! Writes ASN.1. Small values are DER. Content is DER too while it fits in memory, and indefinite-length BER beyond.

use std::io::{self, Write};

pub(super) const INTEGER: u8 = 0x02;
pub(super) const OCTET_STRING: u8 = 0x04;
pub(super) const OID: u8 = 0x06;
pub(super) const UTC_TIME: u8 = 0x17;
pub(super) const GENERALIZED_TIME: u8 = 0x18;
pub(super) const SEQUENCE: u8 = 0x30;
pub(super) const SET: u8 = 0x31;
pub(super) const CONSTRUCTED: u8 = 0x20;
/// `[0] IMPLICIT OCTET STRING`.
pub(super) const IMPLICIT_STRING: u8 = 0x80;
pub(super) const NULL: &[u8] = &[0x05, 0];
pub(super) const INDEFINITE: u8 = 0x80;

/// The most content that is held back to learn its length, and so the size of a piece of longer content.
const PIECE: usize = 1024 * 1024;

/// The tag `[number]` of a constructed value.
pub(super) const fn context(number: u8) -> u8 {
    0xa0 | number
}

fn header(tag: u8, len: usize) -> Vec<u8> {
    let digits = &len.to_be_bytes()[len.leading_zeros() as usize / 8..];
    if len < 0x80 { vec![tag, len as u8] } else { [&[tag, 0x80 | digits.len() as u8], digits].concat() }
}

pub(super) fn value(tag: u8, contents: &[&[u8]]) -> Vec<u8> {
    let mut encoded = header(tag, contents.iter().map(|piece| piece.len()).sum());
    contents.iter().for_each(|piece| encoded.extend_from_slice(piece));
    encoded
}

pub(super) fn oid(contents: &[u8]) -> Vec<u8> {
    value(OID, &[contents])
}

/// For numbers under 128.
pub(super) fn integer(number: u8) -> Vec<u8> {
    value(INTEGER, &[&[number]])
}

pub(super) fn algorithm(id: &[u8], parameters: &[u8]) -> Vec<u8> {
    value(SEQUENCE, &[&oid(id), parameters])
}

/// A constructed value around the content: its tag, and its encoded fields that come before the content.
pub(super) type Frame = (u8, Vec<u8>);

/// Writes one string of unknown length inside nested frames.
pub(super) struct Framed<'a> {
    out: &'a mut dyn Write,
    /// Outermost first.
    frames: Vec<Frame>,
    tag: u8,
    held: Vec<u8>,
    streaming: bool,
}

impl<'a> Framed<'a> {
    pub(super) fn new(out: &'a mut dyn Write, frames: Vec<Frame>, tag: u8) -> Self {
        Self { out, frames, tag, held: Vec::new(), streaming: false }
    }

    /// Closes every frame. `trailer` is the encoded fields that follow the innermost one.
    pub(super) fn finish(mut self, trailer: &[u8]) -> io::Result<()> {
        if self.streaming {
            self.write_piece()?;
            return self.out.write_all(&[&[0; 4], trailer, &vec![0; 2 * (self.frames.len() - 1)]].concat());
        }
        let mut front = header(self.tag, self.held.len());
        for (depth, (tag, fields)) in self.frames.iter().rev().enumerate() {
            let len = fields.len() + front.len() + self.held.len() + if depth > 0 { trailer.len() } else { 0 };
            front = [&header(*tag, len)[..], fields, &front].concat();
        }
        [&front[..], &self.held, trailer].iter().try_for_each(|bytes| self.out.write_all(bytes))
    }

    fn write_piece(&mut self) -> io::Result<()> {
        if !std::mem::replace(&mut self.streaming, true) {
            for (tag, fields) in &self.frames {
                self.out.write_all(&[&[*tag, INDEFINITE], &fields[..]].concat())?;
            }
            self.out.write_all(&[self.tag | CONSTRUCTED, INDEFINITE])?;
        }
        self.out.write_all(&header(OCTET_STRING, self.held.len()))?;
        self.out.write_all(&self.held)?;
        self.held.clear();
        Ok(())
    }
}

impl Write for Framed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.held.len() == PIECE && !bytes.is_empty() {
            self.write_piece()?;
        }
        let count = bytes.len().min(PIECE - self.held.len());
        self.held.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
