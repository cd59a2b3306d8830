//! Who may use each route and page, and what the audit log keeps of a call. This is the only place that says so.
//!
//! A route that is not listed is for operators only, and each call of it is audited.

use std::convert::Infallible;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::Method;
use axum::http::request::Parts;
use store::audit::Action::{self, *};

use crate::config::admin::UserRole;

const MONITOR: Rule = Rule::of(UserRole::Monitor);
const ANALYST: Rule = Rule::of(UserRole::Analyst);
const OPERATOR: Rule = Rule::of(UserRole::Operator);

const RULES: &[(&str, Rule)] = &[
    // The API.
    ("GET /metrics", MONITOR),
    ("GET /api/v1/openapi.json", MONITOR.and_partners()),
    ("GET /api/v1/status", MONITOR),
    ("GET /api/v1/audit", OPERATOR),
    ("GET /api/v1/audit/export", OPERATOR.notes(Export)),
    ("POST /api/v1/reload", OPERATOR.notes(Reload)),
    ("GET /api/v1/users", OPERATOR),
    ("POST /api/v1/scrub", OPERATOR.notes(Scrub)),
    ("POST /api/v1/attention/dismiss", OPERATOR.acts(Dismiss)),
    ("GET /api/v1/partners", OPERATOR),
    ("GET /api/v1/partners/{partner}", OPERATOR),
    ("GET /api/v1/partners/{partner}/sheet", OPERATOR),
    ("POST /api/v1/partners/{partner}/test", OPERATOR.notes(Test)),
    ("POST /api/v1/partners/{partner}/rename", OPERATOR.acts(Rename)),
    ("GET /api/v1/files", OPERATOR.notes(Read)),
    ("GET /api/v1/files/{id}", OPERATOR.notes(Read)),
    ("GET /api/v1/documents", ANALYST.and_partners().notes(Read)),
    ("GET /api/v1/documents/{id}", ANALYST.and_partners().notes(Export)),
    ("POST /api/v1/documents/{id}/replay", OPERATOR.acts(Replay)),
    ("GET /api/v1/evidence/{id}/message", OPERATOR.notes(Export)),
    ("GET /api/v1/evidence/{id}/mdn", OPERATOR),
    ("POST /api/v1/evidence/{id}/verify", OPERATOR),
    ("POST /api/v1/redact", OPERATOR),
    ("GET /api/v1/queues", OPERATOR.and_partners()),
    ("GET /api/v1/queues/{partner}/{queue}", OPERATOR.and_partners().notes(Read)),
    ("POST /api/v1/queues/{partner}/{queue}/lease", OPERATOR.and_partners().notes(Read).waits()),
    ("POST /api/v1/queues/{partner}/{queue}/pull", OPERATOR.and_partners().notes(Export).waits()),
    ("POST /api/v1/queues/{partner}/{queue}/ack", OPERATOR.and_partners()),
    ("POST /api/v1/queues/{partner}/{queue}/extend", OPERATOR.and_partners()),
    ("POST /api/v1/queues/{partner}/{queue}/release", OPERATOR.and_partners()),
    ("POST /api/v1/queues/{partner}/{queue}/retry", OPERATOR.and_partners().acts(Retry)),
    ("POST /api/v1/queues/{partner}/{queue}/skip", OPERATOR.acts(Skip)),
    ("POST /api/v1/queues/{partner}/{queue}/remove-target", OPERATOR.acts(RemoveTarget)),
    ("GET /api/v1/export", ANALYST.and_partners().notes(Export).waits()),
    ("POST /api/v1/export", ANALYST.and_partners().notes(Export).waits()),
    ("GET /api/v1/accounts", ANALYST.and_partners().notes(Read).waits()),
    ("GET /api/v1/accounts/{account}/history", ANALYST.and_partners().notes(Export)),
    ("POST /api/v1/partners/{partner}/messages", OPERATOR.acts(Send)),
    ("POST /api/v1/partners/{partner}/requests", ANALYST.acts(Request)),
    ("GET /api/v1/messages", OPERATOR.and_partners()),
    ("GET /api/v1/messages/{id}", OPERATOR.and_partners().notes(Read)),
    ("GET /api/v1/messages/{id}/content", OPERATOR.and_partners().notes(Export)),
    ("POST /api/v1/messages/{id}/resend", OPERATOR.acts(Resend)),
    ("POST /api/v1/messages/{id}/cancel", OPERATOR.acts(Cancel)),
    ("GET /api/v1/requests", ANALYST.and_partners().notes(Read)),
    ("GET /api/v1/requests/template", ANALYST.notes(Export)),
    ("GET /api/v1/requests/{id}", ANALYST.and_partners().notes(Read)),
    ("POST /api/v1/requests/accept", OPERATOR.acts(Accept)),
    ("POST /api/v1/requests/reject", OPERATOR.acts(Reject)),
    ("POST /api/v1/validate", ANALYST),
    ("GET /api/v1/lists", ANALYST.notes(Read)),
    ("POST /api/v1/lists", ANALYST.notes(Change)),
    ("GET /api/v1/lists/{id}", ANALYST.notes(Read)),
    ("GET /api/v1/lists/{id}/portfolio", ANALYST.notes(Read)),
    ("POST /api/v1/lists/{id}/request", ANALYST.acts(Request)),
    ("POST /api/v1/lists/{id}/delete", ANALYST.acts(Change)),
    // The console's pages and downloads.
    ("GET /", MONITOR),
    ("GET /search", ANALYST.notes(Read)),
    ("GET /files/{id}", ANALYST.notes(Read)),
    ("GET /files/{id}/download", OPERATOR.notes(Export)),
    ("GET /documents/{id}", ANALYST.notes(Read)),
    ("GET /documents/{id}/download", ANALYST.notes(Export)),
    ("GET /evidence/{id}/message", OPERATOR.notes(Export)),
    ("GET /evidence/{id}/mdn", OPERATOR),
    ("GET /export", ANALYST.notes(Export)),
    ("GET /accounts", ANALYST.notes(Read)),
    ("GET /accounts/{account}", ANALYST.notes(Read)),
    ("GET /accounts/{account}/download", ANALYST.notes(Export)),
    ("GET /requests", ANALYST.notes(Read)),
    ("GET /requests/{id}", ANALYST.notes(Read)),
    ("GET /lists", ANALYST.notes(Read)),
    ("GET /lists/{id}", ANALYST.notes(Read)),
    ("GET /lists/{id}/portfolio", ANALYST.notes(Read)),
    ("GET /upload", ANALYST),
    ("GET /messages", OPERATOR),
    ("GET /messages/{id}", OPERATOR.notes(Read)),
    ("GET /messages/{id}/download", OPERATOR.notes(Export)),
    ("GET /queues", OPERATOR),
    ("GET /queues/{partner}/{queue}", OPERATOR.notes(Read)),
    ("GET /partners", OPERATOR),
    ("GET /partners/{partner}", OPERATOR),
    ("GET /partners/{partner}/sheet", OPERATOR),
    ("GET /audit", OPERATOR),
    ("GET /audit/download", OPERATOR.notes(Export)),
    // The console's forms. Each calls the API as its user, and is audited there.
    ("POST /sign-out", MONITOR),
    ("POST /reload", OPERATOR),
    ("POST /attention/dismiss", OPERATOR),
    ("POST /partners/{partner}/test", OPERATOR),
    ("POST /lists", ANALYST),
    ("POST /lists/{id}/request", ANALYST),
    ("POST /lists/{id}/delete", ANALYST),
    ("POST /upload/validate", ANALYST),
    ("POST /upload/dry-run", OPERATOR),
    ("POST /upload/send", OPERATOR),
    ("POST /requests", ANALYST),
    ("POST /requests/{id}/accept", OPERATOR),
    ("POST /requests/{id}/reject", OPERATOR),
    ("POST /documents/{id}/replay", OPERATOR),
    ("POST /queues/{partner}/{queue}/retry", OPERATOR),
    ("POST /messages/{id}/resend", OPERATOR),
    ("POST /messages/{id}/cancel", OPERATOR),
];

