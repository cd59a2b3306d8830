//! Queues sets for a partner.

use std::io::{self, Write};

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use formats::import::Notation;
use protocols::mime::{Headers, Malformed, MultipartReader, Parameterized, Window};
use store::{Content, PartnerId};
use tempfile::NamedTempFile;

use super::queueing::{Naming, QueuedView, accepted, upload};
use crate::admin::api::http::{App, Json, Path, Problem, Query};
use crate::gateway::{Gateway, SendError, blocking};

/// Queue sets for a partner
///
/// The body is X12 of any type, JSON records or a CSV of readings. As `multipart/form-data` it has that as `file`, and may have an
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
pub async fn send(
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
