//! Leasing many entries with their content, as one streamed answer.

use std::io::{self, Read};

use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::{HeaderName, header};
use axum::response::{IntoResponse, Response};
use formats::Table;
use serde::{Deserialize, Serialize};
use store::{Content, DocumentId, Leased};
use tokio::sync::mpsc;
use utoipa::IntoParams;

use super::leases::{self, LeaseOptions};
use super::list::QueuePath;
use crate::admin::api::http::{App, Caller, Path, Problem, Query};
use crate::admin::api::inbound::documents::DocumentView;
use crate::config::deliver::DocumentFormat;
use crate::gateway::{Gateway, Rendered};

/// How many documents the answer has.
pub const COUNT: HeaderName = HeaderName::from_static("meterpost-documents");
/// A call leases no more once it has so much X12, so that it is read well within its lease.
const MAX_BYTES: u64 = 32 << 20;
const CHUNK: usize = 256 << 10;
/// The chunks that may wait for a slow reader.
const AHEAD: usize = 8;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct PullOptions {
    /// The maximum number of entries to lease. Large documents come fewer at a time.
    #[param(minimum = 1, maximum = 1000, default = 10)]
    max: Option<u32>,
    /// The length of the lease, in seconds.
    #[param(minimum = 1, maximum = 86400, default = 60)]
    seconds: Option<u32>,
    /// How many seconds to wait for one if there is none.
    #[param(minimum = 0, maximum = 300, default = 0)]
    wait: Option<u32>,
    /// Defaults to `json`.
    format: Option<DocumentFormat>,
    /// The table, for a tabular format. Defaults to `readings`.
    table: Option<Table>,
    /// As for one document: whether the `hours` table estimates what is missing.
    fill: Option<bool>,
    /// Whether each line has only the `id` of its document's fields, which is faster.
    brief: Option<bool>,
}

/// The line before a document's content.
#[derive(Serialize)]
struct PulledEntry {
    /// Stands for `document` in a brief line.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<DocumentId>,
    #[serde(flatten)]
    document: Option<DocumentView>,
    /// 1 the first time that it is offered.
    attempt: u32,
    /// How many bytes of content follow this line.
    length: u64,
    /// Why it has no content. Do not ack it then.
    error: Option<String>,
    /// Whether that is damage. It is parked then, and no longer leased.
    damaged: bool,
}

/// Lease the oldest entries, with their content
///
/// For each document the answer has one line of JSON, and then `length` bytes of content. The line has the fields of a
/// leased entry, and `length`, `error` and `damaged`. A document with an `error` has no content, and must not be acked.
/// Ack the others once you have stored them. An answer that cannot be finished is broken off.
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/pull", params(QueuePath, PullOptions),
    responses((status = OK, description = "Empty if none came in time", content(("application/octet-stream")),
        headers(("meterpost-documents" = u32, description = "How many documents follow")))))]
pub async fn pull(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Query(PullOptions { max, seconds, wait, format, table, fill, brief }): Query<PullOptions>,
) -> Result<Response, Problem> {
    let queue_id = path.open(&gateway, &caller)?;
    let form = format.unwrap_or(DocumentFormat::JSON).with(table, fill == Some(true)).map_err(Problem::bad_request)?;
    let leased = leases::wait_for(&gateway, &queue_id, LeaseOptions { max, seconds, wait }, MAX_BYTES).await?;
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".to_owned()),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into()),
        (COUNT, leased.len().to_string()),
    ];
    if leased.is_empty() {
        return Ok((headers, Body::empty()).into_response());
    }
    let (sender, mut chunks) = mpsc::channel(AHEAD);
    tokio::task::spawn_blocking(move || {
        let add = |run: &mut Run, rendered| run.add(&gateway, brief == Some(true), rendered);
        match gateway.render_leased(&queue_id, leased, form, add, |run| run.send(&sender)) {
            Ok(()) => drop(sender.blocking_send(None)),
            Err(_) if sender.is_closed() => {}
            Err(error) => tracing::error!(error = format!("{error:#}"), "a request failed"),
        }
    });
    // Only the word that it is whole ends the answer, so that neither an error nor a panic passes for its end.
    let body = futures_util::stream::poll_fn(move |context| {
        chunks.poll_recv(context).map(|next| match next {
            Some(chunk) => chunk.map(Ok),
            None => Some(Err(io::Error::other("the answer could not be finished"))),
        })
    });
    Ok((headers, Body::from_stream(body)).into_response())
}

/// The next part of the answer, which one worker makes. Only a large document's content stays where it is.
#[derive(Default)]
struct Run {
    earlier: Vec<Part>,
    latest: Vec<u8>,
}

enum Part {
    Chunk(Vec<u8>),
    Large(Content),
}

impl Run {
    fn add(&mut self, gateway: &Gateway, brief: bool, rendered: Rendered) -> anyhow::Result<()> {
        let Rendered { leased: Leased { document, attempt }, content } = rendered;
        let error = content.as_ref().err();
        let entry = PulledEntry {
            id: brief.then_some(document.id),
            document: (!brief).then(|| DocumentView::of(gateway, document)),
            attempt,
            length: content.as_ref().map_or(0, Content::size),
            error: error.map(|error| format!("{error:#}")),
            damaged: error.is_some_and(|error| store::Error::damage_in(error.as_ref()).is_some()),
        };
        if self.latest.len() >= CHUNK {
            self.end_chunk();
        }
        let is_small = entry.length <= CHUNK as u64 / 8;
        if is_small && self.latest.is_empty() {
            self.latest.reserve(CHUNK + CHUNK / 4);
        }
        serde_json::to_writer(&mut self.latest, &entry)?;
        self.latest.push(b'\n');
        match content {
            Ok(mut content) if is_small => drop(content.read_to_end(&mut self.latest)?),
            Ok(content) => {
                self.end_chunk();
                self.earlier.push(Part::Large(content));
            }
            Err(_) => {}
        }
        Ok(())
    }

    fn end_chunk(&mut self) {
        self.earlier.push(Part::Chunk(std::mem::take(&mut self.latest)));
    }

    /// `None` is for the end of the answer.
    fn send(mut self, sender: &mpsc::Sender<Option<Bytes>>) -> anyhow::Result<()> {
        self.end_chunk();
        for part in self.earlier {
            match part {
                Part::Chunk(chunk) if chunk.is_empty() => {}
                Part::Chunk(chunk) => sender.blocking_send(Some(chunk.into()))?,
                Part::Large(mut content) => loop {
                    let mut chunk = Vec::with_capacity(CHUNK.min(content.size() as usize));
                    if content.by_ref().take(CHUNK as u64).read_to_end(&mut chunk)? == 0 {
                        break;
                    }
                    sender.blocking_send(Some(chunk.into()))?;
                },
            }
        }
        Ok(())
    }
}
