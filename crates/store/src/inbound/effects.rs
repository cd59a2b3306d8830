//! What an inbound document does to our own messages and requests: a 997's verdicts, a response, a request, an 867 that
//! was asked for.
//!
//! Effects are noted as documents are staged, and applied by the commit that makes those visible. One transaction
//! applies `BUDGET` at most. An interchange with more has the rest follow at once, and after a crash before
//! anything else of its sender is processed.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use usage::request::{Inquiry, Line};

use super::documents::{DOCUMENTS, is_staged};
use crate::engine::Tx;
use crate::requests::{self, Delivery, Direction, Fulfillment, RequestOrigin};
use crate::table::{Name, Table};
use crate::{AckResult, Document, DocumentId, Flag, FlagCode, Id, PartnerId, Queue, Result, Store};

/// By sender and document.
pub(crate) const EFFECTS: Table<(DocumentId, Effect)> = Table::new(Name::Effects);
/// In requests and sets. One 997 is never divided.
pub(crate) const BUDGET: usize = if cfg!(test) { 20 } else { 10_000 };
const PAGE: usize = 1000;

/// What in a document may bear on our messages and requests.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum PendingEffect {
    #[serde(rename = "Ruling")]
    Acknowledgment(AckResult),
    /// With the time that we have to fulfill it.
    Request(Box<Inquiry>, Duration),
    Response(Box<Inquiry>),
    History(Delivery),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Effect {
    #[serde(rename = "judge")]
    Acknowledge(Id, AckResult),
    #[serde(rename = "take")]
    OpenRequests(Box<Inquiry>, Duration),
    Respond(Id, Box<Line>),
    #[serde(rename = "fulfil")]
    Fulfill(Delivery),
}

impl PendingEffect {
    /// Prepares for `match_to_sent`.
    pub(crate) fn prefetch(tx: &Tx, sender: &PartnerId, effects: &[Option<Self>]) -> Result<()> {
        let (mut deliveries, mut references) = (Vec::new(), Vec::new());
        for effect in effects.iter().flatten() {
            match effect {
                Self::History(delivery) => deliveries.push(delivery),
                Self::Response(inquiry) => references.extend(&inquiry.request_reference),
                Self::Acknowledgment(_) | Self::Request(..) => {}
            }
        }
        requests::prefetch_open(tx, sender, Direction::Outbound, &deliveries)?;
        requests::prefetch_references(tx, sender, references.into_iter())
    }

    /// Finds the message or request that the document answers. A document that answers nothing is flagged.
    pub(crate) fn match_to_sent(self, tx: &Tx, document: &mut Document) -> Result<Option<Effect>> {
        // What is rejected says nothing, and what is addressed to a hosted partner says nothing to us.
        if document.problem.is_some() || document.partner != document.sender {
            return Ok(None);
        }
        let (sender, is_test) = (&document.sender, document.queue == Queue::Test);
        let unmatched = match self {
            Self::History(it) => return Ok(requests::is_awaited(tx, sender, &it)?.then_some(Effect::Fulfill(it))),
            Self::Request(inquiry, within) => return Ok((!is_test).then_some(Effect::OpenRequests(inquiry, within))),
            Self::Acknowledgment(ack_result) => match ack_result.find(tx, sender, is_test)? {
                Ok(message) => {
                    // The same words may have come before there was a message for them to answer.
                    document.fingerprint.iter_mut().for_each(|fingerprint| *fingerprint += &format!(" {message}"));
                    return Ok(Some(Effect::Acknowledge(message, ack_result)));
                }
                Err(reason) => reason,
            },
            Self::Response(inquiry) => {
                let Inquiry { request_reference, mut lines, .. } = *inquiry;
                match requests::find_by_reference(tx, sender, &request_reference.unwrap_or_default(), is_test)? {
                    Some(request) if !lines.is_empty() => {
                        let own = lines.iter().position(|line| line.account == request.asked.line.account);
                        return Ok(Some(Effect::Respond(request.id, Box::new(lines.swap_remove(own.unwrap_or(0))))));
                    }
                    _ => format!("this response's BGN06 names no request that was sent to {sender}"),
                }
            }
        };
        document.flags.push(Flag { code: FlagCode::Unmatched, message: unmatched });
        Ok(None)
    }
}

impl Effect {
    /// A 997 or TA1 that has found its message needs nobody to take it from a queue.
    pub(crate) fn consumes(&self) -> bool {
        matches!(self, Self::Acknowledge(..))
    }

    pub(crate) fn note(self, tx: &mut Tx, document: &Document) -> Result<()> {
        EFFECTS.put(tx, (&document.sender, document.id), &(document.id, self))
    }
}

impl Store {
    /// Applies a sender's effects in order, and drops those of documents that are still staged. Says whether any
    /// may be left.
    pub(crate) fn apply_effects(&self, tx: &mut Tx, sender: &PartnerId) -> Result<bool> {
        let (mut spent, mut last) = (0, None);
        loop {
            let page = EFFECTS.under(sender).past(last.map(|id| (sender, id))).take(tx, PAGE)?;
            if page.is_empty() {
                return Ok(false);
            }
            DOCUMENTS.prefetch(tx, page.iter().map(|(id, _)| id))?;
            let (mut deliveries, mut answered) = (Vec::new(), Vec::new());
            for (_, effect) in &page {
                match effect {
                    Effect::Fulfill(delivery) => deliveries.push(delivery),
                    Effect::Respond(request, _) => answered.push(request),
                    Effect::Acknowledge(..) | Effect::OpenRequests(..) => {}
                }
            }
            requests::prefetch_open(tx, sender, Direction::Outbound, &deliveries)?;
            requests::prefetch(tx, answered.into_iter())?;
            for (id, effect) in page {
                if spent >= BUDGET {
                    return Ok(true);
                }
                EFFECTS.delete(tx, (sender, id));
                last = Some(id);
                spent += if is_staged(tx, id)? { 1 } else { self.apply(tx, id, effect)?.max(1) };
            }
        }
    }

    fn apply(&self, tx: &mut Tx, id: DocumentId, effect: Effect) -> Result<usize> {
        let document = DOCUMENTS.expect(tx, id)?;
        let now = document.received;
        match effect {
            Effect::Acknowledge(message, ack_result) => ack_result.apply(tx, message, id, now),
            Effect::OpenRequests(inquiry, within) => {
                let count = inquiry.lines.len();
                self.take_requests(tx, &document, *inquiry, within, now).map(|()| count)
            }
            Effect::Respond(request, line) => requests::respond(tx, request, id, *line, now).map(|()| 1),
            Effect::Fulfill(delivery) => {
                let fulfillment = Fulfillment { delivery, by: RequestOrigin::Received(id), at: now };
                let is_test = document.queue == Queue::Test;
                Ok(requests::fulfill(tx, &document.sender, Direction::Outbound, is_test, fulfillment, now)?.len())
            }
        }
    }
}
