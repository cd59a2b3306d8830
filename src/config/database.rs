//! `[store]`: the PostgreSQL database that several nodes share.

use openssl::ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslVerifyMode};
use openssl::x509::X509;
use protocols::keys::trust_only;
use store::Database;

use super::{Section, http};

/// `None` without a `url`: the store is then the data folder.
pub(super) fn read(section: &Section) -> Option<Database> {
    let connections = section.get("connections").unwrap_or(8).max(1);
    let mut database = read_url(section, "url")?;
    database.connections = connections;
    Some(database)
}

/// The URL under `key`, with `password` and `tls_ca`.
pub(super) fn read_url(section: &Section, key: &str) -> Option<Database> {
    let (url, password) = (section.secret(key), section.secret("password"));
    let authorities = http::certificates(section, "tls_ca");
    let url = url?;
    let made = trusting(&authorities).and_then(|tls| Database::new(url.expose(), &section.home(), tls));
    let mut database = made.map_err(|error| section.problem(key, format!("cannot be used: {error:#}"))).ok()?;
    password.map(|password| database.connection.password(password.expose()));
    Some(database)
}

fn trusting(authorities: &[X509]) -> anyhow::Result<Option<SslConnectorBuilder>> {
    if authorities.is_empty() {
        return Ok(None);
    }
    let mut tls = SslConnector::builder(SslMethod::tls_client())?;
    trust_only(&mut tls, authorities, SslVerifyMode::PEER)?;
    Ok(Some(tls))
}
