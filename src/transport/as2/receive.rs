//! Answers one spooled request from a known partner: a message, or the asynchronous MDN of one that we sent.
//!
//! No answer is given before what it confirms is on disk, together with the MDN itself. A message that fails is kept
//! whole in `rejected` with its diagnosis, and leaves no mark that would make its retry a repeat. An error means that
//! nothing was stored.
//!
//! An asynchronous MDN takes a place in the outbox and carries our login, so a sender must prove itself to get one.

use std::cell::{Cell, OnceCell};
use std::io::{self, Cursor};
use std::sync::Mutex;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use common::Choice;
use jiff::Timestamp;
use protocols::as2::Limits;
use protocols::as2::failure::Failure;
use protocols::as2::mdn::{Mdn, Report, Request};
use protocols::as2::mic::Mic;
use protocols::as2::open::{Opened, Policy, open};
use protocols::as2::wire::{Parties, bare_id, clipped, read_head, skip_head};
use protocols::mime::Headers;
use store::{
    Accepted, Arrival, Facts, MessageKind, MessageState, NewMessage, Payload, Proof, Refusal, Repeat, Route,
    Settlement, Spool, Via, Wrapper,
};

use super::headers::header_map;
use super::label;
use super::link::Link;
use super::send::{keep, verify};
use crate::config::Partner;
use crate::gateway::{Gateway, blocking};
use crate::transport::http::{QUICK_LIMIT, Share};
use crate::transport::outcome;
use crate::transport::rejection_quota::{self, RejectionQuota};

/// The topics under which problems are recorded.
pub(super) const PROBLEM_TOPIC: &str = "as2 requests";
const MDN_ADDRESS: &str = "as2 MDN address";
const MDN_REFUSED: &str = "as2 MDNs";

/// Each attachment may hold 256 KiB of memory before any signature is checked, so messages with more take turns.
const FEW_ATTACHMENTS: usize = 8;
static MANY_ATTACHMENTS: Mutex<()> = Mutex::new(());

pub(super) struct Incoming<'a> {
    pub(super) gateway: &'a Gateway,
    pub(super) quota: &'a RejectionQuota,
    /// `None` if a login or a client certificate proves the sender.
    pub(super) share: Option<&'a Share>,
    pub(super) partner: &'a Partner,
    pub(super) link: Link<'a>,
    pub(super) parties: Parties<'a>,
    pub(super) headers: &'a Headers,
    pub(super) now: Timestamp,
}

/// What a message is answered with, once it is stored.
pub(super) struct Reply {
    mdn: Option<Vec<u8>>,
    /// The facts of an MDN that goes out on its own.
    owed_at: Option<Facts>,
}

