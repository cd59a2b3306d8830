//! Outbound messages: what each is, and the lists that it is in. A message is archived before it is sent.

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::blobs::NewBlob;
use crate::engine::Tx;
use crate::table::{Key, Name, Table, newest};
use crate::{Blob, Evidence, Facts, Id, MessageKind, PartnerId, Result, Spool, Store, Tracking, Via};

pub(crate) const MESSAGES: Table<Message> = Table::new(Name::Messages);
/// By partner, state, kind and message.
const BY_STATE: Table<Id> = Table::new(Name::MessageStates);
/// By partner and state.
const COUNTS: Table<(PartnerId, MessageState, u64)> = Table::new(Name::MessageCounts);
/// By name: each `MessageKind::Other` that has been sent.
const KINDS: Table<MessageKind> = Table::new(Name::MessageKinds);
/// By ticket.
const OUTBOX: Table<Waiting> = Table::new(Name::Outbox);
/// By partner and ticket.
pub(super) const PARTNER_OUTBOX: Table<Waiting> = Table::new(Name::PartnerOutbox);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    pub id: Id,
    pub partner: PartnerId,
    pub route: Route,
    pub kind: MessageKind,
    /// ISA13.
    pub control: Option<u32>,
    pub content: Blob,
    pub created: Timestamp,
    /// The inbound file that it answers.
    pub answers: Option<Id>,
    pub state: MessageState,
    pub changed: Timestamp,
    /// Its place in the outbox. Resending gives it a new one.
    pub ticket: Id,
    /// Failed tries since it was queued or resent.
    pub failures: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failing_since: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
    /// The way that it went.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub via: Option<Via>,
    /// What a receipt will name it by, such as its Message-ID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub receipt_due: Option<Timestamp>,
    /// How often it went again because no receipt came, since it was queued or resent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeats: Option<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub evidence: Vec<Evidence>,
    #[serde(default, skip_serializing_if = "Facts::is_empty")]
    pub facts: Facts,
    /// Of submitted sets, which a 997 is to answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tracking: Option<Tracking>,
    /// From its partner's `file_name`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

/// How a message is to leave. The profile is asked at the time of sending, so that a corrected one applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Route {
    /// The way that its cause came, unless the profile says otherwise.
    Back(Via),
    /// This way whatever the profile says: a transport's own receipt.
    Only(Via),
    /// The way that the profile has.
    Profile,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MessageState {
    Queued,
    /// It left, and no receipt has come.
    Sent,
    /// The partner confirmed or collected it.
    Received,
    /// A 997 accepts every set.
    Accepted,
    /// The same, and it notes errors.
    AcceptedWithErrors,
    /// A 997 or TA1 rejects one or more of its sets.
    Rejected,
    /// The receipt or the 997 is late. One that comes after all still counts.
    Overdue,
    /// It waits for an operator to resend or cancel it.
    Failed,
    /// An operator withdrew it.
    Canceled,
}

impl Choice for MessageState {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("queued", Self::Queued),
        ("sent", Self::Sent),
        ("received", Self::Received),
        ("accepted", Self::Accepted),
        ("accepted_with_errors", Self::AcceptedWithErrors),
        ("rejected", Self::Rejected),
        ("overdue", Self::Overdue),
        ("failed", Self::Failed),
        ("canceled", Self::Canceled),
    ];
}

/// A message's row in the outbox.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Waiting {
    pub ticket: Id,
    pub message: Id,
    pub partner: PartnerId,
    pub route: Route,
    /// It must not leave before the partner's earlier submitted sets have.
    #[serde(default)]
    pub in_order: bool,
}

/// What is `None` or empty does not narrow the list.
#[derive(Default)]
pub struct MessageFilter {
    pub partner: Option<PartnerId>,
    pub state: Option<MessageState>,
    pub kinds: Vec<MessageKind>,
}

pub struct NewMessage {
    pub partner: PartnerId,
    pub route: Route,
    pub kind: MessageKind,
    pub content: Spool,
    /// For the transport, such as where a receipt is to go.
    pub facts: Facts,
}

/// A new message whose content is archived.
pub(crate) struct Prepared {
    pub partner: PartnerId,
    pub route: Route,
    pub kind: MessageKind,
    pub control: Option<u32>,
    pub content: NewBlob,
    pub facts: Facts,
}

impl Message {
    /// The name under which the partner gets it. It holds nothing that a partner wrote, and is never used twice.
    pub fn file_name(&self) -> String {
        if let Some(name) = &self.name {
            return name.clone();
        }
        let extension = self.facts.get("extension").map_or("edi", String::as_str);
        format!("{}-{:09}-{}.{extension}", self.kind.name(), self.control.unwrap_or_default(), self.id)
    }

    /// The latest evidence with this label.
    pub fn evidence(&self, label: &str) -> Option<&Blob> {
        self.evidence.iter().rev().find(|evidence| evidence.label == label).map(|evidence| &evidence.blob)
    }

    pub(crate) fn blobs(&self) -> impl Iterator<Item = &Blob> {
        std::iter::once(&self.content).chain(self.evidence.iter().map(|evidence| &evidence.blob))
    }

    /// Whether the partner is known to have it.
    pub fn has_arrived(&self) -> bool {
        use MessageState::{Accepted, AcceptedWithErrors, Received, Rejected};
        matches!(self.state, Received | Accepted | AcceptedWithErrors | Rejected)
    }

    /// Whether it is still to be sent, by the gateway or after an operator's resend.
    pub fn can_be_canceled(&self) -> bool {
        matches!(self.state, MessageState::Queued | MessageState::Failed)
    }

