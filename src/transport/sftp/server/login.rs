//! Who may log in. The profile is looked up each time, so a reload applies at once, also to sessions that are open.
//!
//! A client learns only yes or no, and a wrong password takes the same time whether or not the user exists.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use argon2::Argon2;
use argon2::password_hash::PasswordVerifier;
use argon2::password_hash::phc::PasswordHash;
use russh::keys::PublicKey;
use tokio::sync::Semaphore;

use crate::config::sftp::Server as Settings;
use crate::config::{Partner, Site};
use crate::gateway::blocking;
use crate::transport::lockout::{ClientAddress, Lockout};

const WRONG_PASSWORD_TAKES: Duration = Duration::from_secs(1);
/// Each check holds a core and 19 MiB.
const CHECKS_AT_ONCE: usize = 2;

#[derive(Clone)]
pub(super) enum Credential {
    Key(PublicKey),
    Password(Box<PasswordHash>),
}

/// A claim to be a partner.
#[derive(Clone)]
pub(super) struct Login {
    pub user: String,
    pub address: IpAddr,
    pub credential: Credential,
}

/// For the operator.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(super) enum Denied {
    #[error("no profile has this name")]
    UnknownUser,
    #[error("the address is not in the profile's allow_from")]
    Address,
    #[error("no key that the client offered is in the profile's authorized_keys")]
    Key,
    #[error("the client signs with SHA-1, which needs legacy_algorithms")]
    Sha1,
    #[error("the password does not match a password_hash in the profile")]
    Password,
    #[error("max_failed_logins is reached, so passwords are refused until the lockout ends")]
    Locked,
}

impl Login {
    /// The partner, if its profile allows this login today.
    pub(super) fn check(&self, site: &Site) -> Result<Arc<Partner>, Denied> {
        let partner = admitted(site, &self.user, self.address)?;
        match &self.credential {
            Credential::Key(key) if !partner.sftp.authorized_keys.iter().any(|k| k.key_data() == key.key_data()) => {
                Err(Denied::Key)
            }
            Credential::Password(hash) if partner.sftp.password_hash.as_ref() != Some(hash) => Err(Denied::Password),
            _ => Ok(partner.clone()),
        }
    }
}

fn admitted<'a>(site: &'a Site, user: &str, address: IpAddr) -> Result<&'a Arc<Partner>, Denied> {
    let partner = site.partner(user).ok_or(Denied::UnknownUser)?;
    let allowed = &partner.sftp.allow_from;
    (allowed.is_empty() || allowed.iter().any(|network| network.contains(&address)))
        .then_some(partner)
        .ok_or(Denied::Address)
}

pub(super) struct Passwords {
    lockout: Lockout,
    checks: Semaphore,
}

impl Passwords {
    pub(super) fn new() -> Self {
        Self { lockout: Lockout::default(), checks: Semaphore::new(CHECKS_AT_ONCE) }
    }

    pub(super) async fn check(
        &self,
        site: &Site,
        settings: &Settings,
        user: &str,
        address: IpAddr,
        password: &str,
    ) -> Result<Login, Denied> {
        let pause = tokio::time::sleep(WRONG_PASSWORD_TAKES);
        let verdict = async {
            let hash = admitted(site, user, address)?.sftp.password_hash.clone().ok_or(Denied::Password)?;
            let credential = self.verify(hash, password, ClientAddress::new(address, user), settings).await?;
            Ok(Login { user: user.to_owned(), address, credential })
        };
        let verdict = verdict.await;
        if verdict.is_err() {
            pause.await;
        }
        verdict
    }

    async fn verify(
        &self,
        hash: PasswordHash,
        password: &str,
        source: ClientAddress,
        settings: &Settings,
    ) -> Result<Credential, Denied> {
        let _turn = self.checks.acquire().await;
        let attempt = self.lockout.begin(source, password.as_bytes(), settings.max_failed_logins, Instant::now());
        let attempt = attempt.ok_or(Denied::Locked)?;
        let verified = blocking(|| Argon2::default().verify_password(password.as_bytes(), &hash));
        match verified {
            Ok(()) => attempt.forgive(),
            Err(_) => _ = attempt.fail(Instant::now() + settings.lockout),
        }
        verified.map(|()| Credential::Password(Box::new(hash))).map_err(|_| Denied::Password)
    }
}
