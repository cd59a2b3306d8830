//! The outbox: the messages that wait to be sent, and what came of each try.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::messages::{MESSAGES, PARTNER_OUTBOX};
use super::sent;
use crate::blobs::NewBlob;
use crate::engine::Tx;
use crate::evidence::put_evidence;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Cursor, Facts, Id, Message, MessageState, PartnerId, Result, Spool, Store, Tracking, Via, Waiting};

/// By partner and `Message::key`.
const KEYS: Table<Id> = Table::new(Name::MessageKeys);
/// By deadline and message: of receipts and of 997s. A row may outlive the wait.
const RECEIPTS_DUE: Table<(Timestamp, Id)> = Table::new(Name::ReceiptsDue);

/// What a transport keeps with a message: the bytes that it sent, a receipt, a MIC.
#[derive(Default)]
pub struct Proof {
    /// What a receipt will name the message by. `message_by_key` finds it.
    pub key: Option<String>,
    pub evidence: Vec<(&'static str, Spool)>,
    pub facts: Facts,
}

/// A proof whose evidence is archived.
struct KeptProof {
    key: Option<String>,
    evidence: Vec<(&'static str, NewBlob)>,
    facts: Facts,
}

impl KeptProof {
    /// If the message has another ticket than `sent` had, it only gets the evidence.
    fn add(
        self,
        tx: &mut Tx,
        id: Id,
        sent: Option<&Message>,
        then: impl FnOnce(&mut Tx, &mut Message) -> Result<()>,
    ) -> Result<Message> {
        let mut message = MESSAGES.expect(tx, id)?;
        // An earlier sending's evidence shows that the partner may have two copies.
        message.evidence.extend(put_evidence(tx, &self.evidence));
        if sent.is_some_and(|sent| sent.ticket != message.ticket) {
            return MESSAGES.put(tx, id, &message).map(|()| message);
        }
        message.facts.extend(self.facts);
        if let Some(key) = self.key {
            KEYS.put(tx, (&message.partner, &key), &id)?;
            message.key = Some(key);
        }
        then(tx, &mut message).map(|()| message)
    }
}

/// What came of sending.
#[derive(Debug)]
pub enum Settlement {
    /// It left. If a receipt is to follow, it is overdue after this time.
    Sent {
        receipt_due: Option<Timestamp>,
    },
    Received,
    /// It stays in the outbox.
    TryAgain(String),
    /// It leaves the outbox, and waits for an operator.
    Failed(String),
    /// The partner takes back its receipt: it found later that it cannot read the message.
    Returned(String),
}

impl Message {
    /// Moves the message to a state and stores it, keeping the outbox, the counts and its requests in step.
    fn set_state(&mut self, tx: &mut Tx, state: MessageState, now: Timestamp) -> Result<()> {
        let is_canceled = state == MessageState::Canceled;
        if is_canceled != (self.state == MessageState::Canceled) {
            sent::set_canceled(tx, self, is_canceled, now)?;
        }
        self.leave(tx)?;
        (self.state, self.changed) = (state, now);
        self.enter(tx)
    }

    /// Moves a message that has left to `state`, unless its 997, or the lack of one, says more.
    pub(crate) fn mark_sent(&mut self, tx: &mut Tx, state: MessageState, now: Timestamp) -> Result<()> {
        if let Some(due) = self.tracking.as_mut().and_then(|tracking| tracking.start_waiting(now)) {
            RECEIPTS_DUE.put(tx, (due, self.id), &(due, self.id))?;
        }
        let (state, problem) = self.tracking.as_ref().and_then(|it| state_by_997(it, now)).unwrap_or((state, None));
        self.problem = problem;
        self.set_state(tx, state, now)
    }

    /// A receipt or a 997 may overtake the end of the try that it answers, and then stands. Either also overrides a
    /// cancellation that came too late.
    fn settle(&mut self, tx: &mut Tx, via: Via, settlement: Settlement, now: Timestamp) -> Result<()> {
        use MessageState::{Canceled, Failed, Overdue, Queued, Received, Sent};
        let id = self.id;
        let (state, problem) = match (settlement, self.state) {
            (Settlement::Sent { receipt_due }, Queued | Canceled) => {
                self.receipt_due = receipt_due;
                receipt_due.map(|due| RECEIPTS_DUE.put(tx, (due, id), &(due, id))).transpose()?;
                (Sent, None)
            }
            (Settlement::Received, Queued | Sent | Overdue | Failed | Canceled) => (Received, None),
            (Settlement::TryAgain(problem), Queued) => (Queued, Some(problem)),
            (Settlement::Failed(problem), Queued | Sent | Overdue) => (Failed, Some(problem)),
            (Settlement::Returned(problem), Sent | Received | Overdue) => (Failed, Some(problem)),
            _ => {
                self.via.get_or_insert(via);
                return MESSAGES.put(tx, id, self);
            }
        };
        self.via = Some(via);
        if problem.is_none() {
            return self.mark_sent(tx, state, now);
        }
        (self.failures, self.problem) = (self.failures + 1, problem);
        self.failing_since.get_or_insert(now);
        if state == self.state { MESSAGES.put(tx, id, self) } else { self.set_state(tx, state, now) }
    }

