//! What a node knows of the committed rows without asking. It holds until another node commits.
//!
//! Most look-ups in a transaction find nothing, at keys that rise. So each miss also learns where the next row is, and
//! that gap answers the misses that follow.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};

use bytes::Bytes;

use crate::engine::Row;

/// Past this it starts over.
const MAX_BYTES: usize = 8 << 20;
const LONGEST_VALUE: usize = 2048;
const BYTES_OF_AN_ENTRY: usize = 120;

#[derive(Default)]
pub struct Known {
    /// Rows that exist. A long one is here without its value.
    rows: BTreeMap<Vec<u8>, Option<Bytes>>,
    /// By start, the ends of ranges of which `rows` has every row.
    whole: BTreeMap<Vec<u8>, Vec<u8>>,
    bytes: usize,
}

impl Known {
    /// `None` if it has to be asked for.
    pub fn get(&self, key: &[u8]) -> Option<Option<Bytes>> {
        match self.rows.get(key) {
            Some(value) => value.clone().map(Some),
            None => self.whole_until(key).is_some_and(|end| key < end).then_some(None),
        }
    }

    /// `None` if they have to be asked for.
    pub fn scan(&self, keys: &Range<Vec<u8>>, backwards: bool, limit: usize) -> Option<Vec<Row>> {
        self.whole_until(&keys.start).filter(|end| *end >= &keys.end[..])?;
        let mut rows = self.rows.range(keys.clone());
        let rows = std::iter::from_fn(|| if backwards { rows.next_back() } else { rows.next() });
        rows.take(limit).map(|(key, value)| Some((key.clone(), value.clone()?))).collect()
    }

    /// Must be called forevery change that this node commits.
    pub fn learn_row(&mut self, key: &[u8], value: Option<&Bytes>) {
        let Some(value) = value else { return drop(self.rows.remove(key)) };
        let value = (value.len() <= LONGEST_VALUE).then(|| value.clone());
        self.make_room(key.len() + value.as_ref().map_or(0, Bytes::len));
        self.rows.insert(key.to_vec(), value);
    }

    pub fn learn_gap(&mut self, keys: Range<Vec<u8>>) {
        self.make_room(keys.start.len() + keys.end.len());
        self.whole.insert(keys.start, keys.end);
    }

    fn whole_until(&self, key: &[u8]) -> Option<&[u8]> {
        self.whole.range::<[u8], _>((Bound::Unbounded, Bound::Included(key))).next_back().map(|(_, end)| &end[..])
    }

    fn make_room(&mut self, bytes: usize) {
        if self.bytes >= MAX_BYTES {
            *self = Self::default();
        }
        self.bytes += bytes + BYTES_OF_AN_ENTRY;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_answers_for_its_keys_alone_and_follows_our_changes() {
        let (mut known, short) = (Known::default(), Bytes::from_static(b"v"));
        known.learn_gap(vec![2]..vec![6]);
        known.learn_row(&[3], Some(&short));
        known.learn_row(&[5], Some(&vec![0; LONGEST_VALUE + 1].into()));
        let answers = [1, 2, 3, 5, 6].map(|key| known.get(&[key]));
        assert_eq!(answers, [None, Some(None), Some(Some(short.clone())), None, None]);
        assert_eq!(known.scan(&(vec![2]..vec![5]), false, 9), Some(vec![(vec![3], short)]));
        assert_eq!(known.scan(&(vec![2]..vec![6]), true, 1), None);
        assert_eq!(known.scan(&(vec![1]..vec![3]), false, 9), None);
        [3, 5].into_iter().for_each(|key| known.learn_row(&[key], None));
        assert_eq!(known.scan(&(vec![2]..vec![6]), false, 9), Some(Vec::new()));
        assert_eq!(known.scan(&(vec![2]..vec![7]), false, 9), None);
    }

    #[test]
    fn starting_over_forgets_the_gaps_with_their_rows() {
        let mut known = Known::default();
        known.learn_gap(vec![1]..vec![9]);
        (0..5000_u16).for_each(|n| known.learn_row(&[2, (n >> 8) as u8, n as u8], Some(&vec![0; 2000].into())));
        assert_eq!(known.get(&[2, 0, 0]), None);
    }
}
