//! The evidence of an AS2 exchange: the message and its MDN as they were transmitted, and verifying them again.

use axum::extract::State;
use axum::response::Response;
use bytes::Bytes;
use protocols::keys::Certificate;
use store::{Blob, Id};

use crate::admin::api::http::download::download;
use crate::admin::api::http::{App, Json, Path, Problem};
use crate::gateway::{Gateway, blocking};
use crate::transport::as2::Exchange;
use crate::transport::probe::Report;

/// Verify an AS2 exchange again
///
/// The body, if there is one, is a file of certificates to trust in addition to the profile's.
#[utoipa::path(post, path = "/api/v1/evidence/{id}/verify", params(("id" = Id, Path)), responses((status = OK, body = Object)))]
pub async fn verify(State(gateway): App, Path(id): Path<Id>, body: Bytes) -> Result<Json<Report>, Problem> {
    let also = (!body.is_empty()).then(|| Certificate::read_all(&body, "")).transpose();
    let also = also.map_err(|cause| Problem::bad_request(format!("the certificate cannot be used: {cause}")))?;
    blocking(|| Ok(Json(find(&gateway, id)?.verify(&gateway, also.unwrap_or_default()))))
}

/// An AS2 message as it was transmitted
#[utoipa::path(get, path = "/api/v1/evidence/{id}/message", params(("id" = Id, Path)), responses((status = OK, content_type = "application/octet-stream")))]
pub async fn message(State(gateway): App, Path(id): Path<Id>) -> Result<Response, Problem> {
    blocking(|| serve(&gateway, find(&gateway, id)?.message()))
}

/// An MDN as it was transmitted
#[utoipa::path(get, path = "/api/v1/evidence/{id}/mdn", params(("id" = Id, Path)), responses((status = OK, content_type = "application/octet-stream")))]
pub async fn mdn(State(gateway): App, Path(id): Path<Id>) -> Result<Response, Problem> {
    blocking(|| serve(&gateway, find(&gateway, id)?.mdn()))
}

fn serve(gateway: &Gateway, blob: Option<&Blob>) -> Result<Response, Problem> {
    let blob = blob.ok_or_else(|| Problem::not_found("this exchange has no MDN"))?;
    Ok(download(gateway.store.open_verified(blob)?, "application/octet-stream"))
}

fn find(gateway: &Gateway, id: Id) -> Result<Exchange, Problem> {
    let found = Exchange::find(gateway, id)?;
    found.ok_or_else(|| Problem::not_found(format!("{id} is not a file or message that was exchanged over AS2")))
}
