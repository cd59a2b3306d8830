//! `rebuild --accept-loss`: keeps all that is sound, gives up what is not, and says what that was.
//!
//! The engine first makes its journal sound. Any transaction may be missing from it then, so `recount` brings the rows
//! back in line with each other. Last, whatever has lost its bytes is removed in a way that lets the partner send it again.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::Serialize;

use super::scrub::WRITTEN_OFF;
use crate::blobs::{release, row_key};
use crate::engine::Tx;
use crate::engine::local::layout::Layout;
use crate::engine::local::{Local, salvage};
use crate::engine::postgres::Postgres;
use crate::inbound::commit;
use crate::inbound::documents::DOCUMENTS;
use crate::inbound::files::{self, FILES};
use crate::inbound::marks::{mark_as_seen, remove_document};
use crate::outbound::messages::MESSAGES;
use crate::outbound::submissions::{self, SUBMISSIONS};
use crate::outbound::{outbox, sent};
use crate::queues::ledger::{self, BATCH, Ledger};
use crate::scope::Scope;
use crate::{Blob, Database, Document, Evidence, Id, InboundFile, Message, MessageState, Result, Store};

#[derive(Default, Serialize)]
pub struct Salvaged {
    /// What is lost, and what to do about it.
    pub lost: Vec<String>,
    /// How far the control numbers have moved on.
    pub skipped: u32,
    /// Where a copy of `lost` is kept.
    pub list: Option<PathBuf>,
}

/// Control numbers move on by `skip` if rows were lost. No daemon may be running.
pub fn accept_loss(
    data_dir: &Path,
    database: Option<&Database>,
    skip: u32,
    now: Timestamp,
) -> Result<(Store, Salvaged)> {
    let (layout, mut salvaged) = (Layout::of(data_dir), Salvaged::default());
    if let Some(database) = database {
        Postgres::refuse_if_in_use(database)?;
        let store = Store::open(data_dir, Some(database))?;
        return store.give_up_damaged(&mut salvaged.lost).map(|()| (store, salvaged));
    }
    let store = Store::open_on(data_dir, || {
        salvaged.lost = salvage::salvage(&layout)?;
        Ok(Box::new(Local::open_even_salvaging(layout.clone(), true)?))
    })?;
    let has_lost_rows = layout.salvaging.exists();
    if has_lost_rows {
        store.skip_past_every_loss(data_dir, skip)?;
        salvaged.skipped = skip;
        store.recount(&mut salvaged.lost)?;
    }
    store.give_up_damaged(&mut salvaged.lost)?;
    if has_lost_rows {
        store.read_incomplete_files_again(&mut salvaged.lost, now)?;
    }
    store.sync().and_then(|()| store.engine.sweep())?;
    if has_lost_rows || !salvaged.lost.is_empty() {
        salvaged.list = Some(salvage::finish(&layout, &(salvaged.lost.join("\n") + "\n"))?);
    }
    Ok((store, salvaged))
}

impl Store {
    fn give_up_damaged(&self, lost: &mut Vec<String>) -> Result<()> {
        let (mut to_resend, mut written_off) = (BTreeSet::new(), Vec::new());
        FILES.for_each(&self.engine, |file| {
            to_resend.extend(self.salvage_file(&file, lost, &mut written_off)?.then_some(file.id));
            Ok(())
        })?;
        MESSAGES.for_each(&self.engine, |message| self.salvage_message(message, lost))?;
        SUBMISSIONS.for_each(&self.engine, |it| {
            if it.sets_queued == it.sets || self.fault_in(&it.bodies)?.is_none() {
                return Ok(());
            }
            let (left, partner, source) = (it.sets - it.sets_queued, &it.options.partner, &it.options.source);
            lost.push(format!(
                "{left} of the {} sets for {partner} from {source:?} were never sent; send them again",
                it.sets
            ));
            self.write(Scope::All, |tx| {
                tx.set(row_key(it.bodies.id), None);
                submissions::give_up(tx, &it)
            })
        })?;
        // A file that comes again must be read, and a repeat cannot get an answer that is gone.
        self.retain(&commit::MARKS, |mark| {
            Ok(!to_resend.contains(&mark.file)
                && mark.answer.map_or(Ok(true), |id| self.message(id).map(|it| it.is_some()))?)
        })?;
        self.retain(&files::REPEATS, |(file, reply)| Ok(!to_resend.contains(file) && self.fault_in(reply)?.is_none()))?;
        // Last, since replays of a file share its blob.
        self.write(Scope::All, |tx| written_off.iter().try_for_each(|id| WRITTEN_OFF.put(tx, id, &true)))
    }

