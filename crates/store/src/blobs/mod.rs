//! Archived bytes, compressed, and verified on every way out.
//!
//! A small blob is a row: one zstd frame, or the bytes themselves if that is no shorter. A large one is kept by the
//! engine before any row names it. `pack` cuts it into blocks, its row is their `list`, and `reader` reads it back. One
//! that format 1 stored has an empty row, and is `unlisted`. A message that is only a `wrapper` of another blob has a
//! recipe as its row.

mod borrowed;
mod list;
mod named;
mod pack;
mod reader;
#[cfg(test)]
mod tests;
mod unlisted;
mod wrapper;

use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use common::Encryption;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use self::list::{BlockList, Form};
pub(super) use self::named::NamedLarge;
use self::reader::Reader;
pub(super) use self::unlisted::Unlisted;
use self::wrapper::Recipe;
pub use self::wrapper::Wrapper;
use super::engine::{Rows, Tx};
use super::error::{At, Error, Result};
use super::spool::{Content, Held, Spool};
use super::table::{Name, Table};
use super::{Id, Store, fail, packing};

#[cfg(feature = "fuzzing")]
pub mod fuzzing {
    pub use super::list::BlockList;
    pub use super::wrapper::Recipe;
}

/// Fewer bytes, such as most 997s, gain too little for the time that it takes.
const SHORTEST_COMPRESSED: usize = 512;
/// Around a shorter file, a message is mostly its own headers and signature.
const SHORTEST_WRAPPED: u64 = 16 << 10;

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

/// Like `share`, for a blob that is new in this transaction and has `owners` so far. It reads nothing.
pub(super) fn share_new(tx: &mut Tx, blob: &Blob, owners: usize) -> Result<()> {
    SHARES.put(tx, blob.id, &(owners as u32))
}

/// Prepares for `release`.
pub(super) fn prefetch<'a>(tx: &Tx, blobs: impl Iterator<Item = &'a Blob>) -> Result<()> {
    tx.prefetch(&mut blobs.flat_map(|blob| [Name::BlobShares.key(blob.id), row_key(blob.id)]))
}

/// Takes an owner from a blob, which goes with its last. A large one is added to `large`, for the engine to remove.
pub(super) fn release(tx: &mut Tx, blob: &Blob, large: &mut Vec<Id>) -> Result<()> {
    match SHARES.get(tx, blob.id)? {
        Some(1) => SHARES.delete(tx, blob.id),
        Some(shares) => SHARES.put(tx, blob.id, &(shares - 1))?,
        None => {
            large.extend(tx.get(&row_key(blob.id))?.filter(|row| blob.is_large(row)).map(|_| blob.id));
            tx.set(row_key(blob.id), None);
        }
    }
    Ok(())
}

impl Blob {
    fn is_large(&self, row: &[u8]) -> bool {
        row.len() as u64 != self.size && (row.is_empty() || Form::of(row).is_some())
    }

    /// The bytes of a small blob, unless its row is damaged.
    fn unpack(&self, row: Bytes) -> Option<Bytes> {
        let is_plain = row.len() as u64 == self.size;
        let bytes = if is_plain { row } else { packing::decompress(&row, self.size as usize).ok()?.into() };
        (bytes.len() as u64 == self.size && crc32fast::hash(&bytes) == self.crc32).then_some(bytes)
    }
}

/// A blob that is ready to be named by a transaction.
pub(super) struct NewBlob {
    pub blob: Blob,
    row: Bytes,
    /// Of a small one.
    original: Option<Bytes>,
}

impl NewBlob {
    fn small(id: Id, bytes: Bytes) -> Self {
        let blob = Blob { id, size: bytes.len() as u64, crc32: crc32fast::hash(&bytes) };
        let frame =
            (bytes.len() >= SHORTEST_COMPRESSED && !packing::is_noise(&bytes)).then(|| packing::compress(&bytes).ok());
        let frame = frame.flatten().filter(|frame| frame.len() < bytes.len());
        // The frame's buffer is as long as the original.
        Self {
            blob,
            row: frame.map_or_else(|| bytes.clone(), |frame| Bytes::copy_from_slice(&frame)),
            original: Some(bytes),
        }
    }

    /// False for a large one, whose bytes are not in memory.
    pub fn holds(&self, bytes: &[u8]) -> bool {
        self.original.as_ref().is_some_and(|own| own == bytes)
    }

    pub fn put(&self, tx: &mut Tx) -> Blob {
        tx.set(row_key(self.blob.id), Some(self.row.clone()));
        self.blob
    }
}

impl Spool {
    /// While `work` runs, syncs a large spool that will be archived as it is, so that accepting it has nothing left to
    /// wait for.
    pub fn while_syncing<T>(&mut self, work: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        let size = self.size();
        let (file, scratch) = match self.on_disk()? {
            Some((file, scratch)) if !pack::is_compressible(file, size)? => (file, scratch),
            _ => return work(),
        };
        std::thread::scope(|scope| {
            let syncing = std::thread::Builder::new().spawn_scoped(scope, || file.sync_all())?;
            let done = work();
            // The system reports a failed write to one sync only, so this one's error must not be dropped.
            scratch.watch(syncing.join().map_err(|_| io::Error::other("the sync panicked"))?).and(done)
        })
    }
}

