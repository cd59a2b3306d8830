//! The first step of every listener: finds the real client of a connection, and holds it to `allow_from` and the
//! connection limits. Only a trusted proxy is believed about the client.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use ppp::{v1, v2};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::slots::{Full, Slot, Slots};
use crate::config::access::Access;

const LONGEST_V1_HEADER: usize = 107;

pub struct Arrival {
    address: SocketAddr,
    access: Access,
    slots: Slots,
    in_all: usize,
    per_address: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum Refused {
    #[error(transparent)]
    Full(#[from] Full),
    #[error("the address {0} is not in the listener's allow_from")]
    NotAllowed(std::net::IpAddr),
    #[error("proxy_protocol is on, and the proxy sent no valid PROXY header")]
    NoHeader,
    /// As a load balancer's check does.
    #[error("the proxy closed the connection before its PROXY header")]
    Closed,
}

impl Refused {
    pub fn log(&self, listener: &str, address: SocketAddr) {
        if !matches!(self, Self::Closed) {
            tracing::warn!(listener, %address, "connection refused: {self}");
        }
    }
}

impl Arrival {
    pub fn new(address: SocketAddr, access: &Access, slots: &Slots, in_all: usize, per_address: usize) -> Self {
        Self { address: canonical(address), access: access.clone(), slots: slots.clone(), in_all, per_address }
    }

    /// Counts the connection against its address. A proxy carries many clients, so only the total limits it.
    pub fn take_slot(&self) -> Result<Slot, Refused> {
        let address = self.address.ip();
        let is_proxy = self.access.is_proxy(address);
        if !is_proxy && !self.access.allows(address) {
            return Err(Refused::NotAllowed(address));
        }
        Ok(self.slots.take(address, self.in_all, if is_proxy { usize::MAX } else { self.per_address })?)
    }

    /// Reads the PROXY header if one is due, and moves the slot to the client that it names.
    pub async fn identify(
        mut self,
        slot: Result<Slot, Refused>,
        stream: &mut TcpStream,
        patience: Duration,
    ) -> Result<(SocketAddr, Slot), Refused> {
        let slot = slot?;
        if !self.access.proxy_protocol || !self.access.is_proxy(self.address.ip()) {
            return Ok((self.address, slot));
        }
        let header = timeout(patience, read_header(stream)).await.map_err(|_| Refused::NoHeader)?;
        let named = client_in(&header.map_err(|_| Refused::Closed)?)?;
        self.address = named.map_or(self.address, canonical);
        drop(slot);
        Ok((self.address, self.take_slot()?))
    }
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// Takes no byte past the header, since the rest belongs to TLS, HTTP or SSH.
async fn read_header(stream: &mut TcpStream) -> io::Result<Vec<u8>> {
    let mut header = vec![0; v2::PROTOCOL_PREFIX.len()];
    stream.read_exact(&mut header).await?;
    if header == v2::PROTOCOL_PREFIX {
        let (kind, length) = (stream.read_u16().await?, stream.read_u16().await?);
        let mut rest = vec![0; length.into()];
        stream.read_exact(&mut rest).await?;
        header.extend(kind.to_be_bytes().into_iter().chain(length.to_be_bytes()).chain(rest));
    }
    while header.starts_with(b"PROXY ") && !header.ends_with(b"\n") && header.len() < LONGEST_V1_HEADER {
        header.push(stream.read_u8().await?);
    }
    Ok(header)
}

/// `None` when the proxy speaks for itself.
fn client_in(header: &[u8]) -> Result<Option<SocketAddr>, Refused> {
    if let Ok(header) = v2::Header::try_from(header) {
        return Ok(match (header.command, header.addresses) {
            (v2::Command::Proxy, v2::Addresses::IPv4(ends)) => Some((ends.source_address, ends.source_port).into()),
            (v2::Command::Proxy, v2::Addresses::IPv6(ends)) => Some((ends.source_address, ends.source_port).into()),
            _ => None,
        });
    }
    if !header.is_ascii() || !header.ends_with(b"\r\n") {
        return Err(Refused::NoHeader);
    }
    Ok(match v1::Header::try_from(header).map_err(|_| Refused::NoHeader)?.addresses {
        v1::Addresses::Tcp4(ends) => Some((ends.source_address, ends.source_port).into()),
        v1::Addresses::Tcp6(ends) => Some((ends.source_address, ends.source_port).into()),
        v1::Addresses::Unknown => None,
    })
}
