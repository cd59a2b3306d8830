//! OpenPGP keys, ours and a partner's, and the algorithms that they may use.

use std::fmt;
use std::sync::{Arc, LazyLock};

use anyhow::{Context, ensure};
use jiff::{SignedDuration, Timestamp};
use sequoia_openpgp::cert::amalgamation::key::ValidErasedKeyAmalgamation;
use sequoia_openpgp::cert::{CertParser, Preferences, ValidCert};
use sequoia_openpgp::crypto::Password;
use sequoia_openpgp::packet::key::{PublicParts, SecretParts, UnspecifiedRole};
use sequoia_openpgp::packet::{Key, Tag};
use sequoia_openpgp::parse::Parse;
use sequoia_openpgp::policy::{AsymmetricAlgorithm, StandardPolicy};
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::{CompressionAlgorithm, HashAlgorithm, RevocationStatus, SymmetricAlgorithm};
use sequoia_openpgp::{Cert, Fingerprint};

use super::rsa::RsaKey;

/// So long before a key expires, an operator hears of it.
const NOTICE_DAYS: i64 = 30;

/// Sequoia's policy, widened to what GnuPG still takes and utilities still send: DSA, ElGamal, short RSA, SHA-1, 3DES,
/// CAST5 and version 3 signatures. MD5 stays refused.
pub static POLICY: LazyLock<StandardPolicy<'static>> = LazyLock::new(|| {
    let mut policy = StandardPolicy::new();
    AsymmetricAlgorithm::variants().for_each(|algorithm| policy.accept_asymmetric_algo(algorithm));
    // IDEA, 3DES and CAST5, whose names Sequoia deprecates.
    (1..=3).for_each(|cipher| policy.accept_symmetric_algo(SymmetricAlgorithm::from(cipher)));
    policy.accept_hash(HashAlgorithm::SHA1);
    policy.accept_hash(HashAlgorithm::RipeMD);
    policy.accept_packet_tag_version(Tag::Signature, 3);
    policy
});

/// For the receipts of a partner whose profile names MD5.
pub(super) static POLICY_WITH_MD5: LazyLock<StandardPolicy<'static>> = LazyLock::new(|| {
    let mut policy = POLICY.clone();
    policy.accept_hash(HashAlgorithm::MD5);
    policy
});

pub(super) const NO_SELF_SIGNATURE: &str = "has no valid self-signature (one made with MD5 does not count)";

pub type SecretKey = Key<SecretParts, UnspecifiedRole>;

/// The keys of one party, several during a rollover.
#[derive(Clone, Default)]
pub struct Keyring {
    certs: Arc<[Cert]>,
    /// Those of the secret keys that are RSA.
    rsa_keys: Arc<[(Fingerprint, RsaKey)]>,
}

/// A key to encrypt for, and what its owner's software reads.
pub struct Recipient {
    pub key: Key<PublicParts, UnspecifiedRole>,
    pub ciphers: Vec<SymmetricAlgorithm>,
    pub reads_zip: bool,
}

/// A key as `check` and `partner export` show it.
pub struct KeySummary {
    pub key_id: String,
    /// What is wrong with it, or soon will be. It completes "the key, which ...".
    pub concern: Option<String>,
    pub fingerprint: String,
    pub user_id: String,
    pub algorithm: String,
    /// When it can no longer both sign and encrypt.
    pub expires: Option<Timestamp>,
}

impl fmt::Display for KeySummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ({}, ", self.user_id, self.algorithm)?;
        match self.expires {
            Some(end) => write!(f, "valid until {})", end.strftime("%F")),
            None => write!(f, "never expires)"),
        }
    }
}

impl Keyring {
    fn new(certs: Arc<[Cert]>) -> Self {
        let secret = certs.iter().flat_map(|cert| cert.keys().unencrypted_secret());
        let rsa_keys = secret.filter_map(|key| Some((key.key().fingerprint(), RsaKey::of(key.key())?))).collect();
        Self { certs, rsa_keys }
    }

