//! Reading very many documents with few calls to the engine, for exports and lists.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::ops::Bound;

use bytes::Bytes;

use super::documents::{ACCOUNTS, DOCUMENTS, IN_QUEUE, JOINED, STAGED, in_a_row};
use super::files::FILES;
use crate::blobs::row_key;
use crate::engine::{Bounds, Row, Rows};
use crate::error::At;
use crate::table::Name;
use crate::{Content, Document, DocumentId, Error, Id, PartnerId, Queue, QueueId, Result, Store};

/// Rows of an index in one call.
const PAGE: usize = 4096;
/// From so many documents in a row on, a scan is cheaper than looking each up.
const SHORTEST_SCAN: usize = 16;
/// Files up to this size are fetched together.
const SMALL_FILE: u64 = 32 << 10;

/// A document whose own row is damaged.
pub struct DamagedDocument {
    pub id: DocumentId,
    /// The numbers that the index has it under.
    pub accounts: Vec<String>,
    pub damage: String,
}

#[derive(Default)]
pub struct ManyDocuments {
    /// In the order of their ids.
    pub whole: Vec<Document>,
    pub damaged: Vec<DamagedDocument>,
}

/// Rows that were fetched together, in front of the engine's.
struct Fetched<'a>(HashMap<Vec<u8>, Option<Bytes>>, &'a dyn Rows);

impl Rows for Fetched<'_> {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        self.0.get(key).map_or_else(|| self.1.get(key), |row| Ok(row.clone()))
    }

    fn scan(&self, bounds: Bounds, backwards: bool, limit: usize) -> Result<Vec<Row>> {
        self.1.scan(bounds, backwards, limit)
    }
}

impl<'a> Fetched<'a> {
    /// If that fails, each row is read when it is asked for, so that only a damaged one has an error.
    fn new(rows: &'a dyn Rows, keys: Vec<Vec<u8>>) -> Self {
        let found = rows.get_many(&keys).unwrap_or_default();
        Self(keys.into_iter().zip(found).collect(), rows)
    }
}

impl Store {
    /// Every document that was ever put in these queues and is still stored, oldest first.
    pub fn ids_in(&self, partner: &Option<PartnerId>, queues: &[Queue]) -> Result<Vec<DocumentId>> {
        let (mut ids, staged_before) = (Vec::new(), self.staged()?);
        for partner in self.partners_like(partner)? {
            for queue_id in queues.iter().map(|queue| QueueId::new(partner.clone(), *queue)) {
                let mut last = None;
                loop {
                    let page =
                        IN_QUEUE.under(&queue_id).past(last.map(|id| (&queue_id, id))).take(&self.engine, PAGE)?;
                    last = page.get(PAGE - 1).copied();
                    ids.extend(page);
                    if last.is_none() {
                        break;
                    }
                }
            }
        }
        let staged = [staged_before, self.staged()?];
        ids.retain(|id| staged.iter().all(|staged| is_committed(staged, *id)));
        ids.sort_unstable();
        Ok(ids)
    }

    /// The documents of any kind that have this number or name it as the previous one. Some may not be committed.
    pub fn ids_naming(&self, account: &str) -> Result<Vec<DocumentId>> {
        ACCOUNTS.under(account).all(&self.engine)
    }

    /// The documents that name this number with hyphens or spaces in it.
    pub fn ids_naming_in_groups(&self, joined: &str) -> Result<Vec<DocumentId>> {
        self.ids_naming(&format!("{JOINED}{joined}"))
    }

    /// `ids` are sorted. One that is gone or not committed gives nothing.
    pub fn many_documents(&self, ids: &[DocumentId]) -> Result<ManyDocuments> {
        let (mut found, mut single) = (ManyDocuments::default(), Vec::new());
        for run in ids.chunk_by(|a, b| a.file == b.file && a.number + 1 == b.number) {
            let scan = || in_a_row(&self.engine, run[0], run.len()).ok();
            match (run.len() >= SHORTEST_SCAN).then(scan).flatten() {
                Some(documents) => found.whole.extend(documents.into_iter().filter(|it| it.id <= run[run.len() - 1])),
                None => single.extend_from_slice(run),
            }
        }
        let rows = Fetched::new(&self.engine, single.iter().map(|id| Name::Documents.key(id)).collect());
        for id in single {
            match DOCUMENTS.get(&rows, id) {
                Err(damage @ (Error::Damaged { .. } | Error::Row(_))) => {
                    found.damaged.push(DamagedDocument { id, accounts: Vec::new(), damage: damage.to_string() })
                }
                document => found.whole.extend(document?),
            }
        }
        let staged = self.staged()?;
        found.whole.retain(|document| is_committed(&staged, document.id));
        found.whole.sort_unstable_by_key(|document| document.id);
        self.name_accounts(&mut found.damaged)?;
        Ok(found)
    }

    /// Opens the X12 of each file in turn. A file that is gone gives `None`.
    pub fn open_texts<'s>(&'s self, files: &'s [Id]) -> impl Iterator<Item = Result<Option<Content>>> + 's {
        let rows = Fetched::new(&self.engine, files.iter().map(|id| Name::Files.key(id)).collect());
        let blobs = Vec::from_iter(files.iter().map(|id| FILES.get(&rows, id).map(|file| file.map(|it| *it.text()))));
        let small = blobs.iter().flatten().flatten().filter(|blob| blob.size <= SMALL_FILE);
        let rows = Fetched::new(&self.engine, small.map(|blob| row_key(blob.id)).collect());
        blobs.into_iter().map(move |blob| blob?.map(|blob| self.open_blob_in(&rows, &blob, false)).transpose())
    }

    /// An empty file without a name, on the store's disk.
    pub fn scratch_file(&self) -> Result<File> {
        tempfile::tempfile_in(&self.scratch.folder).at(&self.scratch.folder)
    }

    /// By file, the first of its documents that nobody may see yet.
    fn staged(&self) -> Result<BTreeMap<Id, u32>> {
        Ok(STAGED.under(()).all(&self.engine)?.into_iter().map(|staged| (staged.file, staged.from)).collect())
    }

    /// Reads the whole index of accounts, which is slow, and rare.
    fn name_accounts(&self, damaged: &mut [DamagedDocument]) -> Result<()> {
        let (mut from, end) = (Name::Accounts.key(()), vec![Name::Accounts as u8 + 1]);
        while !damaged.is_empty() {
            let page = self.engine.scan((Bound::Excluded(from), Bound::Excluded(end.clone())), false, PAGE)?;
            for (key, value) in &page {
                if let Ok(at) = serde_json::from_slice(value).map(|id| damaged.binary_search_by_key(&id, |it| it.id))? {
                    let account = key[1..].split(|byte| *byte == 0).next().unwrap_or_default();
                    let account = String::from_utf8_lossy(account).into_owned();
                    damaged[at].accounts.extend(Some(account).filter(|it| !it.starts_with(JOINED)));
                }
            }
            let Some((last, _)) = page.get(PAGE - 1) else { break };
            from = last.clone();
        }
        Ok(())
    }
}

fn is_committed(staged: &BTreeMap<Id, u32>, id: DocumentId) -> bool {
    staged.get(&id.file).is_none_or(|from| id.number < *from)
}
