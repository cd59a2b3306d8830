//! Stored bytes as a streamed answer.

use axum::body::{Body, Bytes};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use store::Content;

pub fn download(mut content: Content, media_type: &str) -> Response {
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
