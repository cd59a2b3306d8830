//! What happens to a request, each inside the transaction of its cause.

use std::collections::BTreeSet;
use std::time::Duration;

use common::Choice;
use jiff::Timestamp;
use usage::request::{Action, History, Inquiry, Line};
use x12::Verdict;

use super::blocks::{Occasion, forget_consent, record_consent};
use super::{
    BY_REFERENCE, Delivery, Direction, Fulfillment, OPEN, REQUESTS, Reply, Request, RequestDetails, RequestFilter,
    RequestOrigin, RequestState, UsageKind,
};
use crate::engine::{Rows, Tx};
use crate::table::Scan;
use crate::{Document, DocumentId, Id, Message, PartnerId, Result, SentSet, Store};

/// The open requests of one account that an 867 is matched against, oldest first.
const MAX_OPEN: usize = 200;

impl Store {
    pub(super) fn new_request(
        &self,
        partner: &PartnerId,
        asked: RequestDetails,
        within: Duration,
        now: Timestamp,
    ) -> Request {
        Request {
            id: self.new_id(),
            partner: partner.clone(),
            direction: Direction::Outbound,
            asked,
            test: false,
            created: now,
            due: now.checked_add(within).unwrap_or(Timestamp::MAX),
            state: RequestState::Sent,
            changed: now,
            message: None,
            document: None,
            reply: None,
            fulfillment: None,
            refusal: None,
            canceled_reply: None,
            acknowledged: false,
            late: false,
        }
    }

    /// Ours, as its 814 is queued.
    pub(crate) fn open_request(
        &self,
        tx: &mut Tx,
        message: &Message,
        asked: RequestDetails,
        within: Duration,
        now: Timestamp,
    ) -> Result<Id> {
        let test = message.tracking.as_ref().is_some_and(|tracking| tracking.test);
        let request =
            Request { message: Some(message.id), test, ..self.new_request(&message.partner, asked, within, now) };
        request.add(tx).map(|()| request.id)
    }

    /// The partner's open requests that our 867 would fulfill.
    pub fn requests_fulfilled_by(&self, partner: &PartnerId, delivery: &Delivery, is_test: bool) -> Result<Vec<Id>> {
        let fitting = best_fitting(&self.engine, partner, Direction::Inbound, is_test, delivery)?;
        Ok(fitting.iter().map(|request| request.id).collect())
    }

