//! The rows that have changed since the last checkpoint, in sled, with neighbors packed into one compressed value.
//! sled's memory and file grow with the number of its values, and this makes them some forty times fewer.
//!
//! A block is kept under its bound: it holds the rows up to that key and past the bound before it. Keys start with a
//! byte from 1 to 254. sled's flush does not reach the device, so a start never reads what an earlier process left.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use bytes::Bytes;

use super::filter::{KeyHash, empty_filter};
use crate::engine::Bounds;
use crate::engine::local::entries::{Pair, push, rows_of, size_of_row};
use crate::error::{Error, Result};
use crate::fail;

/// Before compression.
const BLOCK: usize = 3500;
const FIRST_KEY: &[u8] = &[1];
const LAST_BOUND: &[u8] = &[u8::MAX];

pub struct Blocks {
    db: sled::Db,
    /// Most look-ups are for a row that does not exist, such as the mark of a duplicate.
    filter: Vec<u8>,
}

/// sled panics over some damage and some failed writes. That is a failure of the index like any other.
pub fn catch_sled_panic<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err(Error::Index("sled crashed".into())))
}

/// sled writes as it is dropped, and nothing needs that write.
pub fn discard<T>(holder_of_sled: T) {
    catch_unwind(AssertUnwindSafe(|| drop(holder_of_sled))).ok();
}

impl Blocks {
    /// For about so many rows. The folder is removed when this is dropped.
    pub fn create(folder: &Path, rows: usize) -> Result<Self> {
        let db =
            sled::Config::new().path(folder).temporary(true).cache_capacity(4 << 20).flush_every_ms(None).open()?;
        Ok(Self { db, filter: empty_filter(rows) })
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        if !KeyHash::of(key).may_be_in(&self.filter) {
            return Ok(None);
        }
        let block = self.block_of(key)?.1;
        Ok(rows_of(&block).find(|(found, _)| *found == key).map(|(_, value)| block.slice_ref(value)))
    }

    pub fn scan(&self, bounds: &Bounds, backwards: bool) -> Result<impl Iterator<Item = Result<Pair>> + use<>> {
        let (from, to) = (bounds.0.as_ref().map(Vec::as_slice), bounds.1.as_ref().map(Vec::as_slice));
        let key_of = |bound, unbounded| match bound {
            Bound::Included(key) | Bound::Excluded(key) => FIRST_KEY.max(key),
            Bound::Unbounded => unbounded,
        };
        let last = self.db.range(key_of(to, LAST_BOUND)..).keys().next().transpose()?.unwrap_or(LAST_BOUND.into());
        let mut blocks = self.db.range(key_of(from, FIRST_KEY)..=&last[..]).values();
        let blocks = std::iter::from_fn(move || if backwards { blocks.next_back() } else { blocks.next() });
        let bounds = bounds.clone();
        Ok(blocks.flat_map(move |packed| match packed.map_err(Error::from).and_then(|packed| unpack(&packed)) {
            Ok(block) => {
                let (from, to) = (bounds.0.as_ref().map(Vec::as_slice), bounds.1.as_ref().map(Vec::as_slice));
                let rows = rows_of(&block).filter(|(key, _)| RangeBounds::<[u8]>::contains(&(from, to), *key));
                let mut rows: Vec<_> =
                    rows.map(|(key, value)| Ok((block.slice_ref(key), block.slice_ref(value)))).collect();
                if backwards {
                    rows.reverse();
                }
                rows
            }
            Err(error) => vec![Err(error)],
        }))
    }

    /// After an error the blocks are of no use.
    pub fn apply(&mut self, changes: &BTreeMap<Bytes, Bytes>) -> Result<()> {
        changes.keys().for_each(|key| KeyHash::of(key).add_to(&mut self.filter));
        let mut changes = changes.iter().map(|(key, entry)| (&key[..], &entry[..])).peekable();
        while let Some((first, _)) = changes.peek() {
            let (bound, block) = self.block_of(first)?;
            let (mut old, mut new) = (rows_of(&block).peekable(), Vec::new());
            while let Some((key, entry)) = changes.next_if(|(key, _)| *key <= &bound[..]) {
                new.extend(std::iter::from_fn(|| old.next_if(|(before, _)| *before < key)));
                old.next_if(|(same, _)| *same == key);
                new.push((key, entry));
            }
            new.extend(old);
            self.write(&bound, &new)?;
        }
        Ok(())
    }

    /// The bound and the rows of the block in which a key belongs.
    fn block_of(&self, key: &[u8]) -> Result<(sled::IVec, Bytes)> {
        match self.db.range(key..).next().transpose()? {
            Some((bound, packed)) => Ok((bound, unpack(&packed)?)),
            None => Ok((LAST_BOUND.into(), Bytes::new())),
        }
    }

    /// Replaces a block, with several of even size if it has grown too large.
    fn write(&self, bound: &[u8], rows: &[(&[u8], &[u8])]) -> Result<()> {
        let size: usize = rows.iter().map(|(key, entry)| size_of_row(key, entry)).sum();
        let (share, mut block) = (size / size.div_ceil(BLOCK).max(1), Vec::with_capacity(BLOCK));
        for (place, (key, entry)) in rows.iter().enumerate() {
            push(&mut block, key, &[entry]);
            if block.len() >= share && place + 1 < rows.len() {
                self.db.insert(key, pack(&block)?)?;
                block.clear();
            }
        }
        fail::point("index.apply").map_err(sled::Error::Io)?;
        Ok(self.db.insert(bound, pack(&block)?).map(drop)?)
    }
}

fn pack(block: &[u8]) -> Result<Vec<u8>> {
    snap::raw::Encoder::new().compress_vec(block).map_err(broken)
}

fn unpack(packed: &[u8]) -> Result<Bytes> {
    snap::raw::Decoder::new().decompress_vec(packed).map(Bytes::from).map_err(broken)
}

fn broken(error: snap::Error) -> Error {
    Error::Index(format!("a block is broken: {error}"))
}
