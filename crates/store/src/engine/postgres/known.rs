//! Rows that are known without asking, and ranges of keys of which every row is known.
//!
//! Most look-ups in a transaction find nothing, at keys that rise. So a miss also learns where the next row is, and that
//! gap answers the misses that follow. It also spares the server a walk over the deleted head of a queue.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};

use bytes::Bytes;

use super::rows::next;
use crate::engine::Row;

const BYTES_OF_AN_ENTRY: usize = 120;

#[derive(Default)]
pub struct Known {
    /// Rows that exist, some without their values.
    rows: BTreeMap<Vec<u8>, Option<Bytes>>,
    /// By start, the ends of ranges of which `rows` has every row. No two touch.
    whole: BTreeMap<Vec<u8>, Vec<u8>>,
    bytes: usize,
}

impl Known {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// `None` if it has to be asked for.
    pub fn get(&self, key: &[u8]) -> Option<Option<Bytes>> {
        match self.rows.get(key) {
            Some(value) => value.clone().map(Some),
            None => self.last_range(Bound::Included(key)).is_some_and(|(_, end)| key < &end[..]).then_some(None),
        }
    }

    /// The first rows as far as they are known, and the keys that are left to ask for if those are fewer than `limit`.
    pub fn scan(&self, keys: &Range<Vec<u8>>, backwards: bool, limit: usize) -> (Vec<Row>, Option<Range<Vec<u8>>>) {
        let (low, high) = (&keys.start, &keys.end);
        if low >= high || limit == 0 {
            return (Vec::new(), None);
        }
        let known = match backwards {
            false => self.last_range(Bound::Included(low)).filter(|(_, end)| *end > low),
            true => self.last_range(Bound::Excluded(high)).filter(|(_, end)| *end >= high),
        };
        let Some((start, end)) = known else { return (Vec::new(), Some(keys.clone())) };
        let (start, end) = (start.max(low).clone(), end.min(high).clone());
        let (mut within, mut rows) = (self.rows.range(start.clone()..end.clone()), Vec::new());
        let mut edge = if backwards { start } else { end };
        while let Some((key, value)) = if backwards { within.next_back() } else { within.next() } {
            let Some(value) = value else {
                edge = if backwards { next(key) } else { key.clone() };
                break;
            };
            rows.push((key.clone(), value.clone()));
            if rows.len() == limit {
                return (rows, None);
            }
        }
        let rest = if backwards { low.clone()..edge } else { edge..high.clone() };
        (rows, (rest.start < rest.end).then_some(rest))
    }

    /// A row that exists. Without its value, that has to be asked for.
    pub fn learn_row(&mut self, key: &[u8], value: Option<Bytes>) {
        self.learn_deleted(key);
        self.bytes += size(key, value.as_ref());
        self.rows.insert(key.to_vec(), value);
    }

    pub fn learn_deleted(&mut self, key: &[u8]) {
        if let Some(value) = self.rows.remove(key) {
            self.bytes -= size(key, value.as_ref());
        }
    }

    /// Every row in this range has been learned.
    pub fn learn_whole(&mut self, Range { mut start, mut end }: Range<Vec<u8>>) {
        if start >= end {
            return;
        }
        while let Some((low, _)) = self.last_range(Bound::Included(&end)).filter(|(_, high)| **high >= start) {
            let Some((low, high)) = self.whole.remove_entry(&low.clone()) else { break };
            self.bytes -= size(&low, None) + high.len();
            (start, end) = (start.min(low), end.max(high));
        }
        self.bytes += size(&start, None) + end.len();
        self.whole.insert(start, end);
    }

    /// The last range that starts within this bound.
    fn last_range(&self, bound: Bound<&[u8]>) -> Option<(&Vec<u8>, &Vec<u8>)> {
        self.whole.range::<[u8], _>((Bound::Unbounded, bound)).next_back()
    }
}

fn size(key: &[u8], value: Option<&Bytes>) -> usize {
    key.len() + value.map_or(0, Bytes::len) + BYTES_OF_AN_ENTRY
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_map, vec};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn what_is_known_and_what_is_left_make_the_truth(
            table in btree_map(0..24_u8, any::<bool>(), 0..12),
            learned in vec((0..24_u8, 0..24_u8), 0..6),
            (low, high, backwards, limit) in (0..24_u8, 0..24_u8, any::<bool>(), 1..8_usize),
        ) {
            let truth = |keys: &Range<Vec<u8>>, backwards: bool| {
                let mut rows: Vec<Row> = table.keys().map(|key| (vec![*key], Bytes::from(vec![*key]))).collect();
                rows.retain(|(key, _)| keys.contains(key));
                if backwards { rows.into_iter().rev().collect() } else { rows }
            };
            let mut known = Known::default();
            for (start, end) in &learned {
                let keys = vec![*start]..vec![*end];
                truth(&keys, false).into_iter().for_each(|(key, value)| known.learn_row(&key, table[&key[0]].then_some(value)));
                known.learn_whole(keys);
            }
            let keys = vec![low]..vec![high];
            let (mut rows, rest) = known.scan(&keys, backwards, limit);
            rows.extend(rest.iter().flat_map(|rest| truth(rest, backwards)).take(limit - rows.len()));
            prop_assert_eq!(rows, Vec::from_iter(truth(&keys, backwards).into_iter().take(limit)));
            let is_learned = learned.iter().any(|(start, end)| (*start..*end).contains(&low)) && table.get(&low) != Some(&false);
            prop_assert_eq!(known.get(&[low]), is_learned.then(|| table.get(&low).map(|_| Bytes::from(vec![low]))));
        }
    }
}
