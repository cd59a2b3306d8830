//! Webhooks, as Standard Webhooks specifies them: one POST for each document, whose id is the same on every try.

use std::io::{self, Seek};
use std::time::Duration;

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use store::{Content, Document};

use super::http::{Client, Upload};
use crate::config::deliver::Webhook;
use crate::gateway::{DeliveryFailure, FailureScope, Webhooks, blocking};

const LONGEST_PAUSE: Duration = Duration::from_secs(86_400);

#[derive(Default)]
pub struct WebhookCaller(Client);

impl Webhooks for WebhookCaller {
    fn post<'a>(
        &'a self,
        webhook: &'a Webhook,
        document: &'a Document,
        media_type: &'static str,
        mut content: Content,
    ) -> BoxFuture<'a, Result<(), DeliveryFailure>> {
        async move {
            let headers = blocking(|| headers(webhook, document, media_type, &mut content))?;
            let length = content.size();
            let answer = self.0.post(&webhook.endpoint, headers, Upload::reader(content, length)).await;
            let answer = answer.map_err(|error| FailureScope::Target.because(error))?;
            let scope = scope(answer.status, &answer.headers, Timestamp::now());
            answer.success().map(drop).map_err(|error| scope.because(error))
        }
        .boxed()
    }
}

fn headers(
    webhook: &Webhook,
    document: &Document,
    media_type: &'static str,
    content: &mut Content,
) -> anyhow::Result<HeaderMap> {
    let (id, time) = (document.id.to_string(), Timestamp::now().as_second().to_string());
    let signatures = webhook.keys.iter().map(|key| sign(key, &id, &time, content));
    let signatures = signatures.collect::<anyhow::Result<Vec<_>>>()?.join(" ");
    let fields = [
        ("content-type", media_type.to_owned()),
        ("webhook-id", id),
        ("webhook-timestamp", time),
        ("webhook-signature", signatures),
        ("meterpost-partner", document.partner.to_string()),
        ("meterpost-queue", document.queue.to_string()),
    ];
    let mut headers = HeaderMap::new();
    for (name, value) in fields.into_iter().filter(|(_, value)| !value.is_empty()) {
        headers.insert(name, HeaderValue::try_from(value)?);
    }
    Ok(headers)
}

/// Leaves `content` at its start.
fn sign(key: &[u8], id: &str, time: &str, content: &mut Content) -> anyhow::Result<String> {
    let key = PKey::hmac(key)?;
    let mut signer = Signer::new(MessageDigest::sha256(), &key)?;
    signer.update(format!("{id}.{time}.").as_bytes())?;
    io::copy(content, &mut signer)?;
    content.rewind()?;
    Ok(format!("v1,{}", BASE64_STANDARD.encode(signer.sign_to_vec()?)))
}

fn scope(status: StatusCode, headers: &HeaderMap, now: Timestamp) -> FailureScope {
    let asked = headers.get(header::RETRY_AFTER).and_then(|value| value.to_str().ok()).and_then(|text| {
        let until = || DateTimeParser::new().parse_timestamp(text).ok();
        text.parse().ok().map(Duration::from_secs).or_else(|| until()?.duration_since(now).try_into().ok())
    });
    match (asked, status.as_u16()) {
        (Some(wait), _) => FailureScope::Busy(wait.min(LONGEST_PAUSE)),
        (None, 429) => FailureScope::Busy(Duration::ZERO),
        (None, 400 | 409 | 413 | 415 | 422) => FailureScope::Refused,
        (None, _) => FailureScope::Target,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_a_day() {
        let now = "2026-12-01T10:00:00Z".parse().unwrap();
        let busy = |seconds| FailureScope::Busy(Duration::from_secs(seconds));
        for (value, expected) in [
            ("120", busy(120)),
            ("Tue, 01 Dec 2026 10:01:00 GMT", busy(60)),
            ("99999999999", busy(86_400)),
            ("Tue, 01 Dec 2026 09:00:00 GMT", FailureScope::Target),
            ("-1", FailureScope::Target),
        ] {
            let headers = HeaderMap::from_iter([(header::RETRY_AFTER, HeaderValue::from_static(value))]);
            assert_eq!(scope(StatusCode::SERVICE_UNAVAILABLE, &headers, now), expected, "{value}");
        }
    }
}
