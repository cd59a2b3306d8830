//! Removes what is old and finished. Whatever waits for a queue's reader, a partner or an operator stays, however old.
//! So does an 867 that follows one that stays: see `held_accounts`.
//!
//! Each step is one bounded transaction that looks again at what it removes, so a pass can stop anywhere.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use jiff::Timestamp;

use super::held_accounts::HeldAccounts;
use crate::blobs::{self, release, row_key};
use crate::engine::{Rows, Tx, lock};
use crate::inbound::commit::{self, INTERCHANGES};
use crate::inbound::documents::DOCUMENTS;
use crate::inbound::files::{self, FILES};
use crate::inbound::marks::{Marks, remove_document};
use crate::inbound::replay::REPLAYS;
use crate::outbound::messages::MESSAGES;
use crate::outbound::{outbox, sent, submissions};
use crate::queues::ledger::{self, BATCH};
use crate::scope::Scope;
use crate::table::Scan;
use crate::{
    Document, Id, InboundFile, Interchange, Message, MessageState, PartnerId, RequestFilter, RequestState, Result,
    Store, requests,
};

/// The files, messages or requests of one step.
const STEP: usize = 100;
/// A file with more documents or interchanges has steps of its own.
const SMALL_FILE: u32 = 20;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Removed {
    pub files: u64,
    pub messages: u64,
    pub requests: u64,
}

impl Store {
    /// One pass over all that was stored before `before`. It ends early once `stop` says so.
    pub fn remove_finished(&self, before: Timestamp, stop: impl Fn() -> bool) -> Result<Removed> {
        let removed = self.remove_all_finished(before, stop);
        self.engine.return_reserve();
        removed
    }

    /// Moves aside the large files that an earlier process archived and never confirmed. Only the first call does work.
    pub fn sweep(&self) -> Result<()> {
        self.engine.sweep()
    }

    /// Returns whether the disk is full. The pass then goes on from the reserve, and nobody else can write.
    fn make_room(&self) -> Result<bool> {
        let is_full = self.engine.draw_reserve_if_full();
        if is_full && let Some(cause) = self.engine.failure() {
            // `/readyz` has to say so until a probe finds room.
            self.scratch.failure.lock().iter_mut().for_each(|failure| **failure = Some(cause.clone()));
            self.recoveries.fetch_add(1, Ordering::SeqCst);
            self.engine.recover()?;
        }
        Ok(is_full)
    }

    fn compact(&self, before: Timestamp) -> Result<()> {
        self.sync()?;
        self.make_room()?;
        self.engine.compact(before.try_into().unwrap_or(std::time::UNIX_EPOCH))
    }

    fn remove_all_finished(&self, before: Timestamp, stop: impl Fn() -> bool) -> Result<Removed> {
        self.make_room()?;
        self.engine.close_segment()?;
        let (mut removed, mut held) = (Removed::default(), HeldAccounts::default());
        let mut last = None;
        while let page @ [first, ..] = &FILES.under(()).past(last).take(&self.engine, BATCH)?[..]
            && first.received < before
        {
            let is_due = |file: &InboundFile| file.received < before && file.processed.is_some();
            let is_small = |file: &InboundFile| is_due(file) && file.documents.max(file.commits) <= SMALL_FILE;
            let end = page.iter().rposition(|file| file.received < before).map_or(0, |place| place + 1);
            for (sender, files) in steps(&page[..end], |file| &file.partner) {
                // In the order of arrival, because whether a file may go depends on those before it.
                for run in files.chunk_by(|a, b| is_small(a) && is_small(b)).take_while(|_| !stop()) {
                    if is_small(run[0]) {
                        removed.files += self.remove_small_files(sender, run, &mut held)?;
                    } else if is_due(run[0]) && self.remove_file(run[0], &held)? {
                        removed.files += 1;
                    } else {
                        self.hold_accounts_of(run[0], &mut held)?;
                    }
                }
            }
            last = page.last().map(|file| file.id);
            // The reserve would not hold the deletions of a whole archive, so a full disk is freed as the pass goes.
            if let Some(reached) = page.last().map(|file| file.received).filter(|reached| *reached < before && !stop())
                && self.make_room()?
            {
                self.compact(reached)?;
            }
        }
        last = None;
        while let page @ [first, ..] = &MESSAGES.under(()).past(last).take(&self.engine, BATCH)?[..]
            && first.created < before
        {
            let old = page.iter().filter(|message| message.changed < before && is_finished(message));
            for (partner, messages) in steps(old, |message| &message.partner).into_iter().take_while(|_| !stop()) {
                removed.messages += self.remove_messages(partner, &messages)?;
            }
            last = page.last().map(|message| message.id);
        }
        for state in [RequestState::Fulfilled, RequestState::Rejected] {
            removed.requests += self.remove_requests(state, before)?;
        }
        self.sync()?;
        let left = Vec::from_iter(lock(&self.released).iter().copied());
        let outcome = self.remove_released(&left);
        if !stop() {
            self.compact(before)?;
        }
        outcome.map(|()| removed)
    }

