//! Webhooks, as Standard Webhooks specifies them: one POST for each document, whose id is the same on every try.

use std::io::{self, Seek};

use axum::http::{HeaderMap, HeaderValue};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use jiff::Timestamp;
use openssl::hash::MessageDigest;
use openssl::pkey::PKey;
use openssl::sign::Signer;
use store::{Content, Document};

use super::http::{Client, Upload};
use super::outcome;
use crate::config::deliver::Webhook;
use crate::gateway::{DeliveryFailure, FailureScope, Webhooks, blocking};

const GONE: &str = "nothing more is delivered to it until a reload or `meterpost queue retry`";

#[derive(Default)]
pub struct WebhookCaller(Client);

impl Webhooks for WebhookCaller {
    fn post<'a>(
        &'a self,
        webhook: &'a Webhook,
        document: &'a Document,
        fingerprint: Option<String>,
        media_type: &'static str,
        mut content: Content,
    ) -> BoxFuture<'a, Result<(), DeliveryFailure>> {
        async move {
            let headers = blocking(|| headers(webhook, document, fingerprint, media_type, &mut content))?;
            let length = content.size();
            let answer = self.0.post(&webhook.endpoint, headers, Upload::reader(content, length)).await;
            let answer = answer.map_err(|error| FailureScope::Target.because(error))?;
            let scope = outcome::of_webhook(answer.status, &answer.headers, Timestamp::now());
            answer.success().map(drop).map_err(|error| match scope {
                FailureScope::Gone => scope.because(format!("{error}, so {GONE}")),
                _ => scope.because(error),
            })
        }
        .boxed()
    }
}

fn headers(
    webhook: &Webhook,
    document: &Document,
    fingerprint: Option<String>,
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
        ("meterpost-fingerprint", fingerprint.unwrap_or_default()),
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
