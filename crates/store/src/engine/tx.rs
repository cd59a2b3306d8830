//! Reading rows, and changing them in a transaction.

use std::collections::BTreeMap;
use std::ops::Bound;

use bytes::Bytes;
use serde::Serialize;

use crate::error::Result;

pub type Bounds = (Bound<Vec<u8>>, Bound<Vec<u8>>);
/// A key and its value.
pub type Row = (Vec<u8>, Bytes);
/// New values by key; `None` deletes.
pub type Changes = BTreeMap<Vec<u8>, Option<Bytes>>;

/// Rows in key order.
pub trait Rows {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>>;
    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>>;

    /// In the order of the keys. A database is asked once for all.
    fn get_many(&self, keys: &[Vec<u8>]) -> Result<Vec<Option<Bytes>>> {
        self.prefetch(&mut keys.iter().cloned())?;
        keys.iter().map(|key| self.get(key)).collect()
    }

    /// The first rows of each range. A database is asked once for all.
    fn scan_many(&self, ranges: Vec<Bounds>, backwards: bool, limit: usize) -> Result<Vec<Vec<Row>>> {
        self.prefetch_ranges(&mut ranges.iter().cloned(), backwards, limit)?;
        ranges.into_iter().map(|bounds| self.scan(bounds, backwards, limit)).collect()
    }

    /// Like `prefetch`, for scans.
    fn prefetch_ranges(
        &self,
        _ranges: &mut dyn Iterator<Item = Bounds>,
        _backwards: bool,
        _limit: usize,
    ) -> Result<()> {
        Ok(())
    }

    /// Tells a transaction that these keys are about to be asked for, so that a database can be asked once for all.
    fn prefetch(&self, _keys: &mut dyn Iterator<Item = Vec<u8>>) -> Result<()> {
        Ok(())
    }
}

/// One transaction. It sees all before it, durable yet or not.
pub struct Tx<'a> {
    own: Changes,
    /// Earlier transactions that are not in `stored` yet, newest first.
    earlier: &'a [&'a Changes],
    stored: &'a dyn Rows,
    /// A value is written here first, so that it takes one allocation of its exact size.
    json: Vec<u8>,
}

impl<'a> Tx<'a> {
    /// Returns what the transaction changed.
    pub(super) fn run(
        stored: &'a dyn Rows,
        earlier: &'a [&'a Changes],
        change: &mut dyn FnMut(&mut Tx) -> Result<()>,
    ) -> Result<Changes> {
        let mut tx = Self { own: Changes::new(), earlier, stored, json: Vec::new() };
        change(&mut tx).map(|()| tx.own)
    }

    pub fn set(&mut self, key: Vec<u8>, value: Option<Bytes>) {
        self.own.insert(key, value);
    }

    pub fn set_json(&mut self, key: Vec<u8>, value: &impl Serialize) -> Result<()> {
        self.json.clear();
        self.json.reserve(1024);
        serde_json::to_writer(&mut self.json, value)?;
        self.set(key, Some(Bytes::copy_from_slice(&self.json)));
        Ok(())
    }

    pub fn has_changes(&self) -> bool {
        !self.own.is_empty()
    }

    pub fn changed_keys(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.own.keys()
    }

    fn layers(&self) -> impl DoubleEndedIterator<Item = &Changes> {
        std::iter::once(&self.own).chain(self.earlier.iter().copied())
    }
}

impl Rows for Tx<'_> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.layers().find_map(|layer| layer.get(key)).map_or_else(|| self.stored.get(key), |value| Ok(value.clone()))
    }

    fn prefetch(&self, keys: &mut dyn Iterator<Item = Vec<u8>>) -> Result<()> {
        self.stored.prefetch(keys)
    }

    fn prefetch_ranges(&self, ranges: &mut dyn Iterator<Item = Bounds>, backwards: bool, limit: usize) -> Result<()> {
        self.stored.prefetch_ranges(ranges, backwards, limit)
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        let changes: Vec<_> = self.layers().rev().flat_map(|layer| layer.range(bounds.clone())).collect();
        if changes.is_empty() {
            return self.stored.scan(bounds, backwards, limit);
        }
        let deleted = changes.iter().filter(|(_, value)| value.is_none()).count();
        let mut rows = BTreeMap::from_iter(self.stored.scan(bounds, backwards, limit.saturating_add(deleted))?);
        for (key, value) in changes {
            match value {
                Some(value) => rows.insert(key.clone(), value.clone()),
                None => rows.remove(key),
            };
        }
        let rows = rows.into_iter();
        Ok(if backwards { rows.rev().take(limit).collect() } else { rows.take(limit).collect() })
    }
}
