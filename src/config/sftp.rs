//! `[sftp]` of the gateway (our server), `[sftp]` of a profile (its login here) and `[sftp.remote]` (its server).

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use argon2::password_hash::phc::PasswordHash;
use common::Choice;
use config::Value;
use ipnet::IpNet;
use russh::keys::ssh_key::Fingerprint;
use russh::keys::{Algorithm, PrivateKey, PublicKey};
use wildmatch::WildMatch;

use super::access::{self, Access};
use super::mailbox::Mailbox;
use super::ssh_keys::{private_key, public_keys};
use super::value::Setting;
use super::{Secret, Section, Size};

pub struct Server {
    pub listen: SocketAddr,
    pub host_keys: Vec<PrivateKey>,
    pub access: Access,
    pub legacy_algorithms: bool,
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    pub max_connections_per_partner: usize,
    pub max_failed_logins: usize,
    pub lockout: Duration,
    pub login_timeout: Duration,
    pub idle_timeout: Duration,
    /// This and the next two are per partner.
    pub max_open_files: usize,
    pub max_unfinished_files: usize,
    pub max_unfinished_size: u64,
}

impl Server {
    pub(super) fn read(section: &Section) -> Option<Self> {
        let time = |key, seconds| section.get(key).unwrap_or(Duration::from_secs(seconds));
        let access = Access::read(section);
        if section.has("trusted_proxies") && !access.proxy_protocol {
            section
                .problem("trusted_proxies", "needs `proxy_protocol = true`: SSH has no other way to name the client");
        }
        Some(Self {
            host_keys: host_keys(section),
            access,
            legacy_algorithms: section.get("legacy_algorithms").unwrap_or(false),
            max_connections: section.at_least_one("max_connections").unwrap_or(256),
            max_connections_per_address: section.at_least_one("max_connections_per_address").unwrap_or(64),
            max_connections_per_partner: section.at_least_one("max_connections_per_partner").unwrap_or(32),
            max_failed_logins: section.at_least_one("max_failed_logins").unwrap_or(10),
            lockout: time("lockout", 600),
            login_timeout: time("login_timeout", 30),
            idle_timeout: time("idle_timeout", 300),
            max_open_files: section.at_least_one("max_open_files").unwrap_or(128),
            max_unfinished_files: section.at_least_one("max_unfinished_files").unwrap_or(1000),
            max_unfinished_size: section.get("max_unfinished_size").map_or(10 << 30, |Size(bytes)| bytes),
            listen: section.require("listen")?,
        })
    }
}

fn host_keys(section: &Section) -> Vec<PrivateKey> {
    section.needs(&["host_key"]);
    if section.get::<Vec<String>>("host_key").is_some_and(|paths| paths.is_empty()) {
        section.problem("host_key", "must name at least one file");
    }
    let keys = section.files("host_key", |bytes| private_key(bytes, None));
    for (index, key) in keys.iter().enumerate() {
        if keys[..index].iter().any(|earlier| earlier.algorithm() == key.algorithm()) {
            section.warn("host_key", format!("has several {} keys; only the first is shown", key.algorithm()));
        }
    }
    keys
}

#[derive(Default)]
pub struct Profile {
    /// The name that the partner logs in with, if it is not its id.
    pub user: Option<String>,
    pub authorized_keys: Vec<PublicKey>,
    pub password_hash: Option<PasswordHash>,
    pub require_key_and_password: bool,
    /// Empty for any address.
    pub allow_from: Vec<IpNet>,
    pub mailbox: Mailbox,
    pub remote: Option<Remote>,
}

impl Profile {
    pub(super) fn read(section: &Section) -> Self {
        let profile = Self {
            user: section.get("user"),
            authorized_keys: section.get("authorized_keys").unwrap_or_default(),
            password_hash: section.parsed("password_hash", password_hash),
            require_key_and_password: section.get("require_key_and_password").unwrap_or(false),
            allow_from: access::allow_from(section),
            mailbox: Mailbox::read(section),
            remote: section.section("remote").and_then(|section| Remote::read(&section)),
        };
        if profile.require_key_and_password && (profile.authorized_keys.is_empty() || profile.password_hash.is_none()) {
            section.problem("require_key_and_password", "needs both `authorized_keys` and `password_hash`");
        }
        profile
    }

