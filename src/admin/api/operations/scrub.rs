//! Verifying the store on demand.

use axum::extract::State;
use store::Checked;

use crate::admin::api::http::{App, Json, Problem};
use crate::gateway::blocking;

/// Verify the whole store
///
/// It answers once every byte has been read. `damaged` has each fault in words, and is empty if all is sound.
/// `damaged_files`, `damaged_documents` and `damaged_messages` have the ids of what is hit.
#[utoipa::path(post, path = "/api/v1/scrub", responses((status = OK, description = "What was found", body = Object)))]
pub async fn scrub(State(gateway): App) -> Result<Json<Checked>, Problem> {
    Ok(Json(blocking(|| gateway.scrub(None))?))
}
