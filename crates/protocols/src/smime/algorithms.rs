//! The algorithms that a profile can choose.

use common::Choice;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Digest {
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

impl Choice for Digest {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("sha1", Self::Sha1),
        ("sha224", Self::Sha224),
        ("sha256", Self::Sha256),
        ("sha384", Self::Sha384),
        ("sha512", Self::Sha512),
    ];
}

/// A digest with the spelling that goes on the wire. Peers differ on `sha-256` and `sha256`, and some know only one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DigestName {
    pub digest: Digest,
    pub spelling: String,
}

impl DigestName {
    /// Reads any spelling that peers use, and keeps it.
    pub fn parse(spelling: &str) -> Option<Self> {
        let spelling = spelling.trim().trim_matches('"');
        let bare =
            spelling.to_ascii_lowercase().replace("sha2-", "sha").replace("sha2_", "sha").replace(['-', '_'], "");
        let digest = Digest::named(bare.strip_prefix("rsa").unwrap_or(&bare)).ok()?;
        Some(Self { digest, spelling: spelling.to_owned() })
    }
}

/// The spelling of RFC 5751, but for SHA-1, where the older one of RFC 4130 is known more widely.
impl From<Digest> for DigestName {
    fn from(digest: Digest) -> Self {
        let hyphen = if digest == Digest::Sha1 { "sha" } else { "sha-" };
        Self { digest, spelling: digest.name().replace("sha", hyphen) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cipher {
    TripleDes,
    Aes128Cbc,
    Aes192Cbc,
    Aes256Cbc,
    Aes128Gcm,
    Aes192Gcm,
    Aes256Gcm,
}

impl Cipher {
    pub fn is_gcm(self) -> bool {
        matches!(self, Self::Aes128Gcm | Self::Aes192Gcm | Self::Aes256Gcm)
    }
}

impl Choice for Cipher {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("3des", Self::TripleDes),
        ("aes-128-cbc", Self::Aes128Cbc),
        ("aes-192-cbc", Self::Aes192Cbc),
        ("aes-256-cbc", Self::Aes256Cbc),
        ("aes-128-gcm", Self::Aes128Gcm),
        ("aes-192-gcm", Self::Aes192Gcm),
        ("aes-256-gcm", Self::Aes256Gcm),
    ];
}

/// How RSA wraps the key of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyTransport {
    Pkcs1,
    Oaep(Digest),
}

impl Choice for KeyTransport {
    const NAMES: &'static [(&'static str, Self)] =
        &[("pkcs1", Self::Pkcs1), ("oaep", Self::Oaep(Digest::Sha1)), ("oaep-sha256", Self::Oaep(Digest::Sha256))];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignatureScheme {
    Pkcs1,
    Pss,
}

impl Choice for SignatureScheme {
    const NAMES: &'static [(&'static str, Self)] = &[("pkcs1", Self::Pkcs1), ("pss", Self::Pss)];
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_digest_is_read_and_kept() {
        for (spellings, digest) in [
            (["sha1", "SHA1", "sha-1", "rsa-sha1"], Digest::Sha1),
            (["sha256", "sha-256", "SHA-256", "sha2-256"], Digest::Sha256),
        ] {
            for spelling in spellings {
                assert_eq!(DigestName::parse(spelling), Some(DigestName { digest, spelling: spelling.into() }));
            }
        }
        assert_eq!(DigestName::parse("md5"), None);
        assert_eq!(DigestName::parse("sha3-256"), None);
    }
}
