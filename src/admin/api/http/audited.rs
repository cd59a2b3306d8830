//! Puts calls in the audit log, as their rules ask. The API, the console and the command line all pass this layer.

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequest, Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use common::Choice;
use jiff::Timestamp;
use store::audit::{Action, AuditEvent, Channel};
use url::form_urlencoded;

use super::auth::Caller;
use super::extract::App;
use super::problem::Problem;
use super::rules::{Audit, Rule, unnamed_action};
use crate::gateway::blocking;
use crate::transport::http::Peer;

const LONGEST_TEXT: usize = 500;

/// The parameters whose values are kept. Any other may hold a customer's name, and the audit log is never erased.
const KEPT: [&str; 23] = [
    "account",
    "control",
    "direction",
    "dry_run",
    "fill",
    "force",
    "format",
    "from",
    "grain",
    "kind",
    "list",
    "max",
    "partner",
    "sender",
    "since",
    "skip",
    "sort",
    "state",
    "table",
    "to",
    "until",
    "utility",
    "zone",
];

/// A route adds this to its answer to say what the call gave or did, where the address does not show it.
#[derive(Clone)]
pub struct AuditDetail(pub String);

impl AuditDetail {
    /// For a call that sent the history of blocked accounts.
    pub fn forced(accounts: &[String]) -> Option<axum::Extension<Self>> {
        let detail = format!("blocked accounts sent by force ({}): {}", accounts.len(), accounts.join(" "));
        (!accounts.is_empty()).then_some(axum::Extension(Self(detail)))
    }
}

fn clipped(text: &str) -> String {
    let mut kept: String = text.chars().map(|c| if c.is_control() { ' ' } else { c }).take(LONGEST_TEXT).collect();
    kept.extend(text.chars().nth(LONGEST_TEXT).map(|_| '…'));
    kept
}

/// An event with nothing yet but who and how.
pub fn event_of(caller: &Caller, channel: Channel, peer: Option<&Peer>, action: Action) -> AuditEvent {
    let (user, partner) = match caller {
        Caller::User { name, .. } => (Some(name.clone()), None),
        Caller::Partner(partner) => (None, Some(partner.clone())),
    };
    AuditEvent { user, partner, address: peer.map(|peer| peer.address.ip()), ..AuditEvent::new(channel, action) }
}

fn event_for(caller: &Caller, request: &Request, action: Action) -> AuditEvent {
    let peer = request.extensions().get::<Peer>();
    // Only the control socket has no address.
    let usual = if peer.is_some() { Channel::Api } else { Channel::CommandLine };
    let channel = request.extensions().get().copied().unwrap_or(usual);
    let path = request.uri().path();
    let path = path.strip_prefix("/api/v1/").unwrap_or(path).trim_start_matches('/');
    // The last part of an action's path is its verb.
    let subject = match action {
        Action::Read | Action::Export | Action::Change => Some(path),
        _ => path.rsplit_once('/').map(|(subject, _)| subject),
    };
    let detail = request.uri().query().map(parameters).filter(|kept| !kept.is_empty());
    AuditEvent { subject: subject.map(clipped), detail, ..event_of(caller, channel, peer, action) }
}

fn parameters(query: &str) -> String {
    let given = form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty());
    let shown = given.map(|(name, value)| {
        let is_kept = KEPT.contains(&&*name) || value.chars().all(|c| c.is_ascii_digit() || c == '-');
        format!("{name}={}", if is_kept { &*value } else { "…" })
    });
    clipped(&shown.collect::<Vec<_>>().join(" "))
}

/// A file or a table to send may be large, and its words, like those of its refusal, may name customers.
fn is_upload(action: Action) -> bool {
    matches!(action, Action::Request | Action::Send)
}

/// The fields of a JSON body, which is put back for the route.
async fn fields(request: &mut Request) -> Result<Option<String>, Problem> {
    let body = Bytes::from_request(Request::new(std::mem::take(request.body_mut())), &()).await;
    let body = body.map_err(|refusal| Problem::new(refusal.status(), refusal.body_text()))?;
    let fields = serde_json::from_slice::<serde_json::Map<_, _>>(&body).ok();
    let fields = fields.filter(|fields| fields.values().any(|value| !value.is_null()));
    *request.body_mut() = Body::from(body);
    Ok(fields.map(|fields| clipped(&serde_json::Value::Object(fields).to_string())))
}

/// Adds what the answer says of itself, and returns why it is a refusal if it is one.
fn conclude(event: &mut AuditEvent, response: &Response) -> Option<String> {
    if let Some(AuditDetail(more)) = response.extensions().get() {
        event.detail =
            Some(clipped(&event.detail.take().map_or_else(|| more.clone(), |said| format!("{said} {more}"))));
    }
    let status = response.status();
    let has_safe_words = status == StatusCode::FORBIDDEN || !is_upload(event.action) && event.action != Action::Change;
    (status.is_client_error() || status.is_server_error()).then(|| match Problem::detail_of(response) {
        Some(detail) if has_safe_words => clipped(detail),
        _ => status.to_string(),
    })
}

/// An empty list, such as a lease that found nothing, shows no customer's data.
fn shows_data(response: &Response) -> bool {
    response.status().is_success() && response.body().size_hint().exact().is_none_or(|size| size > "[]".len() as u64)
}

pub async fn record(
    State(gateway): App,
    caller: Caller,
    rule: Rule,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let is_allowed = caller.meets(&rule);
    let action = match rule.audit {
        Audit::Refusals if is_allowed => return Ok(next.run(request).await),
        Audit::Refusals => unnamed_action(request.method()),
        Audit::Before(action) | Audit::After(action) => action,
    };
    let mut event = event_for(&caller, &request, action);
    if !is_allowed || !matches!(rule.audit, Audit::Before(_)) {
        let response = next.run(request).await;
        if !is_allowed || !action.is_reading() || shows_data(&response) {
            let problem = conclude(&mut event, &response);
            gateway.audit(event, problem);
        }
        return Ok(response);
    }
    if !is_upload(action) {
        event.detail = fields(&mut request).await?.or(event.detail);
    }
    let mut entry = blocking(|| {
        gateway.flush_audit()?;
        gateway.store.begin_audit(&event, Timestamp::now())
    })?;
    let response = next.run(request).await;
    let problem = conclude(&mut entry.event, &response);
    if let Err(error) = blocking(|| gateway.store.end_audit(entry, problem)) {
        tracing::error!(%error, action = action.name(), "the audit log lacks the outcome of an action");
    }
    Ok(response)
}
