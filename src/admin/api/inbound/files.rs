//! Inbound files: finding them, and what each held. A file may hold several hosted partners' data, so these are the
//! operator's.

use axum::extract::State;
use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use store::{DocumentId, FileSearch, FileState, Found, Id, InboundFile, Interchange, PartnerId, Via};
use utoipa::{IntoParams, ToSchema};

use super::documents::DocumentView;
use crate::admin::api::http::selection::{days, page_size};
use crate::admin::api::http::{App, Json, Path, Problem, Query};
use crate::gateway::blocking;

#[derive(Serialize, ToSchema)]
pub struct FileView {
    id: Id,
    partner: PartnerId,
    via: Via,
    /// The partner's name for it.
    name: String,
    size: u64,
    #[schema(value_type = String, format = DateTime)]
    received: Timestamp,
    state: FileState,
    replay_of: Option<Id>,
}

impl From<(InboundFile, FileState)> for FileView {
    fn from((file, state): (InboundFile, FileState)) -> Self {
        let InboundFile { id, partner, via, name, content, received, replay_of, .. } = file;
        Self { id, partner, via, name, size: content.size, received, state, replay_of }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Search {
    partner: Option<PartnerId>,
    /// A part of the name, in any letter case.
    name: Option<String>,
    /// ISA13 of an interchange that came first in it.
    #[param(maximum = 999999999)]
    control: Option<u32>,
    state: Option<FileState>,
    /// It was received on this day or later.
    #[param(value_type = Option<String>, format = Date)]
    since: Option<Date>,
    /// It was received on this day or earlier.
    #[param(value_type = Option<String>, format = Date)]
    until: Option<Date>,
    /// The `next` of the page before.
    cursor: Option<Id>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct FilePage {
    files: Vec<FileView>,
    /// The cursor of the next page, or null at the end. Even an empty page may have one.
    next: Option<Id>,
}

/// Find inbound files, newest first
#[utoipa::path(get, path = "/api/v1/files", params(Search), responses((status = OK, description = "One page", body = FilePage)))]
pub async fn search(State(gateway): App, Query(query): Query<Search>) -> Result<Json<FilePage>, Problem> {
    let Search { partner, name, control, state, since, until, cursor, limit } = query;
    let (received, limit) = (days(&gateway, since, until), page_size(limit)?);
    let search = FileSearch { partner, name, control, state, received };
    let Found { items, next } = blocking(|| gateway.store.search_files(&search, cursor, limit))?;
    Ok(Json(FilePage { files: items.into_iter().map(FileView::from).collect(), next }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct DocumentsPage {
    /// The last document of the page before.
    after: Option<DocumentId>,
    /// How many documents to list.
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct FileContents {
    #[serde(flatten)]
    file: FileView,
    replayed_as: Option<Id>,
    interchanges: Vec<InterchangeView>,
    documents: Vec<DocumentView>,
}

#[derive(Serialize, ToSchema)]
struct InterchangeView {
    /// ISA13.
    control: u32,
    /// Nothing in it was rejected.
    clean: bool,
    documents: usize,
    /// Sets that were not queued because they had been before.
    duplicate_sets: u32,
    /// The file in which the same interchange came first.
    repeat_of: Option<Id>,
    /// The message with our 997 or TA1.
    answer: Option<Id>,
}

/// One file, with its interchanges and documents
#[utoipa::path(get, path = "/api/v1/files/{id}", params(("id" = Id, Path), DocumentsPage),
    responses((status = OK, description = "The file", body = FileContents)))]
pub async fn contents(
    State(gateway): App,
    Path(id): Path<Id>,
    Query(DocumentsPage { after, limit }): Query<DocumentsPage>,
) -> Result<Json<FileContents>, Problem> {
    let view = |Interchange { heading, documents, duplicate_sets, repeat_of, answer, .. }| InterchangeView {
        control: heading.control,
        clean: heading.clean,
        documents: documents.len(),
        duplicate_sets,
        repeat_of,
        answer,
    };
    blocking(|| {
        let store = &gateway.store;
        let file = store.file(id)?.ok_or_else(|| Problem::not_found(format!("there is no file {id}")))?;
        let state = store.file_state(&file)?;
        Ok(Json(FileContents {
            file: (file, state).into(),
            replayed_as: store.replayed_as(id)?,
            interchanges: store.interchanges(id)?.into_iter().map(view).collect(),
            documents: store
                .documents_of(id, after, page_size(limit)?)?
                .into_iter()
                .map(|it| DocumentView::of(&gateway, it))
                .collect(),
        }))
    })
}
