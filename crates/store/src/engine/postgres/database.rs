//! How to reach a PostgreSQL database: its hosts, its login and its TLS, from a URL as libpq reads it.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use openssl::pkey::PKey;
use openssl::ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslVerifyMode};
use openssl::x509::X509;
use openssl::x509::store::X509StoreBuilder;
use postgres_openssl::{MakeTlsConnector, TlsStream};
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_postgres::{Client, Config, Socket};

use super::url;
use crate::Error;

/// A database that has vanished from the network must become an error, not a wait.
const TIMEOUT: Duration = Duration::from_secs(5);

type Driver = tokio_postgres::Connection<Socket, TlsStream<Socket>>;

#[derive(Clone)]
pub struct Database {
    /// Without the hosts.
    pub connection: Config,
    hosts: Vec<(Host, Option<IpAddr>, u16)>,
    pub(super) tls: MakeTlsConnector,
    /// For reading. A node has twice as many for writing, and one that listens.
    pub connections: usize,
}

#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct ConnectError {
    cause: String,
    /// The server is there and will not have us, or we will not have it.
    pub is_lasting: bool,
}

impl ConnectError {
    pub(super) fn passing(cause: String) -> Self {
        Self { cause, is_lasting: false }
    }
}

impl From<ConnectError> for Error {
    fn from(error: ConnectError) -> Self {
        Self::Database(error.cause)
    }
}

/// Only the server's message: its detail can quote a row.
pub fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(error), _) => error.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl Database {
    /// The files that the URL names are in `folder`. `trusting` holds settings that trust only the config's own CA.
    pub fn new(url: &str, folder: &Path, trusting: Option<SslConnectorBuilder>) -> anyhow::Result<Self> {
        let (rest, options) = url::split(url)?;
        let given: Config = rest.parse()?;
        let hosts = hosts_of(&given)?;
        let (mode, tls) = tls_of(&options, folder, trusting)?;
        let mut connection = Config::new();
        given.get_user().map(|user| connection.user(user));
        given.get_password().map(|password| connection.password(password));
        given.get_dbname().map(|name| connection.dbname(name));
        given.get_options().map(|options| connection.options(options));
        connection
            .ssl_mode(mode)
            .ssl_negotiation(given.get_ssl_negotiation())
            .channel_binding(given.get_channel_binding());
        connection
            .application_name("meterpost")
            .connect_timeout(given.get_connect_timeout().copied().unwrap_or(TIMEOUT));
        connection.tcp_user_timeout(2 * TIMEOUT).keepalives_idle(TIMEOUT).keepalives_interval(TIMEOUT / 5);
        match options.get("target_session_attrs").map(String::as_str) {
            None | Some("any") if hosts.len() == 1 => {}
            // A standby is of no use, so among several hosts it is passed over.
            None | Some("any" | "read-write" | "primary") => {
                connection.target_session_attrs(TargetSessionAttrs::ReadWrite);
            }
            Some(other) => bail!("`target_session_attrs` is {other:?}, but Meterpost has to write; use `read-write`"),
        }
        Ok(Self { connection, hosts, tls, connections: 8 })
    }

    /// The hosts and ports, and nothing secret.
    pub fn address(&self) -> String {
        Vec::from_iter(self.hosts.iter().map(|(host, _, port)| show(host, *port))).join(", ")
    }

    /// A client of the first host that fits. A task of the current runtime drives it until it is dropped.
    pub async fn connect(&self) -> Result<Client, ConnectError> {
        let (client, driver) = self.connect_undriven().await?;
        tokio::spawn(driver);
        Ok(client)
    }

    /// The driver's own timeout ends with the TCP handshake, so it would wait forever for a server that hangs.
    pub(super) async fn connect_undriven(&self) -> Result<(Client, Driver), ConnectError> {
        let (mut causes, mut is_lasting) = (Vec::new(), true);
        for (host, address, port) in &self.hosts {
            let mut config = self.connection.clone();
            match host {
                Host::Tcp(name) => config.host(name).port(*port),
                Host::Unix(folder) => config.host_path(folder).port(*port),
            };
            address.map(|address| config.hostaddr(address));
            let time = config.get_connect_timeout().copied().unwrap_or(TIMEOUT);
            let (cause, lasts) = match tokio::time::timeout(time, config.connect(self.tls.clone())).await {
                Ok(Ok(connected)) => return Ok(connected),
                Ok(Err(error)) => (describe(&error), lasts(&error)),
                Err(_) => (format!("no answer in {} seconds", time.as_secs()), false),
            };
            causes.push(format!("at {}: {cause}", show(host, *port)));
            is_lasting &= lasts;
        }
        Err(ConnectError { cause: causes.join("; "), is_lasting })
    }
}

