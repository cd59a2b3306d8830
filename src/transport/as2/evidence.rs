//! Verifies an archived message and its MDN again, from their bytes, trusting none of what was noted at the time.
//!
//! Certificates are checked as of the day on which the message traveled, so evidence does not expire with them.

use std::io;

use anyhow::Context;
use common::Choice;
use jiff::Timestamp;
use protocols::as2::mdn::{self, Request, Sent};
use protocols::as2::mic::Variant;
use protocols::as2::open::{Policy, open};
use protocols::as2::wire::read_head;
use protocols::keys::Certificate;
use protocols::mime::Headers;
use store::{Blob, Evidence, Id, InboundFile, Message, PartnerId, Via};

use super::label;
use super::link::Link;
use super::probe::explain;
use super::send::{form, mic, verify};
use crate::gateway::Gateway;
use crate::transport::probe::Report;

/// A message that came or went over AS2, with what was kept of it.
pub enum Exchange {
    Received(InboundFile),
    Sent(Message),
}

impl Exchange {
    pub fn find(gateway: &Gateway, id: Id) -> store::Result<Option<Self>> {
        let found = match gateway.file(id)? {
            Some(file) => Some(Self::Received(file)),
            None => gateway.message(id)?.map(Self::Sent),
        };
        Ok(found.filter(|exchange| exchange.message().is_some()))
    }

    /// Its HTTP headers and body.
    pub fn message(&self) -> Option<&Blob> {
        match self {
            // A refused message could not be opened, so it is itself what the file holds.
            Self::Received(file) if file.refusal.is_some() && file.via == Via::As2 => Some(&file.content),
            _ => self.latest(label::MESSAGE),
        }
    }

    pub fn mdn(&self) -> Option<&Blob> {
        self.latest(label::MDN)
    }

    fn latest(&self, label: &str) -> Option<&Blob> {
        let kept: &[Evidence] = match self {
            Self::Received(file) => &file.evidence,
            Self::Sent(message) => &message.evidence,
        };
        kept.iter().rev().find(|evidence| evidence.label == label).map(|evidence| &evidence.blob)
    }

    fn partner_and_time(&self) -> (&PartnerId, Timestamp) {
        match self {
            Self::Received(file) => (&file.partner, file.received),
            Self::Sent(message) => (&message.partner, message.changed),
        }
    }

    /// `also_trusted` adds to the profile's certificates, in case one has since been removed from it.
    pub fn verify(&self, gateway: &Gateway, also_trusted: Vec<Certificate>) -> Report {
        let mut report = Report::default();
        if let Err(error) = self.try_verify(gateway, also_trusted, &mut report) {
            report.fail("archive", error);
        }
        report
    }

    fn try_verify(&self, gateway: &Gateway, mut trusted: Vec<Certificate>, report: &mut Report) -> anyhow::Result<()> {
        let (partner, time) = self.partner_and_time();
        let site = &gateway.site();
        let link =
            Link::new(site, site.partner(partner.as_str()).with_context(|| format!("{partner} has no profile"))?)?;
        trusted.extend_from_slice(&link.profile.certificates);
        let policy =
            Policy { trusted: &trusted, require_signed: false, require_encrypted: false, ..link.policy(None, time) };

        let message = self.message().context("the message was not kept")?;
        let headers = read_head(&mut gateway.open_verified(message)?)?;
        let field = |name| headers.get(name).unwrap_or("(none)");
        let (id, from, to) = (field("Message-ID"), field("AS2-From"), field("AS2-To"));
        report.pass("message", format!("{id} from {from} to {to}, {} bytes, {time:.0}", message.size));
        let mdn = self.mdn().map(|mdn| gateway.read_blob(mdn)).transpose()?;
        match self {
            Self::Received(file) => verify_received(gateway, file, (&headers, message), mdn, policy, report),
            Self::Sent(sent) => verify_sent(gateway, sent, &headers, mdn, policy, report),
        }
    }
}

