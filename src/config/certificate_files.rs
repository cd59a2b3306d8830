//! The settings that name certificate and key files.

use jiff::Timestamp;
use openssl::pkey::{Id, PKey, Private};
use openssl::x509::X509;
use protocols::keys::{Certificate, KeyPair, NamedKey, read_certificates, read_private_keys};

use super::Section;

pub(super) fn warn_of_dates(certificate: &Certificate, section: &Section, key: &str) {
    if let Some(notice) = certificate.notice(Timestamp::now()) {
        section.warn(key, format!("holds {certificate}, which {notice}"));
    }
}

/// Reads `certificate`, `private_key`, and its password and alias. One file may hold both.
pub(super) fn read_key_pair(section: &Section) -> Option<KeyPair> {
    let password = section.secret("private_key_password");
    let password = password.as_ref().map_or("", |secret| secret.expose());
    let alias: Option<String> = section.get("private_key_alias");
    let (certificate_in, key_in) = match (section.has("certificate"), section.has("private_key")) {
        (true, true) => ("certificate", "private_key"),
        (true, false) => ("certificate", "certificate"),
        (false, true) => ("private_key", "private_key"),
        (false, false) => {
            section.needs(&["certificate", "private_key"]);
            return None;
        }
    };
    let certificates = section.file(certificate_in, |file| read_certificates(file, password));
    if certificates.is_none() && certificate_in == key_in {
        return None;
    }
    let keys = section.file(key_in, |file| read_private_keys(file, password))?;
    let choice = KeyChoice { certificate_in, key_in, alias_in: "private_key_alias", alias };
    let (certificate, private_key) = choice.pair(section, &certificates?, keys)?;
    if private_key.id() != Id::RSA || private_key.bits() < 1024 {
        section.problem(key_in, "cannot be used: AS2 needs an RSA key of at least 1024 bits");
        return None;
    }
    let certificate = Certificate::new(certificate);
    let certificate =
        certificate.map_err(|error| section.problem(certificate_in, format!("cannot be used: {error}"))).ok()?;
    warn_of_dates(&certificate, section, certificate_in);
    Some(KeyPair { certificate, private_key })
}

/// The settings that pick one key and its certificate out of files that may hold several.
pub(super) struct KeyChoice {
    pub certificate_in: &'static str,
    pub key_in: &'static str,
    pub alias_in: &'static str,
    pub alias: Option<String>,
}

impl KeyChoice {
    /// It never guesses between two keys.
    pub fn pair(
        &self,
        section: &Section,
        certificates: &[X509],
        mut keys: Vec<NamedKey>,
    ) -> Option<(X509, PKey<Private>)> {
        let Self { certificate_in, key_in, alias_in, alias } = self;
        let aliases: Vec<_> = keys.iter().filter_map(|named| Some(format!("{:?}", named.alias.as_ref()?))).collect();
        let aliases = if aliases.is_empty() { "none".to_owned() } else { aliases.join(", ") };
        if let Some(wanted) = alias {
            // Java ignores the letter case of an alias.
            keys.retain(|named| named.alias.as_ref().is_some_and(|it| it.to_lowercase() == wanted.to_lowercase()));
            if keys.is_empty() {
                section.problem(alias_in, format!("names no key in `{key_in}`, whose aliases are: {aliases}"));
                return None;
            }
        }
        let mut pairs = keys.into_iter().filter_map(|NamedKey { key, .. }| {
            let certificate = certificates.iter().find(|one| one.public_key().is_ok_and(|it| it.public_eq(&key)))?;
            Some((certificate.clone(), key))
        });
        let Some(pair) = pairs.next() else {
            let mut problem = format!("is not the key of the certificate in `{certificate_in}`");
            if certificate_in != key_in {
                problem += &format!("; name its own certificate, or remove `{certificate_in}` if this file holds both");
            }
            section.problem(key_in, problem);
            return None;
        };
        if pairs.any(|(other, _)| other != pair.0) {
            section.problem(
                key_in,
                format!("holds several keys; choose one with `{alias_in}`. Its aliases are: {aliases}"),
            );
            return None;
        }
        Some(pair)
    }
}
