//! Documents: finding them, one in the format that is asked for, and replaying one.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use formats::{RenderError, Table};
use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use store::{Document, DocumentId, DocumentSearch, Found, Id, PartnerId, Queue, QueueId, Replay};
use utoipa::{IntoParams, ToSchema};

use crate::admin::api::http::download::download;
use crate::admin::api::http::selection::{days, page_size};
use crate::admin::api::http::{App, Caller, Json, Path, Problem, Query};
use crate::config::deliver::DocumentFormat;
use crate::gateway::{Gateway, blocking};

/// What is known of a document without reading it.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct DocumentView {
    pub id: DocumentId,
    /// The partner whose queue received it.
    pub partner: PartnerId,
    pub sender: PartnerId,
    /// The queue.
    pub kind: Queue,
    #[schema(value_type = String, format = DateTime)]
    pub received: Timestamp,
    /// ST01.
    pub set: Option<String>,
    pub account: Option<String>,
    pub previous_account: Option<String>,
    pub reference: Option<String>,
    pub commodity: Option<String>,
    pub purpose: Option<String>,
    /// The day on which its earliest reading starts.
    #[schema(value_type = Option<String>, format = Date)]
    pub first_day: Option<Date>,
    /// The day on which its latest reading ends.
    #[schema(value_type = Option<String>, format = Date)]
    pub last_day: Option<Date>,
    pub readings: u64,
    pub findings: u64,
    /// Why it was rejected.
    pub problem: Option<String>,
    /// Of its content: the same if the set is ever sent again in another envelope and gets a new id, as after a restore.
    pub fingerprint: Option<String>,
}

impl DocumentView {
    /// Blocks.
    pub fn of(gateway: &Gateway, document: Document) -> Self {
        let fingerprint = gateway.fingerprint(&document);
        let Document { id, partner, sender, queue, received, set, summary, flags, problem, .. } = document;
        Self {
            id,
            partner,
            sender,
            kind: queue,
            received,
            set: set.map(|set| set.id),
            account: summary.account,
            previous_account: summary.previous_account,
            reference: summary.reference,
            commodity: summary.commodity,
            purpose: summary.purpose,
            first_day: summary.first_day,
            last_day: summary.last_day,
            readings: summary.readings,
            findings: summary.findings + flags.len() as u64,
            problem,
            fingerprint,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Search {
    partner: Option<PartnerId>,
    /// The current account number, or the previous one that a document names.
    account: Option<String>,
    kind: Option<Queue>,
    /// BPT02.
    reference: Option<String>,
    /// It was received on this day or later.
    #[param(value_type = Option<String>, format = Date)]
    since: Option<Date>,
    /// It was received on this day or earlier.
    #[param(value_type = Option<String>, format = Date)]
    until: Option<Date>,
    /// It has readings on this day or later.
    #[param(value_type = Option<String>, format = Date)]
    from: Option<Date>,
    /// It has readings on this day or earlier.
    #[param(value_type = Option<String>, format = Date)]
    to: Option<Date>,
    /// The `next` of the page before.
    cursor: Option<DocumentId>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct DocumentPage {
    documents: Vec<DocumentView>,
    /// The cursor of the next page, or null at the end. Even an empty page may have one.
    next: Option<DocumentId>,
}

/// Find documents, newest first
#[utoipa::path(get, path = "/api/v1/documents", params(Search),
    responses((status = OK, description = "One page", body = DocumentPage)))]
pub async fn search(
    State(gateway): App,
    caller: Caller,
    Query(query): Query<Search>,
) -> Result<Json<DocumentPage>, Problem> {
    let Search { partner, account, kind, reference, since, until, from, to, cursor, limit } = query;
    let (partner, received, limit) = (caller.narrow(partner)?, days(&gateway, since, until), page_size(limit)?);
    let search = DocumentSearch { partner, account, queue: kind, reference, received, from, to };
    let Found { items, next } = blocking(|| gateway.store.search_documents(&search, cursor, limit))?;
    let readable = items.into_iter().filter(|document| caller.reads(document));
    let documents = blocking(|| readable.map(|it| DocumentView::of(&gateway, it)).collect());
    Ok(Json(DocumentPage { documents, next }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct FormatParams {
    /// Defaults to `json`.
    format: Option<DocumentFormat>,
    /// The table, for a tabular format. Defaults to `readings`. A workbook has it besides `accounts` and `months`.
    table: Option<Table>,
    /// Estimate the hours that lack a reading, in the table `hours`.
    fill: Option<bool>,
}

fn find(gateway: &Gateway, caller: &Caller, id: DocumentId) -> Result<Document, Problem> {
    let found = gateway.store.document(id)?.filter(|document| caller.reads(document));
    found.ok_or_else(|| Problem::not_found(format!("there is no document {id}")))
}

/// One document
///
/// A document that is not an accepted 867 is available only as `json` and `x12`. Any other format returns 409.
#[utoipa::path(get, path = "/api/v1/documents/{id}", params(("id" = DocumentId, Path), FormatParams),
    responses((status = OK, description = "The document", content((Object = "application/json"), ("*/*")))))]
pub async fn fetch(
    State(gateway): App,
    caller: Caller,
    Path(id): Path<DocumentId>,
    Query(FormatParams { format, table, fill }): Query<FormatParams>,
) -> Result<Response, Problem> {
    let form = format.unwrap_or(DocumentFormat::JSON).with(table, fill == Some(true)).map_err(Problem::bad_request)?;
    let document = blocking(|| find(&gateway, &caller, id))?;
    blocking(|| match gateway.document_as(&document, form) {
        Ok(content) => Ok(download(content, form.media_type())),
        Err(error) if matches!(error.downcast_ref(), Some(RenderError::NoUsage)) => {
            Err(Problem::new(StatusCode::CONFLICT, error))
        }
        Err(error) => {
            // If the store cannot write, `/readyz` says so already.
            gateway.park_damaged(&QueueId::new(document.partner.clone(), document.queue), [(&document, &error)]).ok();
            Err(error.into())
        }
    })
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Replayed {
    pub id: DocumentId,
    /// The id under which a rejected document's file is read again. Null if the document itself went back in its queue.
    pub file: Option<Id>,
}

/// Read a rejected document's file again, or put any other document back in its queue
#[utoipa::path(post, path = "/api/v1/documents/{id}/replay", params(("id" = DocumentId, Path)),
    responses((status = OK, description = "It is on its way", body = Replayed)))]
pub async fn replay(
    State(gateway): App,
    caller: Caller,
    Path(id): Path<DocumentId>,
) -> Result<Json<Replayed>, Problem> {
    let document = blocking(|| find(&gateway, &caller, id))?;
    let refused = |why: &str| Err(Problem::new(StatusCode::CONFLICT, format!("{id} is not replayed: {why}")));
    let file = match blocking(|| gateway.store.replay(&document, Timestamp::now()))? {
        Replay::File(file) => Some(file),
        Replay::Queued => None,
        Replay::Earlier(copy) => return refused(&format!("its file was replayed already, as {copy}")),
        Replay::Waiting => return refused("it is still in its queue"),
        Replay::Unprocessed => return refused("its file is still being read"),
        Replay::Unproven => return refused("nothing proves that the partner sent it"),
    };
    tracing::info!(partner = %document.partner, document = %id, file = file.map(tracing::field::display), "replayed");
    Ok(Json(Replayed { id, file }))
}
