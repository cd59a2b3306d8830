//! Outbound messages: list them, show the partner's verdict on each set, and resend or cancel one.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{DocumentId, Id, Message, MessageFilter, MessageKind, MessageState, PartnerId, Via};
use utoipa::{IntoParams, ToSchema};
use x12::Verdict;

use crate::admin::api::http::audited::AuditDetail;
use crate::admin::api::http::download::download;
use crate::admin::api::http::selection::page_size;
use crate::admin::api::http::{App, Caller, Json, Path, Problem, Query};
use crate::gateway::{CancelError, Gateway, blocking};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct MessageView {
    pub id: Id,
    pub partner: PartnerId,
    pub kind: MessageKind,
    /// ISA13.
    pub control: Option<u32>,
    pub state: MessageState,
    pub via: Option<Via>,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    pub failures: u32,
    pub problem: Option<String>,
    /// When it came into its state.
    #[schema(value_type = String, format = DateTime)]
    pub changed: Timestamp,
    /// This and the rest are for sets that were submitted, not for answers.
    pub sets: Option<u32>,
    /// How many sets a 997 or TA1 rejects.
    pub rejected: Option<u32>,
    /// GS06.
    pub group: Option<u32>,
    pub test: Option<bool>,
    /// The name of what it was made from.
    pub source: Option<String>,
    /// When the 997 is overdue.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub due: Option<Timestamp>,
    /// The 997s and TA1s that came for it.
    pub acknowledgments: Vec<DocumentId>,
}

