//! The settings that name certificate and key files.

use jiff::Timestamp;
use protocols::keys::{Certificate, KeyPair, read_private_key};

use super::Section;

pub(super) fn warn_of_dates(certificate: &Certificate, section: &Section, key: &str) {
    if let Some(notice) = certificate.notice(Timestamp::now()) {
        section.warn(key, format!("holds {certificate}, which {notice}"));
    }
}

/// Reads `certificate`, `private_key` and `private_key_password`. One file may hold both.
pub(super) fn read_key_pair(section: &Section) -> Option<KeyPair> {
    let password = section.secret("private_key_password");
    let password = password.as_ref().map_or("", |secret| secret.expose());
    let (certificate_in, key_in) = match (section.has("certificate"), section.has("private_key")) {
        (true, true) => ("certificate", "private_key"),
        (true, false) => ("certificate", "certificate"),
        (false, true) => ("private_key", "private_key"),
        (false, false) => {
            section.needs(&["certificate", "private_key"]);
            return None;
        }
    };
    let certificates = section.file(certificate_in, |file| Certificate::read_all(file, password));
    if certificates.is_none() && certificate_in == key_in {
        return None;
    }
    let private_key = section.file(key_in, |file| read_private_key(file, password))?;
    let Some(certificate) = certificates?.into_iter().find(|one| one.public_key().public_eq(&private_key)) else {
        section.problem(key_in, format!("is not the key of the certificate in `{certificate_in}`"));
        return None;
    };
    warn_of_dates(&certificate, section, certificate_in);
    Some(KeyPair { certificate, private_key })
}
