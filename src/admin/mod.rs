//! The admin listener: health, the API and the console. The command line reaches the same routes over a private socket.

mod auth;
pub mod control;
mod documents;
mod evidence;
mod messages;
mod problem;
mod queues;
pub mod status;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Router, middleware};

use self::problem::Problem;
use crate::gateway::Gateway;

type App = State<Arc<Gateway>>;

pub fn router(gateway: &Arc<Gateway>) -> Router {
    api()
        .layer(middleware::from_fn_with_state(gateway.clone(), auth::require_token))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .with_state(gateway.clone())
}

fn api() -> Router<Arc<Gateway>> {
    Router::new()
        .route("/api/v1/status", get(status::status))
        .route("/api/v1/queues", get(queues::list))
        .route("/api/v1/queues/{partner}/{queue}/lease", post(queues::lease))
        .route("/api/v1/queues/{partner}/{queue}/ack", post(queues::ack))
        .route("/api/v1/documents/{id}", get(documents::document))
        .route("/api/v1/evidence/{id}/message", get(evidence::message))
        .route("/api/v1/evidence/{id}/mdn", get(evidence::mdn))
        .route("/api/v1/evidence/{id}/verify", post(evidence::verify))
        .route("/api/v1/messages", get(messages::list))
        .route("/api/v1/messages/{id}/resend", post(messages::resend))
        .fallback(async || Problem::not_found("there is no such route"))
}

async fn ready(State(gateway): App) -> (StatusCode, String) {
    match gateway.store.failure() {
        Some(cause) => (StatusCode::SERVICE_UNAVAILABLE, format!("the store cannot write: {cause}\n")),
        None if gateway.stopping.is_cancelled() => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into()),
        None => (StatusCode::OK, "ready\n".into()),
    }
}
