//! Sends the outbox over AS2: files, and the asynchronous MDNs that we owe.
//!
//! A file is composed into a message and archived before its first POST, so a retry has the same Message-ID and bytes,
//! and an MDN that overtakes the POST's answer finds its message. After a change of keys it is composed again, under
//! the same Message-ID, since the partner may have it already. Only a right MDN makes it received.

use std::io::{self, Write};

use anyhow::Context;
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use protocols::as2::Digest;
use protocols::as2::compose::MessageOptions;
use protocols::as2::mdn::{self, NotDelivered, Report, Request};
use protocols::as2::mic::Mic;
use protocols::as2::wire::{bare_id, new_message_id, read_head};
use store::{Blob, Facts, Message, MessageKind, Proof, Settlement, Spool};

use super::answering::Answering;
use super::label;
use super::link::Link;
use super::post::{Answered, post};
use crate::config::Partner;
use crate::gateway::{Gateway, OutboundTransport, Sent, blocking};
use crate::transport::http::Client;
use crate::transport::outcome;

pub(super) struct As2Sender {
    client: Client,
    answering: Answering,
}

impl OutboundTransport for As2Sender {
    fn send<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        message: &'a Message,
    ) -> BoxFuture<'a, anyhow::Result<Sent>> {
        Box::pin(async move {
            let site = gateway.site();
            let link = Link::new(&site, partner)?;
            let sent = match message.kind {
                MessageKind::Receipt => self.send_mdn(gateway, link, message).await,
                _ => self.send_file(gateway, link, message).await,
            };
            Ok(sent.unwrap_or_else(|error| outcome::of_error(&error).into()))
        })
    }

    /// So that an MDN that we owe need not wait behind a large file.
    fn at_once(&self) -> usize {
        4
    }
}

impl As2Sender {
    pub(super) fn new(answering: Answering) -> Self {
        Self { client: Client::default(), answering }
    }

    async fn send_mdn(&self, gateway: &Gateway, link: Link<'_>, mdn: &Message) -> anyhow::Result<Sent> {
        let fact = |name| mdn.facts.get(name).map_or("", String::as_str);
        let endpoint = link.profile.mdn_endpoint(fact(label::MDN_URL));
        let endpoint = endpoint.context("the profile no longer allows this MDN's address; see `allow_mdn_urls`")?;
        self.answering.answered(fact(label::MESSAGE_ID)).await;
        post(&self.client, &endpoint, blocking(|| gateway.open_blob(&mdn.content))?).await?.status?;
        Ok(Settlement::Received.into())
    }

    async fn send_file(&self, gateway: &Gateway, link: Link<'_>, message: &Message) -> anyhow::Result<Sent> {
        let endpoint = link.profile.endpoint.as_ref().context("the profile's [as2] has no `url`")?;
        let (message, wire) = blocking(|| {
            let message = composed(gateway, link, message)?;
            let wire = gateway.open_verified(evidence(&message, label::MESSAGE)?)?;
            anyhow::Ok((message, wire))
        })?;
        let answered = post(&self.client, endpoint, wire).await?;
        blocking(|| settle(gateway, link, &message, answered))
    }
}

/// The message, with an archived form that is made with the current keys.
fn composed(gateway: &Gateway, link: Link, message: &Message) -> anyhow::Result<Message> {
    let now = Timestamp::now();
    let mut facts = Facts::from([(label::KEYS.to_owned(), link.fingerprint(now))]);
    // A resend takes the key away, and another transport may have put its own there.
    let earlier = message.key.as_ref().filter(|key| message.facts.get(label::MESSAGE_ID) == Some(key));
    let message_id = match (earlier, message.facts.get(label::KEYS)) {
        (None, _) => new_message_id()?,
        // An older release composed it.
        (Some(_), None) => return Ok(gateway.attach(message.id, Proof { facts, ..Proof::default() })?),
        (Some(_), Some(keys)) if *keys == facts[label::KEYS] => return Ok(message.clone()),
        (Some(key), Some(_)) => format!("<{key}>"),
    };
    // Composing adds to a file, which may itself be as large as the limit.
    let mut wire = gateway.unlimited_spool();
    let mut payload = gateway.open_verified(&message.content)?;
    let form = link.form(&message.file_name(), message.facts.get("media_type"));
    let composed = link.compose(message_id, form, &mut payload, link.profile.mdn, now, &mut wire)?;
    let key = bare_id(&composed.message_id).to_owned();
    facts.extend([(label::MESSAGE_ID.to_owned(), key.clone()), (label::MIC.to_owned(), composed.mic.to_string())]);
    let evidence = vec![(label::MESSAGE, wire), (label::FORM, keep(gateway, &serde_json::to_vec(&composed.form)?)?)];
    Ok(gateway.attach(message.id, Proof { key: Some(key), evidence, facts })?)
}

