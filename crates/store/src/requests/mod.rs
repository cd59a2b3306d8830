//! History requests: those that we sent as a supplier, and those that came to us as a utility.
//!
//! A request keeps what has happened to it, and its state follows from that. So it makes no difference whether the 997,
//! the response or the 867 comes first.

mod adoption;
mod blocks;
mod events;
mod lists;

use std::collections::BTreeMap;

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use usage::request::{Consent, Line, Parties, Reason};

use super::engine::Tx;
use super::table::{Key, Name, Table, newest};
use super::{DocumentId, Id, Result, Store};
use crate::PartnerId;

pub use self::blocks::{Block, bare_account};
pub(super) use self::blocks::{Occasion, record_consent};
pub(super) use self::events::{
    awaits_any, close, find_by_reference, fulfill, is_awaited, link_response, prefetch, prefetch_open,
    prefetch_references, record_verdict, reply, respond, set_canceled,
};
pub use self::lists::{ListEntry, NamedList};

pub(crate) const REQUESTS: Table<Request> = Table::new(Name::Requests);
/// By partner, direction, state and request.
const BY_STATE: Table<Id> = Table::new(Name::RequestStates);
/// By partner, direction and state.
const COUNTS: Table<RequestCount> = Table::new(Name::RequestCounts);
/// By account and request.
const BY_ACCOUNT: Table<Id> = Table::new(Name::RequestAccounts);
/// By partner, direction, account and request: those that wait for an 867.
const OPEN: Table<Id> = Table::new(Name::OpenRequests);
/// By deadline and request: the open ones that are not overdue yet.
const DUE: Table<Id> = Table::new(Name::RequestsDue);
/// By partner and BGN02: our own.
const BY_REFERENCE: Table<Id> = Table::new(Name::RequestReferences);
/// By document and request: the partners'.
const BY_DOCUMENT: Table<Id> = Table::new(Name::RequestDocuments);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Request {
    pub id: Id,
    pub partner: PartnerId,
    pub direction: Direction,
    #[serde(flatten)]
    pub asked: RequestDetails,
    pub test: bool,
    pub created: Timestamp,
    pub due: Timestamp,
    pub state: RequestState,
    pub changed: Timestamp,
    /// Our 814: the request, or the response.
    pub message: Option<Id>,
    /// The partner's 814: the response, or the request.
    pub document: Option<DocumentId>,
    pub reply: Option<Reply>,
    #[serde(rename = "fulfilment")]
    pub fulfillment: Option<Fulfillment>,
    /// Why the partner's 997 or TA1 rejects our request, or the 867 that was to fulfill its own; or that we
    /// canceled either.
    pub refusal: Option<String>,
    /// Our response, while its message is canceled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    canceled_reply: Option<Reply>,
    acknowledged: bool,
    late: bool,
}

/// What a request asks for, and all that its response has to repeat.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RequestDetails {
    /// BGN02.
    pub reference: String,
    pub parties: Parties,
    pub line: Line,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Accept,
    Reject(Vec<Reason>),
}

/// A history 867, as far as it decides which request it answers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Delivery {
    pub account: Option<String>,
    pub previous_account: Option<String>,
    pub commodity: Option<usage::Commodity>,
    pub holds: UsageKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UsageKind {
    Usage,
    Intervals,
    GasProfile,
}

