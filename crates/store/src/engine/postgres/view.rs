//! The rows as a turn reads them: from what it has read before, from the partner's memory, or from the database.

use std::cell::RefCell;
use std::ops::Range;

use bytes::Bytes;

use super::known::Known;
use super::memory::{Memory, end_of_region};
use super::pool::Borrowed;
use super::rows;
use crate::engine::{Bounds, Row, Rows};
use crate::error::Result;

const SHORT_SCAN: usize = 16;

pub struct View {
    pub connection: Borrowed,
    pub memory: Memory,
    /// What this turn has had from the database.
    pub seen: Known,
}

impl View {
    /// The row as it was before this turn, if that is known.
    pub fn known(&self, key: &[u8]) -> Option<Option<Bytes>> {
        self.seen.get(key).or_else(|| self.memory.known.get(key))
    }

    /// Learns the answer to a scan.
    pub fn learn(&mut self, mut keys: Range<Vec<u8>>, rows: &[Row], backwards: bool, limit: usize) {
        match rows.last().filter(|_| rows.len() >= limit) {
            Some((last, _)) if backwards => keys.start.clone_from(last),
            Some((last, _)) => keys.end = rows::next(last),
            None => {}
        }
        self.memory.learn_range(&keys, rows);
        rows.iter().for_each(|(key, value)| self.seen.learn_row(key, Some(value.clone())));
        self.seen.learn_whole(keys);
    }

    /// See `Known::scan`.
    fn scan_known(&self, keys: &Range<Vec<u8>>, backwards: bool, limit: usize) -> (Vec<Row>, Option<Range<Vec<u8>>>) {
        let (mut rows, mut rest) = self.memory.known.scan(keys, backwards, limit);
        if let Some(keys) = rest {
            let more;
            (more, rest) = self.seen.scan(&keys, backwards, limit - rows.len());
            rows.extend(more);
        }
        (rows, rest)
    }
}

impl Rows for RefCell<View> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let view = &mut *self.borrow_mut();
        if let Some(value) = view.known(key) {
            return Ok(value);
        }
        let (next, value) = rows::seek(&mut view.connection, key, end_of_region(key))?;
        let found = Vec::from_iter(value.clone().map(|value| (key.to_vec(), value)));
        view.learn(key.to_vec()..if value.is_some() { rows::next(key) } else { next }, &found, false, usize::MAX);
        Ok(value)
    }

    fn prefetch(&self, keys: &mut dyn Iterator<Item = Vec<u8>>) -> Result<()> {
        let keys: Vec<_> = keys.collect();
        let view = &mut *self.borrow_mut();
        let keys: Vec<_> = keys.into_iter().filter(|key| view.known(key).is_none()).collect();
        // For one, `get` costs no more and learns more.
        if keys.len() <= 1 {
            return Ok(());
        }
        let found = rows::get_many(&mut view.connection, &keys)?;
        for key in keys {
            match found.get(&key) {
                Some(value) => view.seen.learn_row(&key, Some(value.clone())),
                None => view.seen.learn_whole(key.clone()..rows::next(&key)),
            }
        }
        Ok(())
    }

    fn prefetch_ranges(&self, ranges: &mut dyn Iterator<Item = Bounds>, backwards: bool, limit: usize) -> Result<()> {
        let ranges: Vec<_> = ranges.map(rows::range).collect();
        let view = &mut *self.borrow_mut();
        let ranges: Vec<_> = ranges.iter().filter_map(|keys| view.scan_known(keys, backwards, limit).1).collect();
        if ranges.len() <= 1 {
            return Ok(());
        }
        let found = rows::scan_many(&mut view.connection, &ranges, backwards, limit)?;
        ranges.into_iter().zip(found).for_each(|(keys, rows)| view.learn(keys, &rows, backwards, limit));
        Ok(())
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        let view = &mut *self.borrow_mut();
        let (mut rows, rest) = view.scan_known(&rows::range(bounds), backwards, limit);
        let Some(mut keys) = rest else { return Ok(rows) };
        let (wanted, end) = (limit - rows.len(), keys.end.clone());
        // A short look past the end finds the gap in which the next scans of a rising key will fall.
        if !backwards && wanted <= SHORT_SCAN && view.memory.owns(&keys.start) {
            keys.end = keys.end.max(end_of_region(&keys.start));
        }
        let found = rows::scan(&mut view.connection, &keys, backwards, wanted)?;
        view.learn(keys, &found, backwards, wanted);
        rows.extend(found.into_iter().filter(|(key, _)| *key < end));
        Ok(rows)
    }
}