#[derive(Clone, Copy)]
pub struct Rule {
    /// The least that a user needs.
    pub role: UserRole,
    /// Whether a partner's token gets in. The route must then take the `Caller`, and keep to what it sees.
    pub admits_partners: bool,
    pub audit: Audit,
    /// Whether a call may wait for long. It is dropped, at an `await`, when its token is withdrawn.
    pub waits: bool,
}

#[derive(Clone, Copy)]
pub enum Audit {
    /// Only a call that the caller's role does not allow.
    Refusals,
    /// The entry is written first, and without one nothing is done.
    Before(Action),
    /// The call never waits for its entry, and works while the store cannot write.
    After(Action),
}

impl Rule {
    const fn of(role: UserRole) -> Self {
        Self { role, admits_partners: false, audit: Audit::Refusals, waits: false }
    }

    const fn and_partners(self) -> Self {
        Self { admits_partners: true, ..self }
    }

    const fn acts(self, action: Action) -> Self {
        Self { audit: Audit::Before(action), ..self }
    }

    const fn notes(self, action: Action) -> Self {
        Self { audit: Audit::After(action), ..self }
    }

    const fn waits(self) -> Self {
        Self { waits: true, ..self }
    }

    pub fn is_export(&self) -> bool {
        matches!(self.audit, Audit::After(Export))
    }

