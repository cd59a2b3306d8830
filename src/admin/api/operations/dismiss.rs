//! Taking something off the list of what needs attention, once a person has dealt with it.

use axum::extract::State;
use axum::http::StatusCode;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::Dismissal;
use utoipa::ToSchema;

use crate::admin::api::http::{App, Json, Problem};
use crate::admin::attention::{self, Scope};
use crate::gateway::blocking;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DismissRequest {
    /// The `key` of an entry of `attention` in the status.
    pub key: String,
    /// When you read the status. What has happened since stays listed. Defaults to now.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub as_of: Option<Timestamp>,
}

/// Dismiss something that needs attention
///
/// No file, message or request changes. It is listed again as soon as the same thing happens again.
#[utoipa::path(post, path = "/api/v1/attention/dismiss", request_body = DismissRequest,
    responses((status = NO_CONTENT, description = "It is dismissed")))]
pub async fn dismiss(
    State(gateway): App,
    Json(DismissRequest { key, as_of }): Json<DismissRequest>,
) -> Result<StatusCode, Problem> {
    let now = Timestamp::now();
    let listed = blocking(|| attention::list(&gateway, Scope::Everything, now))?.into_iter().find(|it| it.key == key);
    let concern =
        listed.ok_or_else(|| Problem::not_found(format!("nothing with the key {key:?} needs attention now")))?;
    if !attention::can_be_dismissed(&concern) {
        return Err(Problem::new(StatusCode::CONFLICT, format!("{key} stays listed until its cause is fixed")));
    }
    let dismissal = Dismissal { key, at: as_of.unwrap_or(now).min(now), latest: concern.latest };
    blocking(|| gateway.store.dismiss(&dismissal))?;
    Ok(StatusCode::NO_CONTENT)
}
