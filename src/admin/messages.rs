//! Outbound messages: list them, and send one again.

use axum::extract::State;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{App, Json, Path, Problem, Query};
use crate::config::{PartnerId, Via};
use crate::gateway::blocking;
use crate::store::{Id, Message, MessageKind, MessageState};

#[derive(Serialize, ToSchema)]
pub(super) struct MessageView {
    id: Id,
    partner: PartnerId,
    kind: MessageKind,
    control: Option<u32>,
    state: MessageState,
    via: Option<Via>,
    #[schema(value_type = String, format = DateTime)]
    created: Timestamp,
    failures: u32,
    problem: Option<String>,
}

impl From<Message> for MessageView {
    fn from(Message { id, partner, kind, control, state, via, created, failures, problem, .. }: Message) -> Self {
        Self { id, partner, kind, control, state, via, created, failures, problem }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Page {
    before: Option<Id>,
    limit: Option<usize>,
}

/// Outbound messages, newest first
#[utoipa::path(get, path = "/api/v1/messages", params(Page), responses((status = OK, body = Vec<MessageView>)))]
pub(super) async fn list(State(gateway): App, Query(page): Query<Page>) -> Result<Json<Vec<MessageView>>, Problem> {
    let messages = blocking(|| gateway.store.messages(page.before, page.limit.unwrap_or(50).min(1000)))?;
    Ok(Json(messages.into_iter().map(MessageView::from).collect()))
}

/// Send a message again
#[utoipa::path(post, path = "/api/v1/messages/{id}/resend", params(("id" = Id, Path)), responses((status = OK, body = MessageView)))]
pub(super) async fn resend(State(gateway): App, Path(id): Path<Id>) -> Result<Json<MessageView>, Problem> {
    let message = blocking(|| gateway.store.resend(id, Timestamp::now()))?;
    Ok(Json(message.ok_or_else(|| Problem::not_found(format!("there is no message {id}")))?.into()))
}
