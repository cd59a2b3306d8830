//! Outbound messages: list them, and send one again.

use axum::Json;
use axum::extract::{Path, Query, State};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{App, Problem};
use crate::config::{PartnerId, Via};
use crate::gateway::blocking;
use crate::store::{Id, Message, MessageKind, MessageState};

#[derive(Serialize)]
pub(super) struct MessageView {
    id: Id,
    partner: PartnerId,
    kind: MessageKind,
    control: Option<u32>,
    state: MessageState,
    via: Option<Via>,
    created: Timestamp,
    failures: u32,
    problem: Option<String>,
}

impl From<Message> for MessageView {
    fn from(Message { id, partner, kind, control, state, via, created, failures, problem, .. }: Message) -> Self {
        Self { id, partner, kind, control, state, via, created, failures, problem }
    }
}

#[derive(Deserialize)]
pub(super) struct Page {
    before: Option<Id>,
    limit: Option<usize>,
}

pub(super) async fn list(State(gateway): App, Query(page): Query<Page>) -> Result<Json<Vec<MessageView>>, Problem> {
    let messages = blocking(|| gateway.store.messages(page.before, page.limit.unwrap_or(50).min(1000)))?;
    Ok(Json(messages.into_iter().map(MessageView::from).collect()))
}

pub(super) async fn resend(State(gateway): App, Path(id): Path<Id>) -> Result<Json<MessageView>, Problem> {
    let message = blocking(|| gateway.store.resend(id, Timestamp::now()))?;
    Ok(Json(message.ok_or_else(|| Problem::not_found(format!("there is no message {id}")))?.into()))
}
