//! Reads ASN.1 BER, and so DER, from a stream: definite or indefinite lengths, and strings in any number of pieces.
//!
//! A length is never believed before its bytes have come, and nesting is bounded, so no input costs much memory.

use std::io::{self, BufRead, Read};

use super::der::{self, CONSTRUCTED, INDEFINITE};
use crate::smime::failure::{Failure, Layer};

/// Far more than any CMS structure needs.
const MAX_DEPTH: usize = 24;
/// For all but the content, which is streamed.
const MAX_FIELD: usize = 256 * 1024;

/// An AlgorithmIdentifier.
pub(super) struct Algorithm {
    pub(super) oid: Vec<u8>,
    /// In DER; empty when absent.
    pub(super) parameters: Vec<u8>,
}

pub struct Reader<R> {
    source: R,
    /// Names what is damaged, in errors.
    layer: Layer,
    position: u64,
    /// Where each value that we are inside ends. An indefinite one ends in two zero bytes.
    ends: Vec<Option<u64>>,
    /// The depth outside the string that `Read` is giving, and the bytes left of its current piece.
    string_depth: usize,
    piece_left: u64,
}

impl<R: BufRead> Reader<R> {
    pub fn new(source: R, layer: Layer) -> Self {
        Self { source, layer, position: 0, ends: Vec::new(), string_depth: usize::MAX, piece_left: 0 }
    }

    pub(super) fn damaged(&self, how: &'static str) -> io::Error {
        Failure::Damaged { layer: self.layer, how }.into()
    }

    /// The tag of the next value, or `None` at the end of the one that we are inside.
    pub(super) fn next_tag(&mut self) -> io::Result<Option<u8>> {
        match self.ends.last() {
            Some(&Some(end)) if self.position == end => Ok(None),
            Some(&Some(end)) if self.position > end => Err(self.damaged("a value is longer than what holds it")),
            Some(None) => self.peek().map(|tag| Some(tag).filter(|&tag| tag != 0)),
            _ => self.peek().map(Some),
        }
    }

    pub(super) fn enter(&mut self, tag: u8) -> io::Result<()> {
        let len = self.header(tag)?;
        self.push(len)
    }

    /// Skips the rest of the value that we are inside.
    pub(super) fn leave(&mut self) -> io::Result<()> {
        while self.next_tag()?.is_some() {
            self.skip()?;
        }
        if self.ends.pop() == Some(None) && [self.byte()?, self.byte()?] != [0, 0] {
            return Err(self.damaged("a value does not end where it should"));
        }
        Ok(())
    }

    /// Leaves every value, and gives back what follows them.
    pub(super) fn finish(mut self) -> io::Result<R> {
        while !self.ends.is_empty() {
            self.leave()?;
        }
        Ok(self.source)
    }

    pub(super) fn skip(&mut self) -> io::Result<()> {
        let tag = self.peek()?;
        match self.header(tag)? {
            Some(len) => self.copy(len, &mut io::sink()),
            None => self.push(None).and_then(|()| self.leave()),
        }
    }

    /// Skips an optional field.
    pub(super) fn skip_if(&mut self, tag: u8) -> io::Result<()> {
        if self.next_tag()? == Some(tag) { self.skip() } else { Ok(()) }
    }

    /// The contents of a small value. Those of an indefinite one are given with definite lengths.
    pub(super) fn contents(&mut self, tag: u8) -> io::Result<Vec<u8>> {
        let mut contents = Vec::new();
        if let Some(len) = self.header(tag)? {
            self.check_field(len)?;
            self.copy(len, &mut contents)?;
            return Ok(contents);
        }
        self.push(None)?;
        while let Some(tag) = self.next_tag()? {
            contents.extend(self.encoded(tag)?);
            self.check_field(contents.len() as u64)?;
        }
        self.leave()?;
        Ok(contents)
    }

    /// A small value with its tag and length.
    pub(super) fn encoded(&mut self, tag: u8) -> io::Result<Vec<u8>> {
        Ok(der::value(tag, &[&self.contents(tag)?]))
    }

    pub(super) fn algorithm(&mut self) -> io::Result<Algorithm> {
        self.enter(der::SEQUENCE)?;
        let oid = self.contents(der::OID)?;
        let parameters = self.next_tag()?.map(|tag| self.encoded(tag)).transpose()?.unwrap_or_default();
        self.leave()?;
        Ok(Algorithm { oid, parameters })
    }

    /// Starts on a string, whose bytes `Read` then gives. It must be read to its end.
    pub(super) fn begin_string(&mut self, tag: u8) -> io::Result<()> {
        self.string_depth = self.ends.len();
        self.begin_piece(tag)
    }

