//! Counts wrong passwords in memory, so that guessing is slow.
//!
//! The count is per address and exact name, so a partner with an old password locks out nobody behind the same router.
//! A password counts while it is being checked, so guesses sent side by side cannot pass the limit; any number of
//! requests with the same password count as one. Keys are never counted: they cannot be guessed, and clients try every
//! one that they have.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use blake3::Hash;

/// Past this many, the sources with the fewest failures are forgotten, so a flood of names locks out nobody.
const MAX_SOURCES: usize = 65_536;

/// A host, and a hash of the user name that it gave.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ClientAddress(IpAddr, Hash);

#[derive(Clone, Default)]
pub struct Lockout(Arc<Mutex<HashMap<ClientAddress, Tries>>>);

#[derive(Default)]
struct Tries {
    wrong: Vec<Hash>,
    until: Option<Instant>,
    /// The passwords that are being checked, each with its number of attempts.
    open: HashMap<Hash, usize>,
}

/// The right to check one password. Dropping it counts nothing.
pub struct Attempt {
    lockout: Lockout,
    source: ClientAddress,
    password: Hash,
    most: usize,
}

impl ClientAddress {
    pub fn new(address: IpAddr, user: impl AsRef<[u8]>) -> Self {
        Self(host_of(address), blake3::hash(user.as_ref()))
    }
}

/// One IPv6 host has a whole /64 to choose from.
pub fn host_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

impl Tries {
    fn failures(&self, now: Instant) -> usize {
        if self.until.is_some_and(|until| until > now) { self.wrong.len() } else { 0 }
    }
}

impl Lockout {
    /// `None` while the source is locked out.
    pub fn begin(&self, source: ClientAddress, password: &[u8], most: usize, now: Instant) -> Option<Attempt> {
        let (password, mut table) = (blake3::hash(password), self.table());
        if table.len() >= MAX_SOURCES {
            let fewest = table.values().filter(|it| it.open.is_empty()).map(|it| it.failures(now)).min();
            table.retain(|_, tries| !tries.open.is_empty() || Some(tries.failures(now)) > fewest);
        }
        let tries = table.entry(source.clone()).or_default();
        tries.wrong.truncate(tries.failures(now));
        let others = tries.open.len() - usize::from(tries.open.contains_key(&password));
        if tries.wrong.len() + others >= most {
            return None;
        }
        *tries.open.entry(password).or_default() += 1;
        Some(Attempt { lockout: self.clone(), source, password, most })
    }

    fn table(&self) -> MutexGuard<'_, HashMap<ClientAddress, Tries>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Attempt {
    /// Counts a failure. `false` if other attempts have reached the limit meanwhile.
    pub fn fail(self, until: Instant) -> bool {
        self.with_tries(|tries| {
            let has_room = tries.wrong.len() < self.most;
            if has_room {
                tries.wrong.push(self.password);
                tries.until = Some(until);
            }
            has_room
        })
    }

    /// Whether this same password has been counted already.
    pub fn is_repeat(&self) -> bool {
        self.with_tries(|tries| tries.wrong.contains(&self.password))
    }

    /// Forgets the source's failures.
    pub fn forgive(self) {
        self.with_tries(|tries| tries.wrong.clear());
    }

    fn with_tries<T>(&self, work: impl FnOnce(&mut Tries) -> T) -> T {
        let mut table = self.lockout.table();
        let tries = table.entry(self.source.clone()).or_default();
        let result = work(tries);
        if tries.open.is_empty() {
            tries.open.shrink_to_fit();
            if tries.wrong.is_empty() {
                table.remove(&self.source);
            }
        }
        result
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        self.with_tries(|tries| match tries.open.get_mut(&self.password) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(tries.open.remove(&self.password)),
        });
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn source(address: &str, user: &str) -> ClientAddress {
        ClientAddress::new(address.parse().unwrap(), user)
    }

    #[test]
    fn locks_one_user_from_one_network_until_the_time_is_over() {
        let (lockout, now) = (Lockout::default(), Instant::now());
        let later = now + Duration::from_secs(600);
        let begin = |address, user, at| lockout.begin(source(address, user), b"guess", 2, at);
        assert!(begin("2001:db8::1", "utility", now).unwrap().fail(later));
        assert!(begin("2001:db8::2", "utility", now).unwrap().fail(later));
        assert!(begin("2001:db8::3", "utility", now).is_none());
        assert!(begin("2001:db8::3", "other", now).is_some());
        assert!(begin("2001:db8:1::3", "utility", now).is_some());
        assert!(begin("2001:db8::3", "utility", later).is_some());
    }

    #[test]
    fn open_attempts_count_once_for_each_password() {
        let lockout = Lockout::default();
        let begin =
            |password: &str| lockout.begin(source("192.0.2.1", "utility"), password.as_bytes(), 2, Instant::now());
        let open = ["a", "a", "a", "b"].map(|password| begin(password).unwrap());
        assert!(begin("c").is_none());
        drop(open);
        assert!(lockout.table().is_empty());
    }
}