    /// Whether the partner has had this account's history at its request before, so that this one corrects it.
    pub fn was_requested(&self, partner: &PartnerId, delivery: &Delivery) -> Result<bool> {
        for account in accounts(delivery) {
            let filter = RequestFilter {
                partner: Some(partner.clone()),
                direction: Some(Direction::Inbound),
                state: Some(RequestState::Fulfilled),
                account: Some(account.clone()),
            };
            if self.requests(&filter, None, MAX_OPEN)?.iter().any(|request| is_for_commodity(request, delivery)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The partner's: one for each line.
    pub(crate) fn take_requests(
        &self,
        tx: &mut Tx,
        document: &Document,
        inquiry: Inquiry,
        within: Duration,
        now: Timestamp,
    ) -> Result<()> {
        let Inquiry { reference, envelope, parties, lines, .. } = inquiry;
        let (reference, test) = (reference.unwrap_or_default(), envelope.is_some_and(|envelope| envelope.test));
        lines.into_iter().try_for_each(|line| {
            let line = Line { unmapped: Vec::new(), reasons: Vec::new(), notes: Vec::new(), ..line };
            let asked = RequestDetails { reference: reference.clone(), parties: parties.clone(), line };
            let new = self.new_request(&document.sender, asked, within, now);
            let (direction, state) = (Direction::Inbound, RequestState::Received);
            Request { direction, state, document: Some(document.id), test, ..new }.add(tx)
        })
    }
}

/// Our request that a response names in BGN06.
pub(crate) fn find_by_reference(
    rows: &dyn Rows,
    partner: &PartnerId,
    reference: &str,
    is_test: bool,
) -> Result<Option<Request>> {
    let request = BY_REFERENCE.get(rows, (partner, reference))?.map_or(Ok(None), |id| REQUESTS.get(rows, id))?;
    Ok(request.filter(|request| request.test || !is_test))
}

/// The utility's response to ours. A later one replaces it.
pub(crate) fn respond(tx: &mut Tx, id: Id, document: DocumentId, line: Line, now: Timestamp) -> Result<()> {
    let Some(mut request) = REQUESTS.get(tx, id)? else { return Ok(()) };
    (request.document, request.acknowledged) = (Some(document), true);
    match line.action {
        Some(Action::Accept) => request.reply = Some(Reply::Accept),
        Some(Action::Reject) => request.reply = Some(Reply::Reject(line.reasons)),
        Some(Action::Request) | None => {}
    }
    // An 867 that came first cannot have been for a request that is rejected, if another one waits for it.
    if let (Some(Reply::Reject(_)), Some(fulfillment)) = (&request.reply, request.fulfillment.clone())
        && !fulfill(tx, &request.partner, Direction::Outbound, request.test, fulfillment, now)?.is_empty()
    {
        request.fulfillment = None;
    }
    request.save(tx, now)
}

/// Our responses. If one of the requests does not take its own, it is returned and none is changed.
pub(crate) fn reply(tx: &mut Tx, replies: &[(Id, Reply)], now: Timestamp) -> Result<Option<Id>> {
    prefetch(tx, replies.iter().map(|(id, _)| id))?;
    let mut requests = Vec::new();
    for (id, reply) in replies {
        match REQUESTS.get(tx, id)?.filter(|request| request.takes(reply)) {
            Some(request) => requests.push(Request { reply: Some(reply.clone()), ..request }),
            None => return Ok(Some(*id)),
        }
    }
    for request in &mut requests {
        note_consent(tx, request, now)?;
        request.save(tx, now)?;
    }
    Ok(None)
}

fn note_consent(tx: &mut Tx, request: &Request, now: Timestamp) -> Result<()> {
    let occasion = Occasion { source: request.id, at: now, test: request.test };
    request.consent().map_or(Ok(()), |consent| record_consent(tx, &request.partner, consent, occasion))
}

pub(crate) fn link_response(tx: &mut Tx, id: Id, message: Id, now: Timestamp) -> Result<Vec<Id>> {
    let Some(request) = REQUESTS.get(tx, id)? else { return Ok(Vec::new()) };
    Request { message: Some(message), ..request }.save(tx, now).map(|()| vec![id])
}

/// The partner's verdict on a set of ours that makes or fulfills requests.
pub(crate) fn record_verdict(tx: &mut Tx, message: Id, set: &SentSet, now: Timestamp) -> Result<()> {
    let Some(verdict) = set.judgment.verdict else { return Ok(()) };
    for id in &set.requests {
        let Some(mut request) = REQUESTS.get(tx, id)? else { continue };
        let what = match (request.direction, &request.fulfillment) {
            (Direction::Outbound, _) => "814",
            (_, Some(fulfillment)) if fulfillment.by == RequestOrigin::Sent(message, set.number) => "867",
            _ => continue,
        };
        let reason = set.judgment.objections.first().map_or("it gives no reason", |error| &error.message);
        request.refusal = (verdict == Verdict::Rejected).then(|| format!("the partner rejects our {what}: {reason}"));
        request.acknowledged |= request.direction == Direction::Outbound && request.refusal.is_none();
        request.save(tx, now)?;
    }
    Ok(())
}

/// A canceled set asks, answers and fulfills nothing. If it is sent after all, it counts again.
pub(crate) fn set_canceled(
    tx: &mut Tx,
    message: &Message,
    set: &SentSet,
    is_canceled: bool,
    now: Timestamp,
) -> Result<()> {
    let reason = format!("our {} was canceled", message.kind.name());
    let occasion = Occasion { source: message.id, at: now, test: message.tracking.as_ref().is_some_and(|it| it.test) };
    for consent in &set.consents {
        match is_canceled {
            true => forget_consent(tx, &message.partner, &consent.account, message.id)?,
            false => record_consent(tx, &message.partner, consent.clone(), occasion)?,
        }
    }
    for id in &set.requests {
        let Some(mut request) = REQUESTS.get(tx, id)? else { continue };
        let is_its_814 = request.message == Some(message.id);
        let is_its_867 =
            request.fulfillment.as_ref().is_some_and(|it| it.by == RequestOrigin::Sent(message.id, set.number));
        if is_its_814 && request.direction == Direction::Inbound {
            if is_canceled {
                request.canceled_reply = request.reply.take();
                forget_consent(tx, &request.partner, request.account(), request.id)?;
            } else {
                request.reply = request.reply.take().or(request.canceled_reply.take());
                note_consent(tx, &request, now)?;
            }
        } else if is_canceled && (is_its_867 || is_its_814 && !request.acknowledged) {
            request.refusal = Some(reason.clone());
        } else if is_its_867 || is_its_814 {
            request.refusal.take_if(|refusal| *refusal == reason);
        }
        request.save(tx, now)?;
    }
    Ok(())
}

fn accounts(delivery: &Delivery) -> impl Iterator<Item = &String> {
    let previous = delivery.previous_account.iter().filter(|previous| delivery.account.as_ref() != Some(previous));
    delivery.account.iter().chain(previous)
}

/// The numbers of the requests that an 867 may fulfill. Ours never have hyphens, even if the utility's 867s do.
fn requested_as(delivery: &Delivery, direction: Direction) -> BTreeSet<String> {
    let joined =
        accounts(delivery).filter(|_| direction == Direction::Outbound).filter_map(|it| crate::joined_form(it));
    accounts(delivery).cloned().chain(joined).collect()
}

/// Whether we wait for any 867 of this account. It is all that most inbound 867s cost.
pub(crate) fn is_awaited(rows: &dyn Rows, partner: &PartnerId, delivery: &Delivery) -> Result<bool> {
    for account in &requested_as(delivery, Direction::Outbound) {
        if OPEN.under((partner, Direction::Outbound.name(), account)).first(rows)?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Prepares a transaction for `is_awaited`, `fulfill` or `close` with these 867s.
pub(crate) fn prefetch_open(
    tx: &Tx,
    partner: &PartnerId,
    direction: Direction,
    deliveries: &[&Delivery],
) -> Result<()> {
    if deliveries.len() < 2 || OPEN.under((partner, direction.name())).first(tx)?.is_none() {
        return Ok(());
    }
    let accounts = Vec::from_iter(deliveries.iter().flat_map(|delivery| requested_as(delivery, direction)));
    let open =
        Scan::take_each(accounts.iter().map(|account| OPEN.under((partner, direction.name(), account))), tx, MAX_OPEN)?;
    prefetch(tx, open.iter().flatten())
}

/// Prepares a transaction for changing these requests.
pub(crate) fn prefetch<'a>(tx: &Tx, ids: impl Iterator<Item = &'a Id>) -> Result<()> {
    REQUESTS.prefetch(tx, ids)
}

/// Prepares a transaction for `find_by_reference`.
pub(crate) fn prefetch_references<'a>(
    tx: &Tx,
    partner: &PartnerId,
    references: impl Iterator<Item = &'a String>,
) -> Result<()> {
    prefetch(tx, BY_REFERENCE.existing(tx, references.map(|reference| (partner, reference)))?.iter())
}

/// Whether any request of ours to this partner is open.
pub(crate) fn awaits_any(rows: &dyn Rows, partner: &PartnerId) -> Result<bool> {
    Ok(OPEN.under((partner, Direction::Outbound.name())).first(rows)?.is_some())
}

/// Our 867, as it is queued in a message.
pub(crate) fn close(
    tx: &mut Tx,
    partner: &PartnerId,
    delivery: &Delivery,
    is_test: bool,
    (message, set): (Id, u32),
    now: Timestamp,
) -> Result<Vec<Id>> {
    let fulfillment = Fulfillment { delivery: delivery.clone(), by: RequestOrigin::Sent(message, set), at: now };
    fulfill(tx, partner, Direction::Inbound, is_test, fulfillment, now)
}

fn is_for_commodity(request: &Request, delivery: &Delivery) -> bool {
    request.asked.line.commodity.zip(delivery.commodity).is_none_or(|(asked, delivered)| asked == delivered)
}

/// An 867 names no request, and may hold another kind of history than was asked for. Of its account's and commodity's
/// open requests it fulfills those for the kind that fits it best: all of them, since they ask for the same thing.
fn best_fitting(
    rows: &dyn Rows,
    partner: &PartnerId,
    direction: Direction,
    is_test: bool,
    delivery: &Delivery,
) -> Result<Vec<Request>> {
    let mut open = Vec::new();
    for account in &requested_as(delivery, direction) {
        let ids = OPEN.under((partner, direction.name(), account)).take(rows, MAX_OPEN)?;
        open.extend(REQUESTS.existing(rows, ids.iter())?);
    }
    open.retain(|request| (request.test || !is_test) && is_for_commodity(request, delivery));
    let fits = |history| match delivery.holds {
        UsageKind::Usage => history == History::Hu,
        UsageKind::Intervals => matches!(history, History::Hi | History::Hg),
        UsageKind::GasProfile => history == History::Gp,
    };
    let best = open.iter().min_by_key(|request| (!fits(request.asked.line.history), request.id));
    let best = best.map(|request| (request.asked.line.history, request.asked.line.commodity));
    open.retain(|request| Some((request.asked.line.history, request.asked.line.commodity)) == best);
    Ok(open)
}

pub(crate) fn fulfill(
    tx: &mut Tx,
    partner: &PartnerId,
    direction: Direction,
    is_test: bool,
    fulfillment: Fulfillment,
    now: Timestamp,
) -> Result<Vec<Id>> {
    let mut open = best_fitting(tx, partner, direction, is_test, &fulfillment.delivery)?;
    for request in &mut open {
        (request.fulfillment, request.refusal) = (Some(fulfillment.clone()), None);
        request.save(tx, now)?;
    }
    Ok(open.iter().map(|request| request.id).collect())
}
