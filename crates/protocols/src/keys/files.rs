//! Reads certificates and private keys from whatever a partner or a certificate authority hands over: PEM, DER, PKCS#7
//! or PKCS#12.

use std::sync::OnceLock;

use encoding_rs::{UTF_8, WINDOWS_1252};
use openssl::pkcs7::Pkcs7;
use openssl::pkcs12::{ParsedPkcs12_2, Pkcs12};
use openssl::pkey::{Id, PKey, Private};
use openssl::provider::Provider;
use openssl::x509::X509;

use crate::keys::Certificate;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it holds no certificate in PEM, DER, PKCS#7 or PKCS#12 form")]
    NoCertificate,
    #[error("it holds no private key in PEM, DER or PKCS#12 form")]
    NoKey,
    #[error("its password is missing or wrong")]
    Password,
    #[error("AS2 needs an RSA key of at least 1024 bits")]
    NotRsa,
}

impl Certificate {
    /// The certificates in a file, without the authorities that issued them: an authority's key is not the partner's.
    pub fn read_all(file: &[u8], password: &str) -> Result<Vec<Self>, Unreadable> {
        let bundled = |bundle: Pkcs7| Some(bundle.signed()?.certificates()?.iter().map(ToOwned::to_owned).collect());
        let all: Vec<X509> = match open_pkcs12(file, password)? {
            Some(store) => store.cert.into_iter().chain(store.ca.into_iter().flatten()).collect(),
            None => (X509::from_der(file).ok().map(|one| vec![one]))
                .or_else(|| Pkcs7::from_der(file).ok().and_then(bundled))
                .or_else(|| Pkcs7::from_pem(&pem(file)).ok().and_then(bundled))
                .or_else(|| X509::stack_from_pem(&pem(file)).ok())
                .unwrap_or_default(),
        };
        let issued = |issuer: &X509, other: &X509| {
            let Ok(key) = issuer.public_key() else { return false };
            other.public_key().is_ok_and(|own| !own.public_eq(&key)) && other.verify(&key).unwrap_or(false)
        };
        let leaves = all.iter().filter(|one| !all.iter().any(|other| issued(one, other)));
        let leaves: Vec<_> = leaves.filter_map(|leaf| Self::new(leaf.clone()).ok()).collect();
        if leaves.is_empty() { Err(Unreadable::NoCertificate) } else { Ok(leaves) }
    }
}

pub fn read_private_key(file: &[u8], password: &str) -> Result<PKey<Private>, Unreadable> {
    let key = match open_pkcs12(file, password)? {
        Some(store) => store.pkey.ok_or(Unreadable::NoKey)?,
        None => {
            // With a callback of our own, OpenSSL never asks at the terminal.
            let mut asked = false;
            let mut give = |out: &mut [u8]| {
                asked = true;
                Ok(out.iter_mut().zip(password.bytes()).map(|(to, from)| *to = from).count())
            };
            let key = PKey::private_key_from_pem_callback(&pem(file), &mut give)
                .or_else(|_| PKey::private_key_from_pkcs8_callback(file, &mut give))
                .or_else(|_| PKey::private_key_from_der(file));
            key.map_err(|_| if asked { Unreadable::Password } else { Unreadable::NoKey })?
        }
    };
    if key.id() == Id::RSA && key.bits() >= 1024 { Ok(key) } else { Err(Unreadable::NotRsa) }
}

/// `None` for a file of another form.
fn open_pkcs12(file: &[u8], password: &str) -> Result<Option<ParsedPkcs12_2>, Unreadable> {
    /// Windows and older Java protect these files with RC2, which OpenSSL 3 knows only through this provider.
    static LEGACY: OnceLock<Option<Provider>> = OnceLock::new();
    let Ok(store) = Pkcs12::from_der(file) else { return Ok(None) };
    if password.contains('\0') {
        return Err(Unreadable::Password);
    }
    let opened = store.parse2(password).or_else(|_| {
        LEGACY.get_or_init(|| Provider::try_load(None, "legacy", true).ok());
        store.parse2(password)
    });
    opened.map(Some).map_err(|_| Unreadable::Password)
}

/// PEM as OpenSSL wants it, from a file that was saved as UTF-16 or indented by a mail program.
fn pem(file: &[u8]) -> Vec<u8> {
    let unmarked = if str::from_utf8(file).is_ok() { UTF_8 } else { WINDOWS_1252 };
    unmarked.decode(file).0.lines().flat_map(|line| [line.trim(), "\n"]).collect::<String>().into_bytes()
}
