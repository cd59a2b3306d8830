//! Large blobs, in chunks. Neither writing nor reading holds more than one in memory.

use std::io::{self, Read};
use std::sync::Arc;

use super::Shared;
use super::pool::Pool;
use crate::blobs::row_key;
use crate::error::{At, Error, Result};
use crate::{Blob, Content, Id};

const CHUNK: u64 = 1 << 20;

pub fn keep(pool: &Pool, id: Id, mut content: Content) -> Result<()> {
    let number = id.0 as i64;
    pool.with(|connection| {
        connection.run("BEGIN")?;
        connection.query("INSERT INTO meterpost_blobs VALUES ($1, $2)", &[&number, &(content.size() as i64)])?;
        let mut bytes = Vec::new();
        for chunk in 0..content.size().div_ceil(CHUNK) as i32 {
            bytes.clear();
            content.by_ref().take(CHUNK).read_to_end(&mut bytes).at(id.to_string().as_ref())?;
            connection.query("INSERT INTO meterpost_chunks VALUES ($1, $2, $3)", &[&number, &chunk, &bytes])?;
        }
        connection.run("COMMIT")
    })
}

pub fn open(shared: &Arc<Shared>, id: Id) -> Result<Content> {
    let (shared, number) = (shared.clone(), id.0 as i64);
    let found = shared.pool.query("SELECT size FROM meterpost_blobs WHERE id = $1", &[&number])?;
    let size = found.first().ok_or_else(|| damaged(id, "it is missing".into()))?.get::<_, i64>(0) as u64;
    Ok(Content::of_reads_at(size, 256 << 10, move |buffer, at| {
        let sql = "SELECT substring(bytes FROM $3 FOR $4) FROM meterpost_chunks WHERE blob = $1 AND number = $2";
        let (chunk, from, count) =
            ((at / CHUNK) as i32, (at % CHUNK) as i32 + 1, (buffer.len() as u64).min(CHUNK) as i32);
        let found = shared.pool.query(sql, &[&number, &chunk, &from, &count]).map_err(io::Error::other)?;
        let bytes: &[u8] = found.first().map_or(&[], |row| row.get(0));
        buffer[..bytes.len()].copy_from_slice(bytes);
        Ok(bytes.len())
    }))
}

pub fn open_checked(shared: &Arc<Shared>, blob: &Blob, verify: bool) -> Result<Content> {
    let mut content = open(shared, blob.id)?;
    let fault = blob.damage_in(&mut content, verify).map_err(|error| Error::Unavailable(error.to_string()))?;
    fault.map_or(Ok(content), |fault| Err(damaged(blob.id, fault)))
}

fn damaged(id: Id, detail: String) -> Error {
    Error::Damaged { what: format!("blob {id} in the database"), detail }
}

pub fn remove(pool: &Pool, id: Id) -> Result<()> {
    pool.query("DELETE FROM meterpost_blobs WHERE id = $1", &[&(id.0 as i64)]).map(drop)
}

/// Deletes blobs that no row names: their transactions failed. A new one may be another node's, about to be named.
pub fn sweep(pool: &Pool) -> Result<()> {
    let sql = "DELETE FROM meterpost_blobs WHERE kept < now() - interval '1 day'
               AND NOT EXISTS (SELECT FROM meterpost_rows WHERE key = $1::bytea || int8send(id))";
    pool.query(sql, &[&&row_key(Id::default())[..1]]).map(drop)
}