    /// Whether the partner has a way to log in to our server.
    pub fn has_login(&self) -> bool {
        !self.authorized_keys.is_empty() || self.password_hash.is_some()
    }

    /// The partner's server, if outbound files go there. Otherwise they wait in `/outbox`.
    pub fn uploads(&self) -> Option<(&Remote, &Upload)> {
        self.remote.as_ref().and_then(|remote| Some((remote, remote.upload.as_ref()?)))
    }

    pub fn fetches(&self) -> Option<(&Remote, &Fetch)> {
        self.remote.as_ref().and_then(|remote| Some((remote, remote.fetch.as_ref()?)))
    }
}

fn password_hash(text: &str) -> Result<PasswordHash, &'static str> {
    let is_usable = |hash: &PasswordHash| {
        hash.hash.is_some() && argon2::Algorithm::new(hash.algorithm).is_ok() && argon2::Params::try_from(hash).is_ok()
    };
    if text.trim().starts_with("$2") {
        return Err("is a bcrypt hash, which cannot be converted; hash the password with `meterpost password --stdin`");
    }
    PasswordHash::new(text.trim())
        .ok()
        .filter(is_usable)
        .ok_or("must be an Argon2 hash, such as `meterpost password` prints")
}

impl Setting for PublicKey {
    fn read(value: &Value) -> Result<Self, String> {
        match public_keys(String::read(value)?.as_bytes()).as_deref() {
            Some([key]) if matches!(key.algorithm(), Algorithm::Dsa | Algorithm::Other(_)) => {
                Err(format!("holds a key of type {}; use Ed25519, ECDSA or RSA", key.algorithm()))
            }
            Some([key]) => Ok(key.clone()),
            _ => Err(r#"must hold public keys as in a .pub file, such as "ssh-ed25519 AAAA...""#.into()),
        }
    }
}

impl Setting for IpNet {
    fn read(value: &Value) -> Result<Self, String> {
        let text = String::read(value)?;
        let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(Self::from));
        network.map_err(|_| format!(r#"must hold addresses or networks such as "192.0.2.0/24", not {text:?}"#))
    }
}

/// The partner's own server.
pub struct Remote {
    pub host: String,
    pub port: u16,
    pub user: String,
    pub key: Option<Arc<PrivateKey>>,
    pub password: Option<Secret>,
    /// With none, nothing is transferred.
    pub host_keys: Vec<Pin>,
    pub legacy_algorithms: bool,
    pub timeout: Duration,
    pub fetch: Option<Fetch>,
    pub upload: Option<Upload>,
}

#[derive(Clone)]
pub enum Pin {
    Key(PublicKey),
    Fingerprint(Fingerprint),
}

pub struct Fetch {
    pub folder: String,
    pub subfolders: bool,
    pub patterns: Vec<WildMatch>,
    pub every: Duration,
    /// How long a file's size and time must stay the same before it is read.
    pub settle: Duration,
    pub then: AfterFetch,
}

#[derive(PartialEq, Eq)]
pub enum AfterFetch {
    Delete,
    MoveTo(String),
    Keep,
}

pub struct Upload {
    pub folder: String,
    /// `None` for a server that forbids renaming.
    pub temporary_suffix: Option<String>,
}

impl Remote {
    fn read(section: &Section) -> Option<Self> {
        let (host, user) = (section.require("host"), section.require("user"));
        let passphrase = section.secret("passphrase");
        if !["private_key", "password", "password_file"].iter().any(|key| section.has(key)) {
            section.problem("private_key", "is missing; set it, or `password_file`, or both");
        }
        if !section.has("fetch_from") && !section.has("upload_to") {
            section.problem("fetch_from", "is missing; set it, or `upload_to`, or both");
        }
        if !section.has("host_keys") {
            section.warn("host_keys", "is missing, so nothing is transferred; `meterpost partner test` shows the key");
        }
        Some(Self {
            port: section.get("port").unwrap_or(22),
            key: section.file("private_key", |bytes| private_key(bytes, passphrase.as_ref())).map(Arc::new),
            password: section.secret("password"),
            host_keys: section.get("host_keys").unwrap_or_default(),
            legacy_algorithms: section.get("legacy_algorithms").unwrap_or(false),
            timeout: section.get("timeout").unwrap_or(Duration::from_secs(60)),
            fetch: Fetch::read(section),
            upload: Upload::read(section),
            host: host?,
            user: user?,
        })
        .inspect(|remote| remote.check_folders(section))
    }

