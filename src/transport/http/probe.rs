//! The first steps of `partner test` for any HTTP endpoint: name lookup, connect and TLS. It sends no request.

use std::net::SocketAddr;

use tokio::net::{TcpStream, lookup_host};
use tokio::time::{Instant, timeout};
use url::Url;

use super::connect::Connector;
use super::failure::{SendError, place};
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
    let stream = timeout(route.connect_timeout, Connector::new(route)?.handshake(stream, url))
        .await
        .map_err(|_| failed("the handshake took longer than connect_timeout".to_owned()))??;
    let certificate = stream.ssl().peer_certificate().ok_or_else(|| failed("it showed no certificate".to_owned()))?;
    let version = stream.ssl().version_str();
    Ok(((), format!("{version}, certificate {} valid until {}", subject(&certificate), certificate.not_after())))
}
