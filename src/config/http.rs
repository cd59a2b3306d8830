//! The HTTP keys that AS2, NAESB, the admin listener and webhooks share. Each reader takes its keys from the section
//! that it is handed. Certificates and keys are loaded and matched here, so that `check` finds what a handshake would.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use common::Choice;
use openssl::asn1::Asn1Time;
use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslAcceptor, SslContextBuilder, SslMethod, SslVerifyMode};
use openssl::x509::{X509, X509Ref};
use protocols::keys::{Unreadable, issued, read_certificates, read_private_keys, trust_only};
use url::Url;

use super::Section;
use super::access::Access;
use super::certificate_files::KeyChoice;

/// How many days before a certificate or key expires `check` starts to warn.
pub(super) const NOTICE_DAYS: u32 = 30;

#[derive(Clone)]
pub struct Listener {
    pub listen: SocketAddr,
    /// Where partners reach this listener, if a proxy or a name stands in front of it.
    pub public_url: Option<Url>,
    /// Served besides our own: that of `public_url`, and `other_paths`. None ends in a slash.
    paths: Vec<String>,
    pub tls: Option<SslAcceptor>,
    pub access: Access,
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    /// Wrong tokens, or Basic passwords for one user name, from one address, each within `lockout` of the last.
    pub max_failed_logins: usize,
    pub lockout: Duration,
    /// For the TLS handshake, for each request's head, and between requests.
    pub header_timeout: Duration,
    /// For a body or an answer that does not move.
    pub idle_timeout: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum ClientAuth {
    Off,
    Optional,
    Required,
}

impl Choice for ClientAuth {
    const NAMES: &'static [(&'static str, Self)] =
        &[("off", Self::Off), ("optional", Self::Optional), ("required", Self::Required)];
}

impl Listener {
    pub fn read(section: &Section) -> Option<Self> {
        let listen = section.require("listen");
        let public_url = section.get("public_url");
        let paths = paths(section, public_url.as_ref());
        let tls = acceptor(section);
        let access = Access::read(section);
        let max_connections = section.at_least_one("max_connections").unwrap_or(512);
        let max_connections_per_address = section.at_least_one("max_connections_per_address").unwrap_or(128);
        let max_failed_logins = section.at_least_one("max_failed_logins").unwrap_or(10);
        let lockout = section.get("lockout").unwrap_or(Duration::from_secs(600));
        let header_timeout = section.get("header_timeout").unwrap_or(Duration::from_secs(30));
        let idle_timeout = section.get("idle_timeout").unwrap_or(Duration::from_secs(120));
        Some(Self {
            listen: listen?,
            public_url,
            paths,
            tls,
            access,
            max_connections,
            max_connections_per_address,
            max_failed_logins,
            lockout,
            header_timeout,
            idle_timeout,
        })
    }

    /// What follows one of the listener's other paths in `path`: nothing, or more from a slash on.
    pub fn after_other_path<'a>(&self, path: &'a str) -> Option<&'a str> {
        let rests = self.paths.iter().filter_map(|other| path.strip_prefix(other));
        rests.filter(|rest| rest.is_empty() || rest.starts_with('/')).min_by_key(|rest| rest.len())
    }

    /// The URL of a route, to tell a partner. A `public_url` with a path of its own is taken whole.
    pub fn url(&self, route: &str) -> String {
        match &self.public_url {
            Some(url) if url.path() != "/" => url.to_string(),
            Some(url) => format!("{}{route}", url.as_str().trim_end_matches('/')),
            None => format!("http{}://{}{route}", if self.tls.is_some() { "s" } else { "" }, self.listen),
        }
    }
}

