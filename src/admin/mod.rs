//! The admin listener: health, the API and the console. The command line reaches the same routes over a private socket.
//!
//! `api` has the routes, which `control` and `console` also serve. `attention` lists problems, and `alerts` mails them.
//! `partners` helps to set a partner up.

pub mod alerts;
pub mod api;
pub mod attention;
mod console;
pub mod control;
mod local_user;
pub mod partners;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Router, middleware};

use crate::gateway::Gateway;

use self::api::http::{App, auth};

pub fn router(gateway: &Arc<Gateway>) -> Router {
    api::router(gateway)
        .layer(middleware::from_fn_with_state(gateway.clone(), auth::require_caller))
        .merge(console::router(gateway))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .with_state(gateway.clone())
}

async fn ready(State(gateway): App) -> (StatusCode, String) {
    match gateway.store.failure() {
        Some(cause) => (StatusCode::SERVICE_UNAVAILABLE, format!("the store cannot write: {cause}\n")),
        None if gateway.stopping.is_cancelled() => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into()),
        None => (StatusCode::OK, "ready\n".into()),
    }
}
