//! Reading rows, and changing them in a transaction.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::frame::Changes;
use super::index::{Bounds, Index};
use crate::store::error::Result;

/// Rows in key order.
pub trait Rows {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>>;
    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Bytes>>;
}

/// One transaction. They run one at a time, and each sees all before it, synced yet or not.
pub struct Tx<'a> {
    pub(super) own: Changes,
    /// Earlier transactions that are not in the index yet, newest first.
    pub(super) earlier: [&'a Changes; 2],
    pub(super) index: &'a Index,
}

impl Tx<'_> {
    pub fn set(&mut self, key: Vec<u8>, value: Option<Bytes>) {
        self.own.insert(key, value);
    }

    pub fn has_changes(&self) -> bool {
        !self.own.is_empty()
    }

    fn layers(&self) -> [&Changes; 3] {
        [&self.own, self.earlier[0], self.earlier[1]]
    }

    fn changed(&self, key: &[u8]) -> Option<&Option<Bytes>> {
        self.layers().into_iter().find_map(|layer| layer.get(key))
    }
}

impl Rows for Tx<'_> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.changed(key).map_or_else(|| self.index.get(key), |value| Ok(value.clone()))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Bytes>> {
        let unchanged = self.index.scan(bounds.clone(), backwards, limit, |key| self.changed(key).is_none())?;
        let mut rows: BTreeMap<Vec<u8>, Bytes> = unchanged.into_iter().collect();
        for layer in self.layers() {
            let keys = layer.range(bounds.clone()).map(|(key, _)| key);
            let live = keys.filter_map(|key| Some((key.clone(), self.changed(key)?.clone()?)));
            if backwards { rows.extend(live.rev().take(limit)) } else { rows.extend(live.take(limit)) }
        }
        let values = rows.into_values();
        Ok(if backwards { values.rev().take(limit).collect() } else { values.take(limit).collect() })
    }
}
