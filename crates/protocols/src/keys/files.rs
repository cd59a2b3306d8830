//! Reads certificates and private keys from whatever a partner or a certificate authority hands over: PEM, DER, PKCS#7
//! or PKCS#12.

use openssl::pkcs7::Pkcs7;
use openssl::pkey::PKey;
use openssl::x509::X509;

use super::ber::Element;
use super::outcome::check_iterations;
use super::text::{Block, binary_of};
use super::{Certificate, NamedKey, Unreadable, pkcs12};

impl Certificate {
    /// The certificates in a file, without the authorities that issued them: an authority's key is not the partner's.
    pub fn read_all(file: &[u8], password: &str) -> Result<Vec<Self>, Unreadable> {
        let all = read_certificates(file, password)?;
        let leaves = all.iter().filter(|one| !all.iter().any(|other| issued(one, other)));
        let leaves: Vec<_> = leaves.filter_map(|leaf| Self::new(leaf.clone()).ok()).collect();
        if leaves.is_empty() { Err(Unreadable::NoCertificate) } else { Ok(leaves) }
    }
}

/// Whether `issuer` signed a certificate for a key other than its own.
pub fn issued(issuer: &X509, other: &X509) -> bool {
    let Ok(key) = issuer.public_key() else { return false };
    other.public_key().is_ok_and(|own| !own.public_eq(&key)) && other.verify(&key).unwrap_or(false)
}

/// Every certificate in a file: one or more.
pub fn read_certificates(file: &[u8], password: &str) -> Result<Vec<X509>, Unreadable> {
    let binary = binary_of(file);
    let mut all = match keystore(&binary, password)? {
        Some(store) => store.certificates,
        None => certificates_in(&binary).unwrap_or_default(),
    };
    if all.is_empty() {
        let is_wanted =
            |block: &Block| ["CERTIFICATE", "PKCS7", "CMS", "DATA"].iter().any(|end| block.label.ends_with(end));
        for block in Block::all_in(file).into_iter().filter(is_wanted) {
            let found = block.der().and_then(|der| certificates_in(&der)).ok_or(Unreadable::Damaged(all.len() + 1))?;
            all.extend(found);
        }
    }
    if all.is_empty() { Err(Unreadable::NoCertificate) } else { Ok(all) }
}

/// By content, since Windows also labels a PKCS#7 bundle `CERTIFICATE`.
fn certificates_in(der: &[u8]) -> Option<Vec<X509>> {
    let bundled = |bundle: Pkcs7| Some(bundle.signed()?.certificates()?.iter().map(ToOwned::to_owned).collect());
    X509::from_der(der).ok().map(|one| vec![one]).or_else(|| Pkcs7::from_der(der).ok().and_then(bundled))
}

/// Every private key in a file: one or more.
pub fn read_private_keys(file: &[u8], password: &str) -> Result<Vec<NamedKey>, Unreadable> {
    let binary = binary_of(file);
    if let Some(store) = keystore(&binary, password)? {
        return if store.keys.is_empty() { Err(Unreadable::NoKey) } else { Ok(store.keys) };
    }
    let blocks = Vec::from_iter(Block::all_in(file).into_iter().filter(|block| block.label.ends_with("PRIVATE KEY")));
    let iterations = |der: &[u8]| Element::first(der).map_or(0, |key| key.iterations());
    let in_blocks = blocks.iter().filter_map(Block::der).map(|der| iterations(&der));
    check_iterations(in_blocks.fold(iterations(&binary), u64::saturating_add))?;
    // With a callback of our own, OpenSSL never asks at the terminal.
    let mut asked = false;
    let mut give = |out: &mut [u8]| {
        asked = true;
        Ok(out.iter_mut().zip(password.bytes()).map(|(to, from)| *to = from).count())
    };
    let mut keys: Vec<_> =
        blocks.iter().filter_map(|block| PKey::private_key_from_pem_callback(&block.pem(), &mut give).ok()).collect();
    if keys.is_empty() {
        let key =
            PKey::private_key_from_pkcs8_callback(&binary, &mut give).or_else(|_| PKey::private_key_from_der(&binary));
        keys.push(key.map_err(|_| if asked { Unreadable::Password } else { Unreadable::NoKey })?);
    }
    Ok(keys.into_iter().map(|key| NamedKey { alias: None, key }).collect())
}

fn keystore(binary: &[u8], password: &str) -> Result<Option<pkcs12::Keystore>, Unreadable> {
    match binary {
        [0xfe, 0xed, 0xfe, 0xed, ..] => Err(Unreadable::JavaKeystore("JKS")),
        [0xce, 0xce, 0xce, 0xce, ..] => Err(Unreadable::JavaKeystore("JCEKS")),
        _ => pkcs12::open(binary, password),
    }
}