    /// Moves a message to the end of the outbox.
    fn queue_again(&mut self, tx: &mut Tx, ticket: Id, now: Timestamp) -> Result<()> {
        self.leave_outbox(tx);
        (self.ticket, self.receipt_due) = (ticket, None);
        (self.failures, self.failing_since, self.problem) = (0, None, None);
        self.set_state(tx, MessageState::Queued, now)
    }
}

/// The state of a message that has left, if the 997 or the lack of it decides that.
fn state_by_997(tracking: &Tracking, now: Timestamp) -> Option<(MessageState, Option<String>)> {
    match &tracking.tally {
        Some(tally) if tally.accepted == tracking.sets => Some((MessageState::Accepted, None)),
        Some(tally) if tracking.is_accepted() => Some((MessageState::AcceptedWithErrors, tally.problem.clone())),
        Some(tally) => Some((MessageState::Rejected, tally.problem.clone())),
        None => {
            let due = tracking.due.filter(|due| *due < now)?;
            Some((MessageState::Overdue, Some(format!("no 997 came by {due:.0}"))))
        }
    }
}

pub(crate) fn forget_key(tx: &mut Tx, message: &Message) {
    message.key.iter().for_each(|key| KEYS.delete(tx, (&message.partner, key)));
}

impl Store {
    /// The waiting messages that are new to the cursor, each partner's in the order of their tickets.
    pub fn outbox(&self, cursor: &mut Cursor, limit: usize) -> Result<Vec<Waiting>> {
        self.follow(Name::Outbox, cursor, limit, |waiting: &Waiting| (waiting.ticket, &waiting.partner))
    }

    pub fn outbox_of(&self, partner: &PartnerId, after_ticket: Option<Id>, limit: usize) -> Result<Vec<Waiting>> {
        PARTNER_OUTBOX.under(partner).past(after_ticket.map(|ticket| (partner, ticket))).take(&self.engine, limit)
    }

    /// The first of a partner's waiting messages.
    pub fn oldest_waiting(&self, partner: &PartnerId, limit: usize) -> Result<Vec<Message>> {
        let waiting = self.outbox_of(partner, None, limit)?;
        MESSAGES.existing(&self.engine, waiting.iter().map(|waiting| waiting.message))
    }

    pub fn message_by_key(&self, partner: &PartnerId, key: &str) -> Result<Option<Message>> {
        KEYS.get(&self.engine, (partner, key))?.map_or(Ok(None), |id| self.message(id))
    }

    /// Keeps proof with a message before it is sent, so that a retry has the same bytes and an early receipt finds it.
    pub fn attach(&self, id: Id, proof: Proof) -> Result<Message> {
        self.with_proof(id, proof, |tx, message| MESSAGES.put(tx, id, message))
    }

    /// Records what is true of a message, whichever sending it comes from.
    pub fn settle(&self, id: Id, via: Via, settlement: Settlement, proof: Proof, now: Timestamp) -> Result<Message> {
        self.with_proof(id, proof, |tx, message| message.settle(tx, via, settlement, now))
    }

    /// Records a try or a receipt, unless the message has been resent since `sent` was read.
    pub fn settle_sending(
        &self,
        sent: &Message,
        via: Via,
        settlement: Settlement,
        proof: Proof,
        now: Timestamp,
    ) -> Result<Message> {
        self.settle_sendings(vec![(sent, settlement, proof)], via, now).map(|mut settled| settled.remove(0))
    }

    /// The same for several tries to one partner, in one transaction.
    pub fn settle_sendings(
        &self,
        tries: Vec<(&Message, Settlement, Proof)>,
        via: Via,
        now: Timestamp,
    ) -> Result<Vec<Message>> {
        let keep = |(sent, settlement, proof)| Ok((sent, settlement, self.keep_proof(proof)?));
        let tries: Vec<(&Message, _, _)> = tries.into_iter().map(keep).collect::<Result<_>>()?;
        self.write(Scope::partners(tries.iter().map(|(sent, ..)| &sent.partner)), |tx| {
            MESSAGES.prefetch(tx, tries.iter().map(|(sent, ..)| sent.id))?;
            let settle = |(sent, settlement, proof): (&Message, _, KeptProof)| {
                proof.add(tx, sent.id, Some(sent), |tx, message| message.settle(tx, via, settlement, now))
            };
            tries.into_iter().map(settle).collect()
        })
    }