fn verify_received<'a>(
    gateway: &Gateway,
    file: &InboundFile,
    (headers, message): (&Headers, &Blob),
    mdn: Option<Vec<u8>>,
    policy: Policy<'a>,
    report: &mut Report,
) -> anyhow::Result<()> {
    let request = Request::of(headers);
    let reopen = |policy: &Policy<'a>| {
        let mut body = gateway.open_blob(message).map_err(io::Error::other)?;
        open(&read_head(&mut body)?, &mut body, policy, &blake3::Hasher::new)
    };
    let opened = match reopen(&policy)? {
        Ok(opened) => opened,
        Err(failure) => {
            report.fail("opening", failure);
            return Ok(());
        }
    };
    match opened.facts.cipher {
        Some(cipher) => report.pass("decryption", cipher.name()),
        None => report.note("decryption", "it was not encrypted"),
    }
    match opened.facts.signer {
        Some(signer) => report.pass("signature", format!("made by {signer}")),
        None => report.note("signature", "it was not signed, so nothing proves who sent it"),
    }
    if let Some(refusal) = &file.refusal {
        report.fail(
            "content",
            format!("it was refused at the time, so the partner has to send it again: {}", refusal.reason),
        );
        return Ok(());
    }
    let mut stored = blake3::Hasher::new();
    io::copy(&mut gateway.open_blob(&file.content)?, &mut stored)?;
    if opened.attachments.iter().any(|attachment| attachment.content.finalize() == stored.finalize()) {
        report.pass("content", format!("the archived file, {:?}, is what the message holds", file.name));
    } else {
        report.fail("content", "the archived file is not what the message holds");
    }

    let (Some(request), Some(mdn)) = (request, mdn) else {
        report.note("MDN", "no MDN was requested");
        return Ok(());
    };
    let ours: Vec<Certificate> = policy.keys.iter().map(|key| key.certificate.clone()).collect();
    let Some(mdn) = read_mdn(&mdn, Policy { trusted: &ours, valid_at: None, ..policy }, report)? else { return Ok(()) };
    let (message_id, mic) = (headers.get("Message-ID").unwrap_or_default(), &opened.mic);
    let retake = |mic_digest| {
        let opened = reopen(&Policy { mic_digest, always_mic_digest: true, ..policy })??;
        Ok(vec![(Variant::Exact, opened.mic)])
    };
    let sent = Sent { message_id, mic, wants_signed_mdn: request.signed, retake: &retake };
    explain(&mdn, mdn.verify(&sent)?, report);
    Ok(())
}

/// What we sent is encrypted for the partner alone, so its MIC is taken again from the archived file.
fn verify_sent(
    gateway: &Gateway,
    message: &Message,
    headers: &Headers,
    mdn: Option<Vec<u8>>,
    policy: Policy,
    report: &mut Report,
) -> anyhow::Result<()> {
    let noted = mic(message)?;
    let retaken = form(gateway, message)?.variants(&mut gateway.open_verified(&message.content)?, noted.digest)?;
    if retaken.first().is_some_and(|(_, mic)| *mic == noted) {
        report.pass("content", format!("the archived file, {}, gives the MIC that was sent", message.file_name()));
    } else {
        report.fail("content", "the archived file does not give the MIC that was sent");
    }
    match (mdn, Request::of(headers)) {
        (Some(mdn), _) => {
            let Some(mdn) = read_mdn(&mdn, policy, report)? else { return Ok(()) };
            // After a resend, the MDN of an earlier sending is as good a proof.
            let earlier = gateway.message_by_key(&message.partner, mdn.original_id())?.filter(|it| it.id == message.id);
            let id = if earlier.is_some() { mdn.original_id() } else { headers.get("Message-ID").unwrap_or_default() };
            explain(&mdn, verify(gateway, message, id, &mdn)?.0, report);
        }
        (None, Some(_)) => report.fail("MDN", "no MDN has arrived"),
        (None, None) => report.note("MDN", "no MDN was requested"),
    }
    Ok(())
}

fn read_mdn(mdn: &[u8], policy: Policy, report: &mut Report) -> io::Result<Option<mdn::Report>> {
    Ok(mdn::Report::read(mdn, policy)?.map_err(|fault| report.fail("MDN", fault)).ok())
}
