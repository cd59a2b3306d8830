//! Reads SSH keys in the forms that OpenSSH, PuTTY and other programs save.

use base64::prelude::{BASE64_STANDARD, Engine};
use protocols::keys::{Unreadable, read_private_keys, text_of};
use russh::keys::{self, PrivateKey, PublicKey};

use super::Secret;

pub(super) fn private_key(file: &[u8], passphrase: Option<&Secret>) -> Result<PrivateKey, String> {
    let passphrase = passphrase.map(Secret::expose);
    // This comes first because russh has no limit on iterations.
    let general = read_private_keys(file, passphrase.unwrap_or_default());
    if let Err(error @ (Unreadable::JavaKeystore(_) | Unreadable::TooManyIterations(_))) = &general {
        return Err(error.to_string());
    }
    let text = text_of(file);
    let start = text.find("PuTTY-User-Key-File").unwrap_or(0);
    let error = match keys::decode_secret_key(&text[start..], passphrase) {
        Ok(key) => return Ok(key),
        Err(error) => error,
    };
    let converted = match general.as_deref() {
        Ok([only]) => only.key.private_key_to_pem_pkcs8().ok(),
        Ok(_) => return Err("it holds several private keys; export the one for SSH".into()),
        Err(_) => None,
    };
    converted.and_then(|pem| keys::decode_secret_key(&text_of(&pem), None).ok()).ok_or_else(|| match error {
        keys::Error::KeyIsEncrypted => "it is protected by a passphrase".into(),
        _ if passphrase.is_some() => "it is not an SSH private key, or the passphrase is wrong".into(),
        _ => "it is not an SSH private key in OpenSSH, PuTTY, PEM, DER or PKCS#12 form".into(),
    })
}

/// The keys of a `.pub` file, as OpenSSH's lines or as RFC 4716 blocks. `None` if it has none, or a damaged one.
pub fn public_keys(file: &[u8]) -> Option<Vec<PublicKey>> {
    let text = text_of(file);
    let blocks = text.split("---- BEGIN SSH2 PUBLIC KEY ----").skip(1).map(from_rfc_4716);
    let is_key = |line: &&str| ["ssh-", "ecdsa-", "sk-"].iter().any(|start| line.starts_with(start));
    let lines = text.lines().filter(is_key).map(|line| PublicKey::from_openssh(line).ok());
    blocks.chain(lines).collect::<Option<Vec<_>>>().filter(|keys| !keys.is_empty())
}

fn from_rfc_4716(block: &str) -> Option<PublicKey> {
    // A header goes on after a backslash.
    let body = block.split_once("---- END SSH2 PUBLIC KEY ----")?.0.replace("\\\n", "");
    let base64: String = body.lines().filter(|line| !line.contains(':')).flat_map(str::split_whitespace).collect();
    PublicKey::from_bytes(&BASE64_STANDARD.decode(base64).ok()?).ok()
}
