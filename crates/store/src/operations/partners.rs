//! Which partners the store has a history of, and moving one's rows to a new id.
//!
//! A rename is first noted, and then carried out in batches while nothing else works on the store. The note goes last,
//! so a rename that is cut off is finished by whoever opens the store next.

use std::collections::BTreeSet;
use std::io::Read;
use std::ops::Bound;

use memchr::memmem;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::engine::{Rows, Tx};
use crate::inbound::documents::IN_QUEUE;
use crate::queues::ledger::{self, BATCH};
use crate::scope::Scope;
use crate::table::{self, Name, Table};
use crate::{Id, MessageFilter, PartnerId, Result, Store};

/// By partner: the ISA id that its profile had last.
const ISA_IDS: Table<String> = Table::new(Name::IsaIds);
const RENAME: Table<Rename> = Table::new(Name::Rename);
/// By id.
const PAST_RENAMES: Table<(Id, Rename)> = Table::new(Name::PastRenames);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rename {
    pub old: PartnerId,
    pub new: PartnerId,
}

impl Store {
    /// Those that have sent something, were sent something, or have documents.
    pub fn partners_with_history(&self) -> Result<BTreeSet<PartnerId>> {
        let mut partners = BTreeSet::from_iter(self.contacts()?.into_iter().map(|contact| contact.partner));
        partners.extend(self.message_counts()?.into_iter().map(|(partner, ..)| partner));
        for queue_id in ledger::queue_ids(&self.engine)?.into_iter().map(|depth| depth.queue_id) {
            if !partners.contains(&queue_id.partner) && IN_QUEUE.under(&queue_id).first(&self.engine)?.is_some() {
                partners.insert(queue_id.partner);
            }
        }
        Ok(partners)
    }

    /// Remembers each partner's ISA id for when its profile is gone.
    pub fn note_isa_ids(&self, ids: &[(&PartnerId, &String)]) -> Result<()> {
        let known = ISA_IDS.get_many(&self.engine, ids.iter().map(|(partner, _)| partner))?;
        let new = Vec::from_iter(ids.iter().zip(known).filter(|((_, id), known)| known.as_ref() != Some(id)));
        if new.is_empty() {
            return Ok(());
        }
        self.write(Scope::partners(new.iter().map(|((partner, _), _)| *partner)), |tx| {
            new.iter().try_for_each(|((partner, id), _)| ISA_IDS.put(tx, partner, id))
        })
    }

    /// The last noted one. Format 1 noted none, and then it is ISA08 of what we sent last.
    pub fn isa_id(&self, partner: &PartnerId) -> Result<Option<String>> {
        if let Some(id) = ISA_IDS.get(&self.engine, partner)? {
            return Ok(Some(id));
        }
        let sent =
            self.messages_where(&MessageFilter { partner: Some(partner.clone()), ..Default::default() }, None, 20)?;
        Ok(sent.iter().filter(|message| message.control.is_some()).find_map(|message| {
            let mut isa = [0; 69];
            self.open_blob(&message.content).ok()?.read_exact(&mut isa).ok()?;
            Some(String::from_utf8_lossy(&isa[54..]).trim().to_owned())
        }))
    }

    pub fn begin_rename(&self, rename: &Rename) -> Result<()> {
        self.write(Scope::All, |tx| RENAME.put(tx, (), rename))
    }

    pub fn unfinished_rename(&self) -> Result<Option<Rename>> {
        RENAME.get(&self.engine, ())
    }

    /// Oldest first, for the copies of our data that name partners.
    pub fn past_renames(&self) -> Result<Vec<(Id, Rename)>> {
        PAST_RENAMES.under(()).all(&self.engine)
    }

    /// Nothing else may work on the old id's rows meanwhile. The audit log keeps the id that was used at the time.
    pub fn finish_rename(&self, rename: &Rename) -> Result<()> {
        let unchanged = [Name::Blobs, Name::Audit, Name::PastRenames].map(|table| table as u8);
        for table in (1..u8::MAX).filter(|table| !unchanged.contains(table)) {
            let mut from = Bound::Included(vec![table]);
            while let rows @ [.., (last, _)] =
                &self.engine.scan((from, Bound::Excluded(vec![table + 1])), false, BATCH)?[..]
            {
                self.write_soon(Scope::All, |tx| rows.iter().try_for_each(|(key, row)| rename.apply(tx, key, row)))?;
                from = Bound::Excluded(last.clone());
            }
        }
        self.sync()?;
        self.write(Scope::All, |tx| {
            RENAME.delete(tx, ());
            let id = self.new_id();
            PAST_RENAMES.put(tx, id, &(id, rename.clone()))
        })
    }
}

impl Rename {
    fn apply(&self, tx: &mut Tx, key: &[u8], row: &bytes::Bytes) -> Result<()> {
        let (new_key, new_row) = (self.key(key), self.row(row)?);
        if new_key != key {
            tx.set(key.to_vec(), None);
        }
        if new_key != key || new_row.is_some() {
            tx.set(new_key, Some(new_row.map_or_else(|| row.clone(), Into::into)));
        }
        Ok(())
    }

    fn key(&self, key: &[u8]) -> Vec<u8> {
        // Duplicates are kept by sender and then by receiver.
        let has_two = [Name::SetMarks as u8, Name::References as u8].contains(&key[0]);
        let partners = table::owner(key).map_or(0, |_| 1 + usize::from(has_two));
        let mut parts = Vec::from_iter(key[1..].splitn(partners + 1, |byte| *byte == 0));
        for part in parts.iter_mut().take(partners).filter(|part| **part == self.old.as_str().as_bytes()) {
            *part = self.new.as_str().as_bytes();
        }
        [&key[..1], &parts.join(&0)].concat()
    }

    /// A row names a partner in a field `partner` or `sender`, or as one part of a row that is a tuple.
    fn row(&self, row: &[u8]) -> Result<Option<Vec<u8>>> {
        if memmem::find(row, format!("\"{}\"", self.old).as_bytes()).is_none() {
            return Ok(None);
        }
        let mut value = serde_json::from_slice(row)?;
        if let Value::Array(parts) = &mut value {
            parts.iter_mut().for_each(|part| self.replace(part));
        }
        self.replace_fields(&mut value);
        Ok(Some(serde_json::to_vec(&value)?))
    }

    fn replace_fields(&self, value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.replace_fields(item)),
            Value::Object(fields) => fields.iter_mut().for_each(|(name, field)| match name.as_str() {
                "partner" | "sender" => self.replace(field),
                _ => self.replace_fields(field),
            }),
            _ => {}
        }
    }

    fn replace(&self, id: &mut Value) {
        if *id == self.old.as_str() {
            *id = self.new.as_str().into();
        }
    }
}