impl Choice for UsageKind {
    const NAMES: &'static [(&'static str, Self)] =
        &[("usage", Self::Usage), ("intervals", Self::Intervals), ("gas_profile", Self::GasProfile)];
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fulfillment {
    pub delivery: Delivery,
    pub by: RequestOrigin,
    pub at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RequestOrigin {
    Received(DocumentId),
    /// A message, and the set's number in it.
    Sent(Id, u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// We ask.
    Outbound,
    /// The partner asks.
    Inbound,
}

impl Choice for Direction {
    const NAMES: &'static [(&'static str, Self)] = &[("outbound", Self::Outbound), ("inbound", Self::Inbound)];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RequestState {
    /// Ours, with no answer of any kind yet.
    Sent,
    /// Ours, accepted by a 997.
    Acknowledged,
    /// The partner's, with no response yet.
    Received,
    Accepted,
    Rejected,
    Fulfilled,
    /// Neither rejected nor fulfilled by its deadline. What comes after all still counts.
    Overdue,
}

impl Choice for RequestState {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("sent", Self::Sent),
        ("acknowledged", Self::Acknowledged),
        ("received", Self::Received),
        ("accepted", Self::Accepted),
        ("rejected", Self::Rejected),
        ("fulfilled", Self::Fulfilled),
        ("overdue", Self::Overdue),
    ];
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RequestCount {
    pub partner: PartnerId,
    pub direction: Direction,
    pub state: RequestState,
    pub count: u64,
}

/// What is `None` does not narrow the list.
#[derive(Default)]
pub struct RequestFilter {
    pub partner: Option<PartnerId>,
    pub direction: Option<Direction>,
    pub state: Option<RequestState>,
    pub account: Option<String>,
}

impl RequestFilter {
    fn takes(&self, partner: &PartnerId, direction: Direction, state: RequestState) -> bool {
        self.partner.as_ref().is_none_or(|wanted| wanted == partner)
            && self.direction.is_none_or(|wanted| wanted == direction)
            && self.state.is_none_or(|wanted| wanted == state)
    }
}

impl Request {
    pub fn account(&self) -> &str {
        self.asked.line.account.as_deref().unwrap_or_default()
    }

    /// Why it is rejected, or why the 867 that was sent for it does not count, in words.
    pub fn reason(&self) -> Option<String> {
        match &self.reply {
            Some(Reply::Reject(reasons)) if reasons.is_empty() => Some("the response gives no reason".into()),
            Some(Reply::Reject(reasons)) => Some(Vec::from_iter(reasons.iter().map(ToString::to_string)).join("; ")),
            _ => self.refusal.clone(),
        }
    }

    /// A partner's request takes one response, and no rejection once its 867 has gone.
    pub fn takes(&self, reply: &Reply) -> bool {
        self.direction == Direction::Inbound
            && self.reply.is_none()
            && (*reply == Reply::Accept || self.state != RequestState::Fulfilled)
    }

    /// What our response says about releasing the account.
    fn consent(&self) -> Option<Consent> {
        let account = self.asked.line.account.as_deref()?;
        match self.reply.as_ref()? {
            Reply::Accept => Some(Consent { account: account.to_owned(), refusal: None }),
            Reply::Reject(reasons) => Consent::of_rejection(account, reasons),
        }
    }

    fn derived_state(&self) -> RequestState {
        let (ours, refused) = (self.direction == Direction::Outbound, self.refusal.is_some());
        match &self.reply {
            _ if self.fulfillment.is_some() && (ours || !refused) => RequestState::Fulfilled,
            Some(Reply::Reject(_)) => RequestState::Rejected,
            None if ours && refused => RequestState::Rejected,
            _ if self.late => RequestState::Overdue,
            Some(Reply::Accept) => RequestState::Accepted,
            None if self.acknowledged => RequestState::Acknowledged,
            None if ours => RequestState::Sent,
            None => RequestState::Received,
        }
    }

    fn state_key(&self) -> impl Key {
        (&self.partner, self.direction.name(), self.state.name())
    }

    fn open_key(&self) -> impl Key {
        (&self.partner, self.direction.name(), self.account(), self.id)
    }

    fn add(&self, tx: &mut Tx) -> Result<()> {
        BY_ACCOUNT.put(tx, (self.account(), self.id), &self.id)?;
        match self.document {
            Some(document) => BY_DOCUMENT.put(tx, (document, self.id), &self.id)?,
            None => BY_REFERENCE.put(tx, (&self.partner, &self.asked.reference), &self.id)?,
        }
        self.enter_state(tx)?;
        REQUESTS.put(tx, self.id, self)
    }

    /// Returns whether it did.
    pub(super) fn remove_if_unchanged(&self, tx: &mut Tx) -> Result<bool> {
        let current = REQUESTS.get(tx, self.id)?.filter(|current| current.changed == self.changed);
        current.map_or(Ok(false), |current| current.remove(tx).map(|()| true))
    }

    /// Undoes `add`.
    pub(super) fn remove(&self, tx: &mut Tx) -> Result<()> {
        BY_ACCOUNT.delete(tx, (self.account(), self.id));
        match (self.direction, self.document) {
            (Direction::Inbound, Some(document)) => BY_DOCUMENT.delete(tx, (document, self.id)),
            _ => BY_REFERENCE.delete(tx, (&self.partner, &self.asked.reference)),
        }
        REQUESTS.delete(tx, self.id);
        self.leave_state(tx)
    }

    /// Stores a change of what is known, and moves the request to the state that follows.
    fn save(&mut self, tx: &mut Tx, now: Timestamp) -> Result<()> {
        let state = self.derived_state();
        if state != self.state {
            self.leave_state(tx)?;
            (self.state, self.changed) = (state, now);
            self.enter_state(tx)?;
        }
        REQUESTS.put(tx, self.id, self)
    }

    pub(crate) fn enter_state(&self, tx: &mut Tx) -> Result<()> {
        if !matches!(self.state, RequestState::Rejected | RequestState::Fulfilled) {
            OPEN.put(tx, self.open_key(), &self.id)?;
            if !self.late {
                DUE.put(tx, (self.due, self.id), &self.id)?;
            }
        }
        BY_STATE.put(tx, (self.state_key(), self.id), &self.id)?;
        self.recount(tx, 1)
    }

    fn leave_state(&self, tx: &mut Tx) -> Result<()> {
        OPEN.delete(tx, self.open_key());
        DUE.delete(tx, (self.due, self.id));
        BY_STATE.delete(tx, (self.state_key(), self.id));
        self.recount(tx, -1)
    }

    fn recount(&self, tx: &mut Tx, change: i64) -> Result<()> {
        let count = COUNTS.get(tx, self.state_key())?.map_or(0, |row| row.count).saturating_add_signed(change);
        let (partner, direction, state) = (self.partner.clone(), self.direction, self.state);
        COUNTS.put(tx, self.state_key(), &RequestCount { partner, direction, state, count })
    }
}

impl Store {
    pub fn request(&self, id: Id) -> Result<Option<Request>> {
        REQUESTS.get(&self.engine, id)
    }

    /// The requests that came in this document.
    pub fn requests_in(&self, document: DocumentId) -> Result<Vec<Request>> {
        self.requests_with(BY_DOCUMENT.under(document).all(&self.engine)?)
    }

    /// Newest first. No filter makes it read what it does not return, but for one account's other requests.
    pub fn requests(&self, filter: &RequestFilter, before: Option<Id>, limit: usize) -> Result<Vec<Request>> {
        let ids = match &filter.account {
            Some(account) => newest(&BY_ACCOUNT, &self.engine, [account], before, usize::MAX)?,
            None => {
                let mut lists = self.request_counts()?;
                lists.retain(|list| filter.takes(&list.partner, list.direction, list.state));
                let lists = lists.iter().map(|list| (&list.partner, list.direction.name(), list.state.name()));
                newest(&BY_STATE, &self.engine, lists, before, limit)?
            }
        };
        let mut requests = self.requests_with(ids)?;
        requests.retain(|request| filter.takes(&request.partner, request.direction, request.state));
        requests.truncate(limit);
        Ok(requests)
    }

    /// The partner's requests that wait for an 867, by account.
    pub fn open_requests(&self, partner: &PartnerId) -> Result<Vec<Request>> {
        self.requests_with(OPEN.under((partner, Direction::Inbound.name())).all(&self.engine)?)
    }

    fn requests_with(&self, ids: Vec<Id>) -> Result<Vec<Request>> {
        REQUESTS.existing(&self.engine, ids.iter())
    }

    /// How many requests each partner has in each direction and state, where it has any.
    pub fn request_counts(&self) -> Result<Vec<RequestCount>> {
        Ok(COUNTS.under(()).all(&self.engine)?.into_iter().filter(|row| row.count > 0).collect())
    }

    /// Marks up to 1,000 of the requests whose deadlines have passed, and returns them.
    pub fn mark_overdue_requests(&self, now: Timestamp) -> Result<Vec<Request>> {
        let due = DUE.under(()).backwards().past(Some(now)).take(&self.engine, 1000)?;
        let mut by_partner: BTreeMap<PartnerId, Vec<Request>> = BTreeMap::new();
        for request in self.requests_with(due)? {
            by_partner.entry(request.partner.clone()).or_default().push(request);
        }
        let mut marked = Vec::new();
        for (partner, due) in by_partner {
            self.write(&partner, |tx| {
                REQUESTS.prefetch(tx, due.iter().map(|request| request.id))?;
                // One may have been answered since it was listed.
                for id in DUE.existing(tx, due.iter().map(|request| (request.due, request.id)))? {
                    let mut request = Request { late: true, ..REQUESTS.expect(tx, id)? };
                    request.save(tx, now)?;
                    marked.push(request);
                }
                Ok(())
            })?;
        }
        Ok(marked)
    }
}