impl Incoming<'_> {
    /// Takes `whole` if it is a sound message with a few small files. See `http::accept_quickly`.
    pub(super) fn open_quickly(&self, whole: &mut Spool, request: Option<&Request>) -> Option<(Arrival, Reply)> {
        if self.parties.to != self.link.profile.our_id(self.link.ours) || request.is_some_and(|it| it.unmet.is_some()) {
            return None;
        }
        let policy = self.link.policy(request, self.now);
        let (file_size, attachments) =
            (policy.limits.file_size.min(QUICK_LIMIT), policy.limits.attachments.min(FEW_ATTACHMENTS));
        let policy = Policy { limits: Limits { file_size, attachments, ..policy.limits }, ..policy };
        let mut body = whole.reader().ok()?;
        skip_head(&mut body).ok()?;
        let opened = open(self.headers, &mut body, &policy, &|| self.gateway.spool_up_to(file_size)).ok()?;
        let opened = opened.ok().filter(|opened| !opened.facts.is_report)?;
        let is_proven = self.share.is_none() || opened.facts.signer.is_some();
        self.prepare(opened, whole, request, is_proven).ok()
    }

    /// `whole` holds the request's headers and body.
    pub(super) fn answer(&self, mut whole: Spool, request: Option<&Request>) -> anyhow::Result<Response> {
        let our_id = self.link.profile.our_id(self.link.ours);
        let (attachments, turn) = (Cell::new(0), OnceCell::new());
        let new_spool = || {
            if attachments.replace(attachments.get() + 1) >= FEW_ATTACHMENTS {
                turn.get_or_init(|| MANY_ATTACHMENTS.lock());
            }
            self.gateway.spool()
        };
        let opened = if self.parties.to != our_id {
            Err(Failure::NotOurId { given: self.parties.to.to_owned(), ours: our_id.to_owned() })
        } else if let Some(unmet) = request.and_then(|request| request.unmet.clone()) {
            Err(unmet)
        } else {
            let mut body = whole.reader()?;
            skip_head(&mut body)?;
            let policy = self.link.policy(request, self.now);
            whole.while_syncing(|| open(self.headers, &mut body, &policy, &new_spool))?
        };
        let is_proven = self.share.is_none()
            || match &opened {
                Ok(opened) => opened.facts.signer.is_some(),
                Err(failure) => request.is_some_and(|it| it.url.is_some()) && self.is_signed(failure, &mut whole)?,
            };
        self.share.inspect(|share| share.end_turn());
        match opened {
            Ok(opened) if opened.facts.is_report => self.take_mdn(opened, whole),
            Ok(opened) => {
                let (arrival, reply) = self.prepare(opened, &mut whole, request, is_proven)?;
                self.confirm(self.gateway.accept(arrival)?, reply, request)
            }
            Err(failure) => self.refuse(&failure, whole, request, is_proven),
        }
    }

    /// Whether the partner signed a message that was refused before its signature could count.
    fn is_signed(&self, failure: &Failure, whole: &mut Spool) -> io::Result<bool> {
        use Failure::{Expired, MdnDigest, MdnOption, MdnProtocol, NotEncrypted, NotOurId};
        if !matches!(
            failure,
            Expired { .. } | NotEncrypted | NotOurId { .. } | MdnDigest(_) | MdnOption(_) | MdnProtocol(_)
        ) {
            return Ok(false);
        }
        let policy = Policy { require_encrypted: false, valid_at: None, ..self.link.policy(None, self.now) };
        let mut body = whole.reader()?;
        skip_head(&mut body)?;
        let opened = open(self.headers, &mut body, &policy, &io::sink)?;
        Ok(opened.is_ok_and(|opened| opened.facts.signer.is_some() && !opened.facts.is_report))
    }

    /// Where the MDN goes, if it is asynchronous and may go there. A profile that takes unsigned messages from anyone
    /// gets their MDNs too, but our login goes only to an address that it lists in full.
    fn mdn_url(&self, request: Option<&Request>, is_proven: bool) -> Option<String> {
        let profile = self.link.profile;
        let endpoint = profile.mdn_endpoint(request?.url.as_ref()?)?;
        let mut listed = profile.endpoint.iter().map(|own| &own.url).chain(&profile.allow_mdn_urls);
        (is_proven || endpoint.login.is_none() || listed.any(|url| *url == endpoint.url)).then(|| endpoint.url.into())
    }

    /// The Message-ID, cut to fit a stored row.
    pub(super) fn short_id(&self) -> String {
        clipped(self.message_id().unwrap_or_default())
    }

    fn message_id(&self) -> Option<&str> {
        self.headers.get("Message-ID").filter(|id| !id.is_empty())
    }

    /// Takes `whole` as evidence, unless it fails.
    fn prepare(
        &self,
        opened: Opened<Spool>,
        whole: &mut Spool,
        request: Option<&Request>,
        is_proven: bool,
    ) -> io::Result<(Arrival, Reply)> {
        let Opened { attachments, mic, facts } = opened;
        let payloads = attachments.into_iter().map(|attachment| Payload {
            name: attachment.headers.file_name().unwrap_or_else(|| self.name()),
            content: attachment.content,
        });
        let (mut arrival, mdn) =
            self.arrival(payloads.collect(), request, self.mdn_url(request, is_proven), Ok(&mic))?;
        arrival.evidence.push((label::MESSAGE, std::mem::replace(whole, self.gateway.spool())));
        arrival.wrapper = Some(Wrapper { label: label::MESSAGE, encryption: facts.session });
        let known = [
            (label::MIC, Some(mic.to_string())),
            ("signer", facts.signer.map(|signer| clipped(&signer.to_string()))),
            ("cipher", facts.cipher.map(|cipher| cipher.name().to_owned())),
            ("compression", facts.compressed.then(|| "zlib".to_owned())),
        ];
        arrival.facts.extend(known.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
        // With the MIC in the key, new content under an old Message-ID is not taken for a repeat and lost.
        let key = self.message_id().map(|id| blake3::hash(format!("{}\n{mic}", bare_id(id)).as_bytes()).to_hex());
        arrival.repeat = key.map(|key| Repeat { key: key[..32].to_owned(), reply: mdn.clone().unwrap_or_default() });

        let owed_at = arrival.owed.as_ref().map(|owed| owed.facts.clone());
        Ok((arrival, Reply { mdn, owed_at }))
    }

    /// Async code may call this.
    pub(super) fn confirm(
        &self,
        accepted: Accepted,
        reply: Reply,
        request: Option<&Request>,
    ) -> anyhow::Result<Response> {
        let Reply { mdn, owed_at } = reply;
        let mdn = match accepted {
            Accepted::New(_) => mdn,
            Accepted::Repeat { reply } => {
                let mdn = mdn.map(|fresh| if reply.is_empty() { fresh } else { reply });
                if let (Some(mdn), Some(facts)) = (&mdn, owed_at.clone()) {
                    let owed = self.owed(mdn, facts)?;
                    blocking(|| self.gateway.queue_message(owed, self.now))?;
                }
                mdn
            }
        };
        self.quota.clear_problem(self.gateway, &self.partner.id, PROBLEM_TOPIC);
        self.note_mdn_address(request, owed_at.is_some());
        Ok(mdn.filter(|_| owed_at.is_none()).map(mdn_response).transpose()?.unwrap_or_default())
    }

    fn refuse(
        &self,
        failure: &Failure,
        whole: Spool,
        request: Option<&Request>,
        is_proven: bool,
    ) -> anyhow::Result<Response> {
        let partner = &self.partner.id;
        let is_kept = self.quota.take(partner, whole.size(), self.now);
        let payload = Payload { name: self.name(), content: whole };
        let url = self.mdn_url(request, is_proven).filter(|_| is_proven);
        let (mut arrival, mdn) = self.arrival(vec![payload], request, url, Err(failure.modifier()))?;
        let reason = format!("the AS2 message {:?} was refused: {failure}", self.short_id());
        let reason = reason[..reason.floor_char_boundary(1500)].to_owned();
        let is_owed = is_kept && arrival.owed.is_some();
        if is_kept {
            self.gateway.note_problem(partner, PROBLEM_TOPIC, &reason);
            arrival.refusal = Some(Refusal { reason, replayable: false });
            self.gateway.accept(arrival)?;
        } else {
            self.quota.note_problem(
                self.gateway,
                partner,
                PROBLEM_TOPIC,
                "quota",
                format_args!("{reason}. It was not kept, because it exceeds {}", rejection_quota::RULE),
            );
        }
        Ok(match mdn {
            Some(_) if is_owed => Response::default(),
            Some(mdn) => mdn_response(mdn)?,
            // Without an MDN, the status is all that can tell the sender.
            None => (StatusCode::BAD_REQUEST, format!("{}\n", failure.modifier())).into_response(),
        })
    }

    /// An arrival with its MDN, if one was asked for. That is owed if it has a `url` to go to.
    fn arrival(
        &self,
        payloads: Vec<Payload>,
        request: Option<&Request>,
        url: Option<String>,
        outcome: Result<&Mic, &'static str>,
    ) -> io::Result<(Arrival, Option<Vec<u8>>)> {
        let mut arrival = Arrival::new(self.partner.id.clone(), Via::As2, payloads);
        arrival.facts.insert(label::MESSAGE_ID.to_owned(), self.short_id());
        let Some(request) = request else { return Ok((arrival, None)) };
        let parties = Parties { from: self.parties.to, to: self.parties.from };
        let mdn =
            Mdn { request, parties, original_id: self.message_id(), outcome }.write(self.link.signer(self.now))?;
        arrival.evidence.push((label::MDN, keep(self.gateway, &mdn)?));
        if let Some(url) = url {
            let mut facts = arrival.facts.clone();
            facts.insert(label::MDN_URL.to_owned(), url);
            arrival.owed = Some(self.owed(&mdn, facts)?);
        }
        Ok((arrival, Some(mdn)))
    }

    fn owed(&self, mdn: &[u8], facts: Facts) -> io::Result<NewMessage> {
        let (partner, content) = (self.partner.id.clone(), keep(self.gateway, mdn)?);
        Ok(NewMessage { partner, route: Route::Only(Via::As2), kind: MessageKind::Receipt, content, facts })
    }

    fn note_mdn_address(&self, request: Option<&Request>, allowed: bool) {
        let Some(url) = request.and_then(|request| request.url.as_ref()) else { return };
        if allowed {
            return self.gateway.clear_problem(&self.partner.id, MDN_ADDRESS);
        }
        let place = url::Url::parse(url).map_or_else(|_| url.clone(), |url| url.origin().ascii_serialization());
        let problem = format!(
            "a message asked for its MDN at {:?}, which the profile does not allow, so the MDN went in the HTTP answer. \
             If that address is the partner's, add it to `allow_mdn_urls` under [as2] in the profile, with its path if \
             the partner does not sign. OpenAS2, for one, takes MDNs on a second port",
            clipped(&place)
        );
        blocking(|| self.gateway.note_problem(&self.partner.id, MDN_ADDRESS, problem));
    }

    /// For what has no file name.
    fn name(&self) -> String {
        self.message_id().map_or("as2-message", bare_id).to_owned()
    }

    fn take_mdn(&self, opened: Opened<Spool>, whole: Spool) -> anyhow::Result<Response> {
        let (gateway, partner) = (self.gateway, &self.partner.id);
        let kind = if opened.facts.signer.is_some() { "signed" } else { "unsigned" };
        let refused = |problem: String| {
            self.quota.note_problem(gateway, partner, MDN_REFUSED, kind, problem);
            Ok((StatusCode::BAD_REQUEST, "The MDN was not accepted.\n").into_response())
        };
        let Some(report) = Report::of(opened, |mut fields| fields.reader())? else {
            return refused("a multipart/report arrived without a disposition notification".to_owned());
        };
        let key = clipped(report.original_id());
        let Some(message) = gateway.message_by_key(partner, &key)? else {
            return refused(format!("an MDN came for {key:?}, but we sent no such message to this partner"));
        };
        if message.key.as_ref() != Some(&key) {
            tracing::info!(%partner, name = message.file_name(), "ignored an MDN for the sending before a resend");
            return Ok(Response::default());
        }
        let (verdict, wanted_signed) = verify(gateway, &message, &key, &report)?;
        let settlement = match verdict {
            Ok(_) => Settlement::Received,
            // Anyone could have posted it, so it must not fail a message.
            Err(fault) if wanted_signed && report.signer.is_none() => {
                return refused(format!("an MDN for {} was not accepted: {fault}", message.file_name()));
            }
            Err(fault) => outcome::of_mdn(&fault, None, self.link.hint(&fault)),
        };
        // The first receipt is the evidence. A partner that repeats it must not make the message's row grow.
        let is_new = match &settlement {
            Settlement::Failed(problem) => !message.has_arrived() && message.problem.as_ref() != Some(problem),
            // A 997 may have come before it.
            _ => {
                message.state != MessageState::Received
                    && !(message.has_arrived() && message.evidence(label::MDN).is_some())
            }
        };
        if is_new {
            let proof = Proof { evidence: vec![(label::MDN, whole)], ..Proof::default() };
            let message = gateway.settle_sending(&message, Via::As2, settlement, proof, self.now)?;
            match message.problem.as_ref().filter(|_| message.state == MessageState::Failed) {
                None => tracing::info!(%partner, name = message.file_name(), "an MDN confirms delivery"),
                Some(problem) => tracing::error!(%partner, name = message.file_name(), problem, "not delivered"),
            }
        }
        self.quota.clear_problem(gateway, partner, MDN_REFUSED);
        Ok(Response::default())
    }
}

pub(super) fn mdn_response(mut mdn: Vec<u8>) -> io::Result<Response> {
    let mut cursor = Cursor::new(&mdn);
    let headers = header_map(&read_head(&mut cursor)?);
    let head = cursor.position() as usize;
    Ok((headers, mdn.split_off(head)).into_response())
}
