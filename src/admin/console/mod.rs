//! The console: pages made on the server. They hold no script, and fetch only from this listener.
//!
//! maud escapes all that a page is given, and nothing here is marked as escaped already, so partners' text stays text.

mod actions;
mod causes;
mod charts;
mod layout;
mod listing;
mod login;
mod meaning;
mod multipart;
mod pages;
mod session;
mod visit;
mod widgets;

use std::sync::Arc;

use axum::http::HeaderValue;
use axum::http::header::{self, HeaderName};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Extension, Router, middleware};
use serde::de::DeserializeOwned;
use store::PartnerId;

use super::api::http::{Path, Problem, audited, auth};
use super::api::inbound::{documents, evidence};
use super::api::operations::{audit, partners};
use super::api::outbound::messages;
use super::api::{accounts, export};
use crate::gateway::{Gateway, blocking};

use self::layout::Page;
use self::visit::Visit;

const STYLE: &str = include_str!("assets/console.css");
const ICON: &str = include_str!("assets/icon.svg");

const HEADERS: [(HeaderName, &str); 5] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (HeaderName::from_static("cross-origin-resource-policy"), "same-origin"),
];

type Method = MethodRouter<Arc<Gateway>>;

/// `api/http/rules.rs` says who may use each page and form, and what is audited.
pub(super) fn router(gateway: &Arc<Gateway>) -> Router<Arc<Gateway>> {
    let downloads = Router::new()
        .route("/accounts/{account}/download", get(accounts::readings))
        .route("/export", get(export::table))
        .route("/documents/{id}/download", get(documents::fetch))
        .route("/files/{id}/download", get(pages::file::download))
        .route("/messages/{id}/download", get(messages::content))
        .route("/evidence/{id}/message", get(evidence::message))
        .route("/evidence/{id}/mdn", get(evidence::mdn))
        .route("/partners/{partner}/sheet", get(partners::sheet))
        .route("/audit/download", get(audit::export))
        .route_layer(middleware::map_response(as_attachment));
    Router::new()
        .route("/", page(pages::overview::show))
        .route("/search", page(pages::search::show))
        .route("/files/{id}", page_of(pages::file::show))
        .route("/documents/{id}", page_of(pages::file::show_document))
        .route("/documents/{id}/replay", post(actions::replay))
        .route("/accounts", page(pages::accounts::list))
        .route("/accounts/{account}", page_of(pages::account::show))
        .route("/lists", page(pages::lists::list).post(pages::lists::create))
        .route("/lists/{id}", page_of(pages::list::show))
        .route("/lists/{id}/portfolio", page_of(pages::portfolio::show))
        .route("/lists/{id}/request", post(pages::lists::request))
        .route("/lists/{id}/delete", post(pages::lists::delete))
        .route("/upload", page(pages::upload::show))
        .route("/upload/validate", post(pages::upload::validate))
        .route("/upload/dry-run", post(pages::upload::dry_run))
        .route("/upload/send", post(pages::upload::send))
        .route("/queues", page(pages::queues::list))
        .route("/queues/{partner}/{queue}", page_of(pages::queues::show))
        .route("/queues/{partner}/{queue}/retry", post(actions::retry))
        .route("/messages", page(pages::messages::list))
        .route("/messages/{id}", page_of(pages::messages::show))
        .route("/messages/{id}/resend", post(actions::resend))
        .route("/messages/{id}/cancel", post(actions::cancel))
        .route("/requests", page(pages::requests::list).post(actions::request))
        .route("/requests/{id}", page_of(pages::requests::show))
        .route("/requests/{id}/accept", post(actions::accept))
        .route("/requests/{id}/reject", post(actions::reject))
        .route("/partners", page(pages::partners::list))
        .route("/partners/{partner}", page_of(pages::partners::show))
        .route("/partners/{partner}/test", post(test_partner))
        .route("/reload", post(actions::reload))
        .route("/attention/dismiss", post(actions::dismiss))
        .route("/audit", page(pages::audit::list))
        .route("/sign-out", post(login::sign_out))
        .merge(downloads)
        .route_layer(middleware::from_fn(auth::require_role))
        .route_layer(middleware::from_fn_with_state(gateway.clone(), audited::record))
        .route_layer(middleware::from_fn_with_state(gateway.clone(), login::guard))
        .route("/sign-in", get(login::sign_in_page).post(login::sign_in))
        .route("/assets/console.css", asset("text/css; charset=utf-8", STYLE))
        .route("/assets/icon.svg", asset("image/svg+xml", ICON))
        .route_layer(middleware::map_response(with_policy))
}

/// The result is not stored, so this form is answered with its page, and not with a redirect.
async fn test_partner(Extension(visit): Extension<Visit>, Path(id): Path<PartnerId>) -> Result<Response, Problem> {
    let trial = actions::test(&visit, &id).await?;
    let visit = Visit { path: format!("/partners/{id}"), ..visit };
    blocking(|| pages::partners::page(&visit, &id, Some(&trial))).map(|page| page.serve(&visit))
}

fn page(make: fn(&Visit) -> Result<Page, Problem>) -> Method {
    get(
        move |Extension(visit): Extension<Visit>| async move { blocking(|| make(&visit)).map(|page| page.serve(&visit)) },
    )
}

/// A page about what its path names.
fn page_of<T: DeserializeOwned + Send + 'static>(make: fn(&Visit, T) -> Result<Page, Problem>) -> Method {
    get(move |Extension(visit): Extension<Visit>, Path(subject): Path<T>| async move {
        blocking(|| make(&visit, subject)).map(|page| page.serve(&visit))
    })
}

/// Pages ask for an asset by its checksum, so it can be kept for long.
fn asset(media_type: &'static str, text: &'static str) -> Method {
    let headers = [(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "max-age=31536000, immutable")];
    get(move || std::future::ready((headers.clone(), text).into_response()))
}

async fn with_policy(mut response: Response) -> Response {
    for (name, value) in HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// A partner's bytes are never shown as a page of this origin.
async fn as_attachment(mut response: Response) -> Response {
    response.headers_mut().insert(header::CONTENT_DISPOSITION, HeaderValue::from_static("attachment"));
    response
}
