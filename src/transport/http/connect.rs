//! Opens the client's connections: TCP, a proxy's tunnel, then TLS. It is written here because no ready-made client
//! lets `tls_ca` name an intermediate or the server's own certificate.

use std::error::Error;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::http::{HeaderValue, Uri};
use futures_util::future::BoxFuture;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::client::proxy::matcher::Matcher;
use hyper_util::rt::TokioIo;
use openssl::error::ErrorStack;
use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode, SslVersion};
use protocols::keys::trust_only;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::timeout;
use tokio_openssl::SslStream;
use tower_service::Service;
use url::Url;

use super::failure::{SendError, causes, place, root_cause, tls_advice};
use crate::config::http::Route;

/// Keeps a firewall from forgetting a connection while the partner works on its answer.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub(super) struct Connector {
    tls: SslConnector,
    proxy: Option<Url>,
    timeout: Duration,
}

impl Connector {
    pub(super) fn new(route: &Route) -> Result<Self, SendError> {
        let tls = tls_settings(route).map_err(unusable)?;
        Ok(Self { tls, proxy: route.proxy.clone(), timeout: route.connect_timeout })
    }

    async fn open(self, to: Uri) -> Result<Stream, SendError> {
        let url = Url::parse(&to.to_string()).map_err(unusable)?;
        let first_hop = self.proxy.as_ref().unwrap_or(&url);
        let open = async {
            let is_plain = url.scheme() == "http";
            let (io, secured_as) = match &self.proxy {
                Some(proxy) if !is_plain => (self.tunnel(proxy, to).await?, &url),
                _ => (tcp(first_hop).await?, first_hop),
            };
            let io: Box<dyn Io> =
                if secured_as.scheme() == "https" { Box::new(self.handshake(io, secured_as).await?) } else { io };
            Ok(Stream { io, is_proxied: is_plain && self.proxy.is_some() })
        };
        timeout(self.timeout, open).await.map_err(|_| SendError::Unreachable(place(first_hop)))?
    }

    async fn tunnel(&self, proxy: &Url, to: Uri) -> Result<Box<dyn Io>, SendError> {
        let mut tunnel = Tunnel::new(uri_of(proxy)?, Self { proxy: None, ..self.clone() });
        if let Some(login) = login_in(proxy) {
            tunnel = tunnel.with_auth(login);
        }
        match tunnel.call(to).await {
            Ok(stream) => Ok(stream.into_inner().io),
            Err(error) => Err(SendError::among(&error).unwrap_or_else(|| SendError::Proxy(root_cause(&error)))),
        }
    }

    pub(super) async fn handshake<S: Io>(&self, stream: S, url: &Url) -> Result<SslStream<S>, SendError> {
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let session = self.tls.configure().and_then(|session| session.into_ssl(host));
        let mut stream = session.and_then(|session| SslStream::new(session, stream)).map_err(unusable)?;
        if let Err(error) = Pin::new(&mut stream).connect().await {
            let advice = tls_advice(&format!("{error} ({})", stream.ssl().verify_result()));
            return Err(SendError::Tls { place: place(url), advice });
        }
        Ok(stream)
    }
}

impl Service<Uri> for Connector {
    type Response = TokioIo<Stream>;
    type Error = SendError;
    type Future = BoxFuture<'static, Result<Self::Response, SendError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), SendError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, to: Uri) -> Self::Future {
        let connector = self.clone();
        Box::pin(async move { connector.open(to).await.map(TokioIo::new) })
    }
}

fn tls_settings(route: &Route) -> Result<SslConnector, ErrorStack> {
    let mut tls = SslConnector::builder(SslMethod::tls_client())?;
    tls.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    if !route.authorities.is_empty() {
        trust_only(&mut tls, &route.authorities, SslVerifyMode::PEER)?;
    } else if cfg!(feature = "vendored")
        && let Some(file) = openssl_probe::probe().cert_file
    {
        // An OpenSSL that is built in does not know where this system keeps its authorities.
        tls.load_verify_locations(Some(&file), None)?;
    }
    if let Some(identity) = &route.identity {
        identity.install(&mut tls)?;
    }
    Ok(tls.build())
}

async fn tcp(url: &Url) -> Result<Box<dyn Io>, SendError> {
    let mut connector = HttpConnector::new();
    connector.enforce_http(false);
    connector.set_nodelay(true);
    connector.set_keepalive(Some(KEEP_ALIVE));
    let error = match connector.call(uri_of(url)?).await {
        Ok(stream) => return Ok(Box::new(stream.into_inner())),
        Err(error) => error,
    };
    let of_socket = causes(&error).find_map(|cause| cause.downcast_ref::<io::Error>());
    Err(match of_socket.filter(|_| !error.to_string().starts_with("dns error")) {
        Some(error) => SendError::from_socket(error, url),
        None => SendError::Lookup(url.host_str().unwrap_or_default().to_owned()),
    })
}

/// Without a login or a fragment.
pub(super) fn uri_of(url: &Url) -> Result<Uri, SendError> {
    use url::Position::{AfterQuery, BeforeHost};
    format!("{}://{}", url.scheme(), &url[BeforeHost..AfterQuery]).parse().map_err(unusable)
}

/// The `user:password@` of a URL, as a Basic login.
pub(super) fn login_in(url: &Url) -> Option<HeaderValue> {
    let matcher = Matcher::builder().all(url[..url::Position::AfterPort].to_owned()).build();
    matcher.intercept(&uri_of(url).ok()?)?.basic_auth().cloned()
}

pub(super) fn unusable(error: impl Error) -> SendError {
    SendError::Settings(error.to_string())
}

pub(super) trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Io for S {}

pub(super) struct Stream {
    io: Box<dyn Io>,
    /// It ends at a proxy, so each request names its whole URL.
    is_proxied: bool,
}

impl Connection for Stream {
    fn connected(&self) -> Connected {
        Connected::new().proxy(self.is_proxied)
    }
}

impl AsyncRead for Stream {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_read(cx, buf)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
