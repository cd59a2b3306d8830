//! Puts each action in the audit log. The command line and the console act through the API's routes, so this one layer
//! sees them all. An action whose entry cannot be written is not carried out.

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, Request, State};
use axum::http::Method;
use axum::middleware::Next;
use axum::response::Response;
use common::Choice;
use jiff::Timestamp;
use serde::Deserialize;
use store::Id;
use store::audit::{Action, AuditEntry, AuditEvent, Channel};
use utoipa::IntoParams;

use crate::admin::api::http::selection::page_size;
use crate::admin::api::http::{App, Caller, Json, Problem, Query};
use crate::gateway::blocking;
use crate::transport::http::Peer;

const LONGEST_TEXT: usize = 500;

fn clipped(text: &str) -> String {
    let mut kept: String = text.chars().map(|c| if c.is_control() { ' ' } else { c }).take(LONGEST_TEXT).collect();
    kept.extend(text.chars().nth(LONGEST_TEXT).map(|_| '…'));
    kept
}

/// The action and its subject. Leases, acks and 867s to send are the daily work of programs, and are not audited.
fn action_of(request: &Request) -> Option<(Action, String)> {
    let (subject, verb) = request.uri().path().strip_prefix("/api/v1/")?.rsplit_once('/')?;
    let action = if verb == "requests" { Action::Request } else { Action::named(verb).ok()? };
    (request.method() == Method::POST).then(|| (action, clipped(subject)))
}

pub async fn record(
    State(gateway): App,
    caller: Caller,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let Some((action, subject)) = action_of(&request) else { return Ok(next.run(request).await) };
    let address = request.extensions().get::<Peer>().map(|peer| peer.address.ip());
    // Only the control socket has no address.
    let usual = if address.is_some() { Channel::Api } else { Channel::CommandLine };
    let channel = request.extensions().get().copied().unwrap_or(usual);

    // A table of requests may be large, and may name customers.
    let mut detail = None;
    if action != Action::Request {
        let body = Bytes::from_request(Request::new(std::mem::take(request.body_mut())), &()).await;
        let body = body.map_err(|refusal| Problem::new(refusal.status(), refusal.body_text()))?;
        let fields = serde_json::from_slice::<serde_json::Map<_, _>>(&body).ok();
        let fields = fields.filter(|fields| fields.values().any(|value| !value.is_null()));
        detail = fields.map(|fields| clipped(&serde_json::Value::Object(fields).to_string()));
        *request.body_mut() = Body::from(body);
    }
    let partner = match caller {
        Caller::Operator => None,
        Caller::Partner(partner) => Some(partner),
    };
    let event = AuditEvent { partner, channel, address, action, subject: Some(subject), detail };
    let entry = blocking(|| gateway.store.begin_audit(event, Timestamp::now()))?;

    let response = next.run(request).await;
    let problem = (!response.status().is_success()).then(|| match Problem::detail_of(&response) {
        Some(detail) if action != Action::Request => clipped(detail),
        _ => response.status().to_string(),
    });
    if let Err(error) = blocking(|| gateway.store.end_audit(entry, problem)) {
        tracing::error!(%error, action = action.name(), "the audit log lacks the outcome of an action");
    }
    Ok(response)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Page {
    /// The last id of the page before.
    before: Option<Id>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

/// The audit log, newest first
#[utoipa::path(get, path = "/api/v1/audit", params(Page), responses((status = OK, description = "The entries", body = Vec<Object>)))]
pub async fn list(State(gateway): App, Query(page): Query<Page>) -> Result<Json<Vec<AuditEntry>>, Problem> {
    let limit = page_size(page.limit)?;
    Ok(Json(blocking(|| gateway.store.audit(page.before, limit))?))
}
