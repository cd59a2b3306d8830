//! Who is calling: the operator, or one partner. A request without a known token reaches no route.

use axum::Extension;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use store::PartnerId;

use super::extract::App;
use super::problem::Problem;
use crate::config::{Secret, Site};
use crate::transport::http::Logins;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Caller {
    Operator,
    Partner(PartnerId),
}

impl Caller {
    /// A wrong token counts toward the client's lockout.
    pub fn log_in(site: &Site, logins: &Logins, token: &str) -> Result<Option<Self>, Problem> {
        let verdict = logins.token(token, |token| Self::with_token(site, token));
        verdict.map_err(|locked| Problem::new(StatusCode::TOO_MANY_REQUESTS, locked.to_string()))
    }

    fn with_token(site: &Site, token: &str) -> Option<Self> {
        let fits = |secret: &Secret| secret.matches(token.as_bytes());
        if site.settings.admin.as_ref().is_some_and(|admin| fits(&admin.token)) {
            return Some(Self::Operator);
        }
        let partner = site.partners.values().find(|partner| partner.api_token.as_ref().is_some_and(fits))?;
        Some(Self::Partner(partner.id.clone()))
    }

    /// Whether this partner's data is the caller's to see. Answer 404 if not, so that nobody learns what exists.
    pub fn sees(&self, partner: &PartnerId) -> bool {
        match self {
            Self::Operator => true,
            Self::Partner(own) => own == partner,
        }
    }

    /// The partner that a request is about: the one asked for, else the caller itself. `None` is every partner.
    pub fn narrow(&self, asked: Option<PartnerId>) -> Result<Option<PartnerId>, Problem> {
        match (self, asked) {
            (_, Some(asked)) if !self.sees(&asked) => Err(Problem::no_partner(&asked)),
            (Self::Partner(own), _) => Ok(Some(own.clone())),
            (Self::Operator, asked) => Ok(asked),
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

pub async fn require_token(
    State(gateway): App,
    Extension(logins): Extension<Logins>,
    mut request: Request,
    next: Next,
) -> Response {
    match bearer_token(request.headers()).map_or(Ok(None), |token| Caller::log_in(&gateway.site(), &logins, token)) {
        Err(locked) => locked.into_response(),
        Ok(Some(caller)) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Ok(None) => ([(header::WWW_AUTHENTICATE, "Bearer")], unknown()).into_response(),
    }
}

pub async fn require_operator(caller: Caller, request: Request, next: Next) -> Result<Response, Problem> {
    match caller {
        Caller::Operator => Ok(next.run(request).await),
        Caller::Partner(_) => Err(Problem::new(StatusCode::FORBIDDEN, "this route needs the operator's token")),
    }
}
