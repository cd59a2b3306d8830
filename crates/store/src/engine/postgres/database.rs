//! How to reach the PostgreSQL database that several nodes share.

use std::time::Duration;

use openssl::ssl::{SslConnector, SslMethod, SslVerifyMode};
use postgres::config::Host;

#[derive(Clone)]
pub struct Database {
    pub connection: postgres::Config,
    pub tls: SslConnector,
    /// For reading. A node has two more: one that writes and one that listens.
    pub connections: usize,
}

impl Database {
    /// The hosts and ports, and nothing secret.
    pub fn address(&self) -> String {
        let ports = self.connection.get_ports();
        let shown = |(place, host): (usize, &Host)| {
            let port = ports.get(place).or(ports.first()).unwrap_or(&5432);
            match host {
                Host::Tcp(name) => format!("{name}:{port}"),
                Host::Unix(folder) => format!("{}:{port}", folder.display()),
            }
        };
        Vec::from_iter(self.connection.get_hosts().iter().enumerate().map(shown)).join(", ")
    }

    /// As in libpq, `sslmode=require` encrypts, and the server is checked under `verify-full` or with a CA.
    /// `trusting` holds the settings that trust only that CA.
    pub fn new(url: &str, trusting: Option<SslConnector>) -> anyhow::Result<Self> {
        let plain =
            url.replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
        let mut connection: postgres::Config = plain.parse()?;
        let mut tls = SslConnector::builder(SslMethod::tls_client())?;
        if trusting.is_some() {
            connection.ssl_mode(postgres::config::SslMode::Require);
        } else if plain == url {
            tls.set_verify(SslVerifyMode::NONE);
        }
        if connection.get_hosts().is_empty() {
            connection.host_path("/run/postgresql");
        }
        // A database that has vanished from the network must become an error, not a wait.
        let timeout = Duration::from_secs(5);
        connection.application_name("meterpost").connect_timeout(timeout).tcp_user_timeout(2 * timeout);
        connection.keepalives_idle(timeout).keepalives_interval(timeout / 5);
        Ok(Self { connection, tls: trusting.unwrap_or_else(|| tls.build()), connections: 8 })
    }
}
