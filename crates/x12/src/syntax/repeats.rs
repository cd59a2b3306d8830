//! Interval data is one QTY and DTM, over and over with another number, date and time. Once such a pair has passed
//! every check, those that follow it are compared with its text, and only what may differ is checked again.
//!
//! This reports nothing. The first pair that is in any way different is left to the ordinary walk.

use jiff::civil::Date;

use crate::segment::{Segment, Separators};
use crate::value;

/// The digits that QTY02 may have, and fewer than MEA03 may. A point is counted too, which only leaves more to the ordinary walk.
const LONGEST_NUMBER: usize = 15;

/// What is a pair's own. Each is well formed.
pub struct Repeat<'a> {
    /// That of the QTY. The DTM has the next.
    pub position: u32,
    /// QTY02: digits, with at most one point.
    pub number: &'a [u8],
    /// DTM02.
    pub day: Date,
    /// DTM03.
    pub time: &'a [u8; 4],
}

/// The pairs after the valid QTY and DTM that the walk has just shown.
pub struct Repeats<'s, 'a> {
    pub(super) dtm: &'s mut Segment<'a>,
    /// Where the number of the QTY before it lies, and where the segment before that QTY ends.
    pub(super) number: (usize, usize),
    pub(super) from: usize,
}

impl<'a> Repeats<'_, 'a> {
    /// That of the DTM just shown.
    pub fn position(&self) -> u32 {
        self.dtm.position
    }

    /// Offers each pair that is a whole QTY loop, until `take` declines one. The walk goes on after the last that was
    /// taken, and then always with a QTY.
    #[inline]
    pub fn take_while(self, mut take: impl FnMut(Repeat<'a>) -> bool) {
        let Some(Pattern { head, middle, tail, element }) = self.pattern() else { return };
        let text = self.dtm.source();
        let (mut end, mut position) = (self.dtm.end(), self.dtm.position);
        let mut known: Option<(&[u8; 8], Date)> = None;
        let mut next = |rest: &'a [u8], position: u32| {
            let (number, rest) = split_number(rest)?;
            let (date, rest) = middle.strip(rest)?.split_first_chunk::<8>()?;
            let (time, rest) = rest.strip_prefix(&[element])?.split_first_chunk::<4>()?;
            let rest = tail.strip(rest)?;
            let day = match known {
                Some((same, day)) if same == date => day,
                _ => known.insert((date, value::date(date)?)).1,
            };
            let after_head = head.strip(rest)?;
            let last = position.checked_add(2)?;
            (value::is_time(time) && take(Repeat { position: position + 1, number, day, time })).then_some((
                text.len() - rest.len(),
                last,
                after_head,
            ))
        };
        let Some(mut rest) = head.strip(&text[end..]) else { return };
        while let Some(taken) = next(rest, position) {
            (end, position, rest) = taken;
        }
        self.dtm.skip_to(end, position);
    }

    fn pattern(&self) -> Option<Pattern> {
        let (text, element) = (self.dtm.source(), self.dtm.separators().element);
        let (date, time) = (self.dtm.bounds(2), self.dtm.bounds(3));
        let is_plain = self.number.0 < self.number.1
            && (self.dtm.bytes(2).len(), self.dtm.bytes(3).len()) == (8, 4)
            && has_plain_separators(self.dtm);
        is_plain.then_some(())?;
        Some(Pattern {
            head: Piece::new(&text[self.from..self.number.0])?,
            middle: Piece::new(&text[self.number.1..date.0])?,
            tail: Piece::new(&text[time.1..self.dtm.end()])?,
            element,
        })
    }
}

/// A pair's text around its number, date and time, such as `~QTY*QD*`, `*KH~DTM*582*` and `*ES`.
struct Pattern {
    head: Piece,
    middle: Piece,
    tail: Piece,
    element: u8,
}

/// Up to 16 bytes, which are compared at once.
struct Piece {
    bytes: u128,
    mask: u128,
    len: usize,
}

impl Piece {
    fn new(text: &[u8]) -> Option<Self> {
        let (mut bytes, mut mask) = ([0; 16], [0; 16]);
        bytes.get_mut(..text.len())?.copy_from_slice(text);
        mask[..text.len()].fill(0xff);
        Some(Self { bytes: u128::from_le_bytes(bytes), mask: u128::from_le_bytes(mask), len: text.len() })
    }

    /// What follows this at the start of `text`. It finds nothing in the last bytes of a set.
    #[inline]
    fn strip<'a>(&self, text: &'a [u8]) -> Option<&'a [u8]> {
        (u128::from_le_bytes(*text.first_chunk()?) & self.mask == self.bytes).then(|| &text[self.len..])
    }
}

/// Whether neither end of an element can be taken for a part of a number.
pub(super) fn has_plain_separators(segment: &Segment) -> bool {
    let Separators { element, terminator, .. } = segment.separators();
    [element, terminator].iter().all(|byte| !byte.is_ascii_digit() && *byte != b'.')
}

/// The unsigned number that `text` starts with, and what follows it.
#[inline]
pub(super) fn split_number(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let digits_from = |at: usize| text[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let whole = digits_from(0);
    let has_point = text.get(whole) == Some(&b'.');
    let len = if has_point { whole + 1 + digits_from(whole + 1) } else { whole };
    (len > usize::from(has_point) && len <= LONGEST_NUMBER).then(|| text.split_at(len))
}
