//! Brings the rows back in line with each other after transactions were lost. Files, documents, queue entries, messages,
//! submissions and requests are believed. Every count and look-up is made again from them.

use std::collections::BTreeSet;

use common::Choice;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::inbound::documents::{DOCUMENTS, STAGED};
use crate::inbound::effects::EFFECTS;
use crate::inbound::files::{FILES, UNPROCESSED};
use crate::inbound::marks::remove_document;
use crate::inbound::replay::REPLAYS;
use crate::outbound::messages::MESSAGES;
use crate::outbound::submissions::{self, SUBMISSIONS};
use crate::queues::entry::ENTRIES;
use crate::queues::ledger::{self, BATCH, Ledger};
use crate::requests::REQUESTS;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{LeaseState, Result, Store};

const MADE_AGAIN: [Name; 12] = [
    Name::Unprocessed,
    Name::Leases,
    Name::Owed,
    Name::Outbox,
    Name::PartnerOutbox,
    Name::MessageStates,
    Name::MessageCounts,
    Name::UnfinishedSubmissions,
    Name::RequestStates,
    Name::RequestCounts,
    Name::OpenRequests,
    Name::RequestsDue,
];

impl Store {
    pub(super) fn recount(&self, lost: &mut Vec<String>) -> Result<()> {
        self.drop_what_dangles(lost)?;
        for name in MADE_AGAIN {
            self.retain(&Table::<serde_json::Value>::new(name), |_| Ok(false))?;
        }
        let rows = &self.engine;
        FILES.for_each(rows, |file| match file.processed {
            None => self.write_soon(Scope::All, |tx| UNPROCESSED.put(tx, file.id, &(file.id, file.partner))),
            Some(_) => Ok(()),
        })?;
        MESSAGES.for_each(rows, |message| self.write_soon(Scope::All, |tx| message.enter(tx)))?;
        REQUESTS.for_each(rows, |request| self.write_soon(Scope::All, |tx| request.enter_state(tx)))?;
        SUBMISSIONS.for_each(rows, |it| self.write_soon(Scope::All, |tx| submissions::list_if_unfinished(tx, &it)))?;
        self.recount_queues()
    }

    fn drop_what_dangles(&self, lost: &mut Vec<String>) -> Result<()> {
        let rows = &self.engine;
        self.retain(&EFFECTS, |(document, _)| Ok(DOCUMENTS.get(rows, document)?.is_some()))?;
        STAGED.under(()).all(rows)?.iter().try_for_each(|staged| self.discard_staged(&staged.sender))?;
        self.sync()?;
        let mut gone = BTreeSet::new();
        DOCUMENTS.for_each(rows, |document| {
            if FILES.get(rows, document.id.file)?.is_some() {
                return Ok(());
            }
            if gone.insert(document.id.file) {
                let (file, sender, at) = (document.id.file, &document.sender, document.received);
                lost.push(format!("file {file} from {sender} (received {at:.0}) is lost; ask for it again"));
            }
            self.write_soon(Scope::All, |tx| remove_document(tx, &document))
        })?;
        self.sync()?;
        self.retain(&crate::inbound::commit::MARKS, |mark| Ok(FILES.get(rows, mark.file)?.is_some()))?;
        self.retain(&REPLAYS, |copy| Ok(FILES.get(rows, copy)?.is_some()))?;
        self.retain(&submissions::KEYS, |id| Ok(SUBMISSIONS.get(rows, id)?.is_some()))?;
        self.retain(&ENTRIES, |entry| Ok(DOCUMENTS.get(rows, entry.id)?.is_some()))
    }

    /// A document can be left with an entry in each of several lease states. The one that was leased most is the latest.
    fn recount_queues(&self) -> Result<()> {
        self.write(Scope::All, ledger::reset_counts)?;
        ENTRIES.for_each(&self.engine, |entry| {
            self.write_soon(Scope::All, |tx| {
                let queue_id = DOCUMENTS.expect(tx, entry.id)?.queue_id();
                let states = LeaseState::NAMES.iter().map(|(state, _)| (&queue_id, state, entry.id));
                let found = ENTRIES.get_many(tx, states)?.into_iter().flatten();
                if found.max_by_key(|it| it.attempts).is_some_and(|latest| latest == entry) {
                    return Ledger::with(tx, &queue_id, |ledger| ledger.enter(&entry));
                }
                ENTRIES.delete(tx, (&queue_id, entry.lease_state.name(), entry.id));
                Ok(())
            })
        })?;
        self.sync()
    }

    /// Deletes the rows of a table that `keep` does not want.
    pub(super) fn retain<V: Serialize + DeserializeOwned>(
        &self,
        table: &Table<V>,
        keep: impl Fn(&V) -> Result<bool>,
    ) -> Result<()> {
        let mut after = None;
        loop {
            let (page, mut unwanted) = (table.page(&self.engine, after, BATCH)?, Vec::new());
            let Some((last, _)) = page.last() else { return self.sync() };
            after = Some(last.clone());
            for (key, row) in page {
                unwanted.extend((!keep(&row)?).then_some(key));
            }
            self.write_soon(Scope::All, |tx| {
                unwanted.into_iter().for_each(|key| tx.set(key, None));
                Ok(())
            })?;
        }
    }
}