    /// The caller removes its sets and its blobs.
    pub(crate) fn remove(&self, tx: &mut Tx) -> Result<()> {
        self.leave(tx)?;
        self.forget_name(tx);
        MESSAGES.delete(tx, self.id);
        Ok(())
    }

    fn enter_outbox(&self, tx: &mut Tx) -> Result<()> {
        let Message { ticket, id, route, .. } = *self;
        let waiting =
            Waiting { ticket, message: id, partner: self.partner.clone(), route, in_order: self.kind.is_submitted() };
        PARTNER_OUTBOX.put(tx, (&self.partner, ticket), &waiting)?;
        OUTBOX.put(tx, ticket, &waiting)
    }

    pub(super) fn leave_outbox(&self, tx: &mut Tx) {
        PARTNER_OUTBOX.delete(tx, (&self.partner, self.ticket));
        OUTBOX.delete(tx, self.ticket);
    }

    fn state_key(&self) -> impl Key {
        ((&self.partner, self.state.name(), self.kind.name()), self.id)
    }

    pub(super) fn leave(&self, tx: &mut Tx) -> Result<()> {
        if self.state == MessageState::Queued {
            self.leave_outbox(tx);
        }
        BY_STATE.delete(tx, self.state_key());
        recount(tx, self, -1)
    }

    pub(crate) fn enter(&self, tx: &mut Tx) -> Result<()> {
        if self.state == MessageState::Queued {
            self.enter_outbox(tx)?;
        }
        BY_STATE.put(tx, self.state_key(), &self.id)?;
        recount(tx, self, 1)?;
        MESSAGES.put(tx, self.id, self)
    }
}

fn recount(tx: &mut Tx, message: &Message, change: i64) -> Result<()> {
    let key = (&message.partner, message.state.name());
    let count = COUNTS.get(tx, key)?.map_or(0, |(.., count)| count).saturating_add_signed(change);
    COUNTS.put(tx, key, &(message.partner.clone(), message.state, count))
}

impl Store {
    /// Archives a message and puts it in the outbox.
    pub fn queue_message(&self, message: NewMessage, now: Timestamp) -> Result<Id> {
        let message = self.prepare_message(message)?;
        self.write(&message.partner, |tx| self.add_message(tx, &message, None, now))
    }

    pub(crate) fn prepare_message(&self, message: NewMessage) -> Result<Prepared> {
        let NewMessage { partner, route, kind, content, facts } = message;
        Ok(Prepared { partner, route, kind, control: None, content: self.new_blob(content)?, facts })
    }

    pub(crate) fn add_message(&self, tx: &mut Tx, new: &Prepared, answers: Option<Id>, now: Timestamp) -> Result<Id> {
        let id = self.new_id();
        let mut message = Message {
            id,
            partner: new.partner.clone(),
            route: new.route,
            kind: new.kind,
            control: new.control,
            content: new.content.put(tx),
            created: now,
            answers,
            state: MessageState::Queued,
            changed: now,
            ticket: id,
            failures: 0,
            failing_since: None,
            problem: None,
            via: None,
            key: None,
            receipt_due: None,
            repeats: None,
            evidence: Vec::new(),
            facts: new.facts.clone(),
            tracking: None,
            name: None,
        };
        self.give_name(tx, &mut message)?;
        if matches!(new.kind, MessageKind::Other(_)) && KINDS.get(tx, new.kind.name())?.is_none() {
            KINDS.put(tx, new.kind.name(), &new.kind)?;
        }
        message.enter(tx).map(|()| id)
    }

    pub fn message(&self, id: Id) -> Result<Option<Message>> {
        MESSAGES.get(&self.engine, id)
    }

    /// `message` for each of these.
    pub fn messages_with_ids(&self, ids: impl Iterator<Item = Id>) -> Result<Vec<Option<Message>>> {
        MESSAGES.get_many(&self.engine, ids)
    }

    /// Newest first.
    pub fn messages(&self, before: Option<Id>, limit: usize) -> Result<Vec<Message>> {
        MESSAGES.under(()).backwards().past(before).take(&self.engine, limit)
    }

    /// Newest first. It reads only the messages that it returns.
    pub fn messages_where(&self, filter: &MessageFilter, before: Option<Id>, limit: usize) -> Result<Vec<Message>> {
        let MessageFilter { partner, state, kinds } = filter;
        if partner.is_none() && state.is_none() && kinds.is_empty() {
            return self.messages(before, limit);
        }
        let mut counts = self.message_counts()?;
        counts.retain(|(of, is, count)| {
            *count > 0 && partner.as_ref().is_none_or(|it| it == of) && state.is_none_or(|it| it == *is)
        });
        let kinds = if kinds.is_empty() { &self.message_kinds()? } else { kinds };
        let lists = counts.iter().flat_map(|(of, is, _)| kinds.iter().map(move |kind| (of, is.name(), kind.name())));
        let ids = newest(&BY_STATE, &self.engine, lists, before, limit)?;
        MESSAGES.existing(&self.engine, ids.iter())
    }

    /// Every kind that a message in this store may have.
    pub fn message_kinds(&self) -> Result<Vec<MessageKind>> {
        Ok(MessageKind::NAMED.map(|(_, kind)| kind).into_iter().chain(KINDS.under(()).all(&self.engine)?).collect())
    }

    /// How many messages each partner has in each state.
    pub fn message_counts(&self) -> Result<Vec<(PartnerId, MessageState, u64)>> {
        COUNTS.under(()).all(&self.engine)
    }
}
