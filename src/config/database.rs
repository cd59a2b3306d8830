//! `[store]`: the PostgreSQL database that several nodes share.

use openssl::ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslVerifyMode};
use openssl::x509::X509;
use protocols::keys::trust_only;
use store::Database;

use super::{Section, http};

/// `None` without a `url`: the store is then the data folder.
pub(super) fn read(section: &Section) -> Option<Database> {
    let (url, password) = (section.secret("url"), section.secret("password"));
    let authorities = http::certificates(section, "tls_ca");
    let connections = section.get("connections").unwrap_or(8).max(1);
    let url = url?;
    let made = trusting(&authorities).and_then(|tls| Database::new(url.expose(), &section.home(), tls));
    let mut database = made.map_err(|error| section.problem("url", format!("cannot be used: {error:#}"))).ok()?;
    password.map(|password| database.connection.password(password.expose()));
    database.connections = connections;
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
