//! Splits a set's text into segments and elements, without allocating and without validating them.

use std::fmt;

/// A segment's id as an integer, so that comparing two is one instruction.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tag(u32);

macro_rules! tags {
    ($($name:ident)*) => { $(pub const $name: Self = Self::new(stringify!($name));)* };
}

impl Tag {
    tags!(ISA IEA TA1 ISB ISE GS GE ST SE AK1 AK2 AK3 AK4 AK5 AK9 IK3 IK4 IK5);
    tags!(AMT ASI BGN BPT CTT DTM LIN MEA N1 N2 N3 N4 NM1 PER PTD QTY REF);

    /// Stands for every id that is not two or three bytes long.
    pub(super) const GARBLED: Self = Self(0);

    pub const fn new(name: &str) -> Self {
        Self::from_bytes(name.as_bytes())
    }

    #[inline]
    pub(super) const fn from_bytes(bytes: &[u8]) -> Self {
        match *bytes {
            [a, b] => Self(u32::from_le_bytes([a, b, 0, 2])),
            [a, b, c] => Self(u32::from_le_bytes([a, b, c, 3])),
            _ => Self::GARBLED,
        }
    }

    pub(super) fn bytes(self) -> impl Iterator<Item = u8> {
        self.0.to_le_bytes().into_iter().take((self.0 >> 24) as usize)
    }

    /// A capital, then capitals or digits.
    pub fn is_well_formed(self) -> bool {
        self.bytes().next().is_some_and(|first| first.is_ascii_uppercase())
            && self.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit())
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_well_formed() {
            self.bytes().try_for_each(|byte| write!(f, "{}", char::from(byte)))
        } else {
            f.write_str("???")
        }
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The delimiters of a set's text, where each is one ASCII byte.
#[derive(Clone, Copy, Debug)]
pub(super) struct Separators {
    pub element: u8,
    pub component: u8,
    pub terminator: u8,
}

impl Separators {
    /// Whether `byte` is passed over where a segment may start: padding, or the end of an empty segment.
    #[inline]
    fn is_between_segments(self, byte: u8) -> bool {
        byte == self.terminator || (byte <= b' ' && byte != self.element)
    }

    /// Appends the next segment of `text` to `out`, for whoever needs no elements. Returns the text after it, if there
    /// was one. Like [`Segment::advance`], it goes a word at a time.
    #[inline]
    pub fn copy_segment<'a>(self, text: &'a [u8], out: &mut Vec<u8>) -> Option<&'a [u8]> {
        let mut at = text.iter().position(|&byte| !self.is_between_segments(byte))?;
        loop {
            let word = word_at(text, at, self.terminator);
            let length = matches(word, self.terminator).trailing_zeros() as usize / 8;
            out.extend_from_slice(&word.to_le_bytes());
            if length < 8 {
                out.truncate(out.len() - 8 + length);
                return Some(&text[at + length..]);
            }
            at += 8;
        }
    }
}

/// Elements whose bounds are kept. No segment of the tables has more; the rest are found by splitting again.
pub(super) const KEPT: usize = 31;

/// One segment at a time of a set's text. What it returns borrows from the text, so it outlives the step.
pub struct Segment<'a> {
    pub tag: Tag,
    /// ST is 1.
    pub position: u32,
    source: &'a str,
    separators: Separators,
    /// Where the terminator is.
    end: usize,
    len: usize,
    present: u32,
    /// The tag, the kept elements, and a slot that takes the overflow.
    bounds: [(usize, usize); KEPT + 2],
}

impl<'a> Segment<'a> {
    /// Starts before the first segment of `source`.
    pub(super) fn before(source: &'a str, separators: Separators) -> Self {
        Self {
            tag: Tag::GARBLED,
            position: 0,
            source,
            separators,
            end: 0,
            len: 0,
            present: 0,
            bounds: [(0, 0); KEPT + 2],
        }
    }

    /// Steps to the next segment that is not empty, if there is one.
    #[inline]
    pub(super) fn advance(&mut self) -> bool {
        let bytes = self.source.as_bytes();
        let Separators { element, terminator, .. } = self.separators;
        let mut start = self.end;
        loop {
            match bytes.get(start) {
                None => return false,
                Some(&byte) if self.separators.is_between_segments(byte) => start += 1,
                Some(_) => break,
            }
        }

        // Segments are some 20 bytes long: too short to repay a call into a vector search, so a word serves as one.
        let (mut at, mut from, mut len, mut present) = (start, start, 0, 0);
        self.end = loop {
            let word = word_at(bytes, at, terminator);
            let ends = matches(word, terminator);
            let mut splits = matches(word, element) & ends.wrapping_sub(1) & !ends;
            while splits != 0 {
                let split = at + splits.trailing_zeros() as usize / 8;
                self.bounds[len.min(KEPT + 1)] = (from, split);
                present |= u64::from(from < split) << len.min(KEPT + 1);
                (from, len) = (split + 1, len + 1);
                splits &= splits - 1;
            }
            if ends != 0 {
                break at + ends.trailing_zeros() as usize / 8;
            }
            at += 8;
        };
        self.bounds[len.min(KEPT + 1)] = (from, self.end);
        present |= u64::from(from < self.end) << len.min(KEPT + 1);
        (self.len, self.present) = (len, present as u32 & !1 | (present >> (KEPT + 1)) as u32);
        if from == self.end {
            self.drop_empty_tail();
        }
        self.tag = Tag::from_bytes(&bytes[start..self.bounds[0].1]);
        self.position = self.position.saturating_add(1);
        true
    }

