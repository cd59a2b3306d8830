//! Pulling from a queue: lease entries, then ack, extend or release them.

use std::ops::RangeInclusive;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use store::{DocumentId, Leased, QueueId, Store, Topic};
use tokio::time::{Instant, timeout_at};
use utoipa::{IntoParams, ToSchema};

use super::list::QueuePath;
use crate::admin::api::http::{App, Caller, Json, Path, Problem, Query};
use crate::admin::api::inbound::documents::DocumentView;
use crate::gateway::{Gateway, blocking};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct LeaseOptions {
    /// The maximum number of entries to lease.
    #[param(minimum = 1, maximum = 1000, default = 10)]
    pub(super) max: Option<u32>,
    /// The length of the lease, in seconds.
    #[param(minimum = 1, maximum = 86400, default = 60)]
    pub(super) seconds: Option<u32>,
    /// How many seconds to wait for one if there is none.
    #[param(minimum = 0, maximum = 300, default = 0)]
    pub(super) wait: Option<u32>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Extension {
    /// The new length of the lease, in seconds from now.
    #[param(minimum = 1, maximum = 86400, default = 60)]
    seconds: Option<u32>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct LeasedEntry {
    #[serde(flatten)]
    pub document: DocumentView,
    /// 1 the first time that it is offered.
    pub attempt: u32,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Ids {
    pub ids: Vec<DocumentId>,
}

fn within(name: &str, value: u32, range: RangeInclusive<u32>) -> Result<u32, Problem> {
    let refusal = || Problem::bad_request(format!("`{name}` must be from {} to {}", range.start(), range.end()));
    range.contains(&value).then_some(value).ok_or_else(refusal)
}

fn length(seconds: Option<u32>) -> Result<SignedDuration, Problem> {
    Ok(SignedDuration::from_secs(within("seconds", seconds.unwrap_or(60), 1..=86_400)?.into()))
}

/// Lease the oldest entries
///
/// An entry that is not acked in time is offered again under the same id, and parked after too many attempts.
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/lease", params(QueuePath, LeaseOptions),
    responses((status = OK, description = "Empty if none came in time", body = Vec<LeasedEntry>)))]
pub async fn lease(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Query(options): Query<LeaseOptions>,
) -> Result<Json<Vec<LeasedEntry>>, Problem> {
    let leased = wait_for(&gateway, &path.open(&gateway, &caller)?, options, u64::MAX).await?;
    let view = |Leased { document, attempt }| LeasedEntry { document: DocumentView::of(&gateway, document), attempt };
    Ok(Json(blocking(|| leased.into_iter().map(view).collect())))
}

/// Leases entries as soon as there are any, until their documents have `max_bytes` of X12.
pub(super) async fn wait_for(
    gateway: &Gateway,
    queue_id: &QueueId,
    options: LeaseOptions,
    max_bytes: u64,
) -> Result<Vec<Leased>, Problem> {
    let length = length(options.seconds)?;
    let max = within("max", options.max.unwrap_or(10), 1..=1000)? as usize;
    let deadline = Instant::now() + Duration::from_secs(within("wait", options.wait.unwrap_or(0), 0..=300)?.into());
    let mut queues = gateway.store.watch(Topic::Queue(queue_id));
    loop {
        let (now, attempts) = (Timestamp::now(), gateway.site().settings.retry.max_attempts);
        let leased = blocking(|| gateway.store.lease_up_to(queue_id, (max, max_bytes), now, now + length, attempts))?;
        let change = gateway.stopping.run_until_cancelled(timeout_at(deadline, queues.changed()));
        if !leased.is_empty() || Instant::now() >= deadline || !matches!(change.await, Some(Ok(Ok(())))) {
            return Ok(leased);
        }
    }
}

/// Ack these entries to mark them as processed
///
/// An ack can be repeated, and counts after its lease has ended too.
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/ack", params(QueuePath), request_body = Ids,
    responses((status = NO_CONTENT, description = "They are not offered again")))]
pub async fn ack(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Json(Ids { ids }): Json<Ids>,
) -> Result<StatusCode, Problem> {
    let queue_id = path.open(&gateway, &caller)?;
    blocking(|| gateway.store.ack(&queue_id, &ids))?;
    Ok(StatusCode::NO_CONTENT)
}

/// Extend the leases of these entries
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/extend", params(QueuePath, Extension), request_body = Ids,
    responses((status = OK, description = "Those whose leases had not ended", body = Ids)))]
pub async fn extend(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Query(Extension { seconds }): Query<Extension>,
    Json(Ids { ids }): Json<Ids>,
) -> Result<Json<Ids>, Problem> {
    let (queue_id, length, now) = (path.open(&gateway, &caller)?, length(seconds)?, Timestamp::now());
    Ok(Json(Ids { ids: blocking(|| gateway.store.extend(&queue_id, &ids, now, now + length))? }))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Release {
    /// Whether you did not get to them, so that this lease does not count as an attempt.
    unread: Option<bool>,
}

/// Release these entries now
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/release", params(QueuePath, Release), request_body = Ids,
    responses((status = OK, description = "Those that were leased", body = Ids)))]
pub async fn release(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Query(Release { unread }): Query<Release>,
    Json(Ids { ids }): Json<Ids>,
) -> Result<Json<Ids>, Problem> {
    let queue_id = path.open(&gateway, &caller)?;
    let release = if unread == Some(true) { Store::release_unread } else { Store::release };
    Ok(Json(Ids { ids: blocking(|| release(&gateway.store, &queue_id, &ids))? }))
}
