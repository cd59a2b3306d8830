//! Where in a file something is, and how its segment looks to a person. None of this runs for a clean set.

use std::fmt;
use std::ops::Range;

use memchr::{memchr_iter, memrchr};

use super::decode::text;
use super::delimiters::{Delimiters, is_break, unwrapped};

/// Of a long stretch of a segment, so many characters are shown from each end.
const ENDS_SHOWN: usize = 55;

/// A place in the decoded stream. Lines and columns count from 1; a column is a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Place {
    pub line: u64,
    pub column: u64,
    pub offset: u64,
}

impl Default for Place {
    fn default() -> Self {
        Self { offset: 0, line: 1, column: 1 }
    }
}

impl Place {
    /// The place that follows `bytes`, which start here.
    pub(super) fn after(self, bytes: &[u8]) -> Self {
        let lines = memchr_iter(b'\n', bytes).count() as u64;
        let last_break = if lines == 0 { None } else { memrchr(b'\n', bytes) };
        let column = last_break.map_or(self.column + bytes.len() as u64, |at| (bytes.len() - at) as u64);
        Self { offset: self.offset + bytes.len() as u64, line: self.line + lines, column }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.line, self.column)
    }
}

/// A segment on one line and without control characters, and the part of it that is meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Excerpt {
    pub text: String,
    pub underline: Range<usize>,
}

/// A segment's bytes as they are in the file, without the terminator.
pub struct LocatedSegment<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) start: Place,
    pub(super) delimiters: &'a Delimiters,
}

impl LocatedSegment<'_> {
    /// An element's bytes, or the whole segment if it has no such element.
    fn range(&self, element: Option<usize>) -> Range<usize> {
        let found = element.and_then(|n| self.delimiters.element.split(self.bytes).nth(n));
        let Range { start, end } = found.unwrap_or(0..self.bytes.len());
        start + self.bytes[start..end].iter().take_while(|&&byte| is_break(byte)).count()..end
    }

    pub fn place(&self, element: Option<usize>) -> Place {
        self.start.after(&self.bytes[..self.range(element).start])
    }

    pub fn excerpt(&self, element: Option<usize>) -> Excerpt {
        let range = self.range(element);
        let mut text = self.shown(0..range.start);
        let start = text.len();
        text += &self.shown(range.clone());
        let underline = start..text.len();
        text += &self.shown(range.end..self.bytes.len());
        Excerpt { text, underline }
    }

    fn shown(&self, range: Range<usize>) -> String {
        let bytes: Vec<u8> = unwrapped(&self.bytes[range]).collect();
        let visible = |c: char| match c {
            _ if !c.is_control() => c,
            _ if self.delimiters.element.single().map(char::from) == Some(c) => '*',
            _ if self.delimiters.component.single().map(char::from) == Some(c) => '>',
            _ => char::REPLACEMENT_CHARACTER,
        };
        let chars: Vec<char> = text(&bytes).chars().map(visible).collect();
        if chars.len() <= 2 * ENDS_SHOWN {
            return chars.into_iter().collect();
        }
        chars[..ENDS_SHOWN].iter().chain(&['.'; 3]).chain(&chars[chars.len() - ENDS_SHOWN..]).collect()
    }
}

/// Finds the segments of a set by their positions. Asked in rising order, it passes over the set once in all.
pub struct Locator<'a> {
    bytes: &'a [u8],
    start: Place,
    delimiters: &'a Delimiters,
    position: u32,
    place: Place,
}

impl<'a> Locator<'a> {
    pub(super) fn new(bytes: &'a [u8], start: Place, delimiters: &'a Delimiters) -> Self {
        Self { bytes, start, delimiters, position: 1, place: start }
    }

    /// The segment at `position`, where ST is 1, or else the last one.
    pub fn segment(&mut self, position: u32) -> LocatedSegment<'a> {
        if position < self.position {
            (self.position, self.place) = (1, self.start);
        }
        let from = (self.place.offset - self.start.offset) as usize;
        let mut at = from;
        loop {
            let rest = &self.bytes[at..];
            let end = self.delimiters.terminator.find_all(rest).next().unwrap_or(rest.len()..rest.len());
            let next = end.end + self.delimiters.gap_len(&rest[end.end..]);
            if self.position >= position || next == rest.len() {
                self.place = self.place.after(&self.bytes[from..at]);
                return LocatedSegment { bytes: &rest[..end.start], start: self.place, delimiters: self.delimiters };
            }
            at += next;
            self.position += 1;
        }
    }
}

/// A partner's value for use in a message: quoted, short, and without control characters. Messages are logged, and a
/// lost separator can put a name in any element, so the value ends at the third letter of a longer word.
pub(super) fn quoted(value: &str) -> String {
    const SHOWN: usize = 40;
    let mut letters = 0;
    let is_hidden = |&(count, (_, c)): &(usize, (usize, char))| {
        letters = if c.is_alphabetic() { letters + 1 } else { 0 };
        count == SHOWN || letters > 3
    };
    let cut = value.char_indices().enumerate().find(is_hidden).map_or(value.len(), |(_, (at, _))| at);
    format!("\"{}{}\"", value[..cut].escape_debug(), if cut < value.len() { "..." } else { "" })
}
