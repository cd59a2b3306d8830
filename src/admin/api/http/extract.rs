//! axum's extractors under their own names, with a `Problem` for each refusal.

use std::sync::Arc;

use axum::extract::{self, FromRequest, FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::problem::Problem;
use crate::gateway::Gateway;

pub type App = State<Arc<Gateway>>;

/// A path whose parts cannot be read names nothing, so the answer is 404.
pub struct Path<T>(pub T);

pub struct Query<T>(pub T);

/// A body is read as JSON whatever its `Content-Type`, since `curl -d` calls everything a form.
pub struct Json<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let read = extract::Path::from_request_parts(parts, state).await;
        read.map(|extract::Path(value)| Self(value)).map_err(|refusal| Problem::not_found(refusal.body_text()))
    }
}

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let read = extract::Query::try_from_uri(&parts.uri);
        read.map(|extract::Query(value)| Self(value)).map_err(|refusal| Problem::bad_request(refusal.body_text()))
    }
}

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Json<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let body = bytes::Bytes::from_request(request, state).await;
        let body = body.map_err(|refusal| Problem::new(refusal.status(), refusal.body_text()))?;
        let read = axum::Json::from_bytes(&body);
        read.map(|axum::Json(value)| Self(value)).map_err(|refusal| Problem::bad_request(refusal.body_text()))
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        axum::Json(self.0).into_response()
    }
}
