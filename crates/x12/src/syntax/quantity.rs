//! Follows the open QTY loop, to see whether it has one of the two shapes whose repeats are taken without a walk.

use super::Visitor;
use super::periods::{MOST_MEASUREMENTS, Periods};
use super::repeats::Repeats;
use super::structure::Progress;
use crate::segment::{Segment, Tag};

/// Where the text of the segments so far ends, and how many errors they had.
pub(super) type Mark = (usize, u64);

#[derive(Default)]
pub(super) struct QuantityLoop {
    before: Mark,
    /// The QTY's row in the set's table.
    row: usize,
    /// The position that continues a shape.
    next: u32,
    /// Where QTY02, each MEA03 and each DTM02 lie.
    quantity: (usize, usize),
    numbers: [(usize, usize); MOST_MEASUREMENTS],
    number_count: usize,
    first_date: Option<(usize, usize)>,
}

impl QuantityLoop {
    /// Takes the segment that `visitor` has just seen, and offers it what follows if that completes a valid shape.
    /// `errors` are those up to now.
    #[inline]
    pub fn follow<'a>(
        &mut self,
        segment: &mut Segment<'a>,
        before: Mark,
        errors: u64,
        progress: &Progress,
        visitor: &mut impl Visitor<'a>,
    ) {
        if segment.tag == Tag::QTY {
            (self.before, self.row, self.quantity) = (before, progress.row(), segment.bounds(2));
            (self.next, self.number_count, self.first_date) = (segment.position.wrapping_add(1), 0, None);
            return;
        }
        if segment.position != self.next || errors != self.before.1 {
            return;
        }
        let from = self.before.0;
        match (segment.tag, self.number_count, self.first_date) {
            (Tag::MEA, count @ ..MOST_MEASUREMENTS, None) => {
                self.numbers[count] = segment.bounds(3);
                (self.number_count, self.next) = (count + 1, self.next.wrapping_add(1));
            }
            (Tag::DTM, 1.., None) => {
                (self.first_date, self.next) = (Some(segment.bounds(2)), self.next.wrapping_add(1))
            }
            (Tag::DTM, count, first_date) if progress.may_return_to(self.row) => match first_date {
                None => visitor.repeats(Repeats { dtm: segment, number: self.quantity, from }),
                Some(first) => {
                    let dates = [first, segment.bounds(2)];
                    visitor.periods(Periods { dtm: segment, numbers: &self.numbers[..count], dates, from });
                }
            },
            _ => {}
        }
    }
}