    fn remove_small_files(&self, sender: &PartnerId, files: &[&InboundFile], held: &mut HeldAccounts) -> Result<u64> {
        let by_file = Scan::take_each(files.iter().map(|file| DOCUMENTS.under(file.id)), &self.engine, BATCH)?;
        let documents = by_file.concat();
        let scope = Scope::partners(std::iter::once(sender).chain(documents.iter().map(|document| &document.partner)));
        self.releasing(scope, |tx, large| {
            DOCUMENTS.prefetch_under(tx, files.iter().map(|file| file.id), BATCH)?;
            ledger::prefetch(tx, documents.iter().map(|document| (document.queue_id(), document.id)))?;
            Marks::prefetch(tx, &documents)?;
            files::prefetch_removal(tx, files)?;
            let interchanges = Scan::take_each(files.iter().map(|file| INTERCHANGES.under(file.id)), tx, BATCH)?;
            MESSAGES.prefetch(tx, interchanges.iter().flatten().filter_map(|interchange| interchange.answer))?;
            let mut count = 0;
            for ((file, interchanges), documents) in files.iter().zip(&interchanges).zip(&by_file) {
                let may_go = !held.has_any_of(documents) && !any_unanswered(tx, interchanges)?;
                if may_go && remove_part_of(tx, file, large)? == Some(true) {
                    count += 1;
                } else {
                    held.add(documents);
                }
            }
            Ok(count)
        })
    }

    fn remove_messages(&self, partner: &PartnerId, messages: &[&Message]) -> Result<u64> {
        let (mut count, mut rest) = (0, messages);
        while !rest.is_empty() {
            // Each of a message's sets is a row.
            let mut sets = 0;
            let fits = |message: &&&Message| {
                let before = sets;
                sets += message.tracking.as_ref().map_or(0, |tracking| tracking.sets as usize);
                before < BATCH
            };
            let step;
            (step, rest) = rest.split_at(rest.iter().take_while(fits).count());
            count += self.releasing(partner.into(), |tx, large| {
                MESSAGES.prefetch(tx, step.iter().map(|message| message.id))?;
                FILES.prefetch(tx, step.iter().filter_map(|message| message.answers))?;
                blobs::prefetch(tx, step.iter().flat_map(|message| message.blobs()))?;
                sent::prefetch_forget(tx, step)?;
                submissions::prefetch_forget(tx, step)?;
                step.iter().try_fold(0, |count, message| Ok(count + u64::from(remove_message(tx, message.id, large)?)))
            })?;
        }
        Ok(count)
    }

    fn remove_file(&self, file: &InboundFile, held: &HeldAccounts) -> Result<bool> {
        let Some(scope) = self.scope_if_settled(file, held)? else { return Ok(false) };
        loop {
            if let Some(removed) = self.releasing(scope.clone(), |tx, large| remove_part_of(tx, file, large))? {
                return Ok(removed);
            }
        }
    }

    /// A file's documents, a batch at a time, since it may have millions.
    pub(super) fn document_pages(&self, file: Id) -> impl Iterator<Item = Result<Vec<Document>>> {
        let mut last = None;
        std::iter::from_fn(move || {
            let page = DOCUMENTS.under(file).past(last).take(&self.engine, BATCH);
            if let Ok(page) = &page {
                last = Some(page.last()?.id);
            }
            Some(page)
        })
    }

    fn hold_accounts_of(&self, file: &InboundFile, held: &mut HeldAccounts) -> Result<()> {
        self.document_pages(file.id).try_for_each(|page| page.map(|page| held.add(&page)))
    }

    /// The sender and the receivers of a file that nobody waits for, and that no earlier one holds.
    fn scope_if_settled(&self, file: &InboundFile, held: &HeldAccounts) -> Result<Option<Scope>> {
        let mut receivers = BTreeSet::new();
        for page in self.document_pages(file.id) {
            let page = page?;
            if held.has_any_of(&page) || any_queued(&self.engine, &page)? {
                return Ok(None);
            }
            receivers.extend(page.into_iter().map(|document| document.partner));
        }
        let unanswered = any_unanswered(&self.engine, &INTERCHANGES.under(file.id).all(&self.engine)?)?;
        Ok((!unanswered).then(|| Scope::partners(std::iter::once(&file.partner).chain(&receivers))))
    }

