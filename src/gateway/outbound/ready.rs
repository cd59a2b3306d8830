//! What a ready-made 814 means for the history requests. An enrollment, a change or a drop means nothing for them.

use store::{Direction, Id, PartnerId, Reply, RequestDetails, RequestFilter, SetPurpose};
use usage::request::{Action, Inquiry, InquiryKind, Line, Parties};

use crate::gateway::Gateway;

/// How many of an account's latest requests a response is matched against.
const MOST_REQUESTS: usize = 200;

impl Gateway {
    /// A request is followed like one of our own. A response answers the partner's request that its BGN06 names, and
    /// joins `replies`. The guide has one line to an 814; one with more is only sent.
    pub(super) fn purpose_of_inquiry(
        &self,
        partner: &PartnerId,
        inquiry: Inquiry,
        replies: &mut Vec<(Id, Reply)>,
    ) -> store::Result<SetPurpose> {
        let Ok([line]) = <[Line; 1]>::try_from(inquiry.lines) else { return Ok(SetPurpose::Report) };
        let reply = match (inquiry.kind, line.action, inquiry.reference) {
            _ if line.account.is_none() => return Ok(SetPurpose::Report),
            (InquiryKind::Request, _, Some(reference)) => {
                let line = Line { unmapped: Vec::new(), ..line };
                return Ok(SetPurpose::Ask(Box::new(RequestDetails { reference, parties: Parties::default(), line })));
            }
            (InquiryKind::Response, Some(Action::Accept), _) => Reply::Accept,
            (InquiryKind::Response, Some(Action::Reject), _) => Reply::Reject(line.reasons),
            _ => return Ok(SetPurpose::Report),
        };
        let filter = RequestFilter {
            partner: Some(partner.clone()),
            direction: Some(Direction::Inbound),
            account: line.account,
            ..RequestFilter::default()
        };
        let answered = self.store.requests(&filter, None, MOST_REQUESTS)?.into_iter().find(|request| {
            Some(&request.asked.reference) == inquiry.request_reference.as_ref()
                && request.asked.line.history == line.history
                && request.takes(&reply)
                && replies.iter().all(|(id, _)| *id != request.id)
        });
        replies.extend(answered.as_ref().map(|request| (request.id, reply)));
        Ok(answered.map_or(SetPurpose::Report, |request| SetPurpose::Answer(request.id)))
    }
}
