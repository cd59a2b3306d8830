//! Reading `meterpost_rows`.

use std::collections::HashMap;
use std::ops::{Bound, Range};

use bytes::Bytes;

use super::pool::Connection;
use crate::engine::{Bounds, Row};
use crate::error::Result;

const PAST_EVERY_KEY: &[u8] = &[u8::MAX];

pub fn get(connection: &mut Connection, key: &[u8]) -> Result<Option<Bytes>> {
    let rows = connection.query("SELECT value FROM meterpost_rows WHERE key = $1", &[&key])?;
    Ok(rows.first().map(|row| Bytes::copy_from_slice(row.get(0))))
}

pub fn get_many(connection: &mut Connection, keys: &[Vec<u8>]) -> Result<HashMap<Vec<u8>, Bytes>> {
    let rows = connection.query("SELECT key, value FROM meterpost_rows WHERE key = ANY($1)", &[&keys])?;
    Ok(rows.iter().map(|row| (row.get(0), Bytes::copy_from_slice(row.get(1)))).collect())
}

/// The key that follows this one.
pub fn next(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// The first key from `key` on, with its value if it is `key` itself.
pub fn seek(connection: &mut Connection, key: &[u8]) -> Result<(Vec<u8>, Option<Bytes>)> {
    let sql = "SELECT key, CASE WHEN key = $1 THEN value END FROM meterpost_rows WHERE key >= $1 ORDER BY key LIMIT 1";
    let rows = connection.query(sql, &[&key])?;
    let found = rows.first().map(|row| (row.get(0), row.get::<_, Option<&[u8]>>(1).map(Bytes::copy_from_slice)));
    Ok(found.unwrap_or((PAST_EVERY_KEY.into(), None)))
}

pub fn range((from, to): Bounds) -> Range<Vec<u8>> {
    let from = match from {
        Bound::Included(key) => key,
        Bound::Excluded(key) => next(&key),
        Bound::Unbounded => Vec::new(),
    };
    let to = match to {
        Bound::Included(key) => next(&key),
        Bound::Excluded(key) => key,
        Bound::Unbounded => PAST_EVERY_KEY.into(),
    };
    from..to
}

pub fn scan(connection: &mut Connection, keys: &Range<Vec<u8>>, backwards: bool, limit: usize) -> Result<Vec<Row>> {
    let sql = match backwards {
        false => "SELECT key, value FROM meterpost_rows WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3",
        true => "SELECT key, value FROM meterpost_rows WHERE key >= $1 AND key < $2 ORDER BY key DESC LIMIT $3",
    };
    let rows = connection.query(sql, &[&keys.start, &keys.end, &i64::try_from(limit).unwrap_or(i64::MAX)])?;
    Ok(rows.iter().map(|row| (row.get(0), Bytes::copy_from_slice(row.get(1)))).collect())
}