    /// The keys in a file, in binary or armored.
    pub fn read(bytes: &[u8]) -> anyhow::Result<Self> {
        Ok(Self::new(parse(bytes)?.into()))
    }

    /// The same for secret keys, which `password` unlocks.
    pub fn read_secret(bytes: &[u8], password: Option<&str>) -> anyhow::Result<Self> {
        let password = password.map(Password::from);
        Ok(Self::new(parse(bytes)?.into_iter().map(|cert| unlock(cert, password.as_ref())).collect::<Result<_, _>>()?))
    }

    /// The keys of all, in their order.
    pub fn joined(keyrings: &[Self]) -> Self {
        Self::new(keyrings.iter().flat_map(Self::certs).cloned().collect())
    }

    pub fn certs(&self) -> &[Cert] {
        &self.certs
    }

    pub(super) fn rsa_key(&self, key: &SecretKey) -> Option<&RsaKey> {
        let wanted = key.fingerprint();
        self.rsa_keys.iter().find(|(fingerprint, _)| *fingerprint == wanted).map(|(_, rsa)| rsa)
    }

    pub fn signing_key(&self) -> Option<SecretKey> {
        self.certs.iter().find_map(|cert| {
            let usable = live_keys(cert).filter(|key| signs(key) && key.key().has_unencrypted_secret());
            // Among keys without flags, it is the primary one that others expect to sign.
            let is_primary = |key: &ValidKey<'_>| key.key().fingerprint() == cert.fingerprint();
            usable
                .max_by_key(|key| {
                    (key.for_signing(), !key.for_signing() && is_primary(key), key.key().creation_time())
                })?
                .key()
                .clone()
                .parts_into_secret()
                .ok()
        })
    }

    /// Expired keys too: a partner that has not rolled over yet can still be read.
    pub fn decryption_keys(&self) -> Vec<(&Cert, SecretKey)> {
        let keys = self.certs.iter().flat_map(|cert| {
            let keys = cert.keys().unencrypted_secret().filter(|key| key.key().pk_algo().for_encryption());
            keys.map(move |key| (cert, key.key().clone()))
        });
        keys.collect()
    }

    /// The newest live encryption key of each.
    pub fn recipients(&self) -> Vec<Recipient> {
        let recipient = |cert| {
            let key = live_keys(cert)
                .filter(encrypts)
                .max_by_key(|key| (key.key_flags().is_some(), key.key().creation_time()))?;
            let valid = cert.with_policy(&*POLICY, None).ok()?;
            Some(Recipient {
                key: key.key().clone().take_secret().0,
                ciphers: valid.preferred_symmetric_algorithms().unwrap_or_default().to_vec(),
                reads_zip: valid
                    .preferred_compression_algorithms()
                    .is_none_or(|all| all.contains(&CompressionAlgorithm::Zip)),
            })
        };
        self.certs.iter().filter_map(recipient).collect()
    }

    pub fn summaries(&self, now: Timestamp) -> Vec<KeySummary> {
        let summary = |cert: &Cert| {
            let primary = cert.primary_key().key();
            let user_id = cert.userids().next().map(|id| String::from_utf8_lossy(id.userid().value()));
            KeySummary {
                key_id: cert.keyid().to_hex(),
                concern: concern(cert, now),
                fingerprint: cert.fingerprint().to_hex(),
                user_id: user_id.unwrap_or_default().replace(char::is_control, " "),
                algorithm: format!("{} {}", primary.pk_algo(), primary.mpis().bits().unwrap_or_default()),
                expires: cert.with_policy(&*POLICY, None).ok().and_then(|valid| expiry(&valid)),
            }
        };
        self.certs.iter().map(summary).collect()
    }

    /// The public halves, armored.
    pub fn public_armor(&self) -> anyhow::Result<Vec<u8>> {
        Ok(self.certs.iter().map(|cert| cert.armored().to_vec()).collect::<Result<Vec<_>, _>>()?.concat())
    }
}

