//! The API's errors, as RFC 9457 describes them.

use std::fmt::Display;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use store::PartnerId;
use utoipa::ToSchema;

use crate::gateway::SendError;

pub const MEDIA_TYPE: &str = "application/problem+json";

#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub struct ProblemBody {
    title: &'static str,
    status: u16,
    /// The cause, in words.
    detail: String,
}

#[derive(Clone)]
pub struct Problem {
    status: StatusCode,
    detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Display) -> Self {
        Self { status, detail: format!("{detail:#}") }
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// For a layer that notes a problem, or shows it in another form.
    pub fn detail_of(response: &Response) -> Option<&str> {
        response.extensions().get::<Self>().map(|problem| problem.detail.as_str())
    }

    pub fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub fn no_partner(partner: &PartnerId) -> Self {
        Self::not_found(format!("there is no partner {partner}"))
    }

    pub fn bad_request(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

impl From<SendError> for Problem {
    fn from(error: SendError) -> Self {
        let status = match error {
            SendError::NoPartner(_) | SendError::NoRequest(_) => StatusCode::NOT_FOUND,
            SendError::Refused(_) | SendError::KeyReused(_) => StatusCode::UNPROCESSABLE_ENTITY,
            SendError::Profile(..) | SendError::Settled(..) => StatusCode::CONFLICT,
            SendError::Store(_) | SendError::Io(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        tracing::error!(error = format!("{error:#}"), "a request failed");
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self { status, detail } = self.clone();
        let body =
            ProblemBody { title: status.canonical_reason().unwrap_or_default(), status: status.as_u16(), detail };
        let challenge = (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        let media_type = [(header::CONTENT_TYPE, MEDIA_TYPE)];
        (status, media_type, challenge, axum::Extension(self), axum::Json(body)).into_response()
    }
}
