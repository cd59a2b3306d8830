//! Who gets in: a user, by bearer token, by single sign-on or by cookie, in that order. Nothing but a GET passes without
//! its user's form key.

use axum::Extension;
use axum::body::{Body, to_bytes};
use axum::extract::{RawQuery, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use jiff::Timestamp;
use protocols::mime::Parameterized;
use store::audit::{Action, Channel};

use super::layout::{self, Page};
use super::multipart;
use super::session::{Session, SessionKey};
use super::visit::{Fields, Visit, address_of};
use crate::admin::api::http::audited::event_of;
use crate::admin::api::http::auth::{bearer_token, is_foreign};
use crate::admin::api::http::{App, Caller, Problem};
use crate::config::Site;
use crate::config::admin::Admin;
use crate::gateway::{Gateway, blocking};
use crate::transport::http::{Logins, Peer};

const LONGEST_FORM: usize = 16 << 10;
const FORGED: &str = "this request did not come from a page of this session, so nothing was done; reload the page";

struct SignedIn {
    caller: Caller,
    session_key: SessionKey,
    session: Session,
}

fn admin_of(site: &Site) -> Result<&Admin, Problem> {
    site.settings.admin.as_ref().ok_or_else(|| Problem::not_found("the config no longer has an [admin] table"))
}

async fn form(body: Body) -> Result<Fields, Problem> {
    let too_long =
        |_| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a form cannot be larger than {LONGEST_FORM} bytes"));
    Ok(Fields::parse(&to_bytes(body, LONGEST_FORM).await.map_err(too_long)?))
}

fn by_token(site: &Site, logins: &Logins, token: &str) -> Result<SignedIn, Problem> {
    let (admin, caller) = (admin_of(site)?, Caller::log_in(site, logins, token)?);
    match (caller, admin.user_with(token).and_then(|user| user.token.as_ref())) {
        (Some(caller), Some(token)) => {
            let session_key = SessionKey::of_token(&admin.listener, token);
            Ok(SignedIn { caller, session_key, session: Session::WITHOUT_COOKIE })
        }
        (Some(_), None) => Err(Problem::new(StatusCode::FORBIDDEN, "that is a partner's token, and not a user's")),
        (None, _) => Err(Problem::new(StatusCode::UNAUTHORIZED, "that is not this gateway's token for any user")),
    }
}

fn by_proxy(gateway: &Gateway, admin: &Admin, caller: Caller) -> Result<SignedIn, Problem> {
    let mut fresh = [0; 32];
    openssl::rand::rand_priv_bytes(&mut fresh).map_err(anyhow::Error::from)?;
    // While the store is down the pages still open, and their forms could do nothing anyway.
    let secret = blocking(|| gateway.store.form_secret(fresh)).unwrap_or(fresh);
    let session_key = SessionKey::of_name(&admin.listener, &secret, caller.name());
    Ok(SignedIn { caller, session_key, session: Session::WITHOUT_COOKIE })
}

/// The user is looked up at each request, so a new role, an expiry or a withdrawn token applies at once.
fn by_cookie(gateway: &Gateway, admin: &Admin, headers: &HeaderMap) -> Option<SignedIn> {
    admin.users.iter().find_map(|user| {
        let session_key = SessionKey::of_token(&admin.listener, user.token.as_ref()?);
        let session = session_key.session(headers, Timestamp::now())?;
        // While the store cannot be read, the operator needs the console most.
        let has_ended = blocking(|| gateway.store.session_has_ended(session.expires, &session.name)).unwrap_or(false);
        Some(SignedIn { caller: Caller::of(user).ok().filter(|_| !has_ended)?, session_key, session })
    })
}

fn identify(gateway: &Gateway, site: &Site, logins: &Logins, headers: &HeaderMap) -> Result<Option<SignedIn>, Problem> {
    let admin = admin_of(site)?;
    if let Some(token) = bearer_token(headers) {
        return by_token(site, logins, token).map(Some);
    }
    match Caller::signed_on(site, logins, headers) {
        Some(Ok(caller)) => by_proxy(gateway, admin, caller).map(Some),
        // Someone whom the gateway does not know by that name may still have a token.
        Some(Err(refusal)) => by_cookie(gateway, admin, headers).map(Some).ok_or(refusal),
        None => Ok(by_cookie(gateway, admin, headers)),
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
    let SignedIn { caller, session_key, session } = match identify(&gateway, &site, &logins, request.headers()) {
        Ok(Some(signed_in)) => signed_in,
        Ok(None) => {
            let wanted = request.uri().path_and_query().map(|it| it.as_str()).filter(|it| is_reading && *it != "/");
            return Ok(Redirect::to(&address_of("/sign-in", wanted.map(|path| ("next", path)))).into_response());
        }
        Err(refusal) => return Ok(refuse(&site, &refusal, "/")),
    };
    let media_type = request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let (media_type, body) = (Parameterized::parse(media_type.unwrap_or_default()), std::mem::take(request.body_mut()));
    let fields = match media_type.value() {
        _ if is_reading => Ok(Fields::parse(request.uri().query().unwrap_or_default().as_bytes())),
        "multipart/form-data" => multipart::read(&media_type, body).await.map(Fields::of_parts),
        _ => form(body).await,
    };
    let (fields, unreadable) =
        fields.map_or_else(|problem| (Fields::default(), Some(problem)), |fields| (fields, None));
    let is_genuine = is_reading
        || !is_foreign(&site, request.headers())
            && session_key.is_form_key(&session, fields.text("key").unwrap_or_default());
    let path = request.uri().path().into();
    let visit = Visit { gateway, site, caller, session_key, session, peer, now, path, fields };
    let response = if let Some(problem) = unreadable {
        problem.into_response()
    } else if is_genuine {
        request.extensions_mut().insert(visit.caller.clone());
        request.extensions_mut().insert(Channel::Console);
        request.extensions_mut().insert(visit.clone());
        next.run(request).await
    } else {
        tracing::warn!(address = %visit.peer.address, "the console refused a form that was not its own");
        Problem::new(StatusCode::FORBIDDEN, FORGED).into_response()
    };
    let page = Problem::detail_of(&response).map(|detail| Page::of_problem(response.status(), detail));
    Ok(page.map_or(response, |page| page.serve(&visit)))
}

fn refuse(site: &Site, refusal: &Problem, next: &str) -> Response {
    let challenge = (refusal.status() == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
    let page =
        layout::sign_in(site, next, Some(&format!("Not signed in: {}.", refusal.detail().trim_end_matches('.'))));
    (refusal.status(), challenge, page).into_response()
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
    let SignedIn { caller, session_key, .. } = match by_token(&site, &logins, fields.text("token").unwrap_or_default())
    {
        Ok(signed_in) => signed_in,
        Err(refusal) => {
            // Not in the audit log, which a stranger could fill otherwise.
            logins.log_refusal("a sign-in to the console was refused");
            return Ok(refuse(&site, &refusal, fields.own_path("next")));
        }
    };
    let cookie = session_key.cookie(Some(&Session::begin(Timestamp::now())?));
    gateway.audit(event_of(&caller, Channel::Console, Some(&peer), Action::SignIn), None);
    Ok(([(header::SET_COOKIE, cookie)], Redirect::to(fields.own_path("next"))).into_response())
}

pub(super) async fn sign_out(Extension(visit): Extension<Visit>) -> Response {
    let Visit { gateway, caller, session_key, session, peer, now, .. } = visit;
    if let Err(error) = blocking(|| gateway.store.end_session(session.expires, &session.name, now)) {
        tracing::error!(%error, "a copy of the cookie that signed out would still be let in");
    }
    gateway.audit(event_of(&caller, Channel::Console, Some(&peer), Action::SignOut), None);
    ([(header::SET_COOKIE, session_key.cookie(None))], Redirect::to("/sign-in")).into_response()
}
