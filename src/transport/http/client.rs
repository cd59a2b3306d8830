//! POSTs to a partner or a webhook.
//!
//! A request always states its length, follows no redirect, and uses a proxy only if the profile names one. Its
//! time-out counts silence, not the whole transfer, so a large upload on a slow line finishes.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use bytes::Bytes;
use futures_util::stream;
use reqwest::{Certificate, Identity, Proxy, redirect};
use tokio::sync::watch;
use tokio::time::timeout;

use super::failure::SendError;
use crate::config::http::{Endpoint, Route};

const MAX_ANSWER: usize = 1024 * 1024;
const CHUNK: u64 = 128 * 1024;
/// Below the five seconds after which common servers close an idle connection.
const KEEP_IDLE: Duration = Duration::from_secs(4);
/// The partner decrypts and verifies before it answers: it gets a second more for each of these.
const BYTES_PER_EXTRA_SECOND: u64 = 1024 * 1024;

/// Keeps a pool of connections for each route that is still in the config.
#[derive(Clone, Default)]
pub struct Client {
    pools: Arc<Mutex<Vec<Pool>>>,
}

type Pool = (Weak<Route>, reqwest::Client);

pub struct Upload {
    reader: Box<dyn Read + Send>,
    length: u64,
}

pub struct Answer {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Upload {
    /// `reader` may block, and must yield `length` bytes.
    pub fn reader(reader: impl Read + Send + 'static, length: u64) -> Self {
        Self { reader: Box::new(reader), length }
    }

    /// `left` receives how many bytes remain, each time that the connection takes some.
    fn into_body(self, left: watch::Sender<u64>) -> reqwest::Body {
        reqwest::Body::wrap_stream(stream::try_unfold(self, move |mut upload| {
            let left = left.clone();
            async move {
                if upload.length == 0 {
                    return io::Result::Ok(None);
                }
                let (chunk, upload) = tokio::task::spawn_blocking(move || {
                    let mut chunk = vec![0; upload.length.min(CHUNK) as usize];
                    upload.length -= chunk.len() as u64;
                    upload.reader.read_exact(&mut chunk).map(|()| (chunk, upload))
                })
                .await??;
                left.send_replace(upload.length);
                Ok(Some((chunk, upload)))
            }
        }))
    }
}

impl Answer {
    /// Makes an error of any status but 2xx.
    pub fn success(self) -> Result<Self, SendError> {
        if self.status.is_success() { Ok(self) } else { Err(SendError::from_answer(self.status, &self.headers)) }
    }
}

impl Client {
    /// Any status is an `Answer`.
    pub async fn post(&self, to: &Endpoint, headers: HeaderMap, upload: Upload) -> Result<Answer, SendError> {
        let length = upload.length;
        let (progress, mut left) = watch::channel(length);
        let mut request = self.pool(&to.route)?.post(to.url.clone()).headers(headers);
        if let Some(login) = &to.login {
            request = request.basic_auth(&login.username, Some(&login.password));
        }
        let request = request.header(header::CONTENT_LENGTH, length).body(upload.into_body(progress.clone()));
        let silence = async {
            let mut patience = to.route.connect_timeout + to.timeout;
            while timeout(patience, left.changed()).await.is_ok() {
                let extra = if *left.borrow() == 0 { length / BYTES_PER_EXTRA_SECOND } else { 0 };
                patience = to.timeout + Duration::from_secs(extra);
            }
            match *left.borrow() {
                0 => SendError::NoAnswer(patience),
                left => SendError::Stalled { sent: length - left, length },
            }
        };
        let response = tokio::select! {
            response = request.send() => response.map_err(|error| SendError::from_client(&error, to))?,
            error = silence => return Err(error),
        };
        timeout(to.timeout, read_answer(response, to)).await.map_err(|_| SendError::NoAnswer(to.timeout))?
    }

    fn pool(&self, route: &Arc<Route>) -> Result<reqwest::Client, SendError> {
        let mut pools = self.pools.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, pool)) = pools.iter().find(|(known, _)| known.as_ptr() == Arc::as_ptr(route)) {
            return Ok(pool.clone());
        }
        let pool = build(route).map_err(|error| SendError::Settings(format!("{error:#}")))?;
        pools.retain(|(known, _)| known.strong_count() > 0);
        pools.push((Arc::downgrade(route), pool.clone()));
        Ok(pool)
    }
}

async fn read_answer(mut response: reqwest::Response, from: &Endpoint) -> Result<Answer, SendError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| SendError::from_client(&error, from))? {
        if body.len() + chunk.len() > MAX_ANSWER {
            return Err(SendError::AnswerTooLarge(MAX_ANSWER));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Answer { status: response.status(), headers: std::mem::take(response.headers_mut()), body: body.into() })
}

fn build(route: &Route) -> anyhow::Result<reqwest::Client> {
    let mut builder = reqwest::Client::builder()
        .user_agent(concat!("Meterpost/", env!("CARGO_PKG_VERSION")))
        .redirect(redirect::Policy::none())
        .no_proxy()
        .connect_timeout(route.connect_timeout)
        .pool_idle_timeout(KEEP_IDLE)
        .tls_version_min(reqwest::tls::Version::TLS_1_2)
        .http1_only()
        .http1_title_case_headers()
        .http1_allow_obsolete_multiline_headers_in_responses(true)
        .http1_allow_spaces_after_header_name_in_responses(true);
    if let Some(proxy) = &route.proxy {
        builder = builder.proxy(Proxy::all(proxy.clone()).map_err(reqwest::Error::without_url)?);
    }
    if !route.authorities.is_empty() {
        let convert = |authority: &openssl::x509::X509| anyhow::Ok(Certificate::from_der(&authority.to_der()?)?);
        builder = builder.tls_certs_only(route.authorities.iter().map(convert).collect::<Result<Vec<_>, _>>()?);
    }
    if let Some(identity) = &route.identity {
        let chain = identity.chain.iter().map(|one| one.to_pem()).collect::<Result<Vec<_>, _>>()?.concat();
        builder = builder.identity(Identity::from_pkcs8_pem(&chain, &identity.key.private_key_to_pem_pkcs8()?)?);
    }
    Ok(builder.build()?)
}