impl Store {
    /// Call this outside a transaction: it may compress and sync a large file.
    pub(super) fn new_blob(&self, spool: Spool) -> Result<NewBlob> {
        let (held, size) = spool.finish().at(&self.scratch.folder)?;
        let id = self.new_id();
        let packed = match held {
            Held::Memory(bytes) => return Ok(NewBlob::small(id, bytes)),
            Held::Disk(file) => self.scratch.watch(self.pack(file, size)),
            Held::Borrowed(file) => borrowed::pack(&file, &self.scratch),
        };
        let (file, list, crc32) = packed.at(&self.scratch.folder)?;
        self.scratch.watch(self.engine.keep_large(id, file))?;
        Ok(NewBlob { blob: Blob { id, size, crc32 }, row: list.to_row(crc32), original: None })
    }

    /// The blobs of a file, and of the message that brought it.
    pub(super) fn new_wrapped(
        &self,
        mut file: Spool,
        mut message: Spool,
        encryption: Option<Encryption>,
    ) -> Result<(NewBlob, NewBlob)> {
        if file.size() < SHORTEST_WRAPPED {
            return Ok((self.new_blob(file)?, self.new_blob(message)?));
        }
        let folder = &self.scratch.folder;
        let (outer, inner) = (message.reader().at(folder)?, file.reader().at(folder)?);
        let (file, recipe) = std::thread::scope(|scope| {
            let deriving =
                std::thread::Builder::new().spawn_scoped(scope, || wrapper::derive(outer, inner, encryption));
            // Without a recipe, for whatever reason, the message is kept as it came.
            (self.new_blob(file), deriving.ok().and_then(|deriving| deriving.join().ok()?.ok()?))
        });
        let (file, size) = (file?, message.size());
        if let Some((recipe, crc32)) = recipe
            && let row = recipe.to_row(&file.blob, crc32).at(folder)?
            && (row.len() as u64) < size
        {
            return Ok((file, NewBlob { blob: Blob { id: self.new_id(), size, crc32 }, row, original: None }));
        }
        Ok((file, self.new_blob(message)?))
    }

    /// The file to keep, its blocks, and the original's checksum. What does not shrink is not even copied.
    fn pack(&self, original: NamedTempFile, size: u64) -> io::Result<(NamedTempFile, BlockList, u32)> {
        let read = |buffer: &mut [u8], at| original.as_file().read_exact_at(buffer, at);
        if !pack::is_compressible(original.as_file(), size)? {
            let (list, crc32) = pack::pack(&read, size, None)?;
            return Ok((original, list, crc32));
        }
        fail::point("archive.compress")?;
        let mut compressed = NamedTempFile::new_in(&self.scratch.folder)?;
        let (list, crc32) = pack::pack(&read, size, Some(compressed.as_file_mut()))?;
        Ok((compressed, list, crc32))
    }

    /// A blob for bytes that only exist inside the transaction, such as a 997 with its control number.
    pub(super) fn blob_of(&self, bytes: Vec<u8>) -> NewBlob {
        NewBlob::small(self.new_id(), bytes.into())
    }

    /// Removes a blob that no transaction took after all.
    pub(super) fn discard(&self, new: NewBlob) {
        if new.blob.is_large(&new.row) {
            // The engine's sweep gets it otherwise.
            self.engine.remove_large(new.blob.id).ok();
        }
    }

    /// A read that meets a damaged block fails, with an error that `Error::damage_in` knows.
    pub fn open_blob(&self, blob: &Blob) -> Result<Content> {
        self.open_blob_in(&self.engine, blob, false)
    }

    /// Opens a blob after verifying all of it, for a caller that must not begin what it cannot finish.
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

    pub(super) fn open_blob_in(&self, rows: &dyn Rows, blob: &Blob, verify: bool) -> Result<Content> {
        let damaged = |detail: &str| Error::Damaged { what: format!("blob {}", blob.id), detail: detail.into() };
        let row = rows.get(&row_key(blob.id))?.ok_or_else(|| damaged("it is missing"))?;
        if row.len() as u64 != blob.size && Recipe::is_row(&row) {
            let (recipe, file) = Recipe::from_row(&row, blob.crc32).ok_or_else(|| damaged("it fails its checksum"))?;
            let message = wrapper::Reader::new(recipe, self.open_blob_in(rows, &file, verify)?, blob.size);
            let message = message.at(blob.id.to_string().as_ref())?;
            return Ok(Content::new(blob.size, BufReader::with_capacity(list::BLOCK, message)));
        } else if !blob.is_large(&row) {
            return blob.unpack(row).map(Content::of_bytes).ok_or_else(|| damaged("it fails its checksum"));
        }
        let stored = self.engine.open_large(blob.id)?;
        let list = if row.is_empty() {
            self.unlisted.list(blob.id, &stored, blob.size, blob.crc32)?
        } else {
            let list = BlockList::from_row(&row, blob.size, blob.crc32);
            Arc::new(list.ok_or_else(|| damaged("the list of its blocks fails its checksum"))?)
        };
        let mut reader = Reader::new(stored, list, blob.size);
        if verify {
            reader.verify()?;
        }
        Ok(Content::new(blob.size, reader))
    }
}
