//! The API. Its routes are grouped by the way that data takes: `inbound`, `queues`, `accounts` and `outbound`, and then
//! `operations`. `http` is what they share, and `openapi` describes them.

pub mod account_list;
pub mod accounts;
pub mod export;
pub mod http;
pub mod inbound;
pub mod lists;
pub mod openapi;
pub mod operations;
pub mod outbound;
pub mod queues;

use std::sync::Arc;

use axum::http::StatusCode;
use axum::{Router, middleware};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::http::{Problem, audited, auth};
use self::inbound::{documents, evidence, files, redact, validate};
use self::operations::{audit, dismiss, metrics, partners, reload, rename, status, users};
use self::outbound::{messages, requests, send};
use self::queues::{leases, list, pull, targets};
use crate::gateway::Gateway;

type Routes = OpenApiRouter<Arc<Gateway>>;

/// Expects a `Caller` among the request's extensions.
pub(super) fn router(gateway: &Arc<Gateway>) -> Router<Arc<Gateway>> {
    Router::from(all_routes())
        .route_layer(middleware::from_fn(auth::require_role))
        .route_layer(middleware::from_fn_with_state(gateway.clone(), audited::record))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes the methods in the `Allow` header")
        })
        .fallback(async || Problem::not_found("there is no such route"))
}

/// `http/rules.rs` says who may call each, and what is audited.
fn all_routes() -> Routes {
    Routes::new()
        .routes(routes!(status::status))
        .routes(routes!(audit::list))
        .routes(routes!(audit::export))
        .routes(routes!(users::list))
        .routes(routes!(dismiss::dismiss))
        .routes(routes!(partners::list))
        .routes(routes!(partners::show))
        .routes(routes!(partners::sheet))
        .routes(routes!(partners::test))
        .routes(routes!(rename::rename))
        .routes(routes!(metrics::metrics))
        .routes(routes!(reload::reload))
        .routes(routes!(list::skip))
        .routes(routes!(targets::remove_target))
        .routes(routes!(documents::replay))
        .routes(routes!(files::search))
        .routes(routes!(files::contents))
        .routes(routes!(operations::scrub::scrub))
        .routes(routes!(messages::resend))
        .routes(routes!(messages::cancel))
        .routes(routes!(send::send))
        .routes(routes!(redact::redact))
        .routes(routes!(validate::validate))
        .routes(routes!(lists::list, lists::create))
        .routes(routes!(lists::show))
        .routes(routes!(lists::request))
        .routes(routes!(lists::portfolio))
        .routes(routes!(lists::delete))
        .routes(routes!(requests::create))
        .routes(routes!(requests::template))
        .routes(routes!(requests::accept))
        .routes(routes!(requests::reject))
        .routes(routes!(evidence::message))
        .routes(routes!(evidence::mdn))
        .routes(routes!(evidence::verify))
        .routes(routes!(openapi::description))
        .routes(routes!(list::list))
        .routes(routes!(list::peek))
        .routes(routes!(list::retry))
        .routes(routes!(leases::lease))
        .routes(routes!(pull::pull))
        .routes(routes!(leases::ack))
        .routes(routes!(leases::extend))
        .routes(routes!(leases::release))
        .routes(routes!(documents::search))
        .routes(routes!(documents::fetch))
        .routes(routes!(account_list::list))
        .routes(routes!(accounts::readings))
        .routes(routes!(export::table, export::table_of_list))
        .routes(routes!(messages::list))
        .routes(routes!(messages::show))
        .routes(routes!(messages::content))
        .routes(routes!(requests::list))
        .routes(routes!(requests::show))
}
