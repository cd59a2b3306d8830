//! Sends a message and reads its receipt. Only `request-status=ok`, signed if the profile asks so, is a delivery.
//!
//! Each try seals the file again, so a corrected key applies, and carries a new `refnum`.

use std::io::{Cursor, Read, Write};
use std::time::Duration;

use anyhow::{Context, bail};
use axum::http::{HeaderMap, header};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use protocols::mime::Headers;
use protocols::naesb::frame::{Frame, Refnums};
use protocols::naesb::lines::Lines;
use protocols::naesb::receipt::next_number;
use protocols::naesb::status::Code;
use protocols::pgp::{self, Keys};
use store::{Content, Facts, Message, Proof, Settlement};

use super::{MESSAGE, RECEIPT};
use crate::config::naesb::Profile;
use crate::config::{Partner, Settings};
use crate::gateway::{Gateway, OutboundTransport, Sent, blocking};
use crate::transport::http::{Answer, Client, Upload};
use crate::transport::outcome;

const EXCHANGE_FAILURE: &str = "NAESB exchange failure";
const TRIES: u32 = 3;

#[derive(Default)]
pub struct NaesbSender {
    client: Client,
}

/// What a partner's `trans-id` is filed under. Some pad it with zeros in one place and not in another.
pub fn key_of(trans_id: &str) -> String {
    format!("trans-id {}", trans_id.trim_start_matches('0'))
}

impl OutboundTransport for NaesbSender {
    fn send<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        message: &'a Message,
    ) -> BoxFuture<'a, anyhow::Result<Sent>> {
        async move {
            let site = gateway.site();
            let link = Link::to(partner, &site.settings)?;
            let sent = self.try_once(gateway, &link, message).await;
            let sent = sent.unwrap_or_else(|error| outcome::of_error(&error).into());
            let problem = match &sent.settlement {
                Settlement::TryAgain(problem) => Some(problem.clone()),
                _ => None,
            };
            let (tries, span) = (message.failures + 1, link.profile.exchange_failure_after);
            blocking(|| match problem {
                None => gateway.clear_problem(&partner.id, EXCHANGE_FAILURE),
                Some(problem) if is_exchange_failure(tries, message.failing_since, span, Timestamp::now()) => {
                    let name = message.file_name();
                    gateway.note_problem(
                        &partner.id,
                        EXCHANGE_FAILURE,
                        format!("{tries} tries to send {name} failed: {problem}"),
                    );
                }
                Some(_) => {}
            });
            Ok(sent)
        }
        .boxed()
    }

    fn at_once(&self) -> usize {
        4
    }
}

fn is_exchange_failure(tries: u32, since: Option<Timestamp>, span: Duration, now: Timestamp) -> bool {
    tries >= TRIES && since.is_some_and(|since| now.duration_since(since).unsigned_abs() >= span)
}

impl NaesbSender {
    async fn try_once(&self, gateway: &Gateway, link: &Link<'_>, message: &Message) -> anyhow::Result<Sent> {
        let (name, mut sealed) = (message.file_name(), gateway.unlimited_spool());
        let refnums = blocking(|| {
            pgp::seal(gateway.open_verified(&message.content)?, &mut sealed, &name, link.keys, link.profile.style)?;
            link.profile.refnum.then(|| refnums(gateway, message)).transpose()
        })?;
        let frame = Frame::new(&link.profile.agreement(), link.from, Some(&name), refnums.as_ref())?;
        let answer = link.post(&self.client, frame, blocking(|| sealed.reader())?).await?;
        let kept = [&Headers::of_bytes(&answer.headers).to_bytes()[..], &answer.body].concat();
        let status = answer.status;
        let reply = blocking(|| link.read(answer));

        let settlement = match &reply {
            Ok(reply) if reply.is_ok() => outcome::of_ok_receipt(reply.signature_problem(link.profile)),
            Ok(reply) => outcome::of_eedm(&reply.status, reply.explained()),
            Err(error) => outcome::of_unread_receipt(error, status, &kept),
        };
        if matches!(settlement, Settlement::TryAgain(_)) {
            return Ok(settlement.into());
        }
        let mut receipt = gateway.unlimited_spool();
        blocking(|| receipt.write_all(&kept))?;
        let mut facts: Facts = ["time-c", "request-status", "server-id", "trans-id"]
            .into_iter()
            .filter_map(|name| Some((name.to_owned(), reply.as_ref().ok()?.lines.get(name)?)))
            .collect();
        facts.extend(refnums.map(|refnums| ("refnum".to_owned(), refnums.this)));
        let key = facts.get("trans-id").map(|trans_id| key_of(trans_id));
        Ok(Sent { settlement, proof: Proof { key, evidence: vec![(MESSAGE, sealed), (RECEIPT, receipt)], facts } })
    }
}