    /// The rule of a route as it is written, such as `/api/v1/files/{id}`.
    pub fn stated_for(method: &Method, route: &str) -> Option<Self> {
        routes_of(method).find(|(listed, _)| *listed == route).map(|(_, rule)| rule)
    }

    /// The rule that a call of this path would meet, if one is listed.
    pub fn for_path(method: &Method, path: &str) -> Option<Self> {
        matching(method, path).min_by_key(|(parameters, _)| *parameters).map(|(_, rule)| rule)
    }

    pub fn unlisted(method: &Method) -> Self {
        OPERATOR.notes(unnamed_action(method))
    }
}

/// For a call whose rule names no action.
pub fn unnamed_action(method: &Method) -> Action {
    if method.is_safe() { Read } else { Change }
}

fn routes_of(method: &Method) -> impl Iterator<Item = (&'static str, Rule)> {
    let method = if method == Method::HEAD { "GET" } else { method.as_str() };
    RULES.iter().filter_map(move |(line, rule)| Some((line.strip_prefix(method)?.strip_prefix(' ')?, *rule)))
}

/// Each with its number of parameters.
fn matching(method: &Method, path: &str) -> impl Iterator<Item = (usize, Rule)> {
    let fits = move |route: &str| {
        let mut parts = path.split('/');
        let part_fits = |wanted: &str| parts.next().is_some_and(|part| part == wanted || wanted.starts_with('{'));
        route.split('/').all(part_fits) && parts.next().is_none()
    };
    routes_of(method).filter(move |(route, _)| fits(route)).map(|(route, rule)| (route.matches('{').count(), rule))
}

/// The router's own count of parameters decides, so an unlisted `/files/new` does not get the rule of `/files/{id}`.
impl<S: std::marker::Send + Sync> FromRequestParts<S> for Rule {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Infallible> {
        let captured = RawPathParams::from_request_parts(parts, state).await.ok().map(|all| all.iter().count());
        let listed = matching(&parts.method, parts.uri.path()).find(|(parameters, _)| Some(*parameters) == captured);
        Ok(listed.map_or_else(|| Self::unlisted(&parts.method), |(_, rule)| rule))
    }
}

#[cfg(test)]
mod tests {
    use axum::body::{Body, to_bytes};
    use axum::routing::get;
    use common::Choice;
    use tower_service::Service;

    use super::*;

    #[tokio::test]
    async fn an_unlisted_route_is_for_operators_even_where_a_listed_one_would_fit() {
        let role = async |rule: Rule| rule.role.name();
        let routes = ["/accounts/{account}", "/accounts/everything", "/new"];
        let mut router: axum::Router = routes.iter().fold(axum::Router::new(), |all, path| all.route(path, get(role)));
        for (path, expected) in [("/accounts/1", "analyst"), ("/accounts/everything", "operator"), ("/new", "operator")]
        {
            let answer = router.call(axum::http::Request::get(path).body(Body::empty()).unwrap()).await.unwrap();
            assert_eq!(to_bytes(answer.into_body(), 100).await.unwrap(), expected, "{path}");
        }
    }
}
