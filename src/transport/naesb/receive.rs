//! One request, from its spooled body to its receipt.
//!
//! The file is decrypted and verified before the receipt is written, and the receipt says `ok` only once the file is on
//! disk. So no fault is found later, and we never owe an error notification.

use std::io::{self, BufRead, Read, Write};

use axum::http::{HeaderMap, StatusCode};
use jiff::{Timestamp, ZonedDateTime};
use protocols::mime::Headers;
use protocols::naesb::form::{Form, Format};
use protocols::naesb::lines::Report;
use protocols::naesb::receipt::{Entity, Receipt, next_number};
use protocols::naesb::status::{Code, Fault};
use protocols::pgp::{Allowed, Keyring, Keys, Protection};
use store::{Accepted, Arrival, Content, Facts, PartnerId, Payload, Refusal, Repeat, Spool, Via};

use super::{MESSAGE, RECEIPT, notification, storage_fault};
use crate::config::naesb::{Profile, Server};
use crate::config::{Partner, Site};
use crate::gateway::{Gateway, blocking};
use crate::transport::http::{self, Denied, Peer, QUICK_LIMIT, Share};
use crate::transport::pgp_files;
use crate::transport::rejection_quota::{self, RejectionQuota};

const PROBLEM_TOPIC: &str = "NAESB receiving";
/// How much is read of what may be a receipt or an error notification.
const MAX_REPORT: u64 = 64 * 1024;

pub struct Request<'a> {
    pub gateway: &'a Gateway,
    pub site: &'a Site,
    pub server: &'a Server,
    pub keys: &'a Keyring,
    pub quota: &'a RejectionQuota,
    /// `None` if a login or a client certificate proves the sender.
    pub share: Option<&'a Share>,
    pub peer: &'a Peer,
    pub headers: &'a HeaderMap,
}

/// A request whose form has been read.
struct Exchange<'a> {
    request: &'a Request<'a>,
    form: Form,
    time: ZonedDateTime,
    trans_id: String,
}

/// A file that only waits to be stored, with the rest of its exchange.
pub struct Opened {
    form: Form,
    time: ZonedDateTime,
    trans_id: String,
    reply: Reply,
}

/// What a file is answered with, once it is stored.
struct Reply {
    partner: PartnerId,
    receipt: Entity,
    /// For a file with a refnum.
    original: Option<Original>,
}

/// What is needed of a file whose refnum turns out to be used.
struct Original {
    digest: Vec<u8>,
    name: String,
    facts: Facts,
    content: Content,
}

fn start_of(content: &mut Spool) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    content.reader()?.take(MAX_REPORT).read_to_end(&mut start).map(|_| start)
}

impl Request<'_> {
    /// Opens a sound X12 file that is small. See `http::accept_quickly`.
    pub fn open_quickly(&self, body: &mut Spool) -> Option<(Arrival, Opened)> {
        let (exchange, mut data, read) = self.read(body);
        let (partner, profile) = read.and_then(|()| self.sender(&exchange.form)).ok()?;
        http::admit(&profile.admission, self.peer, self.headers).ok()?;
        let format = exchange.form.format().ok().filter(|format| *format == Format::X12)?;
        let limit = self.site.settings.limits.file_size.min(QUICK_LIMIT);
        let content = exchange.open(profile, format, &mut data, limit).ok()?;
        let (arrival, reply) = exchange.prepare(partner, format, data, content).ok()?;
        let Exchange { form, time, trans_id, .. } = exchange;
        Some((arrival, Opened { form, time, trans_id, reply }))
    }

    /// The answer to what `open_quickly` has opened. Async code may call this.
    pub fn confirm(&self, accepted: Result<Accepted, Fault>, opened: Opened) -> (StatusCode, Entity) {
        let Opened { form, time, trans_id, reply } = opened;
        let exchange = Exchange { request: self, form, time, trans_id };
        exchange.answer(accepted.and_then(|accepted| exchange.confirm(accepted, reply)))
    }

    /// The exchange, its `input-data`, and whether all of the form could be read.
    fn read(&self, body: &mut Spool) -> (Exchange<'_>, Spool, Result<(), Fault>) {
        let time = Timestamp::now().to_zoned_datetime(self.site.settings.time_zone.clone());
        let (mut form, mut data) = (Form::default(), self.gateway.spool());
        let headers = Headers::of_bytes(self.headers);
        let read = body.reader().map_err(Fault::from).and_then(|body| form.read(&headers, body, &mut data));
        (Exchange { request: self, form, time, trans_id: next_number() }, data, read)
    }

    /// Blocks.
    pub fn answer(&self, mut body: Spool) -> Result<(StatusCode, Entity), Denied> {
        let (exchange, mut data, read) = self.read(&mut body);
        drop(body);
        let outcome = match read.and_then(|()| self.sender(&exchange.form)) {
            Ok((partner, profile)) => {
                http::admit(&profile.admission, self.peer, self.headers).inspect_err(|denied| {
                    tracing::warn!(partner = %partner.id, address = %self.peer.address, "NAESB request refused: {denied}");
                })?;
                exchange.form.format().and_then(|format| {
                    let opened = exchange.open(profile, format, &mut data, self.site.settings.limits.file_size);
                    self.share.inspect(|share| share.end_turn());
                    match opened {
                        Ok(content) => exchange.take(partner, format, data, content),
                        Err(fault) => Err(exchange.keep_unverified(partner, data, fault)),
                    }
                })
            }
            Err(fault) => Err(fault),
        };
        Ok(exchange.answer(outcome))
    }

    /// The profile that `from` and `to` name. Two may share the partner's id if they know us by different ones.
    fn sender(&self, form: &Form) -> Result<(&Partner, &Profile), Fault> {
        let (from, to) = form.ids()?;
        let ours = &self.site.settings.isa;
        let profiles = || self.site.partners.values().filter_map(|partner| Some((&**partner, partner.naesb.as_ref()?)));
        let named: Vec<_> = profiles().filter(|(_, profile)| profile.to == from).collect();
        let Some((_, first)) = named.first() else {
            let is_swapped = profiles().any(|(_, profile)| profile.to == to && profile.our_id(ours) == from);
            let hint = if is_swapped { "; `from` and `to` are swapped" } else { "" };
            return Err(Code::NotAPartner.because(format!("no profile with [naesb] has the id {from:?}{hint}")));
        };
        let is_hosted = |sender: &Partner| {
            self.site.partners.values().any(|hosted| hosted.isa.id == to && hosted.accept_from.contains(&sender.id))
        };
        let found = named.iter().find(|(_, profile)| profile.our_id(ours) == to);
        found.or_else(|| named.iter().find(|(partner, _)| is_hosted(partner))).copied().ok_or_else(|| {
            Code::InvalidTo.because(format!("{from} sent to {to:?}, and its profile calls us {:?}", first.our_id(ours)))
        })
    }
}

