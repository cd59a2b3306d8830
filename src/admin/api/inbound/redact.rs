//! X12 without its names, addresses and identifiers.

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use x12::ReadError;

use crate::admin::api::http::download::download;
use crate::admin::api::http::upload::upload;
use crate::admin::api::http::{App, Problem};
use crate::gateway::blocking;

/// The same X12 with its names, addresses and identifiers replaced, for a bug report
#[utoipa::path(post, path = "/api/v1/redact",
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = OK, description = "The redacted file", content(("application/edi-x12")))))]
pub async fn redact(State(gateway): App, body: Body) -> Result<Response, Problem> {
    let original = upload(&gateway, body).await?;
    blocking(|| {
        let (mut key, mut out) = ([0; 32], gateway.store.spool(u64::MAX));
        openssl::rand::rand_bytes(&mut key).map_err(anyhow::Error::from)?;
        match usage::redact::redact(original, key, gateway.site().settings.limits, &mut out) {
            Ok(_) => Ok(download(out.reader().map_err(anyhow::Error::from)?, "application/edi-x12")),
            Err(ReadError::Io(error)) => Err(anyhow::Error::from(error).into()),
            Err(refusal) => Err(Problem::new(StatusCode::UNPROCESSABLE_ENTITY, refusal)),
        }
    })
}