fn paths(section: &Section, public_url: Option<&Url>) -> Vec<String> {
    let others: Vec<String> = section.get("other_paths").unwrap_or_default();
    let is_path = |path: &String| {
        path.starts_with('/') && path.bytes().all(|byte| byte.is_ascii_graphic() && !b"?#".contains(&byte))
    };
    if !others.iter().all(is_path) {
        section.problem("other_paths", r#"must hold paths without a host or a query, such as "/as2/HttpReceiver""#);
    }
    let all = others.iter().map(String::as_str).chain(public_url.map(Url::path));
    all.map(|path| path.trim_end_matches('/').to_owned()).collect()
}

fn acceptor(section: &Section) -> Option<SslAcceptor> {
    let identity = TlsIdentity::read(section);
    let authorities = certificates(section, "tls_client_ca");
    let usual = if authorities.is_empty() { ClientAuth::Off } else { ClientAuth::Required };
    let client_auth = section.choice("tls_client_auth").unwrap_or(usual);
    if client_auth != ClientAuth::Off {
        section.needs(&["tls_certificate"]);
    }
    let build = |identity: TlsIdentity| {
        let mut builder = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server())?;
        identity.install(&mut builder)?;
        // Without one, OpenSSL fails each client that tries to resume a session.
        builder.set_session_id_context(b"meterpost")?;
        let mode = match client_auth {
            ClientAuth::Off => SslVerifyMode::NONE,
            ClientAuth::Optional => SslVerifyMode::PEER,
            ClientAuth::Required => SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT,
        };
        if authorities.is_empty() {
            // Any certificate passes the handshake, which proves its key. A profile then names the ones that it takes.
            builder.set_verify_callback(mode, |_, _| true);
        } else {
            authorities.iter().try_for_each(|authority| builder.add_client_ca(authority))?;
            trust_only(&mut builder, &authorities, mode)?;
        }
        Ok::<_, ErrorStack>(builder.build())
    };
    build(identity?).map_err(|error| section.problem("tls_certificate", format!("cannot be used: {error}"))).ok()
}

/// A certificate, the intermediates after it, and its key.
pub struct TlsIdentity {
    pub chain: Vec<X509>,
    pub key: PKey<Private>,
}

impl TlsIdentity {
    fn read(section: &Section) -> Option<Self> {
        let password = section.secret("tls_private_key_password");
        let password = password.as_ref().map_or("", |password| password.expose());
        let (certificate_in, alias_in) = ("tls_certificate", "tls_private_key_alias");
        let alias = section.get(alias_in);
        let mut others = section.files(certificate_in, |file| read_certificates(file, password)).concat();
        let (key_in, keys) = if section.has("tls_private_key") {
            section.needs(&[certificate_in]);
            ("tls_private_key", section.file("tls_private_key", |file| read_private_keys(file, password))?)
        } else {
            others.first()?;
            let inside = section.files(certificate_in, |file| match read_private_keys(file, password) {
                Err(Unreadable::NoKey) => Ok(Vec::new()),
                read => read,
            });
            (certificate_in, inside.into_iter().flatten().collect())
        };
        if keys.is_empty() {
            section.needs(&["tls_private_key"]);
        }
        if keys.is_empty() || others.is_empty() {
            return None;
        }
        let (leaf, key) = KeyChoice { certificate_in, key_in, alias_in, alias }.pair(section, &others, keys)?;
        // A bundle has no order, and a keystore may hold the certificates of other keys.
        let mut chain = vec![leaf.clone()];
        while let Some(next) = others.iter().position(|one| chain.iter().any(|link| issued(one, link))) {
            let issuer = others.remove(next);
            if !chain.contains(&issuer) {
                chain.push(issuer);
            }
        }
        if Asn1Time::days_from_now(NOTICE_DAYS).is_ok_and(|soon| leaf.not_after() < soon) {
            section.warn("tls_certificate", format!("is valid only until {}", leaf.not_after()));
        }
        Some(Self { chain, key })
    }

    pub fn install(&self, context: &mut SslContextBuilder) -> Result<(), ErrorStack> {
        if let Some((leaf, intermediates)) = self.chain.split_first() {
            context.set_certificate(leaf)?;
            intermediates.iter().try_for_each(|one| context.add_extra_chain_cert(one.clone()))?;
        }
        context.set_private_key(&self.key)
    }
}

