//! The keys of every listener that say who may connect, and who may speak for a client.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Section;

#[derive(Clone)]
pub struct Access {
    trusted_proxies: Vec<IpNet>,
    /// Whether a trusted proxy starts each connection with a PROXY header.
    pub proxy_protocol: bool,
    /// Empty for any address.
    allow_from: Vec<IpNet>,
}

impl Access {
    pub(super) fn read(section: &Section) -> Self {
        let trusted_proxies: Vec<IpNet> = section.get("trusted_proxies").unwrap_or_default();
        let proxy_protocol = section.get("proxy_protocol").unwrap_or(false);
        if proxy_protocol && trusted_proxies.is_empty() {
            section.problem("proxy_protocol", "needs `trusted_proxies`, the addresses that may send the header");
        }
        Self { trusted_proxies, proxy_protocol, allow_from: allow_from(section) }
    }

    pub fn has_proxies(&self) -> bool {
        !self.trusted_proxies.is_empty()
    }

    pub fn is_proxy(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|network| network.contains(&address))
    }

    pub fn allows(&self, address: IpAddr) -> bool {
        self.allow_from.is_empty() || self.allow_from.iter().any(|network| network.contains(&address))
    }
}

/// Empty for any address.
pub(super) fn allow_from(section: &Section) -> Vec<IpNet> {
    let networks: Option<Vec<IpNet>> = section.get("allow_from");
    if networks.as_ref().is_some_and(Vec::is_empty) {
        section.problem("allow_from", "is empty; leave it out to allow any address");
    }
    networks.unwrap_or_default()
}
