//! A set that comes again is a duplicate, unless the archive can no longer read its first copy. It then takes that
//! document's place, and is queued only if that one still was. So a resend cures damage, and delivers nothing twice.

use std::collections::BTreeMap;

use super::documents::DOCUMENTS;
use super::files::FILES;
use super::marks::{Marks, remove_document};
use crate::engine::Tx;
use crate::error::At;
use crate::queues::ledger::{self, Ledger};
use crate::{Content, Document, DocumentId, Error, Id, PartnerId, Result, Store};

/// Those of one commit.
#[derive(Default)]
pub(super) struct Cures {
    /// Each damaged document, with the one that replaces it.
    found: BTreeMap<DocumentId, (Document, Document)>,
    /// The earlier file that was read last.
    open: Option<(Id, Content)>,
}

impl Cures {
    /// Stores a duplicate if it cures the first copy, and then says whether it is to be queued.
    pub fn try_with(
        &mut self,
        store: &Store,
        tx: &mut Tx,
        first: DocumentId,
        duplicate: &Document,
    ) -> Result<Option<bool>> {
        if first.file == duplicate.id.file || self.found.contains_key(&first) {
            return Ok(None);
        }
        let first = match DOCUMENTS.get(tx, first) {
            Ok(Some(first)) => first,
            // Without its row it cannot be removed. That takes a rebuild.
            Ok(None) | Err(Error::Damaged { .. } | Error::Row(_)) => return Ok(None),
            Err(error) => return Err(error),
        };
        if !self.read(store, tx, &first).is_err_and(|error| Error::damage_in(&error).is_some()) {
            return Ok(None);
        }
        duplicate.put(tx)?;
        let is_owed = ledger::find(tx, &first.queue_id(), first.id)?.is_some();
        self.found.insert(first.id, (first, duplicate.clone()));
        Ok(Some(is_owed))
    }

    fn read(&mut self, store: &Store, tx: &Tx, document: &Document) -> Result<()> {
        let file = document.id.file;
        let (_, text) = match &mut self.open {
            Some(open) if open.0 == file => open,
            other => other.insert((file, store.open_blob_in(tx, FILES.expect(tx, file)?.text(), false)?)),
        };
        document.part.verify(text).at(file.to_string().as_ref())
    }

    /// Whose queues `apply` changes.
    pub fn partners(&self) -> impl Iterator<Item = &PartnerId> {
        self.found.values().map(|(damaged, _)| &damaged.partner)
    }

    /// Goes with the commit, so that the damaged documents stay if it never comes.
    pub fn apply(&self, tx: &mut Tx) -> Result<()> {
        for (damaged, new) in self.found.values() {
            if let Some(entry) = ledger::find(tx, &damaged.queue_id(), damaged.id)? {
                Ledger::with(tx, &damaged.queue_id(), |ledger| {
                    ledger.remove(&entry);
                    Ok(())
                })?;
            }
            remove_document(tx, damaged)?;
            Marks::default().add(tx, &mut new.clone())?;
            tracing::warn!(damaged = %damaged.id, document = %new.id, "a resent set replaces its damaged copy");
        }
        Ok(())
    }
}
