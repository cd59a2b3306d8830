//! `POST /as2`: finds the partner, checks its login and spools the request for `receive`.
//!
//! Nothing of a stranger's is stored. It learns no more than a partner with a wrong signature does; the log, and the
//! status of the partner that was probably meant, get the cause.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Context;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use jiff::Timestamp;
use protocols::as2::compose::Signer;
use protocols::as2::mdn::{Mdn, Request};
use protocols::as2::wire::Parties;
use protocols::as2::{Digest, SignatureScheme};
use protocols::mime::{self, Headers};
use store::{PartnerId, Spool};

use super::answering::Answering;
use super::headers::archivable;
use super::link::Link;
use super::receive::{Incoming, PROBLEM_TOPIC, mdn_response};
use crate::config::as2::As2;
use crate::config::{Partner, Site};
use crate::gateway::{Gateway, blocking};
use crate::transport::http::{self, BodyError, Peer, Share};
use crate::transport::rejection_quota::RejectionQuota;

/// How much of a refused request is read, so that its sender sees our answer and not a broken connection.
const MAX_DISCARDED: u64 = 16 << 20;
/// The longest line of a header (RFC 5322).
const MAX_MESSAGE_ID: usize = 998;
const MAX_AS2_ID: usize = 128;

struct Shared {
    gateway: Arc<Gateway>,
    answering: Answering,
    quota: RejectionQuota,
}

/// A request of a known partner, in a form that can go to another thread.
struct Posted {
    shared: Arc<Shared>,
    site: Arc<Site>,
    partner: PartnerId,
    from: String,
    to: String,
    headers: Headers,
    request: Option<Request>,
    share: Option<Share>,
    now: Timestamp,
}

impl Posted {
    fn incoming(&self) -> Option<Incoming<'_>> {
        let (Shared { gateway, quota, .. }, partner) = (&*self.shared, &**self.site.partner(self.partner.as_str())?);
        let (link, parties) = (Link::new(&self.site, partner).ok()?, Parties { from: &self.from, to: &self.to });
        let (share, headers) = (self.share.as_ref(), &self.headers);
        Some(Incoming { gateway, quota, share, partner, link, parties, headers, now: self.now })
    }

    async fn answer(self: &Arc<Self>, whole: Spool) -> anyhow::Result<Response> {
        let (incoming, request) = (self.incoming().context("the profile has no [as2]")?, self.request.as_ref());
        let posted = self.clone();
        let open = move |whole: &mut Spool| posted.incoming()?.open_quickly(whole, posted.request.as_ref());
        match http::accept_quickly(incoming.gateway, self.share.is_none(), whole, open).await {
            Ok((accepted, reply)) => incoming.confirm(accepted?, reply, request),
            Err(whole) => {
                if let Some(share) = &self.share {
                    share.take_turn(whole.size()).await;
                }
                blocking(|| incoming.answer(whole, request))
            }
        }
    }
}

pub(super) fn router(gateway: Arc<Gateway>, answering: Answering) -> Router {
    let greet = async || "This is an AS2 endpoint. Send messages and asynchronous MDNs here with POST.\n";
    Router::new()
        .route("/as2", get(greet).post(post))
        .route("/as2/", get(greet).post(post))
        .with_state(Arc::new(Shared { gateway, answering, quota: RejectionQuota::default() }))
}

