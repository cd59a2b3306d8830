//! Removing a target that no node has any more, without waiting for `forget_after`.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::list::{QueuePath, require_target};
use crate::admin::api::http::{App, Caller, Json, Path, Problem};
use crate::gateway::{blocking, node_with_target};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RemoveTargetRequest {
    /// The target's name.
    pub target: String,
}

/// Remove a target that no profile has any more
///
/// It is refused while a live node still has the target.
#[utoipa::path(post, path = "/api/v1/queues/{partner}/{queue}/remove-target", params(QueuePath),
    request_body = RemoveTargetRequest,
    responses((status = NO_CONTENT, description = "The queue's documents no longer wait for it")))]
pub async fn remove_target(
    State(gateway): App,
    caller: Caller,
    Path(path): Path<QueuePath>,
    Json(RemoveTargetRequest { target }): Json<RemoveTargetRequest>,
) -> Result<StatusCode, Problem> {
    let (queue_id, store, site) = (path.open(&gateway, &caller)?, &gateway.store, gateway.site());
    require_target(&gateway, &queue_id, &target)?;
    let mut own = site.partner(queue_id.partner.as_str()).into_iter().flat_map(|partner| &partner.deliver);
    let nodes = blocking(|| store.nodes())?;
    let holder = match node_with_target(&nodes, &queue_id, &target) {
        Some(node) => Some(format!("the node {}", node.offer.name)),
        None => own.any(|it| it.name == target && it.queues.contains(&queue_id.queue)).then(|| "the profile".into()),
    };
    if let Some(holder) = holder {
        let cause = format!("{holder} still has this target; take it out of the profile and reload first");
        return Err(Problem::new(StatusCode::CONFLICT, cause));
    }
    blocking(|| gateway.remove_target(&queue_id, &target))?;
    Ok(StatusCode::NO_CONTENT)
}
