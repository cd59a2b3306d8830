//! The listener: `POST /naesb`. Every form that arrives whole gets a receipt, with HTTP 200 unless the fault is ours.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Router};
use store::Spool;

use super::receive::Request;
use super::storage_fault;
use crate::config::Site;
use crate::gateway::{Gateway, blocking};
use crate::transport::http::{self, Denied, Peer, Share};
use crate::transport::rejection_quota::RejectionQuota;

pub const ROUTE: &str = "/naesb";

/// Does nothing without a `[naesb]` listener.
pub async fn start(gateway: &Arc<Gateway>) -> anyhow::Result<()> {
    let site = gateway.site();
    let Some(server) = &site.settings.naesb else { return Ok(()) };
    let (listener, current) = (http::Listener::bind("naesb", &server.listener).await?, gateway.clone());
    let current = move || Some(current.site().settings.naesb.as_ref()?.listener.clone());
    let routes = post(receive).get(async || "This is a NAESB EDM endpoint. POST a form to it.\n");
    let router = Router::new().route(ROUTE, routes).with_state((gateway.clone(), Arc::default()));
    gateway.tasks.spawn(listener.serve(router, current, gateway.stopping.clone()));
    Ok(())
}

/// A request in a form that can go to another thread.
struct Posted {
    gateway: Arc<Gateway>,
    site: Arc<Site>,
    quota: Arc<RejectionQuota>,
    share: Option<Share>,
    peer: Peer,
    headers: HeaderMap,
}

impl Posted {
    fn request(&self) -> Option<Request<'_>> {
        let Self { gateway, site, quota, share, peer, headers } = self;
        let (server, keys) = site.settings.naesb.as_ref().zip(site.settings.pgp.as_ref())?;
        Some(Request { gateway, site, server, keys, quota, share: share.as_ref(), peer, headers })
    }
}

async fn receive(
    State((gateway, quota)): State<(Arc<Gateway>, Arc<RejectionQuota>)>,
    Extension(peer): Extension<Peer>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let site = gateway.site();
    if site.settings.naesb.is_none() || site.settings.pgp.is_none() {
        return StatusCode::NOT_FOUND.into_response();
    }
    if let Some(denied) = denied_by_all(&site, &peer, &headers) {
        tracing::warn!(address = %peer.address, "NAESB request refused: {denied}");
        return denied.into_response();
    }
    let mut share = (!is_proven(&site, &peer, &headers)).then(Share::for_naesb);
    let body = match http::spool_request(body, gateway.spool(), site.settings.limits.file_size, share.as_mut()).await {
        Ok(body) => body,
        Err(error) => {
            tracing::warn!(address = %peer.address, "NAESB request refused: {error}");
            return error.into_response();
        }
    };
    let posted = Arc::new(Posted { gateway, site, quota, share, peer, headers });
    let Some(request) = posted.request() else { return StatusCode::NOT_FOUND.into_response() };
    let moved = posted.clone();
    let open = move |body: &mut Spool| moved.request()?.open_quickly(body);
    let answer = match http::accept_quickly(request.gateway, request.share.is_none(), body, open).await {
        Ok((accepted, opened)) => Ok(request.confirm(accepted.map_err(storage_fault), opened)),
        Err(body) => {
            if let Some(share) = request.share {
                share.take_turn(body.size()).await;
            }
            blocking(|| request.answer(body))
        }
    };
    match answer {
        Ok((status, receipt)) => (status, [(header::CONTENT_TYPE, receipt.content_type)], receipt.body).into_response(),
        Err(denied) => denied.into_response(),
    }
}

/// Whether the request has some partner's login or client certificate.
fn is_proven(site: &Site, peer: &Peer, headers: &HeaderMap) -> bool {
    let mut admissions = site.partners.values().filter_map(|partner| Some(&partner.naesb.as_ref()?.admission));
    admissions.any(|admission| admission.proves_sender() && http::admit(admission, peer, headers).is_ok())
}

/// The sender is named only inside the body. But a request that no profile would admit need not be read at all, and a
/// client that sends its login only when challenged is spared sending its file twice.
fn denied_by_all(site: &Site, peer: &Peer, headers: &HeaderMap) -> Option<Denied> {
    let mut first = None;
    for profile in site.partners.values().filter_map(|partner| partner.naesb.as_ref()) {
        first = first.or(Some(http::admit(&profile.admission, peer, headers).err()?));
    }
    first
}
