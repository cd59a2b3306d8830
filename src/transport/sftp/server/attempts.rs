//! One connection's tries to log in: what it has proven so far, and what the log says if it does not get in.
//!
//! Each wrong password gets a line at once. Keys get one line when the connection ends without a login, because
//! clients try every key that they have; it gives the cause of the try that came closest.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use russh::keys::PublicKey;
use russh::server::Auth;
use russh::{MethodKind, MethodSet};

use super::login::{Credential, Denied, Login};
use crate::config::Site;
use crate::transport::sftp::keys;

pub(super) const METHODS: &[MethodKind] =
    &[MethodKind::PublicKey, MethodKind::Password, MethodKind::KeyboardInteractive];

pub(super) struct Attempts {
    peer: SocketAddr,
    timeout_at: Instant,
    /// The key or the password that was right, where the profile requires both.
    half: Option<Login>,
    closest: Option<Refused>,
    /// The login, once it is whole.
    pub login: Option<Login>,
}

struct Refused {
    user: String,
    key: Option<String>,
    cause: Denied,
}

impl Attempts {
    pub(super) fn new(peer: SocketAddr, login_timeout: Duration) -> Self {
        Self { peer, timeout_at: Instant::now() + login_timeout, half: None, closest: None, login: None }
    }

    /// Takes a key that has signed, or a password that has matched.
    pub(super) fn prove(&mut self, site: &Site, proven: Login) -> Auth {
        let login = match self.half.take() {
            Some(half) => half.joined_with(proven),
            None => proven,
        };
        match login.check(site) {
            Ok(_) => {
                (self.closest, self.login) = (None, Some(login));
                Auth::Accept
            }
            Err(cause) => {
                self.note(&login.user, None, cause);
                let is_half = matches!(cause, Denied::KeyToo | Denied::PasswordToo);
                self.half = is_half.then_some(login);
                self.reject(is_half)
            }
        }
    }

    pub(super) fn refuse(&mut self, user: &str, key: Option<&PublicKey>, cause: Denied) -> Auth {
        self.note(user, key, cause);
        self.reject(false)
    }

    pub(super) fn refuse_password(&mut self, user: &str, cause: Denied) -> Auth {
        self.log(&Refused::new(user, None, cause), None);
        self.closest.take_if(|closest| closest.cause == Denied::NothingOffered || closest.cause == cause);
        self.reject(false)
    }

    /// Remembers why the login will have failed, if nothing follows.
    pub(super) fn note(&mut self, user: &str, key: Option<&PublicKey>, cause: Denied) {
        if self.closest.as_ref().is_none_or(|closest| closest.cause < cause) {
            self.closest = Some(Refused::new(user, key, cause));
        }
    }

    fn reject(&self, partial_success: bool) -> Auth {
        let methods = match self.half.as_ref().map(|half| &half.credential) {
            Some(Credential::Key(_)) => &[MethodKind::Password, MethodKind::KeyboardInteractive][..],
            Some(_) => &[MethodKind::PublicKey],
            None => METHODS,
        };
        Auth::Reject { proceed_with_methods: Some(MethodSet::from(methods)), partial_success }
    }

    fn log(&self, Refused { user, key, cause }: &Refused, hint: Option<&str>) {
        tracing::warn!(?user, peer = %self.peer, key = key.as_deref(), hint, "SFTP login refused: {cause}");
    }
}

impl Refused {
    fn new(user: &str, key: Option<&PublicKey>, cause: Denied) -> Self {
        Self { user: user.chars().take(64).collect(), key: key.map(keys::fingerprint), cause }
    }
}

impl Drop for Attempts {
    fn drop(&mut self) {
        if let Some(closest) = &self.closest {
            // russh ignores the service request that paramiko repeats before its next try, so paramiko waits.
            let hint = "if the client is paramiko, it must offer the right key or password first";
            self.log(closest, (Instant::now() >= self.timeout_at).then_some(hint));
        }
    }
}
