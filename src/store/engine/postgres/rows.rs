//! Reading `meterpost_rows`.

use std::ops::Bound;

use bytes::Bytes;

use super::pool::Connection;
use crate::store::engine::{Bounds, Row};
use crate::store::error::Result;

pub fn get(connection: &mut Connection, key: &[u8]) -> Result<Option<Bytes>> {
    let rows = connection.query("SELECT value FROM meterpost_rows WHERE key = $1", &[&key])?;
    Ok(rows.first().map(|row| Bytes::copy_from_slice(row.get(0))))
}

pub fn scan(connection: &mut Connection, (from, to): Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
    // The key that follows another is that one with a zero byte added.
    let next = |key: Vec<u8>| [&key[..], &[0]].concat();
    let from = match from {
        Bound::Included(key) => key,
        Bound::Excluded(key) => next(key),
        Bound::Unbounded => Vec::new(),
    };
    let to = match to {
        Bound::Included(key) => next(key),
        Bound::Excluded(key) => key,
        Bound::Unbounded => vec![u8::MAX],
    };
    let sql = match backwards {
        false => "SELECT key, value FROM meterpost_rows WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3",
        true => "SELECT key, value FROM meterpost_rows WHERE key >= $1 AND key < $2 ORDER BY key DESC LIMIT $3",
    };
    let rows = connection.query(sql, &[&from, &to, &i64::try_from(limit).unwrap_or(i64::MAX)])?;
    Ok(rows.iter().map(|row| (row.get(0), Bytes::copy_from_slice(row.get(1)))).collect())
}
