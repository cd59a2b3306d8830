//! The queues: how much each holds, what is in one, and giving what is stuck another try.

use axum::extract::State;
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{Depth, Document, DocumentId, LeaseState, PartnerId, Queue, QueueEntry, QueueId, Stage, Tally};
use utoipa::{IntoParams, ToSchema};

use crate::admin::api::http::selection::page_size;
use crate::admin::api::http::{App, Caller, Json, Path, Problem, Query};
use crate::admin::api::inbound::documents::DocumentView;
use crate::gateway::{Gateway, blocking};

/// Each document that someone still waits for is counted in one of `ready`, `leased` and `parked`.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct QueueDepth {
    pub partner: PartnerId,
    pub queue: Queue,
    /// Also what a target does not have yet, for whatever reason.
    pub ready: u64,
    pub leased: u64,
    /// Leased too often without an ack, or damaged.
    pub parked: u64,
    /// When the oldest document in a queue was received.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub oldest: Option<Timestamp>,
    pub targets: Vec<TargetDepth>,
}

/// What one target does not have yet.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct TargetDepth {
    pub name: String,
    /// Not tried yet.
    pub waiting: u64,
    /// To be tried again.
    pub failing: u64,
    /// Given up on until someone asks for a retry.
    pub parked: u64,
}

pub fn depths(gateway: &Gateway) -> store::Result<Vec<QueueDepth>> {
    let mut depths = gateway.store.depths(Timestamp::now())?;
    depths.sort_by(|a, b| a.queue_id.cmp(&b.queue_id));
    let row = |depth: Depth| {
        let target = |name: &String| {
            let Tally { failing, parked, delivered, not_chosen } = depth.tally(name);
            let waiting = depth.entries().saturating_sub(failing + parked + delivered + not_chosen);
            TargetDepth { name: name.clone(), waiting, failing, parked }
        };
        let targets = depth.targets.iter().map(target).collect();
        let first = if depth.entries() > 0 { gateway.store.peek(&depth.queue_id, None, 1)?.pop() } else { None };
        let Depth { queue_id: QueueId { partner, queue }, ready, leased, parked, .. } = depth;
        Ok(QueueDepth { partner, queue, ready, leased, parked, oldest: first.map(|(_, it)| it.received), targets })
    };
    depths.into_iter().map(row).collect()
}

/// One row for each partner and queue
#[utoipa::path(get, path = "/api/v1/queues", responses((status = OK, description = "The queues", body = Vec<QueueDepth>)))]
pub async fn list(State(gateway): App, caller: Caller) -> Result<Json<Vec<QueueDepth>>, Problem> {
    Ok(Json(blocking(|| depths(&gateway))?.into_iter().filter(|row| caller.sees(&row.partner)).collect()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct QueuePath {
    partner: PartnerId,
    queue: Queue,
}

impl QueuePath {
    /// The queues of a partner whose profile is gone can still be emptied.
    pub fn open(self, gateway: &Gateway, caller: &Caller) -> Result<QueueId, Problem> {
        let has_queues = || -> store::Result<bool> {
            let depths = blocking(|| gateway.store.depths(Timestamp::now()))?;
            Ok(depths.iter().any(|depth| depth.queue_id.partner == self.partner))
        };
        if caller.sees(&self.partner) && (gateway.site().partner(self.partner.as_str()).is_some() || has_queues()?) {
            Ok(QueueId::new(self.partner, self.queue))
        } else {
            Err(Problem::no_partner(&self.partner))
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Peek {
    /// Only entries that are parked or failing.
    stuck: Option<bool>,
    /// The last id of the page before.
    after: Option<DocumentId>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct EntryView {
    #[serde(flatten)]
    pub document: DocumentView,
    /// Its state for programs that pull from the queue.
    pub state: LeaseState,
    /// How often it was leased.
    pub attempts: u32,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub leased_until: Option<Timestamp>,
    pub targets: Vec<TargetProgress>,
    /// What is damaged, if that is why it is parked.
    pub damage: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TargetProgress {
    pub name: String,
    pub state: Stage,
    pub failures: u32,
    pub problem: Option<String>,
}

/// A queue's entries, oldest first, without leasing them
#[utoipa::path(get, path = "/api/v1/queues/{partner}/{queue}", params(QueuePath, Peek),
    responses((status = OK, description = "The entries", body = Vec<EntryView>)))]
pub async fn peek(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Query(Peek { stuck, after, limit }): Query<Peek>,
) -> Result<Json<Vec<EntryView>>, Problem> {
    let (queue_id, limit, store) = (path.open(&gateway, &caller)?, page_size(limit)?, &gateway.store);
    let targets = blocking(|| store.depth(&queue_id))?.targets;
    let entries = blocking(|| match stuck {
        Some(true) => store.stuck(&queue_id, after, limit),
        _ => store.peek(&queue_id, after, limit),
    })?;
    let view = |(entry, document): (QueueEntry, Document)| {
        let target = |name: &String| {
            let progress = entry.progress(name);
            let (state, failures, problem) = (progress.stage, progress.failures, progress.problem);
            TargetProgress { name: name.clone(), state, failures, problem }
        };
        EntryView {
            damage: entry.damage.clone().or_else(|| document.damage.clone()),
            document: DocumentView::of(&gateway, document),
            state: entry.lease_state,
            attempts: entry.attempts,
            leased_until: entry.lease.map(|lease| lease.until),
            targets: targets.iter().map(target).collect(),
        }
    };
    Ok(Json(blocking(|| entries.into_iter().map(view).collect())))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RetryRequest {
    /// Without it, all that are stuck.
    pub ids: Option<Vec<DocumentId>>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Retried {
    pub retried: usize,
}

/// Retry parked or failing entries now
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/retry", params(QueuePath), request_body = RetryRequest,
    responses((status = OK, description = "How many were stuck", body = Retried)))]
pub async fn retry(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Json(RetryRequest { ids }): Json<RetryRequest>,
) -> Result<Json<Retried>, Problem> {
    let queue_id = path.open(&gateway, &caller)?;
    Ok(Json(Retried { retried: blocking(|| gateway.store.retry(&queue_id, ids.as_deref()))? }))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SkipRequest {
    /// The target's name.
    pub target: String,
    pub ids: Vec<DocumentId>,
}

pub(super) fn require_target(gateway: &Gateway, queue_id: &QueueId, target: &str) -> Result<(), Problem> {
    let is_known = blocking(|| gateway.store.depth(queue_id))?.targets.contains(target);
    if is_known { Ok(()) } else { Err(Problem::not_found(format!("this queue has no target {target:?}"))) }
}

/// Skip delivery of some documents to a target
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/skip", params(QueuePath), request_body = SkipRequest,
    responses((status = NO_CONTENT, description = "They count as delivered to it")))]
pub async fn skip(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Json(SkipRequest { target, ids }): Json<SkipRequest>,
) -> Result<StatusCode, Problem> {
    let (queue_id, store) = (path.open(&gateway, &caller)?, &gateway.store);
    require_target(&gateway, &queue_id, &target)?;
    tracing::warn!(partner = %queue_id.partner, target, documents = ids.len(), "an operator skipped deliveries");
    blocking(|| store.skip(&queue_id, &target, &ids, Timestamp::now()))?;
    Ok(StatusCode::NO_CONTENT)
}
