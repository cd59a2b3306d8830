//! Posts a message or an MDN in its archived form, and keeps the answer if it may be an MDN.

use std::io::Seek;

use hyper::StatusCode;
use protocols::as2::wire::read_head;
use store::Content;

use super::headers::{archivable, header_map};
use crate::config::http::Endpoint;
use crate::transport::http::{Client, SendError, Upload};

/// Any status is an answer.
pub(super) async fn post(client: &Client, to: &Endpoint, mut message: Content) -> anyhow::Result<Answered> {
    let headers = header_map(&read_head(&mut message)?);
    let length = message.size() - message.stream_position()?;
    let answer = client.post(to, headers, Upload::reader(message, length)).await?;
    let headers = archivable(&answer.headers);
    let content_type = headers.content_type();
    let is_mdn = content_type.value().starts_with("multipart/") || content_type.value().ends_with("pkcs7-mime");
    let mdn = is_mdn.then(|| [&headers.to_bytes()[..], &answer.body].concat());
    Ok(Answered { mdn, status: answer.success().map(|answer| answer.status) })
}

pub(super) struct Answered {
    pub(super) status: Result<StatusCode, SendError>,
    /// The answer, if it has the type of an MDN.
    pub(super) mdn: Option<Vec<u8>>,
}
