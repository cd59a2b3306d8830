//! An ordered map in sled, with neighboring rows packed into one compressed value. sled's memory, file and time to open
//! all grow with the number of its values, and this makes them some forty times fewer.
//!
//! A block is kept under its bound: it holds the rows up to that key and past the bound before it. A row is the key's
//! length in 16 bits, the value's in 8, the key and the value. Keys start with a byte from 1 to 254; sled's keys that
//! start with 0 are notes, which are not rows. After a kill, sled has the first part of what was written, in order.

use std::ops::{Bound, RangeBounds};
use std::path::Path;

use bytes::Bytes;

use crate::engine::{Bounds, Changes};
use crate::error::{Error, Result};
use crate::fail;

/// Before compression. Sixteen make one of sled's pages, which stays far below the size that it moves to a blob file.
const BLOCK: usize = 3500;
const FIRST_KEY: &[u8] = &[1];
const LAST_BOUND: &[u8] = &[u8::MAX];
/// Holds the bound of the block that was split last.
const SPLIT: &[u8] = &[0, 0];

type Row = (Bytes, Bytes);

pub struct Blocks(sled::Db);

impl Blocks {
    pub fn open(folder: &Path) -> Result<Self> {
        let blocks = Self(sled::Config::new().path(folder).cache_capacity(4 << 20).flush_every_ms(Some(1000)).open()?);
        blocks.finish_split().map(|()| blocks)
    }

    pub fn is_new(&self) -> bool {
        !self.0.was_recovered()
    }

    /// Makes what was written outlive the process, though not the machine.
    pub fn flush(&self) -> Result<()> {
        Ok(self.0.flush().map(drop)?)
    }

    pub fn note(&self, number: u8) -> Result<Option<sled::IVec>> {
        Ok(self.0.get([0, 1, number])?)
    }

    pub fn set_note(&self, number: u8, value: &[u8]) -> Result<()> {
        Ok(self.0.insert([0, 1, number], value).map(drop)?)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let block = self.block_of(key)?.1;
        Ok(rows_of(&block).find(|(found, _)| *found == key).map(|(_, value)| block.slice_ref(value)))
    }

