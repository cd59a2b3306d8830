//! Submissions: the sets that one `send`, `request` or answer brings, checked and not yet in envelopes.
//!
//! One transaction accepts all of them or none. From then on they are as good as queued: each further transaction
//! turns the next ones into an interchange in the outbox, and after a crash that goes on where it stopped.

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use usage::request::Consent;

use super::messages::{MESSAGES, Prepared};
use super::sent;
use super::tracking::{SentSet, Tracking};
use crate::blobs::row_key;
use crate::engine::{Rows, Tx};
use crate::requests::{self, Delivery, Direction, Occasion, Reply, RequestDetails};
use crate::table::{Name, Table};
use crate::{
    Blob, EnvelopeStyle, Error, Facts, Id, IsaId, Message, MessageKind, PartnerId, Result, Route, Spool, Store,
};

pub(crate) const SUBMISSIONS: Table<Submission> = Table::new(Name::Submissions);
/// By partner and submission: those with sets that are in no interchange yet.
const UNFINISHED: Table<(PartnerId, Id)> = Table::new(Name::UnfinishedSubmissions);
/// By partner and idempotency key.
pub(crate) const KEYS: Table<Id> = Table::new(Name::SubmissionKeys);
/// By submission and message.
const INTERCHANGES: Table<Id> = Table::new(Name::SubmissionMessages);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Submission {
    pub id: Id,
    #[serde(flatten)]
    pub options: SendOptions,
    pub created: Timestamp,
    /// Removed once every set is in an interchange.
    pub bodies: Blob,
    pub sets: u64,
    /// The sets that are in interchanges, and where the next one starts in `bodies`.
    pub sets_queued: u64,
    pub offset: u64,
    pub interchanges: u64,
    /// The numbers of the next interchange and of its group, once they are taken. So a crash leaves no gap.
    pub numbers: Option<(u32, u32)>,
}

/// What is settled when a submission is accepted. A later change of the profile does not touch it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SendOptions {
    pub partner: PartnerId,
    /// Of the first set. A ready-made one has its own.
    pub kind: MessageKind,
    /// Where it came from, such as a file's name.
    pub source: String,
    #[serde(rename = "once")]
    pub idempotency_key: Option<IdempotencyKey>,
    pub style: EnvelopeStyle,
    pub sender: IsaId,
    pub receiver: IsaId,
    pub group_sender: String,
    pub group_receiver: String,
    /// None if the partner sends no 997s.
    pub acknowledge_within: Option<Duration>,
    #[serde(rename = "fulfil_within")]
    pub fulfill_within: Duration,
}

/// Makes submitting idempotent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IdempotencyKey {
    pub key: String,
    /// Of the input, to tell a repeat from a key that is used again for something else.
    pub digest: String,
}

/// What the store has to know of a set that is sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Label {
    pub account: Option<String>,
    /// BPT02 or BGN02.
    pub reference: Option<String>,
    #[serde(rename = "errand")]
    pub set_purpose: SetPurpose,
    /// The accounts that a ready-made 814 blocks or releases.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub consents: Vec<Consent>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SetPurpose {
    /// A set that bears on no history request.
    Report,
    Deliver(Delivery),
    Ask(Box<RequestDetails>),
    /// The response to this request.
    Answer(Id),
}

#[derive(Debug)]
pub enum Submitted {
    New(Submission),
    /// The key came before with the same input, and nothing was stored.
    Repeat(Submission),
    /// The key came before with other input.
    KeyReused(Submission),
    /// This request has been answered meanwhile, so nothing was stored.
    Answered(Id),
}

/// The next interchange of a submission.
pub struct Enveloped {
    pub kind: MessageKind,
    /// GS01.
    pub group_type: String,
    pub content: Spool,
    /// Each with its bytes in `content`.
    pub sets: Vec<(Label, Range<u64>)>,
    /// Where the set after the last of them starts in the submission's bodies.
    pub offset: u64,
}

impl Submission {
    fn tracking(&self, group: u32, group_type: String, sets: u32) -> Tracking {
        Tracking {
            submission: self.id,
            source: self.options.source.clone(),
            group,
            sets,
            test: self.options.style.test,
            // An acknowledgment is never acknowledged.
            within: self.options.acknowledge_within.filter(|_| group_type != "FA"),
            group_type: Some(group_type),
            due: None,
            answers: Vec::new(),
            tally: None,
        }
    }
}

fn earlier(rows: &dyn Rows, partner: &PartnerId, idempotency_key: &IdempotencyKey) -> Result<Option<Submitted>> {
    let Some(id) = KEYS.get(rows, (partner, &idempotency_key.key))? else { return Ok(None) };
    let first = SUBMISSIONS.expect(rows, id)?;
    let same = first.options.idempotency_key.as_ref().is_some_and(|first| first.digest == idempotency_key.digest);
    Ok(Some(if same { Submitted::Repeat(first) } else { Submitted::KeyReused(first) }))
}

