//! Who gets in: the operator, by cookie or bearer token. Nothing but a GET passes without its session's form key.

use axum::Extension;
use axum::body::{Body, to_bytes};
use axum::extract::{RawQuery, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use jiff::Timestamp;
use store::audit::{Action, AuditEvent, Channel};

use super::layout::{self, Page};
use super::session::{Session, SessionKey};
use super::visit::{Fields, Visit, address_of};
use crate::admin::api::http::auth::bearer_token;
use crate::admin::api::http::{App, Caller, Problem};
use crate::config::Site;
use crate::gateway::{Gateway, blocking};
use crate::transport::http::{Logins, Peer};

const LONGEST_FORM: usize = 16 << 10;
const FORGED: &str = "this request did not come from a page of this session, so nothing was done; reload the page";

fn session_key(site: &Site) -> Result<SessionKey, Problem> {
    site.settings
        .admin
        .as_ref()
        .map(SessionKey::new)
        .ok_or_else(|| Problem::not_found("the config no longer has an [admin] table"))
}

async fn form(body: Body) -> Result<Fields, Problem> {
    let too_long =
        |_| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a form cannot be larger than {LONGEST_FORM} bytes"));
    Ok(Fields::parse(&to_bytes(body, LONGEST_FORM).await.map_err(too_long)?))
}

/// A browser says where a request comes from. Over plain HTTP it may give only the origin.
fn is_foreign(site: &Site, headers: &HeaderMap) -> bool {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let public = site.settings.admin.as_ref().and_then(|admin| admin.listener.public_url.as_ref());
    match (text("sec-fetch-site"), text("origin")) {
        (Some(relation), _) => !matches!(relation, "same-origin" | "none"),
        (None, Some(origin)) => {
            let is_host = origin.split_once("://").is_some_and(|(_, host)| Some(host) == text("host"));
            !is_host && public.is_none_or(|url| url.origin().ascii_serialization() != origin)
        }
        (None, None) => false,
    }
}

/// Hands a `Visit` to the route, and shows a `Problem` as a page.
pub(super) async fn guard(
    State(gateway): App,
    Extension(peer): Extension<Peer>,
    Extension(logins): Extension<Logins>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let (site, now, is_reading) = (gateway.site(), Timestamp::now(), request.method().is_safe());
    let session_key = session_key(&site)?;
    let session =
        match bearer_token(request.headers()).map(|token| Caller::log_in(&site, &logins, token)).transpose()? {
            Some(Some(Caller::Operator)) => Some(Session::OF_BEARER),
            Some(other) => return Ok(refuse(&site, other, "/")),
            // While the store cannot be read, the operator needs the console most.
            None => session_key.session(request.headers(), now).filter(|session| {
                !blocking(|| gateway.store.session_has_ended(session.expires, &session.name)).unwrap_or(false)
            }),
        };
    let Some(session) = session else {
        let wanted = request.uri().path_and_query().map(|it| it.as_str()).filter(|it| is_reading && *it != "/");
        return Ok(Redirect::to(&address_of("/sign-in", wanted.map(|path| ("next", path)))).into_response());
    };
    let fields = match is_reading {
        true => Fields::parse(request.uri().query().unwrap_or_default().as_bytes()),
        false => form(std::mem::take(request.body_mut())).await?,
    };
    let is_genuine = is_reading
        || !is_foreign(&site, request.headers())
            && session_key.is_form_key(&session, fields.text("key").unwrap_or_default());
    let visit = Visit { gateway, site, session_key, session, peer, now, path: request.uri().path().into(), fields };
    let response = if is_genuine {
        request.extensions_mut().insert(Caller::Operator);
        request.extensions_mut().insert(visit.clone());
        next.run(request).await
    } else {
        tracing::warn!(address = %visit.peer.address, "the console refused a form that was not its own");
        Problem::new(StatusCode::FORBIDDEN, FORGED).into_response()
    };
    let page = Problem::detail_of(&response).map(|detail| Page::of_problem(response.status(), detail));
    Ok(page.map_or(response, |page| page.serve(&visit)))
}

fn refuse(site: &Site, caller: Option<Caller>, next: &str) -> Response {
    let page = |error| layout::sign_in(site, next, Some(error));
    if caller.is_some() {
        return (StatusCode::FORBIDDEN, page("That is a partner's token. The console needs the admin token."))
            .into_response();
    }
    let challenge = [(header::WWW_AUTHENTICATE, "Bearer")];
    (StatusCode::UNAUTHORIZED, challenge, page("That is not this gateway's admin token.")).into_response()
}

pub(super) async fn sign_in_page(State(gateway): App, RawQuery(query): RawQuery) -> Response {
    let fields = Fields::parse(query.unwrap_or_default().as_bytes());
    layout::sign_in(&gateway.site(), fields.own_path("next"), None).into_response()
}

pub(super) async fn sign_in(
    State(gateway): App,
    Extension(peer): Extension<Peer>,
    Extension(logins): Extension<Logins>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let (site, fields) = (gateway.site(), form(body).await?);
    if is_foreign(&site, &headers) {
        return Err(Problem::new(StatusCode::FORBIDDEN, FORGED));
    }
    let caller = Caller::log_in(&site, &logins, fields.text("token").unwrap_or_default())?;
    if caller != Some(Caller::Operator) {
        // Not in the audit log, which a stranger could fill otherwise.
        tracing::warn!(address = %peer.address, "a sign-in to the console was refused");
        return Ok(refuse(&site, caller, fields.own_path("next")));
    }
    let cookie = session_key(&site)?.cookie(Some(&Session::begin(Timestamp::now())?));
    note(&gateway, &peer, Action::SignIn);
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to(fields.own_path("next"))).into_response())
}

pub(super) async fn sign_out(Extension(visit): Extension<Visit>) -> Response {
    let Visit { gateway, session_key, session, peer, now, .. } = visit;
    if let Err(error) = blocking(|| gateway.store.end_session(session.expires, &session.name, now)) {
        tracing::error!(%error, "a copy of the cookie that signed out would still be let in");
    }
    note(&gateway, &peer, Action::SignOut);
    ([(header::SET_COOKIE, session_key.cookie(None))], Redirect::to("/sign-in")).into_response()
}

/// A full disk must not lock the operator out, so a failure is only logged.
fn note(gateway: &Gateway, peer: &Peer, action: Action) {
    let (store, address) = (&gateway.store, Some(peer.address.ip()));
    let event = AuditEvent { partner: None, channel: Channel::Console, address, action, subject: None, detail: None };
    if let Err(error) = blocking(|| store.end_audit(store.begin_audit(event, Timestamp::now())?, None)) {
        tracing::error!(%error, ?action, address = %peer.address, "the audit log lacks an entry");
    }
}
