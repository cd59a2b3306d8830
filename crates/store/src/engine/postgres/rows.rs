//! Reading `meterpost_rows`.

use std::collections::HashMap;
use std::ops::{Bound, Range};

use bytes::Bytes;

use super::connection::Connection;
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

/// The first key from `key` on, or else `end`, with its value if it is `key` itself.
pub fn seek(connection: &mut Connection, key: &[u8], end: Vec<u8>) -> Result<(Vec<u8>, Option<Bytes>)> {
    let sql = "SELECT key, CASE WHEN key = $1 THEN value END FROM meterpost_rows WHERE key >= $1 AND key < $2 ORDER BY key LIMIT 1";
    let rows = connection.query(sql, &[&key, &end])?;
    let found = rows.first().map(|row| (row.get(0), row.get::<_, Option<&[u8]>>(1).map(Bytes::copy_from_slice)));
    Ok(found.unwrap_or((end, None)))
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

/// The first rows of each range.
pub fn scan_many(
    connection: &mut Connection,
    ranges: &[Range<Vec<u8>>],
    backwards: bool,
    limit: usize,
) -> Result<Vec<Vec<Row>>> {
    let sql = match backwards {
        false => "SELECT place, key, value FROM unnest($1::bytea[], $2::bytea[]) WITH ORDINALITY AS span (low, high, place),
                  LATERAL (SELECT * FROM meterpost_rows WHERE key >= low AND key < high ORDER BY key LIMIT $3) AS found",
        true => "SELECT place, key, value FROM unnest($1::bytea[], $2::bytea[]) WITH ORDINALITY AS span (low, high, place),
                 LATERAL (SELECT * FROM meterpost_rows WHERE key >= low AND key < high ORDER BY key DESC LIMIT $3) AS found",
    };
    let (starts, ends): (Vec<_>, Vec<_>) = ranges.iter().map(|keys| (&keys.start, &keys.end)).unzip();
    let mut found = vec![Vec::new(); ranges.len()];
    for row in connection.query(sql, &[&starts, &ends, &i64::try_from(limit).unwrap_or(i64::MAX)])? {
        found[row.get::<_, i64>(0) as usize - 1].push((row.get(1), Bytes::copy_from_slice(row.get(2))));
    }
    Ok(found)
}