    /// Passes over whole segments, so that the next step is to the one after `end` and `position`.
    pub(super) fn skip_to(&mut self, end: usize, position: u32) {
        (self.end, self.position) = (end, position);
    }

    /// The whole set's text, which [`Self::end`] and [`Self::bounds`] point into.
    pub(super) fn source(&self) -> &'a [u8] {
        self.source.as_bytes()
    }

    pub(super) fn end(&self) -> usize {
        self.end
    }

    pub(super) fn separators(&self) -> Separators {
        self.separators
    }

    fn drop_empty_tail(&mut self) {
        if self.len > KEPT {
            self.len = self.text().trim_end_matches(self.separator()).matches(self.separator()).count();
        }
        while (1..=KEPT).contains(&self.len) && self.bytes(self.len).is_empty() {
            self.len -= 1;
        }
    }

    fn separator(&self) -> char {
        char::from(self.separators.element)
    }

    /// The number of the last element that is not empty.
    #[inline]
    pub fn element_count(&self) -> usize {
        self.len
    }

    /// Bit `n` is set if element `n` is not empty. Bit 0 stands for any past the 31st.
    #[inline]
    pub fn present(&self) -> u32 {
        self.present
    }

    #[inline]
    pub(super) fn bounds(&self, n: usize) -> (usize, usize) {
        if n <= self.len && n <= KEPT { self.bounds[n] } else { (0, 0) }
    }

    /// Element `n`, counted from 1. It is empty if absent.
    #[inline]
    pub fn get(&self, n: usize) -> &'a str {
        let (start, end) = self.bounds(n);
        &self.source[start..end]
    }

    #[inline]
    pub fn bytes(&self, n: usize) -> &'a [u8] {
        let (start, end) = self.bounds(n);
        &self.source.as_bytes()[start..end]
    }

    /// Component `c` of the composite element `n`, both counted from 1.
    #[inline]
    pub fn component(&self, n: usize, c: usize) -> &'a str {
        self.components(n).nth(c.wrapping_sub(1)).unwrap_or_default()
    }

    #[inline]
    pub fn components(&self, n: usize) -> impl Iterator<Item = &'a str> + use<'a> {
        let (separator, mut rest) = (self.separators.component, Some(self.get(n)));
        std::iter::from_fn(move || {
            let text = rest?;
            let end = text.bytes().position(|byte| byte == separator);
            rest = end.map(|end| &text[end + 1..]);
            Some(end.map_or(text, |end| &text[..end]))
        })
    }

    /// Every element, from the first.
    pub fn elements(&self) -> impl Iterator<Item = &'a str> {
        let overflow = self.text().split(self.separator()).skip(KEPT + 1).take(self.len.saturating_sub(KEPT));
        (1..=self.len.min(KEPT)).map(|n| self.get(n)).chain(overflow)
    }

    /// The segment as it was sent, without its terminator.
    pub fn text(&self) -> &'a str {
        &self.source[self.bounds[0].0..self.end]
    }

    /// Takes the spaces off both ends of element `n`, and says whether there were any.
    pub(super) fn trim(&mut self, n: usize) -> bool {
        let text = self.get(n);
        let trimmed = text.trim_matches(' ');
        let padded = trimmed.len() < text.len();
        if padded {
            let start = self.bounds[n].1 - text.trim_start_matches(' ').len();
            self.bounds[n] = (start, start + trimmed.len());
            self.present &= !(u32::from(trimmed.is_empty()) << n);
        }
        padded
    }

    /// Makes the last two elements numbers `to` and `to + 1`, with nothing between the first element and them.
    pub(super) fn move_last_pair(&mut self, to: usize) {
        let pair = [self.bounds(self.len - 1), self.bounds(self.len)];
        self.bounds[2..to].fill((0, 0));
        self.bounds[to..to + 2].copy_from_slice(&pair);
        self.len = to + 1;
        self.present = (1..=self.len).map(|n| u32::from(!self.bytes(n).is_empty()) << n).sum();
    }
}

/// The eight bytes from `at`, the first lowest. Past the end they are `padding`.
#[inline]
fn word_at(bytes: &[u8], at: usize, padding: u8) -> u64 {
    let rest = &bytes[at..];
    u64::from_le_bytes(rest.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [padding; 8];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    }))
}

/// The top bit of each byte of `word` that equals `byte`.
#[inline]
fn matches(word: u64, byte: u8) -> u64 {
    const LOW: u64 = u64::from_ne_bytes([0x7f; 8]);
    let differences = word ^ u64::from_ne_bytes([byte; 8]);
    !(((differences & LOW) + LOW) | differences | LOW)
}
