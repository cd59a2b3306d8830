//! Moving a partner's history to its profile's new name.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use store::{PartnerId, Rename};
use utoipa::ToSchema;

use crate::admin::api::http::{App, Json, Path, Problem};
use crate::config::Site;
use crate::gateway::blocking;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RenameRequest {
    /// The new id. The profile's file must already have this name.
    to: PartnerId,
}

/// Give a partner a new id
///
/// Its queues, duplicates and control numbers follow. The daemon finishes its transfers and starts again to move them.
#[utoipa::path(post, path = "/api/v1/partners/{partner}/rename", params(("partner" = PartnerId, Path)),
    request_body = RenameRequest, responses((status = ACCEPTED, description = "The status lists the new id once it is done")))]
pub async fn rename(
    State(gateway): App,
    Path(old): Path<PartnerId>,
    Json(RenameRequest { to }): Json<RenameRequest>,
) -> Result<StatusCode, Problem> {
    // An id reaches the store's keys and a folder's name.
    let old = old.as_str().parse().map_err(Problem::bad_request)?;
    let conflict = |cause: &dyn std::fmt::Display| Problem::new(StatusCode::CONFLICT, cause);
    let site = blocking(|| Site::load(&gateway.site().file)).map_err(|problems| conflict(&problems))?;
    match blocking(|| gateway.rename_partner(&Rename { old, new: to }, &site)) {
        Ok(()) => Ok(StatusCode::ACCEPTED),
        Err(error @ store::Error::Refused(_)) => Err(conflict(&error)),
        Err(error) => Err(error.into()),
    }
}
