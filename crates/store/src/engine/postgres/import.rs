//! Moves a local store into an empty database, and reads it all back. Until the copy is verified no node can start on
//! it, and running the move again starts it over.

use std::fs::{self, File};
use std::ops::Bound;
use std::time::Duration;

use serde::Serialize;

use super::{Postgres, large};
use crate::engine::local::layout::Layout;
use crate::engine::{Durable, Engine, Row, Rows};
use crate::error::{At, Error, Result};
use crate::spool::checksum;
use crate::{Content, Database, Id};

#[derive(Default, Serialize)]
pub struct Moved {
    pub rows: u64,
    pub large_files: u64,
    /// What was damaged already. It is moved as it is, with its checksums, so it is still never served.
    pub damaged: Vec<String>,
}

pub fn import(from: &dyn Rows, layout: &Layout, database: &Database) -> Result<Moved> {
    let to = Postgres::open_even_importing(database)?;
    let (pool, mut moved) = (&to.shared.pool, Moved::default());
    let begin = "INSERT INTO meterpost_import SELECT true WHERE EXISTS (SELECT FROM meterpost_import) OR NOT EXISTS (SELECT FROM meterpost_rows)
                 ON CONFLICT (unfinished) DO UPDATE SET unfinished = true RETURNING 1";
    if pool.query(begin, &[])?.is_empty() {
        return Err(Error::Refused("the database holds a store already; move into an empty one".into()));
    }
    pool.with(|connection| connection.run("TRUNCATE meterpost_rows, meterpost_blobs, meterpost_chunks"))?;

    let differs =
        |what: String| Error::Damaged { what: "the copy in the database".into(), detail: format!("{what} differs") };
    let mut after = vec![0];
    while let page @ [.., (last, _)] = &page_after(from, &after)?[..] {
        to.transact(Durable::Now, &mut |tx| {
            page.iter().for_each(|(key, value)| tx.set(key.clone(), Some(value.clone())));
            Ok(())
        })?;
        if page_after(&to, &after)? != page {
            return Err(differs(format!("a row after {}", hex::encode(&after))));
        }
        moved.rows += page.len() as u64;
        after.clone_from(last);
    }
    for entry in fs::read_dir(&layout.files).at(&layout.files)? {
        let path = entry.at(&layout.files)?.path();
        let Some(id) = path.file_name().and_then(|name| name.to_str()?.parse::<Id>().ok()) else { continue };
        let open = || File::open(&path).and_then(Content::of_file).at(&path);
        let sum = |content: Content| checksum(content).map(|(size, hasher)| (size, hasher.finalize())).at(&path);
        large::keep(pool, id, open()?)?;
        let copy = large::open(&to.shared, id);
        let read = move |buffer: &mut [u8], at| copy.read_at(buffer, at).map_err(std::io::Error::other);
        if sum(Content::of_reads_at(open()?.size(), 1 << 20, read))? != sum(open()?)? {
            return Err(differs(path.display().to_string()));
        }
        moved.large_files += 1;
    }
    pool.with(|connection| {
        connection.run_within(Duration::from_secs(600), "ANALYZE meterpost_rows; DELETE FROM meterpost_import")
    })?;
    layout.mark_moved().map(|()| moved)
}

/// Few rows, since each can hold a small blob.
fn page_after(rows: &dyn Rows, key: &[u8]) -> Result<Vec<Row>> {
    rows.scan((Bound::Excluded(key.to_vec()), Bound::Unbounded), false, 200)
}