pub(crate) fn list_if_unfinished(tx: &mut Tx, submission: &Submission) -> Result<()> {
    let (partner, id) = (&submission.options.partner, submission.id);
    if submission.sets_queued < submission.sets {
        UNFINISHED.put(tx, (partner, id), &(partner.clone(), id))
    } else {
        Ok(())
    }
}

/// Ends a submission with the sets that are queued so far. Its key is free for the rest.
pub(crate) fn give_up(tx: &mut Tx, submission: &Submission) -> Result<()> {
    let mut ended = Submission { sets: submission.sets_queued, numbers: None, ..submission.clone() };
    UNFINISHED.delete(tx, (&ended.options.partner, ended.id));
    if let Some(idempotency_key) = ended.options.idempotency_key.take() {
        KEYS.delete(tx, (&ended.options.partner, &idempotency_key.key));
    }
    SUBMISSIONS.put(tx, ended.id, &ended)
}

/// Prepares for `forget_message`.
pub(crate) fn prefetch_forget(tx: &Tx, messages: &[&Message]) -> Result<()> {
    let submissions = || messages.iter().filter_map(|message| Some(message.tracking.as_ref()?.submission));
    SUBMISSIONS.prefetch(tx, submissions())?;
    INTERCHANGES.prefetch_under(tx, submissions(), messages.len() + 1)
}

/// Goes with the removal of one of its messages. The submission and its key go with the last.
pub(crate) fn forget_message(tx: &mut Tx, submission: Id, message: Id) -> Result<()> {
    INTERCHANGES.delete(tx, (submission, message));
    // A salvage may have lost it.
    let Some(Submission { options, sets, sets_queued, .. }) = SUBMISSIONS.get(tx, submission)? else { return Ok(()) };
    if sets == sets_queued && INTERCHANGES.under(submission).first(tx)?.is_none() {
        options.idempotency_key.iter().for_each(|it| KEYS.delete(tx, (&options.partner, &it.key)));
        SUBMISSIONS.delete(tx, submission);
    }
    Ok(())
}

impl Store {
    /// What `submit` would say of this key, if it is known. It spares reading the input.
    pub fn submitted_before(&self, partner: &PartnerId, idempotency_key: &IdempotencyKey) -> Result<Option<Submitted>> {
        let earlier = earlier(&self.engine, partner, idempotency_key)?;
        earlier.map(|submitted| self.engine.vouch(partner).map(|()| submitted)).transpose()
    }

    /// Accepts `sets` sets, which is at least one. The requests in `replies` count as answered in the same step.
    pub fn submit(
        &self,
        options: SendOptions,
        bodies: Spool,
        sets: u64,
        replies: &[(Id, Reply)],
        now: Timestamp,
    ) -> Result<Submitted> {
        self.adopt_old_rejections()?;
        let bodies = self.new_blob(bodies)?;
        let submitted = self.write(&options.partner.clone(), |tx| {
            if let Some(known) =
                options.idempotency_key.as_ref().map_or(Ok(None), |key| earlier(tx, &options.partner, key))?
            {
                return Ok(known);
            }
            if let Some(answered) = requests::reply(tx, replies, now)? {
                return Ok(Submitted::Answered(answered));
            }
            let id = self.new_id();
            UNFINISHED.put(tx, (&options.partner, id), &(options.partner.clone(), id))?;
            options.idempotency_key.iter().try_for_each(|it| KEYS.put(tx, (&options.partner, &it.key), &id))?;
            let bodies = bodies.put(tx);
            let submission = Submission {
                id,
                options,
                created: now,
                bodies,
                sets,
                sets_queued: 0,
                offset: 0,
                interchanges: 0,
                numbers: None,
            };
            SUBMISSIONS.put(tx, id, &submission).map(|()| Submitted::New(submission))
        })?;
        if !matches!(submitted, Submitted::New(_)) {
            self.discard(bodies);
        }
        Ok(submitted)
    }

    pub fn submission(&self, id: Id) -> Result<Option<Submission>> {
        SUBMISSIONS.get(&self.engine, id)
    }

    /// A submission's interchanges, in order.
    pub fn messages_of(&self, submission: Id, limit: usize) -> Result<Vec<Message>> {
        let ids = INTERCHANGES.under(submission).take(&self.engine, limit)?;
        MESSAGES.existing(&self.engine, ids.iter())
    }

    /// The partners that have an unfinished submission.
    pub fn partners_with_submissions(&self) -> Result<Vec<PartnerId>> {
        let mut partners: Vec<_> = UNFINISHED.under(()).all(&self.engine)?.into_iter().map(|(id, _)| id).collect();
        partners.dedup();
        Ok(partners)
    }