pub(super) fn certificates(section: &Section, key: &str) -> Vec<X509> {
    section.files(key, |file| read_certificates(file, "")).concat()
}

/// A certificate's common name, quoted so that it is safe in a log.
pub fn subject(certificate: &X509Ref) -> String {
    let name = certificate.subject_name().entries_by_nid(Nid::COMMONNAME).next();
    format!("{:?}", String::from_utf8_lossy(name.map_or(b"", |name| name.data().as_slice())))
}

#[derive(Clone)]
pub struct Login {
    pub username: String,
    pub password: String,
}

impl Login {
    pub(super) fn read(section: &Section, username_key: &str, password_key: &str) -> Option<Self> {
        let username = section.parsed(username_key, |name| match name.contains(':') {
            true => Err("cannot contain a colon"),
            false => Ok(name.to_owned()),
        });
        let password = section.secret(password_key);
        if password.is_some() {
            section.needs(&[username_key]);
        } else if username.is_some() && !section.has(&format!("{password_key}_file")) {
            section.needs(&[password_key]);
        }
        Some(Self { username: username?, password: password?.expose().to_owned() })
    }
}

/// Where we POST.
#[derive(Clone)]
pub struct Endpoint {
    pub url: Url,
    pub login: Option<Login>,
    /// How long the other side may be silent.
    pub timeout: Duration,
    pub route: Arc<Route>,
}

/// How a connection is made.
pub struct Route {
    /// Trusted in place of the system's, unless empty.
    pub authorities: Vec<X509>,
    pub identity: Option<TlsIdentity>,
    pub proxy: Option<Url>,
    pub connect_timeout: Duration,
}

impl Endpoint {
    const TIMEOUT: Duration = Duration::from_secs(120);
    const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);

    /// `None` when `url_key` is absent.
    pub fn read(section: &Section, url_key: &str) -> Option<Self> {
        let url: Option<Url> = section.get(url_key);
        let login = Login::read(section, "username", "password");
        let timeout = section.get("timeout").unwrap_or(Self::TIMEOUT);
        let route = Route {
            authorities: certificates(section, "tls_ca"),
            identity: TlsIdentity::read(section),
            proxy: section.get("proxy"),
            connect_timeout: section.get("connect_timeout").unwrap_or(Self::CONNECT_TIMEOUT),
        };
        let url = url?;
        if !url.username().is_empty() || url.password().is_some() {
            section.problem(url_key, "contains a login, which would appear in logs; use `username` and `password`");
        }
        if url.scheme() == "http" && (route.identity.is_some() || !route.authorities.is_empty()) {
            section.problem(url_key, "must start with https:// for the tls_ settings in this table to apply");
        }
        Some(Self { url, login, timeout, route: Arc::new(route) })
    }

    /// An endpoint with no settings of its own.
    pub fn plain(url: Url) -> Self {
        let route =
            Route { authorities: Vec::new(), identity: None, proxy: None, connect_timeout: Self::CONNECT_TIMEOUT };
        Self { url, login: None, timeout: Self::TIMEOUT, route: Arc::new(route) }
    }

    /// The same settings for another URL. The login goes only to the origin that it was given for.
    pub fn at(&self, url: Url) -> Self {
        let login = self.login.clone().filter(|_| url.origin() == self.url.origin());
        Self { url, login, timeout: self.timeout, route: Arc::clone(&self.route) }
    }
}

/// What a partner must show when it calls us.
#[derive(Clone, Default)]
pub struct Admission {
    pub login: Option<Login>,
    /// Its TLS client certificate must be one of these, unless there are none.
    pub certificates: Vec<X509>,
}

impl Admission {
    /// Whether a request that is admitted has shown who sent it.
    pub fn proves_sender(&self) -> bool {
        self.login.is_some() || !self.certificates.is_empty()
    }

    pub fn read(section: &Section) -> Self {
        Self {
            login: Login::read(section, "inbound_username", "inbound_password"),
            certificates: certificates(section, "inbound_tls_certificates"),
        }
    }
}