fn parse(bytes: &[u8]) -> anyhow::Result<Vec<Cert>> {
    let certs = CertParser::from_bytes(bytes).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    certs.ok().filter(|certs| !certs.is_empty()).context("it holds no OpenPGP key of version 4 or 6")
}

fn unlock(cert: Cert, password: Option<&Password>) -> anyhow::Result<Cert> {
    ensure!(cert.is_tsk(), "it is a public key; give the one from `gpg --export-secret-keys`");
    // A key that stays locked may be a stub for one that is kept offline.
    let unlocked = password.into_iter().flat_map(|password| {
        cert.keys().secret().filter_map(move |key| {
            let opened = key.key().clone().decrypt_secret(password).ok()?;
            let is_primary = opened.fingerprint() == key.cert().fingerprint();
            Some(if is_primary { opened.role_into_primary().into() } else { opened.role_into_subordinate().into() })
        })
    });
    let unlocked: Vec<sequoia_openpgp::Packet> = unlocked.collect();
    let (cert, _) = cert.insert_packets(unlocked).ok().context("its secret parts are damaged")?;
    ensure!(
        cert.keys().unencrypted_secret().next().is_some(),
        "it is locked, and secret_key_password does not open it"
    );
    Ok(cert)
}

pub(super) type ValidKey<'a> = ValidErasedKeyAmalgamation<'a, PublicParts>;

fn live_keys(cert: &Cert) -> impl Iterator<Item = ValidKey<'_>> {
    let valid = cert.with_policy(&*POLICY, None).ok().filter(|valid| valid.alive().is_ok() && !is_revoked(valid));
    valid.into_iter().flat_map(|valid| valid.keys().alive().revoked(false))
}

pub(super) fn is_revoked(cert: &ValidCert<'_>) -> bool {
    matches!(cert.revocation_status(), RevocationStatus::Revoked(_))
}

/// A key without key flags, as Bouncy Castle's examples make them, does all that its algorithm can. So says GnuPG too.
pub(super) fn signs(key: &ValidKey<'_>) -> bool {
    key.key_flags().map_or_else(|| key.key().pk_algo().for_signing(), |flags| flags.for_signing())
}

fn encrypts(key: &ValidKey<'_>) -> bool {
    key.key_flags().map_or_else(
        || key.key().pk_algo().for_encryption(),
        |flags| flags.for_transport_encryption() || flags.for_storage_encryption(),
    )
}

fn expiry(cert: &ValidCert<'_>) -> Option<Timestamp> {
    let end =
        |key: ValidKey<'_>| key.key_expiration_time().and_then(|time| time.try_into().ok()).unwrap_or(Timestamp::MAX);
    let last = |serves: fn(&ValidKey<'_>) -> bool| cert.keys().revoked(false).filter(serves).map(end).max();
    let ends = [Some(end(cert.primary_key().into())), last(signs), last(encrypts)];
    ends.into_iter().flatten().min().filter(|end| *end != Timestamp::MAX)
}

/// Completes "the key, which ...".
fn concern(cert: &Cert, now: Timestamp) -> Option<String> {
    let Ok(valid) = cert.with_policy(&*POLICY, None) else {
        return Some(format!("cannot be used: it {NO_SELF_SIGNATURE}"));
    };
    let notice = SignedDuration::from_hours(24 * NOTICE_DAYS);
    // Curves have up to 521 bits, and no other kind of key has so few.
    let is_short = cert.keys().any(|key| key.key().mpis().bits().is_some_and(|bits| (522..2000).contains(&bits)));
    Some(match expiry(&valid) {
        _ if is_revoked(&valid) => "is revoked".to_owned(),
        Some(end) if end <= now => format!("expired on {}", end.strftime("%F")),
        Some(end) if end.duration_since(now) < notice => format!("expires on {}", end.strftime("%F")),
        _ if !live_keys(cert).any(|key| encrypts(&key)) => "has no part that can encrypt".to_owned(),
        _ if is_short => "is shorter than 2048 bits; it works, but is weak".to_owned(),
        _ => return None,
    })
}