    /// The partner's oldest unfinished submission after `after`, with the numbers for its next interchange. On disk with
    /// the next `sync`.
    pub fn next_to_envelope(&self, partner: &PartnerId, after: Option<Id>) -> Result<Option<Submission>> {
        self.write_soon(partner, |tx| {
            let Some((_, id)) = UNFINISHED.under(partner).past(after.map(|id| (partner, id))).first(tx)? else {
                return Ok(None);
            };
            let mut submission = SUBMISSIONS.expect(tx, id)?;
            if submission.numbers.is_none() {
                submission.numbers = Some(self.take_control_numbers(tx, partner, 1)?);
                SUBMISSIONS.put(tx, id, &submission)?;
            }
            Ok(Some(submission))
        })
    }

    /// Puts the interchange that `next_to_envelope` called for in the outbox, and opens or closes the requests that its
    /// sets bear on. On disk with the next `sync`. It is `Error::Stale` if the submission has moved on.
    pub fn queue_interchange(&self, of: &Submission, enveloped: Enveloped, now: Timestamp) -> Result<()> {
        let (options, (control, group)) = (&of.options, of.numbers.ok_or(Error::Stale)?);
        let (partner, test, sets) = (&options.partner, options.style.test, enveloped.sets.len() as u32);
        let new = Prepared {
            partner: partner.clone(),
            route: Route::Profile,
            kind: enveloped.kind,
            control: Some(control),
            content: self.new_blob(enveloped.content)?,
            facts: Facts::new(),
        };
        let is_last = of.sets_queued + u64::from(sets) >= of.sets;
        let queue = |tx: &mut Tx| {
            let current = SUBMISSIONS.get(tx, of.id)?;
            let mut submission =
                current.filter(|it| it.offset == of.offset && it.numbers == of.numbers).ok_or(Error::Stale)?;
            let id = self.add_message(tx, &new, None, now)?;
            let tracking = of.tracking(group, enveloped.group_type.clone(), sets);
            let message = Message { tracking: Some(tracking), ..MESSAGES.expect(tx, id)? };
            MESSAGES.put(tx, id, &message)?;
            sent::index(tx, &message)?;
            let purposes = || enveloped.sets.iter().map(|(label, _)| &label.set_purpose);
            let deliveries =
                purposes().filter_map(|it| if let SetPurpose::Deliver(delivery) = it { Some(delivery) } else { None });
            requests::prefetch_open(tx, partner, Direction::Inbound, &Vec::from_iter(deliveries))?;
            requests::prefetch(
                tx,
                purposes().filter_map(|it| if let SetPurpose::Answer(request) = it { Some(request) } else { None }),
            )?;
            for (number, (Label { account, reference, set_purpose, consents }, span)) in (1..).zip(enveloped.sets) {
                let (is_report, mut previous_account) = (matches!(set_purpose, SetPurpose::Report), None);
                let occasion = Occasion { source: id, at: of.created, test };
                consents.iter().try_for_each(|it| requests::record_consent(tx, partner, it.clone(), occasion))?;
                let requests = match set_purpose {
                    SetPurpose::Report => Vec::new(),
                    SetPurpose::Deliver(delivery) => {
                        previous_account.clone_from(&delivery.previous_account);
                        requests::close(tx, partner, &delivery, test, (id, number), now)?
                    }
                    SetPurpose::Ask(asked) => {
                        vec![self.open_request(tx, &message, *asked, options.fulfill_within, now)?]
                    }
                    SetPurpose::Answer(request) => requests::link_response(tx, request, id, now)?,
                };
                SentSet {
                    number,
                    span,
                    account,
                    reference,
                    requests,
                    judgment: Default::default(),
                    previous_account,
                    is_report,
                    consents,
                }
                .put(tx, id)?;
            }
            INTERCHANGES.put(tx, (of.id, id), &id)?;
            submission.sets_queued += u64::from(sets);
            submission.interchanges += 1;
            (submission.offset, submission.numbers) = (enveloped.offset, None);
            if is_last {
                UNFINISHED.delete(tx, (partner, of.id));
                tx.set(row_key(of.bodies.id), None);
            }
            SUBMISSIONS.put(tx, of.id, &submission)
        };
        // The bodies may go only once it is certain that nothing needs them.
        let queued = if is_last { self.write(partner, queue) } else { self.write_soon(partner, queue) };
        match &queued {
            Ok(()) if is_last && of.bodies.size > crate::SMALL as u64 => drop(self.engine.remove_large(of.bodies.id)),
            Err(Error::Stale) => self.discard(new.content),
            _ => {}
        }
        queued
    }
}