    fn remove_requests(&self, state: RequestState, before: Timestamp) -> Result<u64> {
        let (filter, mut last, mut count) = (RequestFilter { state: Some(state), ..RequestFilter::default() }, None, 0);
        while let page @ [.., end] = &self.requests(&filter, last, BATCH)?[..] {
            for (partner, old) in
                steps(page.iter().filter(|request| request.changed < before), |request| &request.partner)
            {
                self.adopt_old_rejections()?;
                count += self.write_soon(partner, |tx| {
                    requests::prefetch(tx, old.iter().map(|request| &request.id))?;
                    old.iter().try_fold(0, |count, request| Ok(count + u64::from(request.remove_if_unchanged(tx)?)))
                })?;
            }
            last = Some(end.id);
        }
        Ok(count)
    }

    /// Runs a step that may release large blobs. They go only once it is durable.
    fn releasing<T>(&self, scope: Scope, step: impl FnOnce(&mut Tx, &mut Vec<Id>) -> Result<T>) -> Result<T> {
        let mut large = Vec::new();
        self.make_room()?;
        let value = self.write_soon(scope, |tx| step(tx, &mut large))?;
        if !large.is_empty() {
            lock(&self.released).extend(&large);
            self.sync()?;
            // The end of the pass tries again, and reports.
            self.remove_released(&large).ok();
        }
        Ok(value)
    }

    /// Call it after a sync. One that cannot be removed holds up no other, and is kept for the next try.
    fn remove_released(&self, large: &[Id]) -> Result<()> {
        let mut outcome = Ok(());
        for id in large {
            // A failure in between may have lost the step that released it.
            let is_named = self.engine.get(&row_key(*id))?.is_some();
            let removed = if is_named { Ok(()) } else { self.engine.remove_large(*id) };
            if removed.is_ok() {
                lock(&self.released).remove(id);
            }
            outcome = outcome.and(removed);
        }
        outcome
    }
}

/// Each partner's items in their order, as many together as one step takes.
fn steps<'a, T>(
    items: impl IntoIterator<Item = &'a T>,
    partner_of: fn(&T) -> &PartnerId,
) -> Vec<(&'a PartnerId, Vec<&'a T>)> {
    let mut items = Vec::from_iter(items);
    items.sort_by_key(|item| partner_of(item));
    let by_partner = items.chunk_by(|a, b| partner_of(a) == partner_of(b));
    by_partner.flat_map(|items| items.chunks(STEP)).map(|items| (partner_of(items[0]), items.to_vec())).collect()
}

fn any_queued(rows: &dyn Rows, documents: &[Document]) -> Result<bool> {
    Ok(!ledger::find_all(rows, documents.iter().map(|it| (it.queue_id(), it.id)))?.is_empty())
}

fn any_unanswered(rows: &dyn Rows, interchanges: &[Interchange]) -> Result<bool> {
    let answers = MESSAGES.existing(rows, interchanges.iter().filter_map(|interchange| interchange.answer))?;
    Ok(!answers.iter().all(is_finished))
}

fn is_finished(message: &Message) -> bool {
    match message.state {
        MessageState::Accepted | MessageState::AcceptedWithErrors | MessageState::Canceled => true,
        MessageState::Received => message.tracking.is_none(),
        MessageState::Sent => message.tracking.is_none() && message.receipt_due.is_none(),
        MessageState::Queued | MessageState::Rejected | MessageState::Overdue | MessageState::Failed => false,
    }
}

/// The documents, then the interchanges, then the file itself. Returns whether it is gone, or `None` to go on.
fn remove_part_of(tx: &mut Tx, file: &InboundFile, large: &mut Vec<Id>) -> Result<Option<bool>> {
    let documents = DOCUMENTS.under(file.id).take(tx, BATCH)?;
    if any_queued(tx, &documents)? || FILES.get(tx, file.id)?.is_none() {
        return Ok(Some(false));
    }
    Marks::prefetch(tx, &documents)?;
    documents.iter().try_for_each(|document| remove_document(tx, document))?;
    if documents.len() == BATCH || commit::forget_interchanges(tx, file, BATCH)? {
        return Ok(None);
    }
    file.blobs().try_for_each(|blob| release(tx, blob, large))?;
    REPLAYS.delete(tx, file.id);
    files::remove_file(tx, file, large).map(|()| Some(true))
}

fn remove_message(tx: &mut Tx, id: Id, large: &mut Vec<Id>) -> Result<bool> {
    let Some(message) = MESSAGES.get(tx, id)?.filter(is_finished) else { return Ok(false) };
    // A repeat of its file would get it again.
    if message.answers.map(|file| FILES.get(tx, file)).transpose()?.flatten().is_some() {
        return Ok(false);
    }
    message.blobs().try_for_each(|blob| release(tx, blob, large))?;
    outbox::forget_key(tx, &message);
    sent::forget(tx, &message)?;
    if let Some(tracking) = &message.tracking {
        submissions::forget_message(tx, tracking.submission, id)?;
    }
    message.remove(tx).map(|()| true)
}
