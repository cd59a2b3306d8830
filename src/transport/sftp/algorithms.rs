//! The SSH algorithms on offer, best first. SHA-1 and CBC are added only by `legacy_algorithms`.

use russh::keys::{Algorithm, EcdsaCurve, HashAlg};
use russh::{Preferred, SshId, cipher, kex, mac};

/// An RSA signature over SHA-1: `ssh-rsa`.
pub(super) const RSA_SHA1: Algorithm = Algorithm::Rsa { hash: None };

const KEY_EXCHANGES: &[kex::Name] = &[
    kex::MLKEM768X25519_SHA256,
    kex::CURVE25519,
    kex::CURVE25519_PRE_RFC_8731,
    kex::ECDH_SHA2_NISTP256,
    kex::ECDH_SHA2_NISTP384,
    kex::ECDH_SHA2_NISTP521,
    kex::DH_G16_SHA512,
    kex::DH_G14_SHA256,
    kex::DH_GEX_SHA256,
    // Not exchanges: these announce RFC 8308 and the strict exchange that stops prefix truncation.
    kex::EXTENSION_SUPPORT_AS_CLIENT,
    kex::EXTENSION_SUPPORT_AS_SERVER,
    kex::EXTENSION_OPENSSH_STRICT_KEX_AS_CLIENT,
    kex::EXTENSION_OPENSSH_STRICT_KEX_AS_SERVER,
];

const SIGNATURES: &[Algorithm] = &[
    Algorithm::Ed25519,
    Algorithm::Ecdsa { curve: EcdsaCurve::NistP256 },
    Algorithm::Ecdsa { curve: EcdsaCurve::NistP384 },
    Algorithm::Ecdsa { curve: EcdsaCurve::NistP521 },
    Algorithm::Rsa { hash: Some(HashAlg::Sha512) },
    Algorithm::Rsa { hash: Some(HashAlg::Sha256) },
];

const CIPHERS: &[cipher::Name] = &[
    cipher::AES_256_GCM,
    cipher::AES_128_GCM,
    cipher::CHACHA20_POLY1305,
    cipher::AES_256_CTR,
    cipher::AES_192_CTR,
    cipher::AES_128_CTR,
];

const MACS: &[mac::Name] = &[mac::HMAC_SHA256_ETM, mac::HMAC_SHA512_ETM, mac::HMAC_SHA256, mac::HMAC_SHA512];

pub(super) fn preferred(legacy: bool) -> Preferred {
    fn list<T: Clone>(usual: &[T], old: &[T], legacy: bool) -> Vec<T> {
        [usual, if legacy { old } else { &[] }].concat()
    }
    Preferred {
        kex: list(KEY_EXCHANGES, &[kex::DH_G14_SHA1, kex::DH_GEX_SHA1], legacy).into(),
        key: list(SIGNATURES, &[RSA_SHA1], legacy).into(),
        cipher: list(CIPHERS, &[cipher::AES_256_CBC, cipher::AES_192_CBC, cipher::AES_128_CBC], legacy).into(),
        mac: list(MACS, &[mac::HMAC_SHA1_ETM, mac::HMAC_SHA1], legacy).into(),
        ..Preferred::DEFAULT
    }
}

/// How we name ourselves to a peer.
pub(super) fn software() -> SshId {
    SshId::Standard("SSH-2.0-Meterpost".into())
}
