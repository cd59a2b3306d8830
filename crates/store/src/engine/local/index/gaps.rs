//! Ranges of keys that are known to have no row. A queue is read from its start, where deletions pile up until a merge
//! removes them, and without this every lease would step over all that was taken before it.

use std::collections::BTreeMap;
use std::ops::Bound;

const MOST: usize = 4096;

/// From each start up to its end, without the end. They do not overlap.
#[derive(Default)]
pub struct Gaps(BTreeMap<Vec<u8>, Vec<u8>>);

impl Gaps {
    pub fn around(&self, key: &[u8]) -> Option<(&Vec<u8>, &Vec<u8>)> {
        let before = self.0.range::<[u8], _>((Bound::Unbounded, Bound::Included(key))).next_back();
        before.filter(|(_, end)| key < end.as_slice())
    }

    /// Nothing is at these two keys or between them.
    pub fn add(&mut self, a: &[u8], b: &[u8]) {
        let (low, high) = (a.min(b), a.max(b));
        let start = self.around(low).map_or_else(|| low.to_vec(), |(start, _)| start.clone());
        let end = self.around(high).map_or_else(|| following(high), |(_, end)| end.clone());
        self.0.extract_if(start.clone()..end.clone(), |_, _| true).for_each(drop);
        if self.0.len() >= MOST {
            self.0.clear();
        }
        self.0.insert(start, end);
    }

    /// There is a row at this key now.
    pub fn fill(&mut self, key: &[u8]) {
        let Some((start, end)) = self.around(key).map(|(start, end)| (start.clone(), end.clone())) else { return };
        self.0.remove(&start);
        self.0.extend([(start, key.to_vec()), (following(key), end)].into_iter().filter(|(start, end)| start < end));
    }
}

fn following(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}
