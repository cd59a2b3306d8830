//! Forms with files or long text. They are held in memory, so they are much smaller than what the API takes.

use std::collections::BTreeMap;
use std::io::{self, Read};

use axum::body::{Body, Bytes};
use axum::http::StatusCode;
use futures_util::StreamExt;
use protocols::mime::{Headers, MultipartReader, Parameterized, Window};

use crate::admin::api::http::Problem;

pub(super) const LARGEST_UPLOAD: usize = 16 << 20;
/// Room for an upload that comes back in base64, to be confirmed.
const LARGEST_FORM: usize = 24 << 20;
/// A browser shows the refusal only once it has sent everything.
const MOST_DISCARDED: usize = 1 << 30;
const MOST_PARTS: usize = 32;

#[derive(Clone)]
pub(super) struct Part {
    /// Only a file has one.
    pub file_name: Option<String>,
    pub bytes: Bytes,
}

pub(super) fn too_large() -> Problem {
    let advice = "the command line and the API take larger files";
    Problem::new(
        StatusCode::PAYLOAD_TOO_LARGE,
        format!("the console takes up to {} MiB; {advice}", LARGEST_UPLOAD >> 20),
    )
}

/// By name. A file field in which nothing was chosen is absent.
pub(super) async fn read(media_type: &Parameterized, body: Body) -> Result<BTreeMap<String, Part>, Problem> {
    let (mut chunks, mut bytes, mut size) = (body.into_data_stream(), Vec::new(), 0);
    while size <= MOST_DISCARDED
        && let Some(chunk) = chunks.next().await
    {
        let chunk = chunk.map_err(|error| Problem::bad_request(format!("the form broke off: {error}")))?;
        size += chunk.len();
        if size <= LARGEST_FORM {
            bytes.extend_from_slice(&chunk);
        }
    }
    if size > LARGEST_FORM {
        return Err(too_large());
    }
    split(media_type, &bytes).map_err(|error| Problem::bad_request(format!("the form cannot be read: {error}")))
}

fn split(media_type: &Parameterized, body: &[u8]) -> io::Result<BTreeMap<String, Part>> {
    let (mut reader, mut parts) = (MultipartReader::new(media_type, body)?, BTreeMap::new());
    for _ in 0..=MOST_PARTS {
        if !reader.next_part()? {
            return Ok(parts);
        }
        let (mut part, mut bytes) = (Window::new(&mut reader), Vec::new());
        let headers = Headers::read(&mut part)?;
        part.read_to_end(&mut bytes)?;
        let (name, file_name) = (headers.content_disposition().get("name").map(str::to_owned), headers.file_name());
        if let Some(name) = name.filter(|_| file_name.is_some() || !bytes.trim_ascii().is_empty()) {
            parts.insert(name, Part { file_name, bytes: bytes.into() });
        }
    }
    Err(io::Error::other(format!("it has over {MOST_PARTS} fields")))
}
