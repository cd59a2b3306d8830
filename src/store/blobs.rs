//! Archived bytes. A small blob is a row of the journal; a large one is a file of its own, synced before any row names it.

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::disk::sync_folder;
use super::engine::{Rows, Tx};
use super::error::{At, Error, Result};
use super::spool::{Content, Held, Spool, checksum};
use super::table::Name;
use super::{Id, Store};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Blob {
    id: Id,
    pub size: u64,
    crc32: u32,
}

/// A blob that is ready to be named by a transaction.
pub(super) struct NewBlob {
    pub blob: Blob,
    /// Empty for one that has its own file.
    row: Bytes,
}

impl NewBlob {
    pub fn put(&self, tx: &mut Tx) -> Blob {
        tx.set(Name::Blobs.key(self.blob.id), Some(self.row.clone()));
        self.blob
    }
}

impl Store {
    fn blob_path(&self, id: Id) -> PathBuf {
        self.files_folder.join(id.to_string())
    }

    /// Call this outside a transaction: it may sync a large file.
    pub(super) fn new_blob(&self, spool: Spool) -> Result<NewBlob> {
        let (held, size, crc32) = spool.finish().at(&self.scratch.folder)?;
        let blob = Blob { id: self.new_id(), size, crc32 };
        match held {
            Held::Memory(row) => Ok(NewBlob { blob, row }),
            Held::Disk(file) => {
                let path = self.blob_path(blob.id);
                let keep = || {
                    file.as_file().sync_all()?;
                    file.persist(&path)?;
                    sync_folder(&self.files_folder)
                };
                self.scratch.watch(keep()).at(&path)?;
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
        if new.row.is_empty() {
            // `sweep_blobs` gets it otherwise.
            fs::remove_file(self.blob_path(new.blob.id)).ok();
        }
    }

    pub fn open_blob(&self, blob: &Blob) -> Result<Content> {
        self.open_blob_in(&self.engine, blob)
    }

    /// For blobs that are known to be small, such as a receipt.
    pub fn read_blob(&self, blob: &Blob) -> Result<Vec<u8>> {
        self.read_blob_in(&self.engine, blob)
    }

    pub(super) fn read_blob_in(&self, rows: &dyn Rows, blob: &Blob) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(blob.size as usize);
        self.open_blob_in(rows, blob)?.read_to_end(&mut bytes).at(&self.blob_path(blob.id))?;
        Ok(bytes)
    }

    fn open_blob_in(&self, rows: &dyn Rows, blob: &Blob) -> Result<Content> {
        let row =
            rows.get(&Name::Blobs.key(blob.id))?.ok_or_else(|| Error::Row(format!("blob {} is missing", blob.id)))?;
        if row.len() as u64 == blob.size {
            return Ok(Content::of_bytes(row));
        }
        let path = self.blob_path(blob.id);
        let content = File::open(&path).and_then(Content::of_file).at(&path)?;
        if content.size() != blob.size {
            return Err(Error::Damaged { path, detail: format!("it has {} bytes, not {}", content.size(), blob.size) });
        }
        Ok(content)
    }

    /// Opens a blob after holding all of it against its checksum.
    pub fn open_verified(&self, blob: &Blob) -> Result<Content> {
        let content = self.open_blob(blob)?;
        // A row of the journal is checked whenever it is read.
        let path = self.blob_path(blob.id);
        if let Ok(file) = File::open(&path)
            && checksum(&file).at(&path)?.1.finalize() != blob.crc32
        {
            return Err(Error::Damaged { path, detail: "it fails its checksum".into() });
        }
        Ok(content)
    }

    /// Moves files that no row names to `unclaimed`: their transactions failed, or were cut off by a crash.
    pub(super) fn sweep_blobs(&self) -> Result<()> {
        let unclaimed = self.files_folder.with_file_name("unclaimed");
        for entry in fs::read_dir(&self.files_folder).at(&self.files_folder)? {
            let entry = entry.at(&self.files_folder)?;
            if let Some(id) = entry.file_name().to_str().and_then(|name| name.parse::<Id>().ok())
                && self.engine.get(&Name::Blobs.key(id))?.is_none()
            {
                tracing::warn!(%id, folder = %unclaimed.display(), "moved aside a file that was never confirmed");
                fs::create_dir_all(&unclaimed)
                    .and_then(|()| fs::rename(entry.path(), unclaimed.join(id.to_string())))
                    .at(&unclaimed)?;
            }
        }
        Ok(())
    }
}
