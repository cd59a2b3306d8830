//! Object identifiers, as their encoded contents, and the algorithms that they name.

use common::Choice;
use openssl::cipher::{Cipher as Evp, CipherRef};
use openssl::md::{Md, MdRef};

use crate::smime::{Cipher, Digest};

/// 1.2.840.113549, the arc of RSA Data Security.
macro_rules! rsadsi {
    ($($arc:literal),+) => { &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, $($arc),+] };
}
/// 2.16.840.1.101.3.4, the arc of NIST's algorithms.
macro_rules! nist {
    ($($arc:literal),+) => { &[0x60, 0x86, 0x48, 0x01, 0x65, 0x03, 0x04, $($arc),+] };
}

pub(super) const DATA: &[u8] = rsadsi![1, 7, 1];
pub(super) const SIGNED_DATA: &[u8] = rsadsi![1, 7, 2];
pub(super) const ENVELOPED_DATA: &[u8] = rsadsi![1, 7, 3];
pub(super) const COMPRESSED_DATA: &[u8] = rsadsi![1, 9, 16, 1, 9];
pub(super) const AUTH_ENVELOPED_DATA: &[u8] = rsadsi![1, 9, 16, 1, 23];
pub(super) const ZLIB: &[u8] = rsadsi![1, 9, 16, 3, 8];

pub(super) const CONTENT_TYPE: &[u8] = rsadsi![1, 9, 3];
pub(super) const MESSAGE_DIGEST: &[u8] = rsadsi![1, 9, 4];
pub(super) const SIGNING_TIME: &[u8] = rsadsi![1, 9, 5];

pub(super) const RSA: &[u8] = rsadsi![1, 1, 1];
pub(super) const RSA_OAEP: &[u8] = rsadsi![1, 1, 7];
pub(super) const MGF1: &[u8] = rsadsi![1, 1, 8];
pub(super) const RSA_PSS: &[u8] = rsadsi![1, 1, 10];

pub(super) fn of_digest(digest: Digest) -> &'static [u8] {
    match digest {
        Digest::Sha1 => &[0x2b, 14, 3, 2, 26],
        Digest::Sha224 => nist![2, 4],
        Digest::Sha256 => nist![2, 1],
        Digest::Sha384 => nist![2, 2],
        Digest::Sha512 => nist![2, 3],
    }
}

/// Some signers name `sha256WithRSAEncryption` and the like where the digest alone belongs.
pub(super) fn digest(oid: &[u8]) -> Option<Digest> {
    let with_rsa = |digest| -> &[u8] {
        match digest {
            Digest::Sha1 => rsadsi![1, 1, 5],
            Digest::Sha224 => rsadsi![1, 1, 14],
            Digest::Sha256 => rsadsi![1, 1, 11],
            Digest::Sha384 => rsadsi![1, 1, 12],
            Digest::Sha512 => rsadsi![1, 1, 13],
        }
    };
    Digest::NAMES.iter().map(|&(_, digest)| digest).find(|&digest| oid == of_digest(digest) || oid == with_rsa(digest))
}

pub(super) fn md(digest: Digest) -> &'static MdRef {
    match digest {
        Digest::Sha1 => Md::sha1(),
        Digest::Sha224 => Md::sha224(),
        Digest::Sha256 => Md::sha256(),
        Digest::Sha384 => Md::sha384(),
        Digest::Sha512 => Md::sha512(),
    }
}

pub(super) fn of_cipher(cipher: Cipher) -> (&'static [u8], &'static CipherRef) {
    match cipher {
        Cipher::TripleDes => (rsadsi![3, 7], Evp::des_ede3_cbc()),
        Cipher::Aes128Cbc => (nist![1, 2], Evp::aes_128_cbc()),
        Cipher::Aes192Cbc => (nist![1, 22], Evp::aes_192_cbc()),
        Cipher::Aes256Cbc => (nist![1, 42], Evp::aes_256_cbc()),
        Cipher::Aes128Gcm => (nist![1, 6], Evp::aes_128_gcm()),
        Cipher::Aes192Gcm => (nist![1, 26], Evp::aes_192_gcm()),
        Cipher::Aes256Gcm => (nist![1, 46], Evp::aes_256_gcm()),
    }
}

pub(super) fn cipher(oid: &[u8]) -> Option<Cipher> {
    Cipher::NAMES.iter().map(|&(_, cipher)| cipher).find(|&cipher| of_cipher(cipher).0 == oid)
}

/// OpenSSL's name for an identifier, such as `rc2-cbc`, or its dotted form.
pub(super) fn name(oid: &[u8]) -> String {
    let mut arcs = Vec::new();
    for digits in oid.split_inclusive(|byte| byte & 0x80 == 0).take(16) {
        let arc = digits.iter().fold(0_u64, |arc, byte| arc << 7 | u64::from(byte & 0x7f));
        let first = (arc / 40).min(2);
        arcs.push(if arcs.is_empty() { format!("{first}.{}", arc - first * 40) } else { arc.to_string() });
    }
    let dotted = arcs.join(".");
    openssl::asn1::Asn1Object::from_str(&dotted).map_or(dotted, |object| object.to_string())
}
