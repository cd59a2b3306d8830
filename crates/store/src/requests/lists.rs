//! Named lists of accounts, whose history is requested and priced together. A list's rows never change, and it stays
//! until somebody deletes it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use usage::Commodity;
use usage::request::History;

use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Id, PartnerId, Result, Store};

const LISTS: Table<NamedList> = Table::new(Name::Lists);
/// By list and page.
const ENTRIES: Table<Vec<ListEntry>> = Table::new(Name::ListEntries);
/// By name, in lowercase.
const NAMES: Table<Id> = Table::new(Name::ListNames);
const SCOPE: Scope = Scope::Named("lists");
const PAGE: usize = 500;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedList {
    pub id: Id,
    pub name: String,
    pub created: Timestamp,
    /// Each commodity of an account counts once, however many kinds of history are wanted.
    pub accounts: u64,
    /// What was noted when it was read.
    pub warnings: Vec<String>,
    /// When all of its requests had been queued.
    pub requested: Option<Timestamp>,
}

/// One request to make.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ListEntry {
    pub partner: PartnerId,
    pub account: String,
    pub commodity: Commodity,
    pub kind: History,
    pub customer: Option<String>,
    pub supplier_account: Option<String>,
}

impl Store {
    /// Gives `list` its id. `None` if a list with other entries has that name; one with the same entries is returned
    /// as it is, so the call can be repeated.
    pub fn add_list(&self, list: NamedList, entries: &[ListEntry]) -> Result<Option<NamedList>> {
        self.write(SCOPE, |tx| {
            if let Some(id) = NAMES.get(tx, list.name.to_lowercase())? {
                let is_same = ENTRIES.under(id).all(tx)?.concat() == entries;
                return is_same.then(|| LISTS.expect(tx, id)).transpose();
            }
            let list = NamedList { id: self.new_id(), ..list };
            for (page, entries) in (0_u32..).zip(entries.chunks(PAGE)) {
                ENTRIES.put(tx, (list.id, page), &entries.to_vec())?;
            }
            NAMES.put(tx, list.name.to_lowercase(), &list.id)?;
            LISTS.put(tx, list.id, &list)?;
            Ok(Some(list))
        })
    }

    /// Newest first.
    pub fn lists(&self, before: Option<Id>, limit: usize) -> Result<Vec<NamedList>> {
        LISTS.under(()).backwards().past(before).take(&self.engine, limit)
    }

    pub fn list(&self, id: Id) -> Result<Option<NamedList>> {
        LISTS.get(&self.engine, id)
    }

    /// In the order of the input.
    pub fn list_entries(&self, id: Id) -> Result<Vec<ListEntry>> {
        Ok(ENTRIES.under(id).all(&self.engine)?.concat())
    }

    pub fn mark_list_requested(&self, id: Id, now: Timestamp) -> Result<Option<NamedList>> {
        self.write(SCOPE, |tx| {
            let Some(mut list) = LISTS.get(tx, id)? else { return Ok(None) };
            list.requested.get_or_insert(now);
            LISTS.put(tx, id, &list)?;
            Ok(Some(list))
        })
    }

    /// Its requests and its accounts' usage stay.
    pub fn delete_list(&self, id: Id) -> Result<Option<NamedList>> {
        self.write(SCOPE, |tx| {
            let Some(list) = LISTS.get(tx, id)? else { return Ok(None) };
            for page in 0..ENTRIES.under(id).all(tx)?.len() as u32 {
                ENTRIES.delete(tx, (id, page));
            }
            NAMES.delete(tx, list.name.to_lowercase());
            LISTS.delete(tx, id);
            Ok(Some(list))
        })
    }
}
