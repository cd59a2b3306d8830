//! POSTs to a partner or a webhook.
//!
//! A request always states its length, follows no redirect, and uses a proxy only if the profile names one. Its
//! time-out counts silence, not the whole transfer, so a large upload on a slow line finishes.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, Request, Response, StatusCode, header};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use futures_util::stream;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::client::legacy;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::watch;
use tokio::time::{Instant, timeout, timeout_at};

use super::connect::{Connector, login_in, unusable, uri_of};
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

type Pool = (Weak<Route>, Connections);
type Connections = legacy::Client<Connector, Body>;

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
    fn into_body(self, left: watch::Sender<u64>) -> Body {
        Body::from_stream(stream::try_unfold(self, move |mut upload| {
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
        let pool = self.pool(&to.route)?;
        let mut request = Request::post(uri_of(&to.url)?).body(upload.into_body(progress.clone())).map_err(unusable)?;
        *request.headers_mut() = complete(headers, to, length)?;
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
            response = pool.request(request) => response.map_err(|error| SendError::from_client(&error, to))?,
            error = silence => return Err(error),
        };
        read_answer(response, to.timeout).await
    }

    fn pool(&self, route: &Arc<Route>) -> Result<Connections, SendError> {
        let mut pools = self.pools.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, pool)) = pools.iter().find(|(known, _)| known.as_ptr() == Arc::as_ptr(route)) {
            return Ok(pool.clone());
        }
        let pool = build(route)?;
        pools.retain(|(known, _)| known.strong_count() > 0);
        pools.push((Arc::downgrade(route), pool.clone()));
        Ok(pool)
    }
}

/// The status shows whether the partner has the file, so a body that breaks off or stalls is taken as far as it came.
async fn read_answer(mut response: Response<Incoming>, patience: Duration) -> Result<Answer, SendError> {
    let (mut body, deadline) = (Vec::new(), Instant::now() + patience);
    while let Ok(Some(Ok(frame))) = timeout_at(deadline, response.body_mut().frame()).await {
        let Ok(chunk) = frame.into_data() else { continue };
        if body.len() + chunk.len() > MAX_ANSWER {
            if response.status().is_success() {
                return Err(SendError::AnswerTooLarge(MAX_ANSWER));
            }
            break;
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Answer { status: response.status(), headers: std::mem::take(response.headers_mut()), body: body.into() })
}

fn complete(mut headers: HeaderMap, to: &Endpoint, length: u64) -> Result<HeaderMap, SendError> {
    let login = to.login.as_ref().map(|login| BASE64_STANDARD.encode(format!("{}:{}", login.username, login.password)));
    let login = login.map(|login| HeaderValue::try_from(format!("Basic {login}"))).transpose().map_err(unusable)?;
    headers.extend(login.or_else(|| login_in(&to.url)).map(|login| (header::AUTHORIZATION, login)));
    // For HTTPS the proxy's login goes with the tunnel, where the partner does not see it.
    let proxy = to.route.proxy.as_ref().filter(|_| to.url.scheme() == "http");
    headers.extend(proxy.and_then(login_in).map(|login| (header::PROXY_AUTHORIZATION, login)));
    headers.insert(header::CONTENT_LENGTH, length.into());
    headers.entry(header::ACCEPT).or_insert(HeaderValue::from_static("*/*"));
    headers
        .entry(header::USER_AGENT)
        .or_insert(HeaderValue::from_static(concat!("Meterpost/", env!("CARGO_PKG_VERSION"))));
    Ok(headers)
}

fn build(route: &Route) -> Result<Connections, SendError> {
    Ok(legacy::Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(KEEP_IDLE)
        .http1_title_case_headers(true)
        .http1_allow_obsolete_multiline_headers_in_responses(true)
        .http1_allow_spaces_after_header_name_in_responses(true)
        .http1_ignore_invalid_headers_in_responses(true)
        .build(Connector::new(route)?))
}
