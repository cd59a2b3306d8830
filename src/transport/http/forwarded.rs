//! Finds the client of a request that came through trusted proxies.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;

use crate::config::access::Access;

/// Each proxy appends its own client to `X-Forwarded-For`, so the list is believed from the right, up to the first
/// address that is not a trusted proxy. The client wrote whatever stands before that.
pub(super) fn client(mut address: SocketAddr, headers: &HeaderMap, access: &Access) -> SocketAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
    while access.is_proxy(address.ip())
        && let Some(hop) = hops.next().and_then(parse)
    {
        address = SocketAddr::new(hop.to_canonical(), 0);
    }
    address
}

/// Some proxies add the port.
fn parse(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().map(|with_port: SocketAddr| with_port.ip()).or_else(|_| hop.trim_matches(['[', ']']).parse()).ok()
}
