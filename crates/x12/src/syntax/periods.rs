//! Monthly history is one QTY loop, over and over with other numbers and dates. As in `repeats`, the loops that follow a
//! valid one are compared with its text, and the first that is in any way different is left to the ordinary walk.

use jiff::civil::Date;

use super::repeats::{has_plain_separators, split_number};
use crate::segment::Segment;
use crate::value;

/// The MEAs of a loop that is taken this way. A bill with every register and demand has fewer.
pub(super) const MOST_MEASUREMENTS: usize = 16;

/// What is a loop's own. Each is well formed.
pub struct Period<'p, 'a> {
    /// That of the QTY. The MEAs and the two DTMs have the next.
    pub position: u32,
    /// Each MEA03: digits, with at most one point.
    pub numbers: &'p [&'a [u8]],
    /// Each DTM02.
    pub days: [Date; 2],
}

/// The loops after the valid QTY, MEAs and two DTMs that the walk has just shown.
pub struct Periods<'s, 'a> {
    pub(super) dtm: &'s mut Segment<'a>,
    /// Where that loop's numbers and dates lie, and where the segment before its QTY ends.
    pub(super) numbers: &'s [(usize, usize)],
    pub(super) dates: [(usize, usize); 2],
    pub(super) from: usize,
}

impl<'a> Periods<'_, 'a> {
    /// The DTM just shown.
    pub fn last_segment(&self) -> &Segment<'a> {
        self.dtm
    }

    /// How many MEAs each loop has.
    pub fn measurements(&self) -> usize {
        self.numbers.len()
    }

    /// Offers each loop up to its second DTM, until `take` declines one. The walk goes on after the last that was
    /// taken, which may have more segments.
    #[inline]
    pub fn take_while(self, mut take: impl FnMut(Period<'_, 'a>) -> bool) {
        let Self { dtm, numbers: places, dates, from } = self;
        let text = dtm.source();
        // With the terminator, which shows that the next loop's DTM has no more than this one.
        let Some(tail) = text.get(dates[1].1..=dtm.end()) else { return };
        let is_plain = has_plain_separators(dtm)
            && places.iter().all(|(start, end)| start < end)
            && dates.iter().all(|(start, end)| end - start == 8);
        if !is_plain {
            return;
        }
        let mut numbers = [&text[..0]; MOST_MEASUREMENTS];
        // A period most often starts on the day that the one before it ends.
        let mut last_date: Option<(&[u8; 8], Date)> = None;
        let mut next = |mut rest: &'a [u8], before: u32| {
            let mut known = from;
            for (number, place) in numbers.iter_mut().zip(places) {
                (*number, rest) = split_number(rest.strip_prefix(&text[known..place.0])?)?;
                known = place.1;
            }
            let mut days = [Date::ZERO; 2];
            for (day, place) in days.iter_mut().zip(dates) {
                let (date, after) = rest.strip_prefix(&text[known..place.0])?.split_first_chunk::<8>()?;
                *day = match last_date {
                    Some((same, day)) if same == date => day,
                    _ => last_date.insert((date, value::date(date)?)).1,
                };
                (rest, known) = (after, place.1);
            }
            let end = text.len() - rest.strip_prefix(tail)?.len() - 1;
            let last = before.checked_add(places.len() as u32 + 3)?;
            take(Period { position: before + 1, numbers: &numbers[..places.len()], days }).then_some((end, last))
        };
        let (mut end, mut position) = (dtm.end(), dtm.position);
        while let Some(taken) = next(&text[end..], position) {
            (end, position) = taken;
        }
        dtm.skip_to(end, position);
    }
}
