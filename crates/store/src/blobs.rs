//! Archived bytes. A small blob is a row. A large one is kept by the engine before any row names it, and has an empty row.

use std::io::{self, Read, Seek};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::engine::{Rows, Tx};
use super::error::{At, Error, Result};
use super::spool::{Content, Held, Spool, checksum};
use super::table::{Name, Table};
use super::{Id, Store};

/// By blob: how many owners it has beyond the first.
const SHARES: Table<u32> = Table::new(Name::BlobShares);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blob {
    pub(super) id: Id,
    pub size: u64,
    crc32: u32,
}

pub(super) fn row_key(id: Id) -> Vec<u8> {
    Name::Blobs.key(id)
}

/// Gives a blob one more owner.
pub(super) fn share(tx: &mut Tx, blob: &Blob) -> Result<()> {
    SHARES.put(tx, blob.id, &(SHARES.get(tx, blob.id)?.unwrap_or(0) + 1))
}

/// Takes an owner from a blob, which goes with its last. A large one is added to `large`, for the engine to remove.
pub(super) fn release(tx: &mut Tx, blob: &Blob, large: &mut Vec<Id>) -> Result<()> {
    match SHARES.get(tx, blob.id)? {
        Some(1) => SHARES.delete(tx, blob.id),
        Some(shares) => SHARES.put(tx, blob.id, &(shares - 1))?,
        None => {
            large.extend(tx.get(&row_key(blob.id))?.filter(|row| row.len() as u64 != blob.size).map(|_| blob.id));
            tx.set(row_key(blob.id), None);
        }
    }
    Ok(())
}

impl Blob {
    /// What is wrong with these bytes, if they are not this blob's. Leaves them at their start.
    pub(super) fn damage_in(&self, content: &mut Content, verify: bool) -> io::Result<Option<String>> {
        if content.size() != self.size {
            return Ok(Some(format!("it has {} bytes, not {}", content.size(), self.size)));
        }
        let intact = !verify || checksum(&mut *content)?.1.finalize() == self.crc32;
        content.rewind()?;
        Ok((!intact).then(|| "it fails its checksum".into()))
    }
}

/// A blob that is ready to be named by a transaction.
pub(super) struct NewBlob {
    pub blob: Blob,
    row: Bytes,
}

impl NewBlob {
    /// False for a large one, whose bytes are not in memory.
    pub fn holds(&self, bytes: &[u8]) -> bool {
        self.blob.size == bytes.len() as u64 && self.row == bytes
    }

    pub fn put(&self, tx: &mut Tx) -> Blob {
        tx.set(row_key(self.blob.id), Some(self.row.clone()));
        self.blob
    }
}

impl Store {
    /// Call this outside a transaction: it may sync a large file.
    pub(super) fn new_blob(&self, spool: Spool) -> Result<NewBlob> {
        let (held, size, crc32) = spool.finish().at(&self.scratch.folder)?;
        let blob = Blob { id: self.engine.blob_id()?.unwrap_or_else(|| self.new_id()), size, crc32 };
        match held {
            Held::Memory(row) => Ok(NewBlob { blob, row }),
            Held::Disk(file) => {
                self.scratch.watch(self.engine.keep_large(blob.id, file))?;
                Ok(NewBlob { blob, row: Bytes::new() })
            }
        }
    }

    /// A blob for bytes that only exist inside the transaction, such as a 997 with its control number.
    pub(super) fn blob_of(&self, bytes: Vec<u8>) -> NewBlob {
        let blob = Blob { id: self.new_id(), size: bytes.len() as u64, crc32: crc32fast::hash(&bytes) };
        NewBlob { blob, row: bytes.into() }
    }

    /// Removes a blob that no transaction took after all.
    pub(super) fn discard(&self, new: NewBlob) {
        if new.row.len() as u64 != new.blob.size {
            // The engine's sweep gets it otherwise.
            self.engine.remove_large(new.blob.id).ok();
        }
    }

    pub fn open_blob(&self, blob: &Blob) -> Result<Content> {
        self.open_blob_in(&self.engine, blob, false)
    }

    /// Opens a blob after verifying all of it against its checksum.
    pub fn open_verified(&self, blob: &Blob) -> Result<Content> {
        self.open_blob_in(&self.engine, blob, true)
    }

    /// For blobs that are known to be small, such as a receipt.
    pub fn read_blob(&self, blob: &Blob) -> Result<Vec<u8>> {
        self.read_blob_in(&self.engine, blob)
    }

    pub(super) fn read_blob_in(&self, rows: &dyn Rows, blob: &Blob) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(blob.size as usize);
        self.open_blob_in(rows, blob, true)?.read_to_end(&mut bytes).at(blob.id.to_string().as_ref())?;
        Ok(bytes)
    }

    fn open_blob_in(&self, rows: &dyn Rows, blob: &Blob, verify: bool) -> Result<Content> {
        let row = rows.get(&row_key(blob.id))?.ok_or_else(|| Error::Row(format!("blob {} is missing", blob.id)))?;
        if row.len() as u64 != blob.size {
            self.engine.open_large(blob, verify)
        } else if crc32fast::hash(&row) == blob.crc32 {
            Ok(Content::of_bytes(row))
        } else {
            Err(Error::Damaged { what: format!("blob {}", blob.id), detail: "it fails its checksum".into() })
        }
    }
}