    /// Returns whether the partner has to send it again.
    fn salvage_file(&self, file: &InboundFile, lost: &mut Vec<String>, written_off: &mut Vec<Id>) -> Result<bool> {
        let name = format!("file {} from {} ({:?}, received {:.0})", file.id, file.partner, file.name, file.received);
        let (evidence, dropped) = self.sound_evidence(&file.evidence, &name, lost)?;
        let file = &InboundFile { evidence, ..file.clone() };
        if !dropped.is_empty() {
            self.write(Scope::All, |tx| forget(tx, &dropped).and_then(|()| FILES.put(tx, file.id, file)))?;
        }
        if file.decoded.is_some() && self.fault_in(&file.content)?.is_some() {
            lost.push(format!("{name}: the original is damaged, and only its unpacked form is left"));
            written_off.push(file.content.id);
        }
        if self.fault_in(file.text())?.is_none() {
            return Ok(false);
        }
        let unreadable = self.unreadable_documents(file)?;
        for documents in unreadable.chunks(BATCH) {
            self.write(Scope::All, |tx| documents.iter().try_for_each(|it| give_up_document(tx, it, lost)))?;
        }
        if DOCUMENTS.under(file.id).first(&self.engine)?.is_some() {
            lost.push(format!(
                "{name} is damaged in {} of its documents, and the others are kept; ask for it again",
                unreadable.len()
            ));
            written_off.push(file.text().id);
            return Ok(true);
        }
        lost.push(format!("{name} is lost; ask for it again"));
        while self.write(Scope::All, |tx| commit::forget_interchanges(tx, file, BATCH))? {}
        self.write(Scope::All, |tx| {
            files::UNPROCESSED.delete(tx, file.id);
            forget(tx, &Vec::from_iter(file.blobs().copied()))?;
            FILES.delete(tx, file.id);
            Ok(true)
        })
    }

    fn salvage_message(&self, message: Message, lost: &mut Vec<String>) -> Result<()> {
        let id = message.id;
        let name = format!("message {id} to {} ({})", message.partner, message.file_name());
        let (evidence, dropped) = self.sound_evidence(&message.evidence, &name, lost)?;
        let message = Message { evidence, ..message };
        if self.fault_in(&message.content)?.is_none() {
            let keep = |tx: &mut Tx| forget(tx, &dropped).and_then(|()| MESSAGES.put(tx, id, &message));
            return if dropped.is_empty() { Ok(()) } else { self.write(Scope::All, keep) };
        }
        lost.push(match (message.state, message.answers) {
            (MessageState::Queued | MessageState::Failed, Some(file)) => {
                format!("{name} is lost, and had not been sent; file {file} is answered if it comes again")
            }
            (MessageState::Queued | MessageState::Failed, None) => {
                format!("{name} is lost, and had not been sent; send its content again")
            }
            _ => format!("{name} is lost, but no longer had to be sent"),
        });
        self.write(Scope::All, |tx| {
            forget(tx, &Vec::from_iter(message.blobs().copied().chain(dropped)))?;
            outbox::forget_key(tx, &message);
            sent::forget(tx, &message)?;
            message.tracking.iter().try_for_each(|it| submissions::forget_message(tx, it.submission, id))?;
            message.remove(tx)
        })
    }

    /// What is sound, and the blobs of what is not.
    fn sound_evidence(
        &self,
        all: &[Evidence],
        owner: &str,
        lost: &mut Vec<String>,
    ) -> Result<(Vec<Evidence>, Vec<Blob>)> {
        let (mut sound, mut dropped) = (Vec::new(), Vec::new());
        for evidence in all {
            if self.fault_in(&evidence.blob)?.is_none() {
                sound.push(evidence.clone());
            } else {
                lost.push(format!("{owner}: its evidence {:?} is lost", evidence.label));
                dropped.push(evidence.blob);
            }
        }
        Ok((sound, dropped))
    }

    /// A file whose bytes are sound but whose commit was lost is replayed. Its sets that are still known stay as they are.
    fn read_incomplete_files_again(&self, lost: &mut Vec<String>, now: Timestamp) -> Result<()> {
        FILES.for_each(&self.engine, |file| {
            let mut documents = 0;
            for page in self.document_pages(file.id) {
                documents += page?.len() as u32;
            }
            let is_written_off = WRITTEN_OFF.get(&self.engine, file.text().id)?.is_some();
            if documents >= file.documents || is_written_off || self.replayed_as(file.id)?.is_some() {
                return Ok(());
            }
            let (missing, id, partner) = (file.documents - documents, file.id, file.partner.clone());
            let copy = self.write(Scope::All, |tx| self.add_replay(tx, file, now))?;
            lost.push(format!(
                "file {id} from {partner} has lost {missing} of its documents, and is read again as file {copy}; \
                 any that were delivered will be delivered again, with the same fingerprints"
            ));
            Ok(())
        })
    }
}

/// The mark of a set that was delivered stays, so that it is not delivered again when its file is sent again.
fn give_up_document(tx: &mut Tx, document: &Document, lost: &mut Vec<String>) -> Result<()> {
    let (queue_id, id) = (document.queue_id(), document.id);
    let account = document.summary.account.as_ref().map(|it| format!(" for account {it:?}")).unwrap_or_default();
    let name = format!("document {id}{account} in {}/{}", queue_id.partner, queue_id.queue);
    remove_document(tx, document)?;
    let Some(entry) = ledger::find(tx, &queue_id, id)? else {
        lost.push(format!("{name} is lost, but had been delivered"));
        return mark_as_seen(tx, document);
    };
    lost.push(format!("{name} is lost, and had not been delivered"));
    Ledger::with(tx, &queue_id, |ledger| {
        ledger.remove(&entry);
        Ok(())
    })
}

/// A large blob's file stays, and the engine's sweep moves it aside.
fn forget(tx: &mut Tx, blobs: &[Blob]) -> Result<()> {
    blobs.iter().try_for_each(|blob| release(tx, blob, &mut Vec::new()))
}
