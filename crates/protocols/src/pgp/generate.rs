//! Makes a key pair in the shape that GnuPG makes: a signing primary key and an encryption subkey.

use std::time::Duration;

use sequoia_openpgp::cert::{CertBuilder, CipherSuite};
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::{Features, KeyFlags};

const VALIDITY: Duration = Duration::from_secs(2 * 365 * 24 * 60 * 60);

#[derive(Clone, Copy)]
pub enum Algorithm {
    /// Every partner's software reads it.
    Rsa3072,
    /// Made in an instant, but unknown to older software.
    Curve25519,
}

/// Both halves are armored, and the secret one has no password.
pub struct NewKey {
    pub secret: Vec<u8>,
    pub public: Vec<u8>,
}

pub fn generate(name: &str, algorithm: Algorithm) -> anyhow::Result<NewKey> {
    let (cert, _revocation) = CertBuilder::new()
        .set_cipher_suite(match algorithm {
            Algorithm::Rsa3072 => CipherSuite::RSA3k,
            Algorithm::Curve25519 => CipherSuite::Cv25519,
        })
        .set_features(Features::empty().set_seipdv1())?
        .add_userid(name)
        .set_primary_key_flags(KeyFlags::empty().set_certification().set_signing())
        .add_subkey(KeyFlags::empty().set_transport_encryption().set_storage_encryption(), None, None)
        .set_validity_period(VALIDITY)
        .generate()?;
    Ok(NewKey { secret: cert.as_tsk().armored().to_vec()?, public: cert.armored().to_vec()? })
}
