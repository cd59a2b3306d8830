//! The large blobs that a journal names, for verifying their files where no store is open, as in a backup.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use memchr::{memmem, memrchr};
use serde::Deserialize;

use super::list::{BlockList, Form};
use super::reader::Reader;
use super::{Blob, row_key, unlisted};
use crate::engine::Stored;
use crate::error::Result;
use crate::table::Name;
use crate::{Id, SMALL};

#[derive(Default)]
pub struct NamedLarge {
    blobs: BTreeMap<Id, Blob>,
    /// By key: the rows that may be a large blob's, and the notes of those that a salvage has written off.
    rows: HashMap<Vec<u8>, Vec<u8>>,
}

pub struct LargeFile<'a> {
    blob: &'a Blob,
    row: &'a [u8],
}

impl NamedLarge {
    /// Takes the journal's changes in their order. A deletion has no row.
    pub fn note(&mut self, key: &[u8], row: Option<&[u8]>) {
        let is_in = |table: Name| key.first() == Some(&(table as u8));
        match row {
            None => drop(self.rows.remove(key)),
            Some(row) if !is_in(Name::Blobs) && !is_in(Name::WrittenOffBlobs) => self.note_owner(row),
            Some(row) if is_in(Name::WrittenOffBlobs) || row.is_empty() || Form::of(row).is_some() => {
                self.rows.insert(key.to_vec(), row.to_vec());
            }
            Some(_) => {}
        }
    }

    /// A blob's size and checksum are only in its owner's row, and many tables have owners.
    fn note_owner(&mut self, row: &[u8]) {
        for start in memmem::find_iter(row, b"\"crc32\":").filter_map(|field| memrchr(b'{', &row[..field])) {
            let blob = Blob::deserialize(&mut serde_json::Deserializer::from_slice(&row[start..])).ok();
            self.blobs.extend(blob.filter(|blob| blob.size > SMALL as u64).map(|blob| (blob.id, blob)));
        }
    }

    /// Without those whose damage was accepted.
    pub fn files(&self) -> impl Iterator<Item = LargeFile<'_>> {
        self.blobs.values().filter_map(|blob| {
            let row = self.rows.get(&row_key(blob.id)).filter(|row| blob.is_large(row))?;
            (!self.rows.contains_key(&Name::WrittenOffBlobs.key(blob.id))).then_some(LargeFile { blob, row })
        })
    }
}

impl LargeFile<'_> {
    pub fn id(&self) -> Id {
        self.blob.id
    }

    pub fn verify(&self, stored: Stored) -> Result<()> {
        let Blob { size, crc32, .. } = *self.blob;
        if self.row.is_empty() {
            return unlisted::verify(&stored, size, crc32).and_then(|_| stored.require_end(size));
        }
        let list = BlockList::from_row(self.row, size, crc32);
        let list = list.ok_or_else(|| stored.damaged("the list of its blocks fails its checksum".into()))?;
        Reader::new(stored, Arc::new(list), size).verify()
    }
}
