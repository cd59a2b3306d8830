//! Queues 867s, and what the routes that queue anything share: the upload, the idempotency key and the answer.

use std::io::{self, Write};

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use utoipa::{IntoParams, ToSchema};

use super::messages::MessageView;
use super::{App, Json, Path, Problem, Query};
use crate::config::PartnerId;
use crate::formats::import::Notation;
use crate::gateway::{Gateway, Input, Queued, SendError, blocking};
use crate::store::{Content, Id};
use crate::transport::http::{self, BodyError};
use crate::transport::mime::{Headers, Malformed, MultipartReader, Parameterized, Window};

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
    /// The idempotency key came before, and nothing new was queued.
    pub repeat: bool,
    pub warnings: Vec<String>,
    /// The first 1,000 interchanges.
    pub messages: Vec<MessageView>,
}

pub(super) fn accepted(gateway: &Gateway, queued: Queued) -> (StatusCode, Json<QueuedView>) {
    let Queued { submission, repeat, warnings } = queued;
    // It is queued whether or not it can be listed.
    let messages = gateway.store.messages_of(submission.id, LISTED).unwrap_or_default();
    let view = QueuedView {
        id: submission.id,
        partner: submission.terms.partner,
        sets: submission.sets,
        waiting: submission.sets - submission.sets_queued,
        interchanges: submission.interchanges,
        repeat,
        warnings,
        messages: messages.into_iter().map(MessageView::from).collect(),
    };
    (StatusCode::ACCEPTED, Json(view))
}

impl From<SendError> for Problem {
    fn from(error: SendError) -> Self {
        let status = match error {
            SendError::NoPartner(_) | SendError::NoRequest(_) => StatusCode::NOT_FOUND,
            SendError::Refused(_) | SendError::KeyReused(_) => StatusCode::UNPROCESSABLE_ENTITY,
            SendError::Profile(..) | SendError::Settled(..) => StatusCode::CONFLICT,
            SendError::Store(_) | SendError::Io(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}

/// Takes the whole body before anything else is checked, so that a client that is still sending hears the refusal.
pub(super) async fn upload(
    gateway: &Gateway,
    headers: &HeaderMap,
    name: Option<String>,
    body: Body,
) -> Result<Input, Problem> {
    let spooled = http::spool(body, gateway.spool(), gateway.site().settings.limits.file_size).await;
    let mut spool = spooled.map_err(|error| match error {
        BodyError::TooLarge(_) => Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error),
        BodyError::Storage(_) => Problem::new(StatusCode::SERVICE_UNAVAILABLE, error),
        _ => Problem::bad_request(error),
    })?;
    let key = headers.get("idempotency-key").map(|key| {
        let key = key.to_str().ok().filter(|key| (1..=LONGEST_KEY).contains(&key.len()));
        key.ok_or_else(|| Problem::bad_request(format!("an idempotency key has 1 to {LONGEST_KEY} ASCII characters")))
    });
    let key = key.transpose()?.map(|key| format!("key {key}"));
    let content = blocking(|| spool.reader()).map_err(SendError::Io)?;
    Ok(Input { name: name.unwrap_or_else(|| "API".into()), content, key })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Naming {
    /// Shown with the messages, such as the file's name.
    pub name: Option<String>,
}

/// Queue 867s for a partner
///
/// The body is X12, JSON records or a CSV of readings. As `multipart/form-data` it has that as `file`, and may have an
/// accounts table as `accounts`. All of it is queued or none; a 422 has a line for each problem.
#[utoipa::path(
    post,
    path = "/api/v1/partners/{partner}/messages",
    params(
        ("partner" = PartnerId, Path),
        ("Idempotency-Key" = Option<String>, Header, description = "The same key with the same input sends once"),
        ("date_order" = Option<String>, Query, description = "Of a CSV: `mdy` or `dmy`"),
        ("decimal_mark" = Option<String>, Query, description = "Of a CSV: `point` or `comma`"),
        Naming,
    ),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = ACCEPTED, description = "On disk, and certain to be sent", body = QueuedView)),
)]
pub(super) async fn send(
    State(gateway): App,
    Path(partner): Path<PartnerId>,
    Query(Naming { name }): Query<Naming>,
    Query(notation): Query<Notation>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<QueuedView>), Problem> {
    let mut input = upload(&gateway, &headers, name, body).await?;
    let media_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let media_type = Parameterized::parse(media_type.unwrap_or_default());
    blocking(|| {
        let mut accounts = None;
        if media_type.value() == "multipart/form-data" {
            (input.content, accounts) = form(&gateway, &media_type, input.content).map_err(|error| {
                let at_fault = Malformed::of(&error).is_some() || error.kind() == io::ErrorKind::InvalidInput;
                if at_fault { Problem::bad_request(error) } else { SendError::Io(error).into() }
            })?;
        }
        let queued = gateway.send(&partner, input, accounts.as_ref().map(NamedTempFile::path), notation)?;
        Ok(accepted(&gateway, queued))
    })
}

/// The file and the accounts table.
fn form(gateway: &Gateway, media_type: &Parameterized, body: Content) -> io::Result<(Content, Option<NamedTempFile>)> {
    let wrong = || io::Error::new(io::ErrorKind::InvalidInput, "a form has one `file`, and at most one `accounts`");
    let (mut parts, mut file, mut accounts) = (MultipartReader::new(media_type, body)?, None, None);
    while parts.next_part()? {
        let mut part = Window::new(&mut parts);
        let mut into: &mut dyn Write = match Headers::read(&mut part)?.content_disposition().get("name") {
            Some("file") if file.is_none() => file.insert(gateway.spool()),
            Some("accounts") if accounts.is_none() => accounts.insert(NamedTempFile::new()?),
            _ => return Err(wrong()),
        };
        io::copy(&mut part, &mut into)?;
    }
    Ok((file.ok_or_else(wrong)?.reader()?, accounts))
}
