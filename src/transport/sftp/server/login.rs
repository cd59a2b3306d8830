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
    Both(PublicKey, Box<PasswordHash>),
}

/// A claim to be a partner.
#[derive(Clone)]
pub(super) struct Login {
    pub user: String,
    pub address: IpAddr,
    pub credential: Credential,
}

/// For the operator. A later variant came closer to a login.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(super) enum Denied {
    #[error("the client gave no password, and no Ed25519, ECDSA or RSA key")]
    NothingOffered,
    #[error("no profile has this name")]
    UnknownUser,
    #[error("the address is not in the profile's allow_from")]
    Address,
    #[error("no key that the client offered is in the profile's authorized_keys")]
    Key,
    #[error("the client gave a password, and the profile has no password_hash")]
    NoPassword,
    #[error("the password does not match the password_hash in the profile")]
    Password,
    #[error("max_failed_logins is reached, so passwords are refused until the lockout ends")]
    Locked,
    #[error("the client offered a key of the profile, but gave no valid signature with it")]
    Unsigned,
    #[error("the client offered an SSH certificate, and only plain keys are supported")]
    Certificate,
    #[error("the password is right, but require_key_and_password needs a key of the profile too")]
    KeyToo,
    #[error("the key is right, but require_key_and_password needs the right password too")]
    PasswordToo,
    #[error("the client signs with SHA-1, which needs legacy_algorithms")]
    Sha1,
}

impl Login {
    /// The partner, if its profile allows this login today.
    pub(super) fn check(&self, site: &Site) -> Result<Arc<Partner>, Denied> {
        let partner = self.check_credential(site)?;
        match self.credential {
            Credential::Key(_) if partner.sftp.require_key_and_password => Err(Denied::PasswordToo),
            Credential::Password(_) if partner.sftp.require_key_and_password => Err(Denied::KeyToo),
            _ => Ok(partner.clone()),
        }
    }

    /// The partner, if its profile has this credential, whether or not that is enough.
    pub(super) fn check_credential<'a>(&self, site: &'a Site) -> Result<&'a Arc<Partner>, Denied> {
        let partner = admitted(site, &self.user, self.address)?;
        match &self.credential {
            Credential::Key(key) | Credential::Both(key, _)
                if !partner.sftp.authorized_keys.iter().any(|k| k.key_data() == key.key_data()) =>
            {
                Err(Denied::Key)
            }
            Credential::Password(hash) | Credential::Both(_, hash)
                if partner.sftp.password_hash.as_ref() != Some(hash) =>
            {
                Err(Denied::Password)
            }
            _ => Ok(partner),
        }
    }

    /// A key and a password of one user make one login. Otherwise only the later one counts.
    pub(super) fn joined_with(self, later: Self) -> Self {
        let credential = match (self.credential, later.credential) {
            (Credential::Key(key), Credential::Password(hash)) | (Credential::Password(hash), Credential::Key(key))
                if self.user == later.user =>
            {
                Credential::Both(key, hash)
            }
            (_, credential) => credential,
        };
        Self { credential, ..later }
    }
}

fn admitted<'a>(site: &'a Site, user: &str, address: IpAddr) -> Result<&'a Arc<Partner>, Denied> {
    let partner = site.partners.values().find(|partner| partner.sftp_user() == user).ok_or(Denied::UnknownUser)?;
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
            let hash = admitted(site, user, address)?.sftp.password_hash.clone().ok_or(Denied::NoPassword)?;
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
