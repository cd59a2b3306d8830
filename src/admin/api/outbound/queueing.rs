//! What the routes that queue anything share: the input with its idempotency key, and the answer.

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use serde::{Deserialize, Serialize};
use store::{Id, PartnerId};
use utoipa::{IntoParams, ToSchema};

use super::messages::MessageView;
use crate::admin::api::http::upload::upload;
use crate::admin::api::http::{Json, Problem};
use crate::gateway::{Gateway, Input, Queued};

const LISTED: usize = 1000;
const LONGEST_KEY: usize = 255;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct QueuedView {
    pub id: Id,
    pub partner: PartnerId,
    pub sets: u64,
    /// Sets that are accepted and not in an interchange yet, because the daemon is stopping or the disk is full.
    pub waiting: u64,
    pub interchanges: u64,
    /// The idempotency key was used before, and nothing new was queued.
    pub repeat: bool,
    pub warnings: Vec<String>,
    /// The first 1,000 interchanges.
    pub messages: Vec<MessageView>,
}

pub fn accepted(gateway: &Gateway, queued: Queued) -> (StatusCode, Json<QueuedView>) {
    let Queued { submission, repeat, warnings, .. } = queued;
    // It is queued whether or not it can be listed.
    let messages = gateway.store.messages_of(submission.id, LISTED).unwrap_or_default();
    let view = QueuedView {
        id: submission.id,
        partner: submission.options.partner,
        sets: submission.sets,
        waiting: submission.sets - submission.sets_queued,
        interchanges: submission.interchanges,
        repeat,
        warnings,
        messages: messages.into_iter().map(MessageView::from).collect(),
    };
    (StatusCode::ACCEPTED, Json(view))
}

/// The body, with its name and its idempotency key.
pub async fn input(gateway: &Gateway, headers: &HeaderMap, name: Option<String>, body: Body) -> Result<Input, Problem> {
    let content = upload(gateway, body).await?;
    let key = headers.get("idempotency-key").map(|key| {
        let key = key.to_str().ok().filter(|key| (1..=LONGEST_KEY).contains(&key.len()));
        key.ok_or_else(|| Problem::bad_request(format!("an idempotency key has 1 to {LONGEST_KEY} ASCII characters")))
    });
    let key = key.transpose()?.map(|key| format!("key {key}"));
    Ok(Input { name: name.unwrap_or_else(|| "API".into()), content, key })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Naming {
    /// Shown with the messages, such as the file's name.
    pub name: Option<String>,
}