    /// A small string.
    pub(super) fn string(&mut self, tag: u8) -> io::Result<Vec<u8>> {
        self.begin_string(tag)?;
        let mut bytes = Vec::new();
        self.by_ref().take(MAX_FIELD as u64 + 1).read_to_end(&mut bytes)?;
        self.check_field(bytes.len() as u64)?;
        Ok(bytes)
    }

    fn begin_piece(&mut self, tag: u8) -> io::Result<()> {
        if self.next_tag()? == Some(tag | CONSTRUCTED) {
            return self.enter(tag | CONSTRUCTED);
        }
        self.piece_left = self.header(tag)?.unwrap_or_default();
        Ok(())
    }

    /// Reads a tag and gives the length, or `None` if that is indefinite.
    fn header(&mut self, tag: u8) -> io::Result<Option<u64>> {
        if self.next_tag()? != Some(tag) {
            return Err(self.damaged("a field is missing or of the wrong type"));
        }
        self.byte()?;
        match self.byte()? {
            INDEFINITE if tag & CONSTRUCTED != 0 => Ok(None),
            len @ ..0x80 => Ok(Some(len.into())),
            digits @ 0x81..=0x88 => {
                (0x80..digits).try_fold(0, |len, _| Ok(len << 8 | u64::from(self.byte()?))).map(Some)
            }
            _ => Err(self.damaged("a length cannot be read")),
        }
    }

    fn push(&mut self, len: Option<u64>) -> io::Result<()> {
        if self.ends.len() == MAX_DEPTH {
            return Err(self.damaged("its ASN.1 nesting is deeper than the limit of 24"));
        }
        self.ends.push(len.map(|len| self.position.saturating_add(len)));
        Ok(())
    }

    fn check_field(&self, len: u64) -> io::Result<()> {
        if len > MAX_FIELD as u64 { Err(self.damaged("a field is longer than the limit of 256 KiB")) } else { Ok(()) }
    }

    fn copy(&mut self, len: u64, out: &mut impl io::Write) -> io::Result<()> {
        let copied = io::copy(&mut self.source.by_ref().take(len), out)?;
        self.position += copied;
        if copied < len { Err(self.cut_short()) } else { Ok(()) }
    }

    fn peek(&mut self) -> io::Result<u8> {
        self.source.fill_buf()?.first().copied().ok_or_else(|| self.cut_short())
    }

    fn byte(&mut self) -> io::Result<u8> {
        let byte = self.peek()?;
        self.source.consume(1);
        self.position += 1;
        Ok(byte)
    }

    fn cut_short(&self) -> io::Error {
        self.damaged("it is cut short")
    }
}

impl<R: BufRead> Read for Reader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.piece_left == 0 {
            if self.ends.len() <= self.string_depth {
                return Ok(0);
            }
            match self.next_tag()? {
                Some(_) => self.begin_piece(der::OCTET_STRING)?,
                None => self.leave()?,
            }
        }
        let most = usize::try_from(self.piece_left).map_or(out.len(), |left| left.min(out.len()));
        let count = self.source.read(&mut out[..most])?;
        if count == 0 && most > 0 {
            return Err(self.cut_short());
        }
        self.piece_left -= count as u64;
        self.position += count as u64;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn string_in_sequence(ber: &[u8]) -> io::Result<Vec<u8>> {
        let mut reader = Reader::new(ber, Layer::Envelope);
        reader.enter(der::SEQUENCE)?;
        let string = reader.string(der::OCTET_STRING)?;
        assert!(reader.finish()?.is_empty());
        Ok(string)
    }

    #[test]
    fn definite_and_indefinite_forms_read_the_same() {
        for ber in [
            &b"\x30\x05\x04\x03abc"[..],
            b"\x30\x84\0\0\0\x06\x04\x81\x03abc",
            b"\x30\x80\x24\x80\x04\x01a\x04\x00\x24\x04\x04\x02bc\0\0\x30\x80\x05\0\0\0\0\0",
        ] {
            assert_eq!(string_in_sequence(ber).unwrap(), b"abc");
        }
    }

    #[test]
    fn bad_lengths_and_deep_nesting_are_named() {
        let deep = [&b"\x30\x80"[..], &b"\x24\x80".repeat(100_000)].concat();
        for (ber, cause) in [
            (&b"\x30\x03\x04\x03abc"[..], "longer than what holds it"),
            (b"\x30\x80\x04\x88\xff\xff\xff\xff\xff\xff\xff\xffabc", "cut short"),
            (b"\x30\x80\x04\x80", "length cannot be read"),
            (&deep, "limit of 24"),
        ] {
            let error = string_in_sequence(ber).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
