//! Serves an axum `Router` over HTTP/1 or HTTPS.
//!
//! The settings are asked for at each connection, so certificates and limits follow a reload; the address does not.
//! A handler always runs to its end, even if the client hangs up. A connection's failure is logged and ends only it.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::time::Duration;

use anyhow::{Context, anyhow};
use axum::Router;
use axum::http::{HeaderValue, Request, StatusCode, header};
use axum::response::IntoResponse;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use openssl::ssl::{Ssl, SslAcceptor};
use protocols::http::MAX_HEAD;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_openssl::SslStream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::admit::{Peer, basic_login};
use super::failure::handshake_advice;
use super::logins::Logins;
use super::wire::Wire;
use super::{forwarded, paths};
use crate::config::http::Listener as Settings;
use crate::transport::arrival::{Arrival, Refused};
use crate::transport::lockout::Lockout;
use crate::transport::slots::Slots;

/// How long to wait after `accept` fails, which it does when file descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

pub struct Listener {
    name: &'static str,
    socket: TcpListener,
    settings: Settings,
}

impl Listener {
    /// `name` is the section of the config that holds `settings`.
    pub async fn bind(name: &'static str, settings: &Settings) -> anyhow::Result<Self> {
        let socket = TcpListener::bind(settings.listen)
            .await
            .with_context(|| format!("cannot listen on {} (`listen` in [{name}])", settings.listen))?;
        tracing::info!(listener = name, address = %socket.local_addr()?, tls = settings.tls.is_some(), "listening");
        Ok(Self { name, socket, settings: settings.clone() })
    }

    /// Serves until `stop`, then returns once the requests under way are answered.
    pub async fn serve(self, router: Router, current: impl Fn() -> Option<Settings>, stop: CancellationToken) {
        let Self { name, socket, mut settings } = self;
        let (slots, lockout, connections) = (Slots::default(), Lockout::default(), TaskTracker::new());
        while let Some(accepted) = stop.run_until_cancelled(socket.accept()).await {
            let (mut stream, address) = match accepted {
                Ok(connection) => connection,
                Err(error) => {
                    tracing::warn!(listener = name, %error, "cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            settings = current().unwrap_or(settings);
            let arrival = Arrival::new(
                address,
                &settings.access,
                &slots,
                settings.max_connections,
                settings.max_connections_per_address,
            );
            let slot = arrival.take_slot();
            let (router, settings, lockout, stop) = (router.clone(), settings.clone(), lockout.clone(), stop.clone());
            connections.spawn(async move {
                let identified =
                    stop.run_until_cancelled(arrival.identify(slot, &mut stream, settings.header_timeout)).await;
                match identified {
                    Some(Ok((address, _slot))) => {
                        Connection { name, address, router, settings, lockout, stop }.run(stream).await
                    }
                    Some(Err(refused)) => {
                        refused.log(name, address);
                        if settings.tls.is_none() {
                            // Best effort: the connection closes whether or not the answer fits.
                            let _ = reject_unread(stream, &refused);
                        }
                    }
                    None => {}
                }
            });
        }
        drop(socket);
        connections.close();
        connections.wait().await;
    }
}

fn reject_unread(stream: TcpStream, refused: &Refused) -> io::Result<()> {
    let status = match refused {
        Refused::Full(_) => "503 Service Unavailable\r\nRetry-After: 5",
        Refused::NotAllowed(_) => "403 Forbidden",
        Refused::NoHeader | Refused::Closed => "400 Bad Request",
    };
    let text = format!("{refused}\n");
    let answer = format!("HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{text}", text.len());
    stream.into_std()?.write_all(answer.as_bytes())
}

struct Connection {
    name: &'static str,
    address: SocketAddr,
    router: Router,
    settings: Settings,
    lockout: Lockout,
    stop: CancellationToken,
}

impl Connection {
    async fn run(self, stream: TcpStream) {
        // Without it the connection is only slower.
        let _ = stream.set_nodelay(true);
        let Some(acceptor) = &self.settings.tls else {
            return self.exchange(stream, Peer { address: self.address, certificate: None }).await;
        };
        match self.stop.run_until_cancelled(self.handshake(acceptor, stream)).await {
            Some(Ok(Some(stream))) => {
                let peer = Peer { address: self.address, certificate: stream.ssl().peer_certificate() };
                self.exchange(stream, peer).await;
            }
            Some(Err(error)) => {
                tracing::warn!(listener = self.name, address = %self.address, "TLS handshake failed: {error}");
            }
            Some(Ok(None)) | None => {}
        }
    }

    /// `None` is a client that closed without sending anything, as a load balancer's check does.
    async fn handshake(&self, tls: &SslAcceptor, stream: TcpStream) -> anyhow::Result<Option<SslStream<TcpStream>>> {
        let handshake = async {
            if !stream.peek(&mut [0]).await.is_ok_and(|count| count > 0) {
                return Ok(None);
            }
            let mut stream = SslStream::new(Ssl::new(tls.context())?, stream)?;
            match Pin::new(&mut stream).accept().await {
                Ok(()) => Ok(Some(stream)),
                Err(error) => Err(anyhow!(handshake_advice(&error, stream.ssl().verify_result()))),
            }
        };
        timeout(self.settings.header_timeout, handshake).await.context("it took longer than header_timeout")?
    }

    async fn exchange(&self, stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer) {
        let routes = TowerToHyperService::new(self.router.clone());
        let service = service_fn(move |mut request: Request<Incoming>| {
            let Settings { access, max_failed_logins: most, lockout: lasts, .. } = &self.settings;
            let address = forwarded::client(peer.address, request.headers(), access);
            let (lockout, last_hop) = (self.lockout.clone(), peer.address.ip());
            let logins = Logins { lockout, address: address.ip(), last_hop, most: *most, lasts: *lasts };
            request.extensions_mut().insert(Peer { address, ..peer.clone() });
            request.extensions_mut().insert(logins.clone());
            if let Some(uri) = paths::own_uri(self.name, &self.settings, request.uri()) {
                *request.uri_mut() = uri;
            }
            // `Wire` does not follow chunks, so it could not unfold a next request.
            let is_last = request.headers().contains_key(header::TRANSFER_ENCODING);
            let login = basic_login(request.headers());
            let routed = access.allows(address.ip()).then(|| routes.call(request));
            let name = self.name;
            // A task of its own, so that a broken connection cannot stop a handler half way.
            let answer = tokio::spawn(async move {
                let Some(routed) = routed else {
                    let refused = Refused::NotAllowed(address.ip());
                    refused.log(name, address);
                    return (StatusCode::FORBIDDEN, format!("{refused}\n")).into_response();
                };
                logins.guard(login, routed.map(IntoResponse::into_response)).await
            });
            async move {
                let mut response = answer.await?;
                if is_last {
                    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                Ok::<_, tokio::task::JoinError>(response)
            }
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.settings.header_timeout)
                .max_header_size(MAX_HEAD)
                .max_buf_size(MAX_HEAD)
                .half_close(true)
                .title_case_headers(true)
                .serve_connection(TokioIo::new(Wire::new(stream, self.settings.idle_timeout)), service)
        );
        let outcome = tokio::select! {
            biased;
            outcome = connection.as_mut() => outcome,
            () = self.stop.cancelled() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        };
        match outcome {
            Err(error) if error.is_parse() => {
                tracing::warn!(listener = self.name, address = %self.address, "the request is not plain HTTP/1: {error}");
            }
            Err(error) => tracing::debug!(listener = self.name, address = %self.address, "connection ended: {error}"),
            Ok(()) => {}
        }
    }
}
