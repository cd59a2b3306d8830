//! Which stretches of time are spoken for, by meter.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Measure, Row};
use crate::usage::time::DAY;

/// Stretches that do not touch: their ends by their starts.
#[derive(Default)]
pub(super) struct Cover(BTreeMap<i64, i64>);

impl Cover {
    pub fn add(&mut self, Range { mut start, mut end }: Range<i64>) {
        while let Some((&from, &until)) = self.0.range(..=end).next_back().filter(|(_, until)| **until >= start) {
            self.0.remove(&from);
            (start, end) = (start.min(from), end.max(until));
        }
        self.0.insert(start, end);
    }

    pub fn overlaps(&self, span: &Range<i64>) -> bool {
        self.0.range(..span.end).next_back().is_some_and(|(_, until)| *until > span.start)
    }
}

/// A row without a meter stands for all of them.
pub(super) struct Claims<'a, K = Measure> {
    by_meter: BTreeMap<(K, Option<&'a str>), Cover>,
    by_any: BTreeMap<K, Cover>,
}

impl<'a, K: Copy + Ord> Claims<'a, K> {
    pub fn new() -> Self {
        Self { by_meter: BTreeMap::new(), by_any: BTreeMap::new() }
    }

    pub fn add(&mut self, of: K, meter: Option<&'a str>, span: Range<i64>) {
        self.by_meter.entry((of, meter)).or_default().add(span.clone());
        self.by_any.entry(of).or_default().add(span);
    }

    pub fn overlap(&self, of: K, meter: Option<&'a str>, span: &Range<i64>) -> bool {
        let claimed = |meter| self.by_meter.get(&(of, meter)).is_some_and(|cover| cover.overlaps(span));
        match meter {
            Some(_) => claimed(meter) || claimed(None),
            None => self.by_any.get(&of).is_some_and(|cover| cover.overlaps(span)),
        }
    }
}

impl Row<'_> {
    /// Instants for an interval. A period stops short of its end date, which may be the next one's first day.
    pub(super) fn span(&self) -> Range<i64> {
        match self.start.instant().zip(self.end.instant()) {
            Some((start, end)) => start..end.max(start + 1),
            None => self.start.local()..self.end.local().max(self.start.local() + DAY),
        }
    }

    /// By the wall clock, on which an interval can end before it starts when the clock goes back.
    pub(super) fn local_span(&self) -> Range<i64> {
        let start = self.start.local();
        if self.is_interval() { start..self.end.local().max(start + 1) } else { self.span() }
    }
}
