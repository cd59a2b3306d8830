//! `[store]`: the PostgreSQL database that several nodes share.

use store::Database;

use super::{Section, http};

/// `None` without a `url`: the store is then the data folder.
pub(super) fn read(section: &Section) -> Option<Database> {
    let (url, password) = (section.secret("url"), section.secret("password"));
    let authorities = http::certificates(section, "tls_ca");
    let connections = section.get("connections").unwrap_or(8).max(1);
    let made = Database::new(url?.expose(), authorities);
    let mut database = made.map_err(|error| section.problem("url", format!("cannot be used: {error:#}"))).ok()?;
    password.map(|password| database.connection.password(password.expose()));
    Some(Database { connections, ..database })
}