/// A refused login, a database that does not exist, or a certificate that is not trusted.
fn lasts(error: &tokio_postgres::Error) -> bool {
    let refused = error.code().is_some_and(|code| code.code().starts_with("28") || code.code().starts_with("3D"));
    refused || ["certificate verify failed", "password missing"].iter().any(|text| describe(error).contains(text))
}

fn show(host: &Host, port: u16) -> String {
    match host {
        Host::Tcp(name) => format!("{name}:{port}"),
        Host::Unix(folder) => format!("{}:{port}", folder.display()),
    }
}

fn hosts_of(given: &Config) -> anyhow::Result<Vec<(Host, Option<IpAddr>, u16)>> {
    let (mut hosts, addresses, ports) = (given.get_hosts().to_vec(), given.get_hostaddrs(), given.get_ports());
    if hosts.is_empty() {
        hosts.extend(addresses.iter().map(|address| Host::Tcp(address.to_string())));
    }
    if hosts.is_empty() {
        hosts.push(Host::Unix("/run/postgresql".into()));
    }
    ensure!(ports.len() <= 1 || ports.len() == hosts.len(), "it has {} ports for {} hosts", ports.len(), hosts.len());
    let port = |place| ports.get(place).or(ports.first()).copied().unwrap_or(5432);
    Ok(hosts.into_iter().enumerate().map(|(place, host)| (host, addresses.get(place).copied(), port(place))).collect())
}

fn tls_of(
    options: &BTreeMap<String, String>,
    folder: &Path,
    trusting: Option<SslConnectorBuilder>,
) -> anyhow::Result<(SslMode, MakeTlsConnector)> {
    let option = |key: &str| options.get(key).map(String::as_str).filter(|value| !value.is_empty());
    let read = |key: &str, name: &str| {
        let path = folder.join(name);
        std::fs::read(&path).with_context(|| format!("`{key}` names {}, which cannot be read", path.display()))
    };
    let certificates = |key: &str, name: &str| {
        let found = X509::stack_from_pem(&read(key, name)?).ok().filter(|found| !found.is_empty());
        found.ok_or_else(|| anyhow!("`{key}` names {name}, which holds no certificate in PEM"))
    };
    let (has_tls_ca, root) = (trusting.is_some(), option("sslrootcert"));
    ensure!(!has_tls_ca || root.is_none(), "it has `sslrootcert`, and `tls_ca` is given too; keep one");
    let mode = option("sslmode").unwrap_or(if root == Some("system") { "verify-full" } else { "prefer" });
    let root_file = root.filter(|root| *root != "system" && mode != "disable");
    let ssl_mode = match mode {
        "disable" | "allow" | "prefer" if has_tls_ca => SslMode::Require,
        "disable" => SslMode::Disable,
        "allow" | "prefer" => SslMode::Prefer,
        "require" | "verify-ca" | "verify-full" => SslMode::Require,
        _ => bail!("`sslmode` is {mode:?}; use disable, allow, prefer, require, verify-ca or verify-full"),
    };
    let mut tls = trusting.map_or_else(|| SslConnector::builder(SslMethod::tls_client()), Ok)?;
    if let Some(name) = root_file {
        let mut store = X509StoreBuilder::new()?;
        certificates("sslrootcert", name)?.into_iter().try_for_each(|authority| store.add_cert(authority))?;
        tls.set_cert_store(store.build());
    } else if !has_tls_ca && root.is_none() && !mode.starts_with("verify") {
        tls.set_verify(SslVerifyMode::NONE);
    }
    if let Some(name) = option("sslcert") {
        let mut chain = certificates("sslcert", name)?;
        tls.set_certificate(&chain.remove(0))?;
        chain.into_iter().try_for_each(|issuer| tls.add_extra_chain_cert(issuer))?;
        let key = read("sslkey", option("sslkey").unwrap_or(name))?;
        let key = PKey::private_key_from_pem_passphrase(
            &key,
            option("sslpassword").unwrap_or_default().replace('\0', "").as_bytes(),
        )
        .or_else(|_| PKey::private_key_from_der(&key))
        .map_err(|_| anyhow!("`sslkey` must name a private key, with its `sslpassword` if it has one"))?;
        tls.set_private_key(&key)
            .and_then(|()| tls.check_private_key())
            .map_err(|_| anyhow!("`sslkey` is not the key of `sslcert`"))?;
    } else {
        ensure!(option("sslkey").is_none(), "it has `sslkey` without `sslcert`");
    }
    // Anyone can get a certificate from the system's authorities, so with those the name always counts.
    let checks_name = mode == "verify-full" || root_file.is_none() && !(has_tls_ca && mode == "verify-ca");
    let mut connector = MakeTlsConnector::new(tls.build());
    connector.set_callback(move |connection, _| {
        connection.set_verify_hostname(checks_name);
        Ok(())
    });
    Ok((ssl_mode, connector))
}
