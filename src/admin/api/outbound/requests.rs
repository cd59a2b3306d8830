//! History requests: make them, follow them, and accept or reject a partner's.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use common::Choice;
use formats::import::{self, RequestDefaults, TemplateRow};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{
    Direction, DocumentId, Id, PartnerId, Reply, Request, RequestFilter, RequestOrigin, RequestState, UsageKind,
};
use usage::request::{History, Reason};
use utoipa::{IntoParams, ToSchema};

use super::queueing::{self, Naming, QueuedView};
use crate::admin::api::http::selection::page_size;
use crate::admin::api::http::{App, Caller, Json, Path, Problem, Query};
use crate::gateway::{Gateway, blocking};

/// The guide has six, and an 814 needs no more.
const MOST_REASONS: usize = 6;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RequestView {
    pub id: Id,
    pub partner: PartnerId,
    pub direction: Direction,
    pub account: Option<String>,
    pub commodity: Option<String>,
    pub kind: History,
    pub state: RequestState,
    /// Why it is rejected, or why the 867 that was sent for it does not count, in words.
    pub reason: Option<String>,
    /// REF*7G of a rejection.
    pub reason_codes: Vec<String>,
    /// What the 814 response says, if there is one: `accepted` or `rejected`.
    pub response: Option<RequestState>,
    /// BGN02 of the request.
    pub reference: String,
    pub supplier_account: Option<String>,
    pub test: bool,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub changed: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub due: Timestamp,
    /// Our 814: the request, or the response.
    pub message: Option<Id>,
    /// The partner's 814: the response, or the request.
    pub document: Option<DocumentId>,
    pub history: Option<HistoryView>,
}

/// The 867 that fulfills a request: a document that came, or a set in a message of ours.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct HistoryView {
    pub holds: UsageKind,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
    pub document: Option<DocumentId>,
    pub message: Option<Id>,
    pub set: Option<String>,
}

impl From<Request> for RequestView {
    fn from(request: Request) -> Self {
        let reason = request.reason();
        let Request { id, partner, direction, asked, state, test, created, changed, due, message, document, .. } =
            request;
        let (response, reasons) = match request.reply {
            None => (None, Vec::new()),
            Some(Reply::Accept) => (Some(RequestState::Accepted), Vec::new()),
            Some(Reply::Reject(reasons)) => (Some(RequestState::Rejected), reasons),
        };
        let history = request.fulfillment.map(|fulfillment| {
            let (document, message, set) = match fulfillment.by {
                RequestOrigin::Received(document) => (Some(document), None, None),
                RequestOrigin::Sent(message, set) => (None, Some(message), Some(format!("{set:04}"))),
            };
            HistoryView { holds: fulfillment.delivery.holds, at: fulfillment.at, document, message, set }
        });
        Self {
            id,
            partner,
            direction,
            account: asked.line.account,
            commodity: asked.line.commodity.map(|commodity| commodity.name().to_owned()),
            kind: asked.line.history,
            state,
            reason,
            reason_codes: reasons.into_iter().map(|reason| reason.code).collect(),
            response,
            reference: asked.reference,
            supplier_account: asked.line.supplier_account,
            test,
            created,
            changed,
            due,
            message,
            document,
            history,
        }
    }
}

fn views(requests: Vec<Request>) -> Json<Vec<RequestView>> {
    Json(requests.into_iter().map(RequestView::from).collect())
}

/// As text, because this route has always ignored the parameter: a client that says no in any way must still be served.
#[derive(Deserialize)]
pub struct DryRun {
    #[serde(alias = "dry-run", alias = "dryrun", alias = "dryRun")]
    dry_run: Option<String>,
}

