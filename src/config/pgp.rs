//! OpenPGP keys, ours and a partner's, and a profile's `[pgp]`, which protects files over SFTP and folders.
//!
//! A key that cannot be read or unlocked is a problem. One that has expired is a warning, so that one partner's lapse
//! does not keep the gateway from starting.

use jiff::Timestamp;
use protocols::pgp::{Keyring, Style};

use super::Section;

/// Ours: `secret_key`, one file or several. The first that can sign does; all decrypt.
pub(super) fn read_secret_keys(section: &Section) -> Option<Keyring> {
    let password = section.secret("secret_key_password");
    let unlocked = |bytes: &[u8]| Keyring::read_secret(bytes, password.as_ref().map(|password| password.expose()));
    let keys = checked(section, "secret_key", &section.files("secret_key", unlocked))?;
    if keys.signing_key().is_none() {
        section.warn("secret_key", "has no key that can sign now, so nothing can be sent with it");
    }
    Some(keys)
}

/// A partner's: `public_keys`.
pub(super) fn read_public_keys(section: &Section) -> Option<Keyring> {
    checked(section, "public_keys", &section.files("public_keys", Keyring::read))
}

fn checked(section: &Section, key: &str, files: &[Keyring]) -> Option<Keyring> {
    if section.get::<Vec<String>>(key).is_some_and(|files| files.is_empty()) {
        section.problem(key, "names no file");
    }
    let keys = Keyring::joined(files);
    for summary in keys.summaries(Timestamp::now()) {
        if let Some(concern) = summary.concern {
            section.warn(key, format!("holds the key {}, which {concern}", summary.key_id));
        }
    }
    (!files.is_empty()).then_some(keys)
}

pub(super) fn read_style(section: &Section, armor: bool) -> Style {
    Style { armor: section.get("armor").unwrap_or(armor), compress: section.get("compress").unwrap_or(true) }
}

/// A profile's `[pgp]`.
pub struct Files {
    pub public_keys: Keyring,
    pub require_encrypted: bool,
    pub require_signed: bool,
    pub allow_no_integrity_check: bool,
    /// `None` sends our files in the clear.
    pub outbound: Option<Style>,
}

impl Files {
    /// `shared` is the profile's NAESB keys, which serve when `[pgp]` names none.
    pub(super) fn read(section: &Section, shared: Option<&Keyring>) -> Option<Self> {
        if shared.is_none() {
            section.needs(&["public_keys"]);
        }
        let public_keys = read_public_keys(section).or_else(|| shared.cloned());
        let require_encrypted = section.get("require_encrypted").unwrap_or(true);
        let require_signed = section.get("require_signed").unwrap_or(true);
        let allow_no_integrity_check = section.get("allow_no_integrity_check").unwrap_or(false);
        let outbound = Some(read_style(section, false)).filter(|_| section.get("encrypt").unwrap_or(true));
        Some(Self { public_keys: public_keys?, require_encrypted, require_signed, allow_no_integrity_check, outbound })
    }
}