async fn post(
    State(shared): State<Arc<Shared>>,
    Extension(peer): Extension<Peer>,
    http_headers: HeaderMap,
    body: Body,
) -> Response {
    let Shared { gateway, answering, quota } = &*shared;
    let (site, headers, address) = (gateway.site(), archivable(&http_headers), peer.address);
    let id = |name| headers.get(name).map(mime::unquoted).filter(|id| (1..=MAX_AS2_ID).contains(&id.len()));
    let fits = headers.get("Message-ID").is_none_or(|id| id.len() <= MAX_MESSAGE_ID);
    let (Some(from), Some(to), true, Some(ours)) = (id("AS2-From"), id("AS2-To"), fits, &site.settings.as2) else {
        let rule =
            "An AS2 request needs AS2-From and AS2-To of 1 to 128 characters, and a Message-ID of at most 998.\n";
        tracing::warn!(%address, "refused a request that is not AS2: {}", rule.trim_end());
        return reject_unread(&http_headers, body, (StatusCode::BAD_REQUEST, rule)).await;
    };
    let parties = Parties { from: &from, to: &to };
    let note = |partner: &Partner, kind, problem: &str| {
        blocking(|| quota.note_problem(gateway, &partner.id, PROBLEM_TOPIC, kind, problem));
    };
    let Some((partner, link)) = partners(&site).find(|(_, link)| link.profile.id == from) else {
        let (cause, meant) = diagnose_stranger(&site, parties);
        match meant {
            Some((partner, kind)) => note(partner, kind, &cause),
            None => tracing::warn!(%address, cause, "refused an AS2 message"),
        }
        return reject_unread(&http_headers, body, answer_stranger(ours, &headers, parties)).await;
    };
    if let Err(denied) = http::admit(&link.profile.admission, &peer, &http_headers) {
        note(partner, "login", &format!("refused {}: {denied}", address.ip()));
        return reject_unread(&http_headers, body, denied).await;
    }

    let limit = site.settings.limits.file_size;
    let mut share = (!link.profile.admission.proves_sender()).then(Share::for_as2);
    let head = headers.to_bytes();
    let mut spool = gateway.spool_up_to(limit.saturating_add(head.len() as u64));
    let spooled = match spool.write_all(&head) {
        Ok(()) => http::spool_request(body, spool, limit, share.as_mut()).await,
        Err(error) => Err(BodyError::Storage(error)),
    };
    let spool = match spooled {
        Ok(spool) => spool,
        Err(error) => {
            note(partner, "body", &error.to_string());
            return error.into_response();
        }
    };
    let (request, now, partner) = (Request::of(&headers), Timestamp::now(), partner.id.clone());
    let posted = Arc::new(Posted { shared: shared.clone(), site, partner, from, to, headers, request, share, now });
    let unanswered = posted.request.as_ref().and_then(|request| request.url.as_ref());
    let unanswered = unanswered.and(posted.incoming()).map(|incoming| answering.begin(incoming.short_id()));
    match posted.answer(spool).await {
        Ok(response) => (Extension(unanswered), response).into_response(),
        Err(error) => {
            tracing::error!(partner = %posted.partner, error = format!("{error:#}"), "could not accept an AS2 message");
            (StatusCode::SERVICE_UNAVAILABLE, "Nothing was stored. Try again later.\n").into_response()
        }
    }
}

fn partners(site: &Site) -> impl Iterator<Item = (&Partner, Link<'_>)> {
    let ours = site.settings.as2.as_ref();
    site.partners
        .values()
        .filter_map(move |partner| Some((&**partner, Link { ours: ours?, profile: partner.as2.as_ref()? })))
}

async fn reject_unread(headers: &HeaderMap, body: Body, answer: impl IntoResponse) -> Response {
    if !headers.contains_key(header::EXPECT) {
        // The answer is the same whether or not the body came.
        let _ = http::spool(body, io::sink(), MAX_DISCARDED).await;
    }
    answer.into_response()
}

/// Why no profile has this sender's id, and the partner that was probably meant with the kind of mistake.
fn diagnose_stranger<'a>(
    site: &'a Site,
    Parties { from, to }: Parties,
) -> (String, Option<(&'a Partner, &'static str)>) {
    for (partner, Link { ours, profile }) in partners(site) {
        let (theirs, our_id) = (&profile.id, profile.our_id(ours));
        if from.eq_ignore_ascii_case(our_id) && to.eq_ignore_ascii_case(theirs) {
            let fix = format!("Ask the partner to send from {theirs:?} to {our_id:?}");
            return (
                format!("the AS2 ids are swapped: a message came from {from:?} to {to:?}. {fix}"),
                Some((partner, "swapped")),
            );
        }
        if from.trim().eq_ignore_ascii_case(theirs.trim()) {
            let cause = format!("a message came from {from:?}, but the profile's AS2 id is {theirs:?}");
            let fix = "Ask the partner to correct it, or change `id` under [as2] in the profile";
            return (
                format!("{cause}: they differ in letter case or spaces, which count. {fix}"),
                Some((partner, "misspelled")),
            );
        }
    }
    (format!("no profile has the AS2 id {from:?}. If this is a partner, add it with `meterpost partner add`"), None)
}

fn answer_stranger(ours: &As2, headers: &Headers, Parties { from, to }: Parties) -> Response {
    let mdn = Request::of(headers).filter(|request| request.url.is_none()).and_then(|request| {
        let (digest, now) = (Digest::Sha256.into(), Timestamp::now());
        let signer = Signer { key: &ours.keys[0], digest, scheme: SignatureScheme::Pkcs1, now };
        let (parties, outcome) = (Parties { from: to, to: from }, Err("processed/error: authentication-failed"));
        let mdn = Mdn { request: &request, parties, original_id: headers.get("Message-ID"), outcome };
        mdn.write(signer).and_then(mdn_response).ok()
    });
    mdn.unwrap_or_else(|| (StatusCode::FORBIDDEN, "processed/error: authentication-failed\n").into_response())
}