/// Ask a utility for history
///
/// The body is a CSV or .xlsx table, or a JSON list of objects, with `account`, `commodity` and `kind`, and perhaps `customer` and
/// `supplier_account`; or only account numbers. All of it is queued or none; a 422 has a line for each problem.
#[utoipa::path(
    post,
    path = "/api/v1/partners/{partner}/requests",
    params(
        ("partner" = PartnerId, Path),
        ("Idempotency-Key" = Option<String>, Header, description = "The same key with the same input sends once"),
        ("commodity" = Option<String>, Query, description = "For rows that have none: `electric` or `gas`"),
        ("kind" = Option<History>, Query, description = "For rows that have none"),
        Naming,
    ),
    request_body(content((String = "text/csv"), (Vec<Object> = "application/json"))),
    responses((status = ACCEPTED, description = "On disk, and certain to be sent", body = QueuedView)),
)]
pub async fn create(
    State(gateway): App,
    Path(partner): Path<PartnerId>,
    Query(Naming { name }): Query<Naming>,
    Query(defaults): Query<RequestDefaults>,
    Query(DryRun { dry_run }): Query<DryRun>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<QueuedView>), Problem> {
    let input = queueing::input(&gateway, &headers, name, body).await?;
    if dry_run.is_some_and(|it| !matches!(it.to_ascii_lowercase().as_str(), "" | "0" | "false" | "no" | "off")) {
        return Err(Problem::bad_request("history requests have no dry run, so nothing was sent"));
    }
    blocking(|| Ok(queueing::accepted(&gateway, gateway.request(&partner, input, defaults)?)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Selection {
    partner: Option<PartnerId>,
    direction: Option<Direction>,
    state: Option<RequestState>,
    account: Option<String>,
    /// The last id of the page before.
    before: Option<Id>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

/// History requests, newest first
#[utoipa::path(get, path = "/api/v1/requests", params(Selection), responses((status = OK, body = Vec<RequestView>)))]
pub async fn list(
    State(gateway): App,
    caller: Caller,
    Query(Selection { partner, direction, state, account, before, limit }): Query<Selection>,
) -> Result<Json<Vec<RequestView>>, Problem> {
    let filter = RequestFilter { partner: caller.narrow(partner)?, direction, state, account };
    let limit = page_size(limit)?;
    Ok(views(blocking(|| gateway.store.requests(&filter, before, limit))?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct OfPartner {
    partner: Option<PartnerId>,
}

/// The requests that wait for our 867, as a table of readings to fill in and send
#[utoipa::path(get, path = "/api/v1/requests/template", params(OfPartner), responses((status = OK, body = String, content_type = "text/csv")))]
pub async fn template(
    State(gateway): App,
    Query(OfPartner { partner }): Query<OfPartner>,
) -> Result<impl IntoResponse, Problem> {
    let (mut open, site) = (blocking(|| gateway.open_requests(partner.as_ref()))?, gateway.site());
    // One 867 fulfills all the requests that ask for the same thing.
    let mut seen = std::collections::HashSet::new();
    open.retain(|it| {
        seen.insert((it.partner.clone(), it.account().to_owned(), it.asked.line.commodity, it.asked.line.history))
    });
    let rows = open.iter().map(|request| TemplateRow {
        account: request.account(),
        commodity: request.asked.line.commodity.as_ref().map_or("", |commodity| commodity.name()),
        request: request.id.to_string(),
        partner: request.partner.as_str(),
        kind: request.asked.line.history.name(),
        due: site.settings.time_zone.to_datetime(request.due).date(),
    });
    Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], import::template(rows)))
}

/// One history request
#[utoipa::path(get, path = "/api/v1/requests/{id}", params(("id" = Id, Path)), responses((status = OK, body = RequestView)))]
pub async fn show(State(gateway): App, caller: Caller, Path(id): Path<Id>) -> Result<Json<RequestView>, Problem> {
    let request = blocking(|| gateway.store.request(id))?.filter(|request| caller.sees(&request.partner));
    Ok(Json(request.ok_or_else(|| Problem::not_found(format!("there is no request {id}")))?.into()))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Acceptance {
    /// The ids of the requests, or of the documents that contain them.
    #[serde(default)]
    ids: Vec<String>,
    /// Instead of `ids`: every open request without a response, apart from those of blocked accounts.
    #[serde(default)]
    all: bool,
    /// With `all`: only this partner's.
    partner: Option<PartnerId>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rejection {
    /// The ids of the requests, or of the documents that contain them.
    ids: Vec<String>,
    /// One or more of A13, A76, A91, CAB, HUR and HUU.
    reasons: Vec<String>,
    /// Goes with each reason. A13 needs it.
    text: Option<String>,
}

fn answer(gateway: &Gateway, ids: &[String], reply: &Reply) -> Result<Json<Vec<RequestView>>, Problem> {
    Ok(views(blocking(|| gateway.answer(ids, reply))?))
}

/// Accept partners' requests
///
/// Each gets an 814 response. One that was accepted before gets none, so the call can be repeated.
#[utoipa::path(post, path = "/api/v1/requests/accept", request_body = Acceptance, responses((status = OK, body = Vec<RequestView>)))]
pub async fn accept(State(gateway): App, Json(body): Json<Acceptance>) -> Result<Json<Vec<RequestView>>, Problem> {
    match (body.all, body.ids.is_empty(), &body.partner) {
        (true, true, Some(partner)) if gateway.site().partner(partner.as_str()).is_none() => {
            Err(Problem::no_partner(partner))
        }
        (true, true, partner) => Ok(views(blocking(|| gateway.accept_open_requests(partner.as_ref()))?)),
        (false, _, None) => answer(&gateway, &body.ids, &Reply::Accept),
        _ => Err(Problem::bad_request("give either `ids`, or `all` with or without a `partner`")),
    }
}

/// Reject partners' requests
#[utoipa::path(post, path = "/api/v1/requests/reject", request_body = Rejection, responses((status = OK, body = Vec<RequestView>)))]
pub async fn reject(State(gateway): App, Json(body): Json<Rejection>) -> Result<Json<Vec<RequestView>>, Problem> {
    if !(1..=MOST_REASONS).contains(&body.reasons.len()) {
        return Err(Problem::bad_request(format!("a rejection has from 1 to {MOST_REASONS} `reasons`")));
    }
    let reasons = body.reasons.iter().map(|code| Reason::checked(code, body.text.as_deref()));
    answer(&gateway, &body.ids, &Reply::Reject(reasons.collect::<Result<_, _>>().map_err(Problem::bad_request)?))
}