fn settle(gateway: &Gateway, link: Link, message: &Message, answered: Answered) -> anyhow::Result<Sent> {
    let now = Timestamp::now();
    let Some(request) = mdn_request(gateway, message)? else {
        answered.status?;
        return Ok(Settlement::Sent { receipt_due: None }.into());
    };
    // An MDN in the answer counts even if we asked for a later one, and says more than a status does.
    let report = answered.mdn.as_ref().map(|mdn| Report::read(mdn, link.policy(None, now))).transpose()?;
    let verdict = match report.unwrap_or(Err(NotDelivered::NoMdn)) {
        Ok(report) => verify(gateway, message, message.key.as_deref().unwrap_or_default(), &report)?.0,
        Err(fault) => Err(fault),
    };
    let settlement = match (verdict, answered.status.err()) {
        (Ok(_), _) => Settlement::Received,
        (Err(NotDelivered::NoMdn), None) if request.url.is_some() => {
            return Ok(Settlement::Sent { receipt_due: Some(now.checked_add(link.profile.mdn_timeout)?) }.into());
        }
        (Err(fault), error) => outcome::of_mdn(&fault, error, link.hint(&fault)),
    };
    // Days of retries must not pile up the same refusal.
    let mdn = answered.mdn.filter(|_| !matches!(settlement, Settlement::TryAgain(_)));
    let evidence = mdn.map(|mdn| keep(gateway, &mdn)).transpose()?.map(|mdn| (label::MDN, mdn));
    Ok(Sent { settlement, proof: Proof { evidence: evidence.into_iter().collect(), ..Proof::default() } })
}

/// Verifies an MDN against a message that we sent as `message_id`. Also says whether we asked for a signed one.
pub(super) fn verify(
    gateway: &Gateway,
    message: &Message,
    message_id: &str,
    report: &Report,
) -> anyhow::Result<(Result<Option<Mic>, NotDelivered>, bool)> {
    let form = form(gateway, message)?;
    let mic = mic(message)?;
    let wants_signed_mdn = mdn_request(gateway, message)?.is_some_and(|request| request.signed);
    let retake =
        |digest: Digest| form.variants(&mut gateway.open_blob(&message.content).map_err(io::Error::other)?, digest);
    let sent = mdn::Sent { message_id, mic: &mic, wants_signed_mdn, retake: &retake };
    Ok((report.verify(&sent)?, wants_signed_mdn))
}

pub(super) fn mic(message: &Message) -> anyhow::Result<Mic> {
    message.facts.get(label::MIC).and_then(|mic| Mic::parse(mic)).context("the message has no MIC")
}

pub(super) fn form(gateway: &Gateway, message: &Message) -> anyhow::Result<MessageOptions> {
    Ok(serde_json::from_slice(&gateway.read_blob(evidence(message, label::FORM)?)?)?)
}

/// What the archived message asks for, which the profile may no longer say.
fn mdn_request(gateway: &Gateway, message: &Message) -> anyhow::Result<Option<Request>> {
    Ok(Request::of(&read_head(&mut gateway.open_blob(evidence(message, label::MESSAGE)?)?)?))
}

fn evidence<'a>(message: &'a Message, label: &str) -> anyhow::Result<&'a Blob> {
    message.evidence(label).context("it has not been sent over AS2")
}

/// A small piece of evidence.
pub(super) fn keep(gateway: &Gateway, bytes: &[u8]) -> io::Result<Spool> {
    let mut spool = gateway.unlimited_spool();
    spool.write_all(bytes).map(|()| spool)
}