/// The first try's number is on disk before it leaves, so that a try after a crash still names it. An operator's
/// resend clears the message's key, and is a new package: the partner must not drop it as a repeat.
fn refnums(gateway: &Gateway, message: &Message) -> anyhow::Result<Refnums> {
    let this = next_number();
    if let Some(first) = message.facts.get("refnum-orig").filter(|_| message.key.is_some()) {
        return Ok(Refnums { this, first: first.clone() });
    }
    let facts = [("refnum-orig".to_owned(), this.clone())].into();
    gateway.attach(message.id, Proof { key: Some(format!("refnum {this}")), evidence: Vec::new(), facts })?;
    Ok(Refnums { first: this.clone(), this })
}

/// All that it takes to speak to one partner.
pub struct Link<'a> {
    pub profile: &'a Profile,
    pub from: &'a str,
    pub keys: Keys<'a>,
}

/// A partner's receipt.
pub struct Reply {
    lines: Lines,
    pub status: String,
    /// `None` if it is not signed.
    pub signature: Option<Result<(), pgp::OpenError>>,
}

impl<'a> Link<'a> {
    pub fn to(partner: &'a Partner, settings: &'a Settings) -> anyhow::Result<Self> {
        let profile = partner.naesb.as_ref().context("the profile has no [naesb]")?;
        let ours = settings.pgp.as_ref().context("the gateway has no secret_key")?;
        Ok(Self { profile, from: profile.our_id(&settings.isa), keys: Keys { ours, theirs: &profile.public_keys } })
    }

    pub async fn post(&self, client: &Client, frame: Frame, data: Content) -> anyhow::Result<Answer> {
        let endpoint = self.profile.endpoint.as_ref().context("the profile has no `naesb.url`")?;
        let length = (frame.before.len() + frame.after.len()) as u64 + data.size();
        let body = Cursor::new(frame.before).chain(data).chain(Cursor::new(frame.after));
        let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, frame.content_type.parse()?)]);
        Ok(client.post(endpoint, headers, Upload::reader(body, length)).await?)
    }

    /// Some servers give an EEDM code under an HTTP error. An `ok` counts only under a success.
    pub fn read(&self, answer: Answer) -> anyhow::Result<Reply> {
        let digest = self.profile.receipt_digest.as_deref();
        let (lines, signature) = Lines::of_answer(&Headers::of_bytes(&answer.headers), &answer.body, self.keys, digest);
        let status = lines.get("request-status");
        if !status.as_ref().is_some_and(|status| status.to_ascii_uppercase().starts_with("EEDM")) {
            answer.success()?;
        }
        let Some(status) = status else {
            bail!("the answer has no request-status; check that the URL is the NAESB one")
        };
        Ok(Reply { lines, status, signature })
    }
}

impl Reply {
    /// A WEDM code is a warning about a file that was taken.
    pub fn is_ok(&self) -> bool {
        self.status.eq_ignore_ascii_case("ok") || self.status.to_ascii_uppercase().starts_with("WEDM")
    }

    /// Why this receipt proves nothing, if the profile wants one that does.
    pub fn signature_problem(&self, profile: &Profile) -> Option<String> {
        match &self.signature {
            Some(Err(error)) => Some(format!("its receipt cannot be trusted: {error}")),
            None if profile.receipt_digest.is_some() => {
                Some("its receipt is not signed; if that is agreed, set `signed_receipt = false`".to_owned())
            }
            _ => None,
        }
    }

    /// The status, and what to do about it.
    pub fn explained(&self) -> String {
        let advice = [
            (&[Code::InvalidFrom, Code::NotAPartner][..], "it does not know our id; check `naesb.from`"),
            (&[Code::InvalidTo], "check `naesb.to`"),
            (&[Code::InvalidVersion, Code::MissingVersion], "check `naesb.version`"),
            (&[Code::BadKey, Code::Undecryptable], "check that `naesb.public_keys` holds its current key"),
            (&[Code::BadSignature], "send it our current key from `partner export`"),
        ];
        let found = advice.into_iter().find(|(codes, _)| codes.iter().any(|code| code.is(&self.status)));
        format!(
            "the partner answers {}{}",
            self.status,
            found.map(|(_, advice)| format!("; {advice}")).unwrap_or_default()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exchange_failure_takes_three_tries_and_the_whole_span() {
        let span = Duration::from_secs(1800);
        let after = |tries, seconds| {
            is_exchange_failure(tries, Some(Timestamp::UNIX_EPOCH), span, Timestamp::from_second(seconds).unwrap())
        };
        assert_eq!([after(2, 9000), after(9, 1799), after(3, 1800)], [false, false, true]);
    }
}
