//! What the buttons do. Each calls the API's own route, as the command line does, so it is checked and audited there.

use axum::Extension;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::Request;
use axum::response::{IntoResponse, Redirect, Response};
use common::Choice;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use store::audit::{Action, Channel};
use store::{DocumentId, Id, PartnerId, Queue};

use super::visit::{Visit, address_of};
use crate::admin::api;
use crate::admin::api::http::{Path, Problem};
use crate::admin::api::inbound::documents::Replayed;
use crate::admin::partners::trial::Trial;

type Acted = Result<Response, Problem>;

/// What the next page says.
pub(super) fn confirmation(action: Action) -> Option<&'static str> {
    Some(match action {
        Action::Retry => "The stuck documents will be retried now.",
        Action::Replay => "The replay has started.",
        Action::Resend => "The message is in the outbox again.",
        Action::Cancel => "The message will not be sent.",
        Action::Request => "The request is on its way.",
        Action::Send => "The file is on its way.",
        Action::Accept | Action::Reject => "The response is on its way.",
        Action::Reload => "The config and the profiles are reloaded.",
        Action::Dismiss => "Dismissed. It will be listed again if it happens again.",
        _ => return None,
    })
}

async fn call(visit: &Visit, route: &str, body: Value) -> Acted {
    post(visit, route, None, body.to_string().into()).await
}

pub(super) async fn post(visit: &Visit, route: &str, media_type: Option<String>, body: Bytes) -> Acted {
    // A form that is sent twice, as by a double click, makes one request.
    let form = format!("{:?} {route} ", visit.fields.text("made"));
    let once = blake3::Hasher::new().update(form.as_bytes()).update(&body).finalize();
    let request = Request::post(format!("/api/v1/{route}")).header("idempotency-key", once.to_string());
    let request = request.header("content-type", media_type.as_deref().unwrap_or("application/octet-stream"));
    let request = request.extension(visit.caller.clone()).extension(Channel::Console).extension(visit.peer.clone());
    let request = request.body(Body::from(body)).map_err(anyhow::Error::from)?;
    let api: axum::Router = api::router(&visit.gateway).with_state(visit.gateway.clone());
    let Ok(response) = TowerToHyperService::new(api).call(request).await;
    Ok(response)
}

/// The body of an answer that is no problem.
pub(super) async fn answer<T: DeserializeOwned>(response: Response) -> Result<T, Problem> {
    if let Some(detail) = Problem::detail_of(&response) {
        return Err(Problem::new(response.status(), detail));
    }
    let body = to_bytes(response.into_body(), usize::MAX).await.map_err(anyhow::Error::from)?;
    Ok(serde_json::from_slice(&body).map_err(anyhow::Error::from)?)
}

/// Goes on by GET, so that reloading repeats nothing: to the page that the form names, or else to this one.
pub(super) fn done(visit: &Visit, action: Action, page: &str) -> Response {
    let page = if visit.fields.text("back").is_some() { visit.fields.own_path("back") } else { page };
    Redirect::to(&format!("{page}?done={}", action.name())).into_response()
}

pub(super) async fn act(visit: &Visit, action: Action, route: &str, body: Value, page: &str) -> Acted {
    let response = call(visit, route, body).await?;
    Ok(if response.status().is_success() { done(visit, action, page) } else { response })
}

pub(super) async fn retry(
    Extension(visit): Extension<Visit>,
    Path((partner, queue)): Path<(PartnerId, Queue)>,
) -> Acted {
    let (queue_id, id) = (format!("queues/{partner}/{queue}"), visit.fields.get::<DocumentId>("id")?);
    act(&visit, Action::Retry, &format!("{queue_id}/retry"), json!({"ids": id.map(|id| [id])}), &format!("/{queue_id}"))
        .await
}

pub(super) async fn resend(Extension(visit): Extension<Visit>, Path(id): Path<Id>) -> Acted {
    act(&visit, Action::Resend, &format!("messages/{id}/resend"), json!({}), &format!("/messages/{id}")).await
}

pub(super) async fn cancel(Extension(visit): Extension<Visit>, Path(id): Path<Id>) -> Acted {
    act(&visit, Action::Cancel, &format!("messages/{id}/cancel"), json!({}), &format!("/messages/{id}")).await
}

pub(super) async fn replay(Extension(visit): Extension<Visit>, Path(id): Path<DocumentId>) -> Acted {
    let Replayed { file, .. } = answer(call(&visit, &format!("documents/{id}/replay"), json!({})).await?).await?;
    Ok(done(&visit, Action::Replay, &file.map_or_else(|| format!("/documents/{id}"), |file| format!("/files/{file}"))))
}

pub(super) async fn reload(Extension(visit): Extension<Visit>) -> Acted {
    act(&visit, Action::Reload, "reload", json!({}), "/").await
}

/// Only what the page showed is dismissed.
pub(super) async fn dismiss(Extension(visit): Extension<Visit>) -> Acted {
    let as_of = visit.fields.get("made")?.and_then(|made| Timestamp::from_microsecond(made).ok());
    let body = json!({"key": visit.fields.text("concern"), "as_of": as_of});
    act(&visit, Action::Dismiss, "attention/dismiss", body, "/").await
}

pub(super) async fn test(visit: &Visit, partner: &PartnerId) -> Result<Trial, Problem> {
    answer(call(visit, &format!("partners/{partner}/test"), json!({})).await?).await
}

pub(super) async fn request(Extension(visit): Extension<Visit>) -> Acted {
    let partner: PartnerId = visit.fields.get("partner")?.ok_or_else(|| Problem::bad_request("choose a utility"))?;
    let accounts = visit.fields.text("account").filter(|text| text.contains(|c: char| c.is_ascii_digit()));
    let accounts = accounts.ok_or_else(|| Problem::bad_request("give one or more account numbers"))?;
    let query = visit.fields.chosen(["commodity", "kind"]).into_iter().chain([("name", "console")]);
    let route = address_of(&format!("partners/{partner}/requests"), query);
    let response = post(&visit, &route, None, accounts.to_owned().into()).await?;
    Ok(if response.status().is_success() { done(&visit, Action::Request, "/requests") } else { response })
}

pub(super) async fn accept(Extension(visit): Extension<Visit>, Path(id): Path<Id>) -> Acted {
    act(&visit, Action::Accept, "requests/accept", json!({"ids": [id]}), &format!("/requests/{id}")).await
}

pub(super) async fn reject(Extension(visit): Extension<Visit>, Path(id): Path<Id>) -> Acted {
    let reasons = Vec::from_iter(visit.fields.text("reason"));
    let body = json!({"ids": [id], "reasons": reasons, "text": visit.fields.text("text")});
    act(&visit, Action::Reject, "requests/reject", body, &format!("/requests/{id}")).await
}
