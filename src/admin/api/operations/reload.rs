//! Reloads the configuration, and says how that went.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::admin::api::http::{App, Json, Problem};
use crate::gateway::blocking;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ReloadView {
    pub partners: usize,
    /// Each with its file and line.
    pub warnings: Vec<String>,
    /// The keys whose new values take effect only with a restart.
    pub awaiting_restart: Vec<String>,
}

/// Read the config, the profiles and their keys again
///
/// It does what SIGHUP does, on the node that answers. If anything is broken, nothing changes, and a 422 has a line for
/// each problem.
#[utoipa::path(post, path = "/api/v1/reload", responses((status = OK, description = "It is in force", body = ReloadView)))]
pub async fn reload(State(gateway): App) -> Result<Json<ReloadView>, Problem> {
    let reloaded = blocking(|| gateway.reload_config());
    let reloaded = reloaded.map_err(|problems| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, problems))?;
    Ok(Json(ReloadView {
        partners: reloaded.site.partners.len(),
        warnings: reloaded.site.warnings.iter().map(ToString::to_string).collect(),
        awaiting_restart: reloaded.awaiting_restart.into_iter().map(str::to_owned).collect(),
    }))
}
