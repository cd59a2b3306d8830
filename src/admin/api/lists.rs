//! Named lists of accounts: make one, request its history, watch it fill, and add it up. `export` gives its workbook.

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use formats::import::RequestDefaults;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{Id, NamedList, PartnerId};
use usage::request::History;
use utoipa::{IntoParams, ToSchema};

use crate::admin::api::http::audited::AuditDetail;
use crate::admin::api::http::selection::page_size;
use crate::admin::api::http::upload::upload;
use crate::admin::api::http::{App, Json, Path, Problem, Query};
use crate::gateway::{ListError, ListedAccount, PortfolioPart, blocking};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ListView {
    pub id: Id,
    pub name: String,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    /// Each commodity of an account counts once.
    pub accounts: u64,
    pub warnings: Vec<String>,
    /// When its history was requested.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub requested: Option<Timestamp>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ListProgress {
    pub list: ListView,
    pub accounts: Vec<ListedAccount>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Portfolio {
    pub list: ListView,
    /// One for each commodity and unit.
    pub parts: Vec<PortfolioPart>,
}

impl From<NamedList> for ListView {
    fn from(NamedList { id, name, created, accounts, warnings, requested }: NamedList) -> Self {
        Self { id, name, created, accounts, warnings, requested }
    }
}

impl From<ListError> for Problem {
    fn from(error: ListError) -> Self {
        match error {
            ListError::Unknown(_) => Self::not_found(error),
            ListError::BadName => Self::bad_request(error),
            ListError::NameTaken => Self::new(StatusCode::CONFLICT, error),
            ListError::Send(error) => error.into(),
            ListError::Store(error) => error.into(),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct NewList {
    name: String,
    /// The utility of the rows that name none. A site with one utility needs none.
    partner: Option<PartnerId>,
}

/// Save a list of accounts
///
/// The body is account numbers, or what `POST partners/{partner}/requests` takes, with a further column `utility`. All
/// of it is saved or none; a 422 has a line for each problem. The same name with the same rows gives the same list.
#[utoipa::path(
    post,
    path = "/api/v1/lists",
    params(
        NewList,
        ("commodity" = Option<String>, Query, description = "For rows that have none: `electric` or `gas`"),
        ("kind" = Option<History>, Query, description = "For rows that have none"),
    ),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = CREATED, description = "It is on disk, and nothing is requested yet", body = ListView)),
)]
pub async fn create(
    State(gateway): App,
    Query(NewList { name, partner }): Query<NewList>,
    Query(defaults): Query<RequestDefaults>,
    body: Body,
) -> Result<(StatusCode, Extension<AuditDetail>, Json<ListView>), Problem> {
    let content = upload(&gateway, body).await?;
    let list = blocking(|| gateway.add_list(&name, partner.as_ref(), content, defaults))?;
    let detail = AuditDetail(format!("list={} accounts={}", list.id, list.accounts));
    Ok((StatusCode::CREATED, Extension(detail), Json(list.into())))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The last id of the page before.
    before: Option<Id>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
}

/// The lists, newest first
#[utoipa::path(get, path = "/api/v1/lists", params(Paging), responses((status = OK, body = Vec<ListView>)))]
pub async fn list(
    State(gateway): App,
    Query(Paging { before, limit }): Query<Paging>,
) -> Result<Json<Vec<ListView>>, Problem> {
    let limit = page_size(limit)?;
    Ok(Json(blocking(|| gateway.store.lists(before, limit))?.into_iter().map(ListView::from).collect()))
}

/// A list, with the state of each account
#[utoipa::path(get, path = "/api/v1/lists/{id}", params(("id" = Id, Path)), responses((status = OK, body = ListProgress)))]
pub async fn show(State(gateway): App, Path(id): Path<Id>) -> Result<Json<ListProgress>, Problem> {
    blocking(|| {
        let list = gateway.named_list(id)?;
        Ok(Json(ListProgress { accounts: gateway.list_progress(&list)?, list: list.into() }))
    })
}

/// Request the history of a list's accounts
///
/// It is requested once, so the call can be repeated.
#[utoipa::path(post, path = "/api/v1/lists/{id}/request", params(("id" = Id, Path)), responses((status = OK, body = ListView)))]
pub async fn request(State(gateway): App, Path(id): Path<Id>) -> Result<Json<ListView>, Problem> {
    Ok(Json(blocking(|| gateway.request_list(id))?.into()))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Filling {
    /// Estimate the hours that an account lacks, for the load and its peak.
    fill: Option<bool>,
}

/// A list's accounts added up
#[utoipa::path(get, path = "/api/v1/lists/{id}/portfolio", params(("id" = Id, Path), Filling), responses((status = OK, body = Portfolio)))]
pub async fn portfolio(
    State(gateway): App,
    Path(id): Path<Id>,
    Query(Filling { fill }): Query<Filling>,
) -> Result<Json<Portfolio>, Problem> {
    blocking(|| {
        let list = gateway.named_list(id)?;
        Ok(Json(Portfolio { parts: gateway.portfolio(&list, fill == Some(true))?, list: list.into() }))
    })
}

/// Delete a list
///
/// Its requests and its accounts' usage stay.
#[utoipa::path(post, path = "/api/v1/lists/{id}/delete", params(("id" = Id, Path)), responses((status = OK, body = ListView)))]
pub async fn delete(State(gateway): App, Path(id): Path<Id>) -> Result<Json<ListView>, Problem> {
    Ok(Json(blocking(|| gateway.store.delete_list(id))?.ok_or(ListError::Unknown(id))?.into()))
}
