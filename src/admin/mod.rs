//! The admin listener: health, the API and the console. The command line reaches the same routes over a private socket.

mod accounts;
pub mod alerts;
pub mod attention;
mod audit;
mod auth;
mod console;
pub mod control;
pub mod documents;
mod download;
mod evidence;
mod extract;
mod files;
pub mod leases;
pub mod messages;
mod metrics;
mod openapi;
mod problem;
pub mod queueing;
pub mod queues;
mod redact;
pub mod requests;
mod selection;
mod send;
pub mod status;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Router, middleware};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::auth::Caller;
use self::extract::{Json, Path, Query};
use self::problem::Problem;
use crate::gateway::Gateway;

type App = State<Arc<Gateway>>;
type Routes = OpenApiRouter<Arc<Gateway>>;

pub fn router(gateway: &Arc<Gateway>) -> Router {
    api(gateway)
        .layer(middleware::from_fn_with_state(gateway.clone(), auth::require_token))
        .merge(console::router(gateway))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .with_state(gateway.clone())
}

/// Expects a `Caller` among the request's extensions.
fn api(gateway: &Arc<Gateway>) -> Router<Arc<Gateway>> {
    Router::from(operator_routes().route_layer(middleware::from_fn(auth::require_operator)).merge(scoped_routes()))
        .route_layer(middleware::from_fn_with_state(gateway.clone(), audit::record))
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes the methods in the `Allow` header")
        })
        .fallback(async || Problem::not_found("there is no such route"))
}

/// A partner's token gets 403 from these.
fn operator_routes() -> Routes {
    Routes::new()
        .routes(routes!(status::status))
        .routes(routes!(audit::list))
        .routes(routes!(metrics::metrics))
        .routes(routes!(queues::skip))
        .routes(routes!(documents::replay))
        .routes(routes!(files::search))
        .routes(routes!(files::contents))
        .routes(routes!(messages::resend))
        .routes(routes!(send::send))
        .routes(routes!(redact::redact))
        .routes(routes!(requests::create))
        .routes(routes!(requests::accept))
        .routes(routes!(requests::reject))
        .routes(routes!(evidence::message))
        .routes(routes!(evidence::mdn))
        .routes(routes!(evidence::verify))
}

/// Partners reach these too, so each must take the `Caller` and keep to what it sees.
fn scoped_routes() -> Routes {
    Routes::new()
        .routes(routes!(openapi::description))
        .routes(routes!(queues::list))
        .routes(routes!(queues::peek))
        .routes(routes!(queues::retry))
        .routes(routes!(leases::lease))
        .routes(routes!(leases::ack))
        .routes(routes!(leases::extend))
        .routes(routes!(leases::release))
        .routes(routes!(documents::search))
        .routes(routes!(documents::fetch))
        .routes(routes!(accounts::readings))
        .routes(routes!(messages::list))
        .routes(routes!(messages::show))
        .routes(routes!(messages::content))
        .routes(routes!(requests::list))
        .routes(routes!(requests::show))
}

async fn ready(State(gateway): App) -> (StatusCode, String) {
    match gateway.store.failure() {
        Some(cause) => (StatusCode::SERVICE_UNAVAILABLE, format!("the store cannot write: {cause}\n")),
        None if gateway.stopping.is_cancelled() => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into()),
        None => (StatusCode::OK, "ready\n".into()),
    }
}
