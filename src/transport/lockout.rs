//! Counts wrong passwords, so that guessing is slow.
//!
//! The count is per address and user, so a partner with an old password locks out nobody behind the same router. Keys
//! are never counted: they cannot be guessed, and clients try every one that they have.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Instant;

/// Past this many, every source that is not yet in the table counts as locked until some expire.
const MAX_SOURCES: usize = 65_536;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ClientAddress(IpAddr, String);

#[derive(Default)]
pub struct Lockout(HashMap<ClientAddress, Failures>);

struct Failures {
    count: usize,
    until: Instant,
}

impl ClientAddress {
    pub fn new(address: IpAddr, user: &str) -> Self {
        Self(host_of(address), user.to_owned())
    }
}

/// One IPv6 host has a whole /64 to choose from.
pub fn host_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

impl Lockout {
    pub fn is_locked(&mut self, source: &ClientAddress, most: usize, now: Instant) -> bool {
        self.0.retain(|_, failures| failures.until > now);
        self.0.get(source).map_or(self.0.len() >= MAX_SOURCES, |failures| failures.count >= most)
    }

    pub fn fail(&mut self, source: ClientAddress, until: Instant) {
        let failures = self.0.entry(source).or_insert(Failures { count: 0, until });
        *failures = Failures { count: failures.count + 1, until };
    }

    pub fn forgive(&mut self, source: &ClientAddress) {
        self.0.remove(source);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn locks_one_user_from_one_network_until_the_time_is_over() {
        let source = |address: &str, user| ClientAddress::new(address.parse().unwrap(), user);
        let (mut lockout, now) = (Lockout::default(), Instant::now());
        let later = now + Duration::from_secs(600);
        lockout.fail(source("2001:db8::1", "utility"), later);
        assert!(!lockout.is_locked(&source("2001:db8::1", "utility"), 2, now));
        lockout.fail(source("2001:db8::2", "utility"), later);
        assert!(lockout.is_locked(&source("2001:db8::3", "utility"), 2, now));
        assert!(!lockout.is_locked(&source("2001:db8::3", "other"), 2, now));
        assert!(!lockout.is_locked(&source("2001:db8:1::3", "utility"), 2, now));
        assert!(!lockout.is_locked(&source("2001:db8::3", "utility"), 2, later));
    }
}
