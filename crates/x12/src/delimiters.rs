//! The characters that separate an interchange's parts, and how to find them in bytes that may be wrapped into lines.

use std::ops::Range;

use memchr::memchr_iter;

/// One character: a byte, or a UTF-8 sequence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiter {
    bytes: [u8; 4],
    len: u8,
}

impl Delimiter {
    pub const fn byte(byte: u8) -> Self {
        Self { bytes: [byte, 0, 0, 0], len: 1 }
    }

    /// The character that `bytes` start with. A byte that starts no UTF-8 sequence stands for itself.
    pub(super) fn first_of(bytes: impl Iterator<Item = u8>) -> Option<Self> {
        let mut found = Self { bytes: [0; 4], len: 0 };
        for (at, byte) in bytes.take(4).enumerate() {
            found.bytes[at] = byte;
            found.len += 1;
            if str::from_utf8(found.as_bytes()).is_ok() {
                return Some(found);
            }
        }
        (found.len > 0).then(|| Self::byte(found.bytes[0]))
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }

    pub(super) fn last(self) -> u8 {
        self.bytes[usize::from(self.len) - 1]
    }

    pub fn single(self) -> Option<u8> {
        (self.len == 1).then_some(self.bytes[0])
    }

    /// Letters, digits and the space are in every interchange's data, so they cannot separate it.
    pub(super) fn can_separate(self) -> bool {
        !self.single().is_some_and(|byte| byte.is_ascii_alphanumeric() || byte == b' ')
    }

    /// Where this character starts, if `bytes` end with it. A line break may fall inside it.
    pub(super) fn at_end_of(self, bytes: &[u8]) -> Option<usize> {
        let mut start = bytes.len().checked_sub(1).filter(|&last| bytes[last] == self.last())?;
        for &wanted in self.as_bytes().iter().rev().skip(1) {
            start = bytes[..start].iter().rposition(|&byte| !is_break(byte)).filter(|&at| bytes[at] == wanted)?;
        }
        Some(start)
    }

    pub(super) fn find_all(self, bytes: &[u8]) -> impl DoubleEndedIterator<Item = Range<usize>> {
        memchr_iter(self.last(), bytes).filter_map(move |last| Some(self.at_end_of(&bytes[..=last])?..last + 1))
    }

    /// The ranges between this character's occurrences.
    pub(super) fn split(self, bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
        let end = std::iter::once(bytes.len()..bytes.len());
        self.find_all(bytes).chain(end).scan(0, |from, found| Some(std::mem::replace(from, found.end)..found.start))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delimiters {
    pub element: Delimiter,
    pub component: Delimiter,
    pub terminator: Delimiter,
    /// ISA11, from version 00402 on.
    pub repetition: Option<Delimiter>,
    /// The line break that goes with each terminator, if any. It includes a terminator that is itself a line break.
    pub line_end: &'static str,
}

impl Default for Delimiters {
    fn default() -> Self {
        Self {
            element: Delimiter::byte(b'*'),
            component: Delimiter::byte(b'>'),
            terminator: Delimiter::byte(b'~'),
            repetition: None,
            line_end: "\n",
        }
    }
}

impl Delimiters {
    /// Whether `byte` may lie between segments without meaning: a line break, padding or an indent.
    pub(super) fn is_gap(&self, byte: u8) -> bool {
        byte <= b' ' && Some(byte) != self.element.single()
    }

    /// How many bytes at the start belong to no segment: gaps, and the terminators of empty segments.
    pub(super) fn gap_len(&self, bytes: &[u8]) -> usize {
        let mut at = 0;
        loop {
            match bytes.get(at) {
                Some(&byte) if self.is_gap(byte) => at += 1,
                Some(_) if bytes[at..].starts_with(self.terminator.as_bytes()) => {
                    at += self.terminator.as_bytes().len()
                }
                _ => return at,
            }
        }
    }

    /// The bytes that end a written segment.
    pub(super) fn ending(&self) -> Vec<u8> {
        let own_line = self.terminator.single().is_some_and(is_break);
        [if own_line { &[] } else { self.terminator.as_bytes() }, self.line_end.as_bytes()].concat()
    }
}

pub(super) fn is_break(byte: u8) -> bool {
    (byte == b'\r') | (byte == b'\n')
}

pub(super) fn is_blank(byte: u8) -> bool {
    (byte == b' ') | (byte == b'\t')
}

pub(super) fn unwrapped(bytes: &[u8]) -> impl Iterator<Item = u8> + Clone {
    bytes.iter().copied().filter(|&byte| !is_break(byte))
}
