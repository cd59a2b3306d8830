//! The paths that a listener serves besides its own, so that partners keep the URL of the gateway before this one.

use axum::http::Uri;

use crate::config::http::Listener;

/// The listener whose routes are many. Each of the others has one, named after it.
const ADMIN: &str = "admin";

/// The listener's own URI for a request to one of its other paths.
pub(super) fn own_uri(name: &str, settings: &Listener, uri: &Uri) -> Option<Uri> {
    let path = match settings.after_other_path(uri.path()) {
        // A `public_url` that ends in `/api` must not hide the API.
        _ if name == ADMIN && uri.path().starts_with("/api/v1/") => return None,
        Some(rest) if name == ADMIN => format!("/{}", rest.strip_prefix('/').unwrap_or(rest)),
        Some("" | "/") => format!("/{name}"),
        _ => return None,
    };
    let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    format!("{path}{query}").parse().ok()
}
