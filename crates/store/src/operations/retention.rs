//! Removes what is old and finished. Whatever waits for a queue's reader, a partner or an operator stays, however old.
//!
//! Each step is one bounded transaction that looks again at what it removes, so a pass can stop anywhere.

use std::collections::BTreeSet;

use jiff::Timestamp;

use crate::blobs::release;
use crate::engine::{Rows, Tx};
use crate::inbound::commit::{self, INTERCHANGES};
use crate::inbound::documents::DOCUMENTS;
use crate::inbound::files::{self, FILES};
use crate::inbound::replay::REPLAYS;
use crate::outbound::messages::MESSAGES;
use crate::outbound::{outbox, sent, submissions};
use crate::queues::ledger::{self, BATCH};
use crate::scope::Scope;
use crate::{
    Document, Id, InboundFile, Interchange, Message, MessageState, RequestFilter, RequestState, Result, Store,
};

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Removed {
    pub files: u64,
    pub messages: u64,
    pub requests: u64,
}

impl Store {
    /// One pass over all that was stored before `before`. It ends early once `stop` says so.
    pub fn remove_finished(&self, before: Timestamp, stop: impl Fn() -> bool) -> Result<Removed> {
        let mut removed = Removed::default();
        let mut last = None;
        while let page @ [first, ..] = &FILES.under(()).past(last).take(&self.engine, BATCH)?[..]
            && first.received < before
        {
            for file in page.iter().filter(|file| file.received < before && !stop()) {
                removed.files += u64::from(self.remove_file(file)?);
            }
            last = page.last().map(|file| file.id);
        }
        last = None;
        while let page @ [first, ..] = &MESSAGES.under(()).past(last).take(&self.engine, BATCH)?[..]
            && first.created < before
        {
            for message in page.iter().filter(|message| message.changed < before && !stop()) {
                removed.messages += u64::from(
                    self.releasing(Scope::from(&message.partner), |tx, large| remove_message(tx, message.id, large))?,
                );
            }
            last = page.last().map(|message| message.id);
        }
        for state in [RequestState::Fulfilled, RequestState::Rejected] {
            removed.requests += self.remove_requests(state, before)?;
        }
        self.sync()?;
        if !stop() {
            self.engine.compact(before.try_into().unwrap_or(std::time::UNIX_EPOCH))?;
        }
        Ok(removed)
    }

    fn remove_file(&self, file: &InboundFile) -> Result<bool> {
        let Some(scope) = self.scope_if_settled(file)? else { return Ok(false) };
        loop {
            if let Some(removed) = self.releasing(scope.clone(), |tx, large| remove_part_of(tx, file, large))? {
                return Ok(removed);
            }
        }
    }

    /// The sender and the receivers of a file that nobody waits for.
    fn scope_if_settled(&self, file: &InboundFile) -> Result<Option<Scope>> {
        if file.processed.is_none() {
            return Ok(None);
        }
        let (mut last, mut receivers) = (None, BTreeSet::new());
        while let page @ [.., end] = &DOCUMENTS.under(file.id).past(last).take(&self.engine, BATCH)?[..] {
            if any_queued(&self.engine, page)? {
                return Ok(None);
            }
            receivers.extend(page.iter().map(|document| document.partner.clone()));
            last = Some(end.id);
        }
        let unanswered = any_unanswered(&self.engine, &INTERCHANGES.under(file.id).all(&self.engine)?)?;
        Ok((!unanswered).then(|| Scope::partners(std::iter::once(&file.partner).chain(&receivers))))
    }

    fn remove_requests(&self, state: RequestState, before: Timestamp) -> Result<u64> {
        let (filter, mut last, mut count) = (RequestFilter { state: Some(state), ..RequestFilter::default() }, None, 0);
        while let page @ [.., end] = &self.requests(&filter, last, BATCH)?[..] {
            for old in page.iter().filter(|request| request.changed < before) {
                count += u64::from(self.write_soon(&old.partner, |tx| old.remove_if_unchanged(tx))?);
            }
            last = Some(end.id);
        }
        Ok(count)
    }

    /// Runs a step that may release large blobs. They go only once it is durable.
    fn releasing<T>(&self, scope: Scope, step: impl FnOnce(&mut Tx, &mut Vec<Id>) -> Result<T>) -> Result<T> {
        let (mut large, recoveries) = (Vec::new(), self.recoveries());
        let value = self.write_soon(scope, |tx| step(tx, &mut large))?;
        if !large.is_empty() && self.sync().map(|()| self.recoveries() == recoveries)? {
            large.into_iter().try_for_each(|id| self.engine.remove_large(id))?;
        }
        Ok(value)
    }
}

fn any_queued(rows: &dyn Rows, documents: &[Document]) -> Result<bool> {
    documents.iter().try_fold(false, |any, it| Ok(any || ledger::find(rows, &it.queue_id(), it.id)?.is_some()))
}

fn any_unanswered(rows: &dyn Rows, interchanges: &[Interchange]) -> Result<bool> {
    let mut answers = interchanges.iter().filter_map(|interchange| interchange.answer);
    answers.try_fold(false, |any, id| Ok(any || MESSAGES.get(rows, id)?.is_some_and(|answer| !is_finished(&answer))))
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
    documents.iter().try_for_each(|document| document.remove(tx))?;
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