impl Exchange<'_> {
    /// Returns the content of `data`, once that is shown to be the partner's, and to be what the form says.
    fn open(&self, profile: &Profile, format: Format, data: &mut Spool, limit: u64) -> Result<Spool, Fault> {
        let Request { gateway, keys, .. } = self.request;
        let keys = Keys { ours: keys, theirs: &profile.public_keys };
        let is_file = format == Format::X12;
        let required = Protection { encrypted: is_file, signed: is_file || !profile.admission.proves_sender() };
        let allowed = Allowed {
            md5: !is_file && profile.receipt_digest.as_deref() == Some("md5"),
            no_integrity_check: profile.allow_no_integrity_check,
            ..Allowed::default()
        };
        let mut content = match pgp_files::unwrap(data.reader()?, keys, required, allowed, limit, gateway)? {
            Some(content) => content,
            None => {
                let mut copy = gateway.spool();
                io::copy(&mut data.reader()?, &mut copy)?;
                copy
            }
        };
        // A partner signs a receipt for whoever posts to it, so that signature says nothing about who sent it here.
        let cause = match (format, Report::of(&start_of(&mut content)?)) {
            (Format::X12, None) | (Format::Error, Some(Report::ErrorNotification)) => return Ok(content),
            (Format::Error, Some(Report::Receipt)) if profile.admission.proves_sender() => return Ok(content),
            (_, Some(Report::Receipt)) => "it is one of the partner's receipts, which anyone can obtain and post",
            (Format::X12, Some(Report::ErrorNotification)) => "it is an error notification, but input-format is X12",
            (Format::Error, None) => "an error notification has no request-status",
        };
        Err(Code::UnknownFormat.because(cause))
    }

    /// Returns the `ok` receipt.
    fn take(&self, partner: &Partner, format: Format, data: Spool, content: Spool) -> Result<Entity, Fault> {
        let gateway = self.request.gateway;
        let (mut arrival, reply) = self.prepare(partner, format, data, content)?;
        if format == Format::X12 {
            return self.confirm(gateway.accept(arrival).map_err(storage_fault)?, reply);
        }
        let text = start_of(&mut arrival.payloads[0].content)?;
        notification::take(gateway, &text, arrival)?;
        Ok(self.succeed(reply))
    }

    fn prepare(
        &self,
        partner: &Partner,
        format: Format,
        data: Spool,
        content: Spool,
    ) -> Result<(Arrival, Reply), Fault> {
        let receipt = self.receipt("ok")?;
        let mut kept_receipt = self.request.gateway.unlimited_spool();
        kept_receipt.write_all(&receipt.to_bytes())?;
        let mut arrival =
            Arrival { evidence: vec![(MESSAGE, data), (RECEIPT, kept_receipt)], ..self.arrival(partner, content) };
        let mut original = None;
        if let Some(refnum) = self.form.get("refnum").filter(|_| format == Format::X12) {
            let mut content = arrival.payloads[0].content.reader()?;
            let mut hasher = blake3::Hasher::new();
            while let bytes @ [_, ..] = content.fill_buf()? {
                let count = bytes.len();
                hasher.update(bytes);
                content.consume(count);
            }
            let (digest, name) = (hasher.finalize().as_bytes().to_vec(), arrival.payloads[0].name.clone());
            arrival.repeat = Some(Repeat { key: format!("refnum {refnum}"), reply: digest.clone() });
            original = Some(Original { digest, name, facts: arrival.facts.clone(), content });
        }
        Ok((arrival, Reply { partner: partner.id.clone(), receipt, original }))
    }

    fn arrival(&self, partner: &Partner, content: Spool) -> Arrival {
        let mut facts = self.form.fields.clone();
        facts.insert("trans-id".to_owned(), self.trans_id.clone());
        let payload = Payload { name: self.form.file_name.clone().unwrap_or_default(), content };
        Arrival { facts, ..Arrival::new(partner.id.clone(), Via::Naesb, vec![payload]) }
    }

    /// A refnum is used up only by a file that was taken. A resend under a new one is taken too, and the gateway then
    /// knows its interchange again.
    fn confirm(&self, accepted: Accepted, mut reply: Reply) -> Result<Entity, Fault> {
        let (Accepted::Repeat { reply: first_digest }, Some(original)) = (accepted, reply.original.take()) else {
            return Ok(self.succeed(reply));
        };
        blocking(|| self.refuse_repeat(reply.partner, original, &first_digest))
    }

    fn succeed(&self, reply: Reply) -> Entity {
        self.request.quota.clear_problem(self.request.gateway, &reply.partner, PROBLEM_TOPIC);
        reply.receipt
    }

    fn refuse_repeat(&self, partner: PartnerId, original: Original, first_digest: &[u8]) -> Result<Entity, Fault> {
        let (gateway, refnum) = (self.request.gateway, self.form.get("refnum").unwrap_or_default());
        let Original { digest, name, facts, mut content } = original;
        if first_digest == digest {
            return Err(
                Code::RepeatedRefnum.because(format!("{partner} sent refnum {refnum:?} before, with the same file"))
            );
        }
        // The partner may take this answer to mean that we have the file, so an operator must be able to replay it.
        // No signature covers the refnum, so it stays out of the reason, which alerts quote.
        let fault = Code::RepeatedRefnum.because(format!("{partner} used this refnum before, for another file"));
        let mut copy = gateway.spool();
        io::Seek::rewind(&mut content).and_then(|()| io::copy(&mut content, &mut copy))?;
        let refusal = Some(Refusal { reason: fault.to_string(), replayable: true });
        gateway
            .accept(Arrival {
                facts,
                refusal,
                ..Arrival::new(partner, Via::Naesb, vec![Payload { name, content: copy }])
            })
            .map_err(storage_fault)?;
        Err(fault)
    }

    /// Keeps what could not be opened in `rejected`, for the operator to see. Anyone who knows the two ids can have
    /// sent it, so how much is kept is bounded, and none of it can be replayed.
    fn keep_unverified(&self, partner: &Partner, data: Spool, fault: Fault) -> Fault {
        let Request { gateway, quota, .. } = self.request;
        if fault.code == Code::System {
            return fault;
        }
        if quota.take(&partner.id, data.size(), self.time.timestamp()) {
            gateway.note_problem(&partner.id, PROBLEM_TOPIC, &fault);
            let refusal =
                Some(Refusal { reason: format!("the NAESB file was refused with {fault}"), replayable: false });
            // The partner is refused either way, and `accept` logs its own failure.
            let _ = gateway.accept(Arrival { refusal, ..self.arrival(partner, data) });
        } else {
            quota.note_problem(
                gateway,
                &partner.id,
                PROBLEM_TOPIC,
                "quota",
                format_args!("{fault}. It was not kept, because it exceeds {}", rejection_quota::RULE),
            );
        }
        fault
    }

    fn answer(&self, outcome: Result<Entity, Fault>) -> (StatusCode, Entity) {
        outcome.map_or_else(|fault| blocking(|| self.refusal(&fault)), |receipt| (StatusCode::OK, receipt))
    }

    fn refusal(&self, fault: &Fault) -> (StatusCode, Entity) {
        tracing::warn!(address = %self.request.peer.address, trans_id = self.trans_id, "NAESB request refused: {fault}");
        let status = fault.status();
        let receipt = self.receipt(&status).unwrap_or_else(|_| self.lines(&status).plain());
        (if fault.code == Code::System { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }, receipt)
    }

    fn lines<'a>(&'a self, status: &'a str) -> Receipt<'a> {
        Receipt { time: &self.time, status, server_id: &self.request.server.server_id, trans_id: &self.trans_id }
    }

    fn receipt(&self, status: &str) -> Result<Entity, Fault> {
        if !self.form.wants_report() {
            return Ok(self.lines(status).plain());
        }
        let report = self.lines(status).report()?;
        match self.form.receipt_digests() {
            Some(digests) => report.signed(self.request.keys, &digests).map_err(|error| Code::System.because(error)),
            None => Ok(report),
        }
    }
}
