//! A body of any size, as stored bytes.

use axum::body::Body;
use axum::http::StatusCode;
use store::Content;

use super::problem::Problem;
use crate::gateway::{Gateway, SendError, blocking};
use crate::transport::http::{self, BodyError};

/// Call it before anything else is checked, so that a client that is still sending hears the refusal.
pub async fn upload(gateway: &Gateway, body: Body) -> Result<Content, Problem> {
    let spooled = http::spool(body, gateway.spool(), gateway.site().settings.limits.file_size).await;
    let mut spool = spooled.map_err(|error| match error {
        BodyError::TooLarge(_) => Problem::new(StatusCode::PAYLOAD_TOO_LARGE, error),
        BodyError::Storage(_) => Problem::new(StatusCode::SERVICE_UNAVAILABLE, error),
        _ => Problem::bad_request(error),
    })?;
    Ok(blocking(|| spool.reader()).map_err(SendError::Io)?)
}
