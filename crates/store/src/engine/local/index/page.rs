//! A page of a checkpoint, unpacked for binary search, and the cache of those that were used last.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use bytes::Bytes;

use crate::engine::local::entries::{Pair, rows_of, size_of_row};
use crate::engine::lock;
use crate::error::Result;

pub struct Page {
    rows: Bytes,
    /// Where each row's key and entry are. The entry follows the key.
    spans: Vec<(Range<u32>, u32)>,
}

impl Page {
    pub fn new(rows: Bytes) -> Self {
        let mut end = 0;
        let spans = rows_of(&rows).map(|(key, entry)| {
            end += size_of_row(key, entry) as u32;
            let key_end = end - entry.len() as u32;
            (key_end - key.len() as u32..key_end, end)
        });
        Self { spans: spans.collect(), rows }
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// The first row whose key is not below this one.
    pub fn seek(&self, key: &[u8]) -> usize {
        self.spans.partition_point(|(found, _)| &self.rows[found.start as usize..found.end as usize] < key)
    }

    pub fn row(&self, at: usize) -> Option<(&[u8], &[u8])> {
        let (key, end) = self.spans.get(at)?;
        Some((&self.rows[key.start as usize..key.end as usize], &self.rows[key.end as usize..*end as usize]))
    }

    pub fn pair(&self, at: usize) -> Option<Pair> {
        self.row(at).map(|(key, entry)| (self.rows.slice_ref(key), self.rows.slice_ref(entry)))
    }
}

/// A checkpoint's number and a page's offset in it.
type PageId = (u64, u64);
type Slots = [Option<(PageId, Arc<Page>)>; 2];

/// A page can be in one of two slots, and replaces the one that was used less recently.
pub struct Cache(Vec<Mutex<Slots>>);

impl Cache {
    pub fn new(pages: usize) -> Self {
        Self((0..pages / 2).map(|_| Mutex::default()).collect())
    }

    pub fn get(&self, id: PageId, read: impl FnOnce() -> Result<Page>) -> Result<Arc<Page>> {
        let hash = (id.0.rotate_left(40) ^ id.1).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        let mut slots = lock(&self.0[hash as usize % self.0.len()]);
        if slots[0].as_ref().is_some_and(|(found, _)| *found != id) {
            slots.swap(0, 1);
        }
        match &slots[0] {
            Some((found, page)) if *found == id => Ok(page.clone()),
            _ => Ok(slots[0].insert((id, Arc::new(read()?))).1.clone()),
        }
    }
}