    pub fn scan(&self, bounds: &Bounds, backwards: bool) -> Result<impl Iterator<Item = Result<Row>>> {
        let (from, to) = (bounds.0.as_ref().map(Vec::as_slice), bounds.1.as_ref().map(Vec::as_slice));
        let key_of = |bound, unbounded| match bound {
            Bound::Included(key) | Bound::Excluded(key) => FIRST_KEY.max(key),
            Bound::Unbounded => unbounded,
        };
        let last = self.0.range(key_of(to, LAST_BOUND)..).keys().next().transpose()?.unwrap_or(LAST_BOUND.into());
        let mut blocks = self.0.range(key_of(from, FIRST_KEY)..=&last[..]).values();
        let blocks = std::iter::from_fn(move || if backwards { blocks.next_back() } else { blocks.next() });
        Ok(blocks.flat_map(move |packed| match packed.map_err(Error::from).and_then(|packed| unpack(&packed)) {
            Ok(block) => {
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

    /// A value has at most 255 bytes. If this is cut off, each row is as before or as changed.
    pub fn apply(&mut self, changes: &Changes) -> Result<()> {
        let mut changes = changes.iter().map(|(key, value)| (&key[..], value.as_deref())).peekable();
        while let Some((first, _)) = changes.peek() {
            let (bound, block) = self.block_of(first)?;
            let (mut old, mut new, mut changed) = (rows_of(&block).peekable(), Vec::new(), false);
            while let Some((key, value)) = changes.next_if(|(key, _)| *key <= &bound[..]) {
                new.extend(std::iter::from_fn(|| old.next_if(|(before, _)| *before < key)));
                changed |= old.next_if(|(same, _)| *same == key).map(|(_, value)| value) != value;
                new.extend(value.map(|value| (key, value)));
            }
            if changed {
                new.extend(old);
                self.write(&bound, &new)?;
            }
        }
        Ok(())
    }

    /// The bound and the rows of the block in which a key belongs.
    fn block_of(&self, key: &[u8]) -> Result<(sled::IVec, Bytes)> {
        match self.0.range(key..).next().transpose()? {
            Some((bound, packed)) => Ok((bound, unpack(&packed)?)),
            None => Ok((LAST_BOUND.into(), Bytes::new())),
        }
    }

    /// Replaces a block, with several of even size if it has grown too large.
    fn write(&self, bound: &[u8], rows: &[(&[u8], &[u8])]) -> Result<()> {
        let size: usize = rows.iter().map(|(key, value)| 3 + key.len() + value.len()).sum();
        if size > BLOCK {
            self.0.insert(SPLIT, bound)?;
        }
        let (share, mut block) = (size / size.div_ceil(BLOCK).max(1), Vec::with_capacity(BLOCK));
        for (place, (key, value)) in rows.iter().enumerate() {
            block.extend_from_slice(&(key.len() as u16).to_le_bytes());
            block.push(value.len() as u8);
            block.extend_from_slice(key);
            block.extend_from_slice(value);
            if block.len() >= share && place + 1 < rows.len() {
                self.0.insert(key, pack(&block)?)?;
                block.clear();
                fail::point("index.split").map_err(sled::Error::Io)?;
            }
        }
        if rows.is_empty() { self.0.remove(bound) } else { self.0.insert(bound, pack(&block)?) }?;
        Ok(fail::point("index.apply").map_err(sled::Error::Io)?)
    }

    /// A split that was cut off leaves its first rows twice: in their new blocks, and still in the old one.
    fn finish_split(&self) -> Result<()> {
        let Some(bound) = self.0.get(SPLIT)? else { return Ok(()) };
        let (Some(packed), Some((before, _))) = (self.0.get(&bound)?, self.0.get_lt(&bound)?) else { return Ok(()) };
        let block = unpack(&packed)?;
        if rows_of(&block).any(|(key, _)| key <= &before[..]) {
            self.write(&bound, &rows_of(&block).filter(|(key, _)| *key > &before[..]).collect::<Vec<_>>())?;
        }
        Ok(())
    }
}

fn rows_of(mut block: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    std::iter::from_fn(move || {
        let (&[low, high, value_length], rest) = block.split_first_chunk()?;
        let (key, rest) = rest.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        let value;
        (value, block) = rest.split_at_checked(value_length.into())?;
        Some((key, value))
    })
}

fn pack(block: &[u8]) -> Result<Vec<u8>> {
    snap::raw::Encoder::new().compress_vec(block).map_err(broken)
}

fn unpack(packed: &[u8]) -> Result<Bytes> {
    snap::raw::Decoder::new().decompress_vec(packed).map(Bytes::from).map_err(broken)
}

fn broken(error: snap::Error) -> Error {
    sled::Error::ReportableBug(format!("a block is broken: {error}")).into()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn key(number: u16) -> Vec<u8> {
        [&[1 + (number % 3) as u8][..], &number.to_be_bytes()].concat()
    }

    fn all(blocks: &Blocks, bounds: &Bounds, backwards: bool) -> Vec<(Vec<u8>, Bytes)> {
        blocks.scan(bounds, backwards).unwrap().map(Result::unwrap).map(|(key, value)| (key.to_vec(), value)).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..Default::default() })]

        /// Each step fills or empties a run of keys, so blocks split, shrink and go.
        #[test]
        fn blocks_read_as_a_plain_map_does(
            steps in prop::collection::vec((0..900u16, 1..400u16, 1..5usize, prop::option::weighted(0.6, any::<u8>())), 1..12),
            (low, high) in (0..1300u16, 0..1300u16),
        ) {
            let folder = tempfile::tempdir().unwrap();
            let (mut blocks, mut plain) = (Blocks::open(folder.path()).unwrap(), BTreeMap::new());
            let (low, high) = (key(low).min(key(high)), key(low).max(key(high)));
            for (first, count, step, length) in steps {
                let value = length.map(|length| Bytes::from(vec![first as u8; length.into()]));
                let changes: Changes = (first..first + count).step_by(step).map(|at| (key(at), value.clone())).collect();
                blocks.apply(&changes).unwrap();
                for (key, value) in changes {
                    if let Some(value) = value { plain.insert(key, value) } else { plain.remove(&key) };
                }
                prop_assert_eq!(blocks.get(&low).unwrap(), plain.get(&low).cloned());
                for bounds in [
                    (Bound::Unbounded, Bound::Unbounded),
                    (Bound::Included(low.clone()), Bound::Excluded(high.clone())),
                    (Bound::Excluded(low.clone()), Bound::Included(high.clone())),
                ] {
                    let mut wanted: Vec<_> = plain.range(bounds.clone()).map(|(key, value)| (key.clone(), value.clone())).collect();
                    prop_assert_eq!(&all(&blocks, &bounds, false), &wanted);
                    wanted.reverse();
                    prop_assert_eq!(&all(&blocks, &bounds, true), &wanted);
                }
            }
        }
    }

    #[test]
    fn a_split_that_was_cut_off_leaves_no_row_twice() {
        let (folder, value) = (tempfile::tempdir().unwrap(), Bytes::from_static(b"v"));
        let mut blocks = Blocks::open(folder.path()).unwrap();
        let rows = [1, 4, 7].map(|number| (key(number), value.clone()));
        blocks.apply(&rows.iter().map(|(key, value)| (key.clone(), Some(value.clone()))).collect()).unwrap();
        blocks.0.insert(SPLIT, LAST_BOUND).unwrap();
        blocks.write(&key(4), &[(&key(1), b"v"), (&key(4), b"v")]).unwrap();
        let whole = (Bound::Unbounded, Bound::Unbounded);
        assert_eq!(all(&blocks, &whole, false).len(), 5);
        blocks.finish_split().unwrap();
        assert_eq!(all(&blocks, &whole, false), rows);
    }
}
