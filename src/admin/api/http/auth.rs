//! Who is calling: a user with a role, or one partner. A request that proves neither reaches no route.

use std::time::Duration;

use axum::Extension;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use common::Choice;
use jiff::Timestamp;
use store::{Document, PartnerId, Queue};

use super::extract::App;
use super::problem::Problem;
use super::rules::Rule;
use crate::config::Site;
use crate::config::admin::{User, UserRole};
use crate::gateway::Gateway;
use crate::transport::http::Logins;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Caller {
    User { name: String, role: UserRole },
    Partner(PartnerId),
}

impl Caller {
    /// A wrong token counts toward the client's lockout. An expired one is no guess, and does not.
    pub fn log_in(site: &Site, logins: &Logins, token: &str) -> Result<Option<Self>, Problem> {
        let verdict = logins.token(token, |token| Self::with_token(site, token));
        let known = verdict.map_err(|locked| Problem::new(StatusCode::TOO_MANY_REQUESTS, locked.to_string()))?;
        known.transpose().inspect_err(|_| logins.log_refusal("an expired token was refused"))
    }

    fn with_token(site: &Site, token: &str) -> Option<Result<Self, Problem>> {
        if let Some(user) = site.settings.admin.as_ref().and_then(|admin| admin.user_with(token)) {
            return Some(Self::of(user));
        }
        let mut partners = site.partners.values();
        let partner = partners.find(|it| it.api_token.as_ref().is_some_and(|own| own.matches(token.as_bytes())))?;
        Some(Ok(Self::Partner(partner.id.clone())))
    }

    /// The user whom a trusted proxy names. `None` if none does: from anyone else the header means nothing.
    pub fn signed_on(site: &Site, logins: &Logins, headers: &HeaderMap) -> Option<Result<Self, Problem>> {
        let admin = site.settings.admin.as_ref().filter(|admin| admin.listener.access.is_proxy(logins.last_hop))?;
        let mut names = headers.get_all(admin.user_header.as_ref()?).iter().filter(|name| !name.is_empty());
        let name = String::from_utf8_lossy(names.next()?.as_bytes());
        let refused = |why: String| Err(Problem::new(StatusCode::FORBIDDEN, why));
        let caller = match (admin.signed_on(name.trim()), names.next()) {
            // One of them is the client's own.
            (_, Some(_)) => refused("the proxy names two users; it must replace the header, and not add to it".into()),
            (None, None) => refused(format!("{name} is not a user of this gateway; ask an operator to add the name")),
            (Some(user), None) => Self::of(user),
        };
        Some(caller.inspect_err(|_| logins.log_refusal("a single sign-on was refused")))
    }

    pub fn of(user: &User) -> Result<Self, Problem> {
        match user.has_expired(Timestamp::now()) {
            true => Err(Problem::new(StatusCode::UNAUTHORIZED, format!("the access of {} has expired", user.name))),
            false => Ok(Self::User { name: user.name.clone(), role: user.role }),
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::User { name, .. } => name,
            Self::Partner(id) => id.as_str(),
        }
    }

    pub fn is_operator(&self) -> bool {
        matches!(self, Self::User { role: UserRole::Operator, .. })
    }

    pub fn meets(&self, rule: &Rule) -> bool {
        match self {
            Self::User { role, .. } => *role >= rule.role,
            Self::Partner(_) => rule.admits_partners,
        }
    }

    /// Whether this partner's data is the caller's to see. Answer 404 if not, so that nobody learns what exists.
    pub fn sees(&self, partner: &PartnerId) -> bool {
        match self {
            Self::User { .. } => true,
            Self::Partner(own) => own == partner,
        }
    }

    /// An analyst reads usage and its requests. The other queues may hold invoices and remittances.
    pub fn reads(&self, document: &Document) -> bool {
        match self {
            Self::User { .. } => self.is_operator() || !matches!(document.queue, Queue::Other | Queue::Rejected),
            Self::Partner(own) => *own == document.partner,
        }
    }

    /// The partner that a request is about: the one asked for, else the caller itself. `None` is every partner.
    pub fn narrow(&self, asked: Option<PartnerId>) -> Result<Option<PartnerId>, Problem> {
        match (self, asked) {
            (_, Some(asked)) if !self.sees(&asked) => Err(Problem::no_partner(&asked)),
            (Self::Partner(own), _) => Ok(Some(own.clone())),
            (Self::User { .. }, asked) => Ok(asked),
        }
    }
}

impl<S: Sync> FromRequestParts<S> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        parts.extensions.get().cloned().ok_or_else(unknown)
    }
}

fn unknown() -> Problem {
    Problem::new(StatusCode::UNAUTHORIZED, "send a valid token as `Authorization: Bearer TOKEN`")
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// A browser says where a request comes from. Over plain HTTP it may give only the origin.
pub fn is_foreign(site: &Site, headers: &HeaderMap) -> bool {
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

/// A token decides if there is one.
fn identify(site: &Site, logins: &Logins, headers: &HeaderMap) -> Result<Caller, Problem> {
    match bearer_token(headers) {
        Some(token) => Caller::log_in(site, logins, token)?.ok_or_else(unknown),
        // The proxy signs on whatever a browser sends, also what another site's page makes it send.
        None if is_foreign(site, headers) => Err(unknown()),
        None => Caller::signed_on(site, logins, headers).unwrap_or_else(|| Err(unknown())),
    }
}

pub async fn require_caller(
    State(gateway): App,
    Extension(logins): Extension<Logins>,
    rule: Rule,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let caller = identify(&gateway.site(), &logins, request.headers())?;
    request.extensions_mut().insert(caller.clone());
    if !rule.waits {
        return Ok(next.run(request).await);
    }
    let headers = request.headers().clone();
    tokio::select! {
        // First, so that a call is given nothing after the reload that withdraws its token.
        biased;
        refusal = withdrawal(&gateway, &logins, &headers, &caller) => Err(refusal),
        response = next.run(request) => Ok(response),
    }
}

/// Returns once these headers no longer prove this caller, with this role.
async fn withdrawal(gateway: &Gateway, logins: &Logins, headers: &HeaderMap, caller: &Caller) -> Problem {
    let mut sites = gateway.watch_site();
    loop {
        let site = sites.borrow_and_update().clone();
        let now = match bearer_token(headers) {
            Some(token) => Caller::with_token(&site, token),
            None => Caller::signed_on(&site, logins, headers),
        };
        let user = match now {
            Some(Ok(now)) if now != *caller => return unknown(),
            Some(Ok(Caller::User { name, .. })) => site.settings.admin.as_ref().and_then(|it| it.user_named(&name)),
            Some(Ok(Caller::Partner(_))) => None,
            Some(Err(expired)) => return expired,
            None => return unknown(),
        };
        let left = user.and_then(|user| user.expires).map(|at| at.duration_since(Timestamp::now()));
        let left = left.map_or(Duration::MAX, |left| left.try_into().unwrap_or_default());
        // Either way it is time to look again.
        let _ = tokio::time::timeout(left, sites.changed()).await;
    }
}

pub async fn require_role(caller: Caller, rule: Rule, request: Request, next: Next) -> Response {
    let refusal = match &caller {
        _ if caller.meets(&rule) => return next.run(request).await,
        Caller::User { name, role } => {
            format!("this needs the role `{}`, and {name} has the role `{}`", rule.role.name(), role.name())
        }
        Caller::Partner(_) => format!("this needs the role `{}`, which a partner's token lacks", rule.role.name()),
    };
    Problem::new(StatusCode::FORBIDDEN, refusal).into_response()
}
