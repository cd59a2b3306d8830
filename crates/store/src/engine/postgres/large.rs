//! Large blobs, in chunks. Neither writing nor reading holds more than one in memory.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::types::Type;

use super::Shared;
use super::pool::Pool;
use crate::blobs::row_key;
use crate::engine::Stored;
use crate::error::{At, Result};
use crate::{Content, Id};

const CHUNK: u64 = 1 << 20;
/// Deleting takes as long as there are blobs or chunks.
const LONGEST_DELETE: Duration = Duration::from_secs(3600);

/// The chunks go as one COPY, so that none waits for the answer to the one before.
pub fn keep(pool: &Pool, id: Id, mut content: Content) -> Result<()> {
    let number = id.0 as i64;
    pool.with(|connection| {
        connection.run("BEGIN")?;
        connection.query("INSERT INTO meterpost_blobs VALUES ($1, $2)", &[&number, &(content.size() as i64)])?;
        let sql = "COPY meterpost_chunks (blob, number, bytes) FROM STDIN (FORMAT binary)";
        let copy = connection.step(async |client| client.copy_in(sql).await)?;
        let mut rows = std::pin::pin!(BinaryCopyInWriter::new(copy, &[Type::INT8, Type::INT4, Type::BYTEA]));
        let mut bytes = Vec::new();
        for chunk in 0..content.size().div_ceil(CHUNK) as i32 {
            bytes.clear();
            content.by_ref().take(CHUNK).read_to_end(&mut bytes).at(id.to_string().as_ref())?;
            connection.step(async |_| rows.as_mut().write(&[&number, &chunk, &bytes]).await)?;
        }
        connection.step(async |_| rows.as_mut().finish().await)?;
        connection.run("COMMIT")
    })
}

/// Asks the database nothing yet. A blob that is missing has no bytes.
pub fn open(shared: &Arc<Shared>, id: Id) -> Stored {
    let (shared, number) = (shared.clone(), id.0 as i64);
    Stored::new(format!("blob {id} in the database"), move |buffer, at| {
        let sql = "SELECT substring(bytes FROM $3 FOR $4) FROM meterpost_chunks WHERE blob = $1 AND number = $2";
        let (chunk, from) = ((at / CHUNK) as i32, at % CHUNK);
        let count = (buffer.len() as u64).min(CHUNK - from) as i32;
        let found = shared.pool.query(sql, &[&number, &chunk, &(from as i32 + 1), &count])?;
        let bytes: &[u8] = found.first().map_or(&[], |row| row.get(0));
        buffer[..bytes.len()].copy_from_slice(bytes);
        Ok(bytes.len())
    })
}

pub fn remove(pool: &Pool, id: Id) -> Result<()> {
    let sql = "DELETE FROM meterpost_blobs WHERE id = $1";
    pool.with(|connection| connection.query_within(LONGEST_DELETE / 60, sql, &[&(id.0 as i64)])).map(drop)
}

/// Deletes blobs that no row names: their transactions failed. A new one may be another node's, about to be named.
pub fn sweep(pool: &Pool) -> Result<()> {
    let sql = "DELETE FROM meterpost_blobs WHERE kept < now() - interval '1 day'
               AND NOT EXISTS (SELECT FROM meterpost_rows WHERE key = $1::bytea || int8send(id))";
    pool.with(|connection| connection.query_within(LONGEST_DELETE, sql, &[&&row_key(Id::default())[..1]])).map(drop)
}
