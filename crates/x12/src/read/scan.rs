//! Finds the envelope segments, without splitting what lies between them.
//!
//! Every envelope tag starts with S, G or I, and usage data has few of those letters, so a vector search for them
//! passes over most of a set. The limits on sets and segments are enforced here, the same for any size of read.

use memchr::{memchr2, memchr3_iter, memrchr};

use super::opening::{self, LOOKAHEAD, Opening};
use super::window::Window;
use crate::delimiters::{Delimiter, Delimiters, is_break, unwrapped};
use crate::limits::{Limits, ReadError};
use crate::segment::Tag;

/// How far into a file its first ISA may lie.
pub(super) const LONGEST_TITLE: u64 = 1 << 20;

pub(super) struct Scanner<'a> {
    pub window: Window<'a>,
    pub limits: Limits,
}

/// A segment's length without its terminator, and with it. The two are equal if it has none.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub content: usize,
    pub whole: usize,
}

impl Scanner<'_> {
    /// Skips titles, footers and padding up to where X12 starts, but gives up past the offset `latest`.
    pub fn next_opening(&mut self, latest: u64) -> Result<Option<Opening>, ReadError> {
        let mut starts_word = true;
        while self.window.ensure(LOOKAHEAD)? || !self.window.bytes().is_empty() {
            if self.window.place().offset > latest {
                return Err(ReadError::NoStart(latest));
            }
            let bytes = self.window.bytes();
            if let Some(opening) = opening::opening(bytes, starts_word) {
                return Ok(Some(opening));
            }
            let passed = memchr2(b'I', b'S', &bytes[1..]).map_or(bytes.len(), |at| at + 1);
            starts_word = !bytes[passed - 1].is_ascii_alphanumeric();
            self.window.skip(passed);
        }
        Ok(None)
    }

    /// Skips to the next segment, and returns its tag. The file may end instead.
    pub fn next_tag(&mut self, delimiters: &Delimiters) -> Result<Option<Tag>, ReadError> {
        loop {
            self.window.ensure(LOOKAHEAD)?;
            let bytes = self.window.bytes();
            match delimiters.gap_len(bytes) {
                0 => return Ok((!bytes.is_empty()).then(|| tag_at(bytes, delimiters))),
                gap => self.window.skip(gap),
            }
        }
    }

    /// Where the segment that starts at `from` ends: at its terminator, or where the interchange broke off.
    pub fn segment_extent(&mut self, from: usize, delimiters: &Delimiters) -> Result<Extent, ReadError> {
        let (limit, mut at) = (self.limits.segment_size, from);
        loop {
            let bytes = self.window.bytes();
            let hit = memchr2(delimiters.terminator.last(), b'I', &bytes[at..]);
            at = hit.map_or(bytes.len(), |hit| at + hit);
            let content = hit.and_then(|_| delimiters.terminator.at_end_of(&bytes[from..=at]));
            if content.unwrap_or(at - from) > limit {
                return Err(ReadError::SegmentTooLong(limit));
            } else if let Some(content) = content {
                return Ok(Extent { content, whole: at + 1 - from });
            }
            let broke_off = if hit.is_some() { at > from && self.has_isa_at(at)? } else { !self.window.fill()? };
            if broke_off {
                return Ok(Extent { content: at - from, whole: at - from });
            }
            at += usize::from(hit.is_some());
        }
    }

    /// An IEA may lack its terminator, and padding or another file may follow it even so.
    pub fn iea_extent(&mut self, delimiters: &Delimiters) -> Result<Extent, ReadError> {
        let bytes = self.window.bytes();
        let head = &bytes[..bytes.len().min(64)];
        if let Some(second) = delimiters.element.find_all(head).nth(1) {
            let content = second.end + head[second.end..].iter().take_while(|byte| byte.is_ascii_digit()).count();
            let terminator = delimiters.terminator.find_all(&bytes[..bytes.len().min(128)]).next();
            let terminated = terminator.is_some_and(|found| {
                bytes.get(content..found.start).is_none_or(|between| between.iter().all(u8::is_ascii_whitespace))
            });
            if content - second.end == 9 && !terminated {
                return Ok(Extent { content, whole: content });
            }
        }
        self.segment_extent(0, delimiters)
    }

    /// A whole interchange may follow one that broke off in mid-segment. No name can pass for a padded ISA.
    fn has_isa_at(&mut self, at: usize) -> Result<bool, ReadError> {
        self.window.ensure(at + LOOKAHEAD)?;
        Ok(matches!(opening::isa(&self.window.bytes()[at..]), Some(Ok(isa)) if isa.padded))
    }

    /// The length of what starts here, up to the end of an SE or else the start of another envelope segment.
    pub fn set_len(&mut self, delimiters: &Delimiters) -> Result<usize, ReadError> {
        let (mut at, mut measured) = (1, 0);
        let is_in_word = |byte: u8| byte.is_ascii_uppercase() && byte != delimiters.terminator.last();
        loop {
            let bytes = self.window.bytes();
            // Only an ISA may begin in mid-word. Most hits are the S of a time code, or lie in a name.
            let may_go_on = |next: &u8| matches!(next, b'S' | b'T' | b'E') || is_break(*next);
            let may_begin = |&hit: &usize| {
                bytes.get(at + hit + 1).is_none_or(may_go_on)
                    && (bytes[at + hit] == b'I' || !is_in_word(bytes[at + hit - 1]))
            };
            let hit = memchr3_iter(b'S', b'G', b'I', &bytes[at..]).find(may_begin);
            at = hit.map_or(bytes.len(), |hit| at + hit);
            measured = self.check_limits(measured, at, delimiters.terminator)?;
            if hit.is_none() {
                if self.window.fill()? {
                    continue;
                }
                return Ok(at);
            }
            match self.envelope_tag(at, delimiters)? {
                None => at += 1,
                Some(Tag::SE) => {
                    let end = at + self.segment_extent(at, delimiters)?.whole;
                    return self.check_limits(measured, end, delimiters.terminator).map(|_| end);
                }
                Some(_) => return Ok(at),
            }
        }
    }

    #[inline]
    fn envelope_tag(&mut self, at: usize, delimiters: &Delimiters) -> Result<Option<Tag>, ReadError> {
        let bytes = self.window.bytes();
        if !ends_with_terminator(&bytes[..at], delimiters) {
            return Ok((bytes[at] == b'I' && self.has_isa_at(at)?).then_some(Tag::ISA));
        }
        self.window.ensure(at + LOOKAHEAD)?;
        let tag = tag_at(&self.window.bytes()[at..], delimiters);
        Ok(matches!(tag, Tag::SE | Tag::ST | Tag::GE | Tag::GS | Tag::IEA | Tag::ISA).then_some(tag))
    }

    /// Checks the first `len` bytes of a set, of which those before `measured` have passed. Returns the new `measured`.
    #[inline]
    fn check_limits(&self, mut measured: usize, len: usize, terminator: Delimiter) -> Result<usize, ReadError> {
        let Limits { segment_size, set_size, .. } = self.limits;
        let bytes = &self.window.bytes()[..len];
        while len - measured > segment_size {
            let line_end = bytes[measured..].iter().take(2).take_while(|&&byte| is_break(byte)).count();
            let Some(reach) = bytes[measured + line_end..].get(..=segment_size) else { break };
            measured +=
                line_end + 1 + memrchr(terminator.last(), reach).ok_or(ReadError::SegmentTooLong(segment_size))?;
        }
        if len > set_size { Err(ReadError::SetTooLarge(set_size)) } else { Ok(measured) }
    }
}

#[inline]
fn ends_with_terminator(mut bytes: &[u8], delimiters: &Delimiters) -> bool {
    while let [before @ .., last] = bytes {
        if *last == delimiters.terminator.last() || !delimiters.is_gap(*last) {
            return delimiters.terminator.at_end_of(bytes).is_some();
        }
        bytes = before;
    }
    false
}

/// The tag of the segment that `bytes` start with. An ISA is known whatever its delimiters are.
fn tag_at(bytes: &[u8], delimiters: &Delimiters) -> Tag {
    if opening::isa(bytes).is_some() {
        return Tag::ISA;
    }
    let head = &bytes[..bytes.len().min(32)];
    let ends = [delimiters.element, delimiters.terminator].map(|end| end.find_all(head).next().map(|end| end.start));
    let (mut name, mut len) = ([0; 4], 0);
    for byte in unwrapped(&head[..ends.into_iter().flatten().min().unwrap_or(head.len())]).take(4) {
        name[len] = byte;
        len += 1;
    }
    // A tag that says ISA but is not a real one opens nothing.
    Some(Tag::from_bytes(&name[..len])).filter(|&tag| tag != Tag::ISA).unwrap_or(Tag::GARBLED)
}
