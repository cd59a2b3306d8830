//! One document, in the format that is asked for.

use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use clap::ValueEnum;
use serde::Deserialize;

use super::{App, Caller, Path, Problem, Query};
use crate::formats::{Format, Layout, RenderError, Table};
use crate::gateway::blocking;
use crate::store::{Content, DocumentId};

#[derive(Deserialize)]
pub(super) struct Form {
    format: Option<String>,
    #[serde(default)]
    table: Table,
}

#[utoipa::path(get, path = "/api/v1/documents/{id}", params(("id" = DocumentId, Path)), responses((status = OK)))]
pub(super) async fn document(
    caller: Caller,
    State(gateway): App,
    Path(id): Path<String>,
    Query(form): Query<Form>,
) -> Result<Response, Problem> {
    let found = id.parse::<DocumentId>().map_or(Ok(None), |id| gateway.store.document(id))?;
    let document = found
        .filter(|document| caller.sees(&document.partner))
        .ok_or_else(|| Problem::not_found("there is no such document"))?;
    let name = form.format.as_deref().unwrap_or("json");
    if name == "x12" {
        return Ok(download(blocking(|| gateway.document_as_x12(&document))?, "application/edi-x12"));
    }
    let format =
        Format::from_str(name, true).map_err(|_| Problem::bad_request(format!("there is no format {name:?}")))?;
    match blocking(|| gateway.document_in(&document, Layout { format, table: form.table })) {
        Ok(content) => Ok(download(content, format.media_type())),
        Err(error) if matches!(error.downcast_ref(), Some(RenderError::NoUsage)) => {
            Err(Problem::new(StatusCode::CONFLICT, error))
        }
        Err(error) => Err(error.into()),
    }
}

pub(super) fn download(mut content: Content, media_type: &str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media_type.to_owned()),
        (header::CONTENT_LENGTH, content.size().to_string()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
    ];
    let chunks = std::iter::from_fn(move || {
        let chunk = std::io::BufRead::fill_buf(&mut content).map(Bytes::copy_from_slice);
        std::io::BufRead::consume(&mut content, chunk.as_ref().map_or(0, Bytes::len));
        Some(chunk).filter(|chunk| !chunk.as_ref().is_ok_and(Bytes::is_empty))
    });
    (headers, Body::from_stream(futures_util::stream::iter(chunks))).into_response()
}