    fn keep_proof(&self, Proof { key, evidence, facts }: Proof) -> Result<KeptProof> {
        Ok(KeptProof { key, evidence: self.new_evidence(evidence)?, facts })
    }

    fn with_proof(
        &self,
        id: Id,
        proof: Proof,
        then: impl FnOnce(&mut Tx, &mut Message) -> Result<()>,
    ) -> Result<Message> {
        let proof = self.keep_proof(proof)?;
        self.write(self.scope_of_message(id)?, |tx| proof.add(tx, id, None, then))
    }

    /// A message that is not durable yet could be any partner's.
    fn scope_of_message(&self, id: Id) -> Result<Scope> {
        Ok(self.message(id)?.map_or(Scope::All, |message| Scope::from(&message.partner)))
    }

    /// Withdraws a message if it can be, and returns it with the state that it had. The resend of one that the
    /// partner has judged goes back to that verdict.
    pub fn cancel(&self, id: Id, now: Timestamp) -> Result<Option<(MessageState, Message)>> {
        self.write(self.scope_of_message(id)?, |tx| {
            let Some(mut message) = MESSAGES.get(tx, id)? else { return Ok(None) };
            let before = message.state;
            if message.can_be_canceled() {
                match message.tracking.as_ref().is_some_and(|tracking| tracking.tally.is_some()) {
                    true => message.mark_sent(tx, MessageState::Received, now)?,
                    false => message.set_state(tx, MessageState::Canceled, now)?,
                }
            }
            Ok(Some((before, message)))
        })
    }

    /// Puts a message at the end of the outbox, whatever its state. It loses its key, so the transport packages it again
    /// and it is named by the current profile; the X12 and its control number stay. So does a verdict, until a better one comes.
    pub fn resend(&self, id: Id, now: Timestamp) -> Result<Option<Message>> {
        self.write(self.scope_of_message(id)?, |tx| {
            let Some(mut message) = MESSAGES.get(tx, id)? else { return Ok(None) };
            (message.key, message.repeats) = (None, None);
            message.tracking.iter_mut().for_each(|tracking| tracking.due = None);
            self.give_name(tx, &mut message)?;
            message.queue_again(tx, self.new_id(), now).map(|()| Some(message))
        })
    }

    /// Marks the messages whose receipts or 997s are late, up to 1,000, and returns them. One that lacks its receipt
    /// is queued again instead, under the same key, as often as `repeats` allows.
    pub fn mark_overdue(&self, now: Timestamp, repeats: impl Fn(&Message) -> u32) -> Result<Vec<Message>> {
        self.sync()?;
        let late = RECEIPTS_DUE.under(()).backwards().past(Some(now)).take(&self.engine, 1000)?;
        let messages = MESSAGES.get_many(&self.engine, late.iter().map(|(_, id)| id))?;
        let mut by_partner: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (row, message) in late.into_iter().zip(messages) {
            by_partner.entry(message.map(|message| message.partner)).or_default().push(row);
        }
        let mut overdue = Vec::new();
        for (partner, late) in by_partner {
            let scope = partner.as_ref().map_or(Scope::Named("removed messages"), Scope::from);
            overdue.extend(self.mark_overdue_of(scope, late, now, &repeats)?);
        }
        Ok(overdue)
    }

    fn mark_overdue_of(
        &self,
        scope: Scope,
        late: Vec<(Timestamp, Id)>,
        now: Timestamp,
        repeats: impl Fn(&Message) -> u32,
    ) -> Result<Vec<Message>> {
        self.write(scope, |tx| {
            let mut overdue = Vec::new();
            MESSAGES.prefetch(tx, late.iter().map(|(_, id)| id))?;
            for (due, id) in late {
                RECEIPTS_DUE.delete(tx, (due, id));
                let Some(mut message) = MESSAGES.get(tx, id)? else { continue };
                let is_997 = message.tracking.as_ref().is_some_and(|tracking| tracking.due == Some(due));
                match message.state {
                    MessageState::Sent | MessageState::Received if is_997 => {
                        message.mark_sent(tx, message.state, now)?
                    }
                    MessageState::Sent if message.receipt_due == Some(due) => {
                        let done = message.repeats.unwrap_or(0);
                        if done < repeats(&message) {
                            message.repeats = Some(done + 1);
                            message.queue_again(tx, self.new_id(), now)?;
                        } else {
                            message.problem = Some(format!("no receipt came by {due:.0}"));
                            message.set_state(tx, MessageState::Overdue, now)?;
                        }
                    }
                    _ => continue,
                }
                overdue.push(message);
            }
            Ok(overdue)
        })
    }
}
