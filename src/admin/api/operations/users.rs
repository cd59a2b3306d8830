//! Who has access. No route adds a user: a token that could make another would outlive its own expiry.

use axum::extract::State;
use jiff::Timestamp;
use serde::Serialize;
use utoipa::ToSchema;

use crate::admin::api::http::{App, Json};
use crate::config::Site;
use crate::config::admin::{User, UserRole};

#[derive(Serialize, ToSchema)]
pub struct UserView {
    pub name: String,
    /// `monitor`, `analyst` or `operator`.
    #[schema(value_type = String)]
    pub role: UserRole,
    /// Without one, the user comes only by single sign-on.
    pub has_token: bool,
    /// The first moment at which the user is refused.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub expires: Option<Timestamp>,
    pub expired: bool,
}

pub fn of(site: &Site) -> Vec<UserView> {
    let view = |user: &User| UserView {
        name: user.name.clone(),
        role: user.role,
        has_token: user.token.is_some(),
        expires: user.expires,
        expired: user.has_expired(Timestamp::now()),
    };
    site.settings.admin.iter().flat_map(|admin| &admin.users).map(view).collect()
}

/// The users and their roles
#[utoipa::path(get, path = "/api/v1/users", responses((status = OK, description = "The users", body = Vec<UserView>)))]
pub async fn list(State(gateway): App) -> Json<Vec<UserView>> {
    Json(of(&gateway.site()))
}