impl From<Message> for MessageView {
    fn from(message: Message) -> Self {
        let Message { id, partner, kind, control, state, via, created, changed, failures, problem, tracking, .. } =
            message;
        let tracking = tracking.as_ref();
        Self {
            id,
            partner,
            kind,
            control,
            state,
            via,
            created,
            failures,
            problem,
            changed,
            sets: tracking.map(|it| it.sets),
            rejected: tracking.and_then(|it| Some(it.tally.as_ref()?.rejected)),
            group: tracking.map(|it| it.group),
            test: tracking.map(|it| it.test),
            source: tracking.map(|it| it.source.clone()),
            due: tracking.and_then(|it| it.due),
            acknowledgments: tracking.map(|it| it.answers.clone()).unwrap_or_default(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct MessageDetail {
    #[serde(flatten)]
    pub message: MessageView,
    /// One for each set.
    pub results: Vec<SetResult>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SetResult {
    /// ST02.
    pub set: String,
    pub account: Option<String>,
    pub reference: Option<String>,
    /// `accepted`, `accepted_with_errors` or `rejected`, once a 997 or TA1 says so.
    #[schema(value_type = Option<String>)]
    pub verdict: Option<Verdict>,
    pub errors: Vec<SetError>,
    /// The history requests that it makes, answers or fulfills.
    pub requests: Vec<Id>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SetError {
    pub message: String,
    /// The position in the set, where ST is 1.
    pub segment: Option<u32>,
    pub element: Option<usize>,
    /// Our segment at that position.
    pub text: Option<String>,
    /// The bytes of `text` that are meant: the first, and the one after the last.
    #[schema(value_type = Option<Vec<usize>>)]
    pub span: Option<(usize, usize)>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    partner: Option<PartnerId>,
    state: Option<MessageState>,
    kind: Option<MessageKind>,
    /// The last id of the page before.
    before: Option<Id>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

/// Outbound messages, newest first
#[utoipa::path(get, path = "/api/v1/messages", params(Selection), responses((status = OK, body = Vec<MessageView>)))]
pub async fn list(
    State(gateway): App,
    caller: Caller,
    Query(Selection { partner, state, kind, before, limit }): Query<Selection>,
) -> Result<Json<Vec<MessageView>>, Problem> {
    let filter = MessageFilter { partner: caller.narrow(partner)?, state, kinds: kind.into_iter().collect() };
    let limit = page_size(limit)?;
    let messages = blocking(|| gateway.store.messages_where(&filter, before, limit))?;
    Ok(Json(messages.into_iter().map(MessageView::from).collect()))
}

fn unknown(id: Id) -> Problem {
    Problem::not_found(format!("there is no message {id}"))
}

fn find(gateway: &Gateway, caller: &Caller, id: Id) -> Result<Message, Problem> {
    gateway.store.message(id)?.filter(|message| caller.sees(&message.partner)).ok_or_else(|| unknown(id))
}

/// Blocks.
pub fn detail(gateway: &Gateway, message: Message) -> anyhow::Result<MessageDetail> {
    let sets = gateway.store.sent_sets(message.id)?;
    let headers = sets.first().map_or(0, |first| first.span.start);
    let mut results = Vec::new();
    for set in sets {
        let excerpts = gateway.excerpts(&message, headers, &set)?;
        let errors = set.judgment.objections.into_iter().zip(excerpts).map(|(reported_error, excerpt)| SetError {
            message: reported_error.message,
            segment: reported_error.segment,
            element: reported_error.element,
            span: excerpt.as_ref().map(|excerpt| (excerpt.underline.start, excerpt.underline.end)),
            text: excerpt.map(|excerpt| excerpt.text),
        });
        results.push(SetResult {
            set: format!("{:04}", set.number),
            account: set.account,
            reference: set.reference,
            verdict: set.judgment.verdict,
            errors: errors.collect(),
            requests: set.requests,
        });
    }
    Ok(MessageDetail { message: message.into(), results })
}

/// A message, with the partner's verdict on each set
#[utoipa::path(get, path = "/api/v1/messages/{id}", params(("id" = Id, Path)), responses((status = OK, body = MessageDetail)))]
pub async fn show(State(gateway): App, caller: Caller, Path(id): Path<Id>) -> Result<Json<MessageDetail>, Problem> {
    blocking(|| Ok(Json(detail(&gateway, find(&gateway, &caller, id)?)?)))
}

/// A message's bytes, before any signing or encryption
#[utoipa::path(
    get,
    path = "/api/v1/messages/{id}/content",
    params(("id" = Id, Path)),
    responses((status = OK, body = String, content_type = "application/octet-stream")),
)]
pub async fn content(State(gateway): App, caller: Caller, Path(id): Path<Id>) -> Result<Response, Problem> {
    blocking(|| {
        Ok(download(gateway.store.open_verified(&find(&gateway, &caller, id)?.content)?, "application/octet-stream"))
    })
}

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct Forcing {
    /// Resends it although one of its accounts has been blocked since. The audit log names them.
    #[param(required = false)]
    force: bool,
}

/// Send a message again
#[utoipa::path(post, path = "/api/v1/messages/{id}/resend", params(("id" = Id, Path), Forcing), responses((status = OK, body = MessageView)))]
pub async fn resend(
    State(gateway): App,
    Path(id): Path<Id>,
    Query(Forcing { force }): Query<Forcing>,
) -> Result<Response, Problem> {
    let (message, forced) = blocking(|| gateway.resend(id, force))?.ok_or_else(|| unknown(id))?;
    Ok((AuditDetail::forced(&forced), Json(MessageView::from(message))).into_response())
}

/// Cancel a message that is queued or has failed
#[utoipa::path(post, path = "/api/v1/messages/{id}/cancel", params(("id" = Id, Path)), responses((status = OK, body = MessageView)))]
pub async fn cancel(State(gateway): App, Path(id): Path<Id>) -> Result<Json<MessageView>, Problem> {
    match gateway.cancel(id).await {
        Ok(message) => Ok(Json(message.into())),
        Err(CancelError::Unknown(id)) => Err(unknown(id)),
        Err(CancelError::Store(error)) => Err(error.into()),
        Err(error) => Err(Problem::new(StatusCode::CONFLICT, error)),
    }
}
