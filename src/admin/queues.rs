//! The pull API: list the queues, lease entries, ack them.

use axum::extract::State;
use axum::http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{App, Caller, Json, Path, Problem, Query};
use crate::config::{Choice, PartnerId};
use crate::gateway::{Gateway, blocking};
use crate::store::{self, DocumentId, Lane, Leased, Queue};

#[derive(Serialize, Deserialize)]
pub struct QueueDepth {
    pub partner: PartnerId,
    pub queue: Queue,
    pub ready: u64,
    pub leased: u64,
}

pub(super) fn depths(gateway: &Gateway) -> store::Result<Vec<QueueDepth>> {
    let mut depths = gateway.store.depths(Timestamp::now())?;
    depths.sort_by(|a, b| a.lane.cmp(&b.lane));
    let row =
        |store::Depth { lane: Lane { partner, queue }, ready, leased }| QueueDepth { partner, queue, ready, leased };
    Ok(depths.into_iter().map(row).collect())
}

#[utoipa::path(get, path = "/api/v1/queues", responses((status = OK, body = Vec<Object>)))]
pub(super) async fn list(State(gateway): App, caller: Caller) -> Result<Json<Vec<QueueDepth>>, Problem> {
    Ok(Json(depths(&gateway)?.into_iter().filter(|row| caller.sees(&row.partner)).collect()))
}

/// The queues of a partner whose profile is gone can still be emptied.
fn lane(gateway: &Gateway, caller: &Caller, (partner, queue): (String, String)) -> Result<Lane, Problem> {
    let queue = Queue::named(&queue).map_err(|error| Problem::not_found(format!("the queue {error}")))?;
    let partner: PartnerId = partner.parse().map_err(Problem::not_found)?;
    caller.narrow(Some(partner.clone()))?;
    if gateway.site().partner(partner.as_str()).is_none() && !depths(gateway)?.iter().any(|row| row.partner == partner)
    {
        return Err(Problem::not_found(format!("there is no partner {partner}")));
    }
    Ok(Lane::new(partner, queue))
}

#[derive(Deserialize)]
pub(super) struct LeaseTerms {
    max: Option<usize>,
    seconds: Option<u32>,
}

#[derive(Serialize)]
pub(super) struct Entry {
    id: DocumentId,
    attempt: u32,
    account: Option<String>,
    reference: Option<String>,
    received: Timestamp,
    /// Why it was rejected.
    #[serde(skip_serializing_if = "Option::is_none")]
    problem: Option<String>,
}

#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/lease", params(("partner" = PartnerId, Path), ("queue" = Queue, Path)), responses((status = OK, body = Vec<Object>)))]
pub(super) async fn lease(
    caller: Caller,
    State(gateway): App,
    Path(names): Path<(String, String)>,
    Query(terms): Query<LeaseTerms>,
) -> Result<Json<Vec<Entry>>, Problem> {
    let lane = lane(&gateway, &caller, names)?;
    let (max, seconds) = (terms.max.unwrap_or(10), terms.seconds.unwrap_or(60));
    if !(1..=1000).contains(&max) || !(1..=86_400).contains(&seconds) {
        return Err(Problem::bad_request("`max` must be from 1 to 1000, and `seconds` from 1 to 86400"));
    }
    let now = Timestamp::now();
    let leased = blocking(|| gateway.store.lease(&lane, max, now, now + SignedDuration::from_secs(seconds.into())))?;
    let entry = |Leased { document, attempt }| Entry {
        id: document.id,
        attempt,
        account: document.summary.account,
        reference: document.summary.reference,
        received: document.received,
        problem: document.problem,
    };
    Ok(Json(leased.into_iter().map(entry).collect()))
}

#[derive(Deserialize)]
pub(super) struct Ids {
    ids: Vec<DocumentId>,
}

#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/ack", params(("partner" = PartnerId, Path), ("queue" = Queue, Path)), request_body = Object, responses((status = NO_CONTENT)))]
pub(super) async fn ack(
    caller: Caller,
    State(gateway): App,
    Path(names): Path<(String, String)>,
    Json(Ids { ids }): Json<Ids>,
) -> Result<StatusCode, Problem> {
    let lane = lane(&gateway, &caller, names)?;
    blocking(|| gateway.store.ack(&lane, &ids))?;
    Ok(StatusCode::NO_CONTENT)
}