    fn check_folders(&self, section: &Section) {
        let Some(fetch) = &self.fetch else { return };
        let is_fetched = |folder: &str| folder.trim_end_matches('/') == fetch.folder.trim_end_matches('/');
        if matches!(&fetch.then, AfterFetch::MoveTo(folder) if is_fetched(folder)) {
            section.problem("move_to", "is also `fetch_from`, so a file would be fetched again and again");
        }
        if self.upload.as_ref().is_some_and(|upload| is_fetched(&upload.folder)) && !section.has("pattern") {
            section.problem("upload_to", "is also `fetch_from`; set a `pattern` that leaves our own files alone");
        }
        if fetch.subfolders && self.own_folders().any(|own| own.starts_with('/') != fetch.folder.starts_with('/')) {
            let cause = "needs `fetch_from`, `move_to` and `upload_to` all to start with a slash, or none of them";
            section.problem("subfolders", format!("{cause}, so that our own folders can be left out"));
        }
    }

    /// Where we put files ourselves.
    pub fn own_folders(&self) -> impl Iterator<Item = &str> {
        let moved = self.fetch.iter().filter_map(|fetch| match &fetch.then {
            AfterFetch::MoveTo(folder) => Some(folder.as_str()),
            _ => None,
        });
        moved.chain(self.upload.iter().map(|upload| upload.folder.as_str()))
    }
}

impl Setting for Pin {
    fn read(value: &Value) -> Result<Self, String> {
        let fingerprint = String::read(value)?.trim().trim_end_matches('=').parse().map(Self::Fingerprint);
        fingerprint
            .or_else(|_| PublicKey::read(value).map(Self::Key))
            .map_err(|_| r#"must hold keys such as "ssh-ed25519 AAAA..." or fingerprints such as "SHA256:...""#.into())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Disposal {
    Delete,
    Move,
    Keep,
}

impl Choice for Disposal {
    const NAMES: &'static [(&'static str, Self)] =
        &[("delete", Self::Delete), ("move", Self::Move), ("keep", Self::Keep)];
}

impl Fetch {
    fn read(section: &Section) -> Option<Self> {
        let patterns: Vec<String> = section.get("pattern").unwrap_or_else(|| vec!["*".into()]);
        let then = match (section.choice("after_fetch"), section.get("move_to")) {
            (None | Some(Disposal::Move), Some(folder)) => AfterFetch::MoveTo(folder),
            (None | Some(Disposal::Delete), None) => AfterFetch::Delete,
            (Some(Disposal::Keep), None) => AfterFetch::Keep,
            _ => {
                section.problem("move_to", r#"must be given if `after_fetch` is "move", and only then"#);
                AfterFetch::Keep
            }
        };
        Some(Self {
            patterns: patterns.iter().map(|pattern| WildMatch::new_case_insensitive(pattern)).collect(),
            subfolders: section.get("subfolders").unwrap_or(false),
            every: section.get("every").unwrap_or(Duration::from_secs(60)),
            settle: section.get("settle").unwrap_or(Duration::from_secs(2)),
            then,
            folder: section.get("fetch_from")?,
        })
    }
}

impl Upload {
    fn read(section: &Section) -> Option<Self> {
        let suffix = section.parsed("temporary_suffix", |text| match text {
            _ if text.is_empty() || text.contains('/') => Err(r#"must be the end of a file name, such as ".part""#),
            _ => Ok(text.to_owned()),
        });
        let renames = section.get("rename").unwrap_or(true);
        let temporary_suffix = renames.then(|| suffix.unwrap_or_else(|| ".part".into()));
        Some(Self { folder: section.get("upload_to")?, temporary_suffix })
    }
}
