//! Queues sets for a partner.

use std::io::{self, Write};

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use formats::import::Notation;
use protocols::mime::{Headers, Malformed, MultipartReader, Parameterized, Window};
use serde::Deserialize;
use store::{Content, PartnerId};
use tempfile::NamedTempFile;
use utoipa::IntoParams;

use super::queueing::{self, Naming, QueuedView, accepted};
use crate::admin::api::http::audited::AuditDetail;
use crate::admin::api::http::{App, Json, Path, Problem, Query};
use crate::gateway::{Gateway, Preview, SendError, SendTerms, blocking};

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default)]
pub struct Mode {
    /// Checks and shows what would be sent, and queues nothing.
    #[param(required = false)]
    // This route ignores what it does not know, and a slip here would send the file.
    #[serde(alias = "dry-run", alias = "dryrun", alias = "dryRun")]
    dry_run: bool,
    /// Sends the history of accounts that we rejected as CAB or HUR. The audit log names them.
    #[param(required = false)]
    force: bool,
}

/// Queue sets for a partner
///
/// The body is X12 of any type, JSON records or a table of usage as CSV or .xlsx. As `multipart/form-data` it has that as `file`, and may have an
/// accounts table as `accounts`. All of it is queued or none; a 422 has a line for each problem.
#[utoipa::path(
    post,
    path = "/api/v1/partners/{partner}/messages",
    params(
        ("partner" = PartnerId, Path),
        ("Idempotency-Key" = Option<String>, Header, description = "The same key with the same input sends once"),
        ("date_order" = Option<String>, Query, description = "Of a table: `mdy` or `dmy`"),
        ("decimal_mark" = Option<String>, Query, description = "Of a table: `point` or `comma`"),
        ("extra_hour" = Option<String>, Query, description = "What HE25 holds in a table of days: `last` or `repeated`"),
        Mode,
        Naming,
    ),
    request_body(content = String, content_type = "application/octet-stream"),
    responses(
        (status = ACCEPTED, description = "On disk, and certain to be sent", body = QueuedView),
        (status = OK, description = "What a dry run would have queued", body = Preview),
    ),
)]
pub async fn send(
    State(gateway): App,
    Path(partner): Path<PartnerId>,
    Query(Naming { name }): Query<Naming>,
    Query(notation): Query<Notation>,
    Query(Mode { dry_run, force }): Query<Mode>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let mut input = queueing::input(&gateway, &headers, name, body).await?;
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
        let terms = SendTerms { accounts: accounts.as_ref().map(NamedTempFile::path), notation, force };
        if dry_run {
            return Ok(Json(gateway.preview(&partner, input, &terms)?).into_response());
        }
        let queued = gateway.send(&partner, input, &terms)?;
        Ok((AuditDetail::forced(&queued.forced), accepted(&gateway, queued)).into_response())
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
