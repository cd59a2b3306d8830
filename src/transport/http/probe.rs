//! The first steps of `partner test` for any HTTP endpoint: name lookup, connect and TLS. It sends no request.

use std::net::SocketAddr;
use std::pin::Pin;

use openssl::ssl::{Ssl, SslConnector, SslMethod, SslVersion};
use openssl::x509::store::X509StoreBuilder;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{Instant, timeout};
use tokio_openssl::SslStream;
use url::Url;

use super::failure::{SendError, place, tls_advice};
use crate::config::http::{Endpoint, Route, subject};
use crate::transport::probe::Report;

/// Says whether it is worth going on to send a request.
pub async fn probe(endpoint: &Endpoint, report: &mut Report) -> bool {
    let Endpoint { url, route, .. } = endpoint;
    let first_hop = route.proxy.as_ref().unwrap_or(url);
    let Some(addresses) = report.check("name lookup", look_up(first_hop).await) else { return false };
    let Some(stream) = report.check("connect", connect(&addresses, first_hop, route).await) else { return false };
    if url.scheme() != "https" {
        report.note("TLS", "not used: the URL starts with http://");
    } else if route.proxy.is_some() {
        report.note("TLS", "tried with the first request, through the proxy");
    } else {
        return report.check("TLS", handshake(stream, url, route).await).is_some();
    }
    true
}

async fn look_up(url: &Url) -> Result<(Vec<SocketAddr>, String), SendError> {
    let host = url.host_str().unwrap_or_default();
    let addresses: Vec<_> = lookup_host(place(url)).await.map_err(|_| SendError::Lookup(host.to_owned()))?.collect();
    let listed: Vec<_> = addresses.iter().map(|address| address.ip().to_string()).collect();
    Ok((addresses, format!("{host} is {}", listed.join(", "))))
}

async fn connect(addresses: &[SocketAddr], url: &Url, route: &Route) -> Result<(TcpStream, String), SendError> {
    let start = Instant::now();
    let stream = timeout(route.connect_timeout, TcpStream::connect(addresses))
        .await
        .map_err(|_| SendError::Unreachable(place(url)))?
        .map_err(|error| SendError::from_socket(&error, url))?;
    let role = if route.proxy.is_some() { "the proxy " } else { "" };
    Ok((stream, format!("{role}{} answered in {} ms", place(url), start.elapsed().as_millis())))
}

async fn handshake(stream: TcpStream, url: &Url, route: &Route) -> Result<((), String), SendError> {
    let failed = |advice| SendError::Tls { place: place(url), advice };
    let mut stream = session(url, route)
        .and_then(|ssl| SslStream::new(ssl, stream))
        .map_err(|error| SendError::Settings(error.to_string()))?;
    timeout(route.connect_timeout, Pin::new(&mut stream).connect())
        .await
        .map_err(|_| failed("the handshake took longer than connect_timeout".to_owned()))?
        .map_err(|error| failed(tls_advice(&format!("{error} ({})", stream.ssl().verify_result()))))?;
    let certificate = stream.ssl().peer_certificate().ok_or_else(|| failed("it showed no certificate".to_owned()))?;
    let version = stream.ssl().version_str();
    Ok(((), format!("{version}, certificate {} valid until {}", subject(&certificate), certificate.not_after())))
}

/// The same trust and identity as the client's, which does not show its handshake.
fn session(url: &Url, route: &Route) -> Result<Ssl, openssl::error::ErrorStack> {
    let mut connector = SslConnector::builder(SslMethod::tls_client())?;
    connector.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    if !route.authorities.is_empty() {
        let mut store = X509StoreBuilder::new()?;
        route.authorities.iter().try_for_each(|authority| store.add_cert(authority.clone()))?;
        connector.set_cert_store(store.build());
    }
    if let Some(identity) = &route.identity {
        identity.install(&mut connector)?;
    }
    connector.build().configure()?.into_ssl(url.host_str().unwrap_or_default().trim_matches(['[', ']']))
}
