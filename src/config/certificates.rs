//! X.509 certificates and private keys, read from whatever a partner or a certificate authority hands over: PEM, DER,
//! PKCS#7 or PKCS#12. Each is parsed once, when the configuration is loaded.

use std::fmt;
use std::sync::OnceLock;

use jiff::{SignedDuration, Timestamp};
use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::bn::{BigNum, MsbOption};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkcs7::Pkcs7;
use openssl::pkcs12::{ParsedPkcs12_2, Pkcs12};
use openssl::pkey::{Id, PKey, Private, Public};
use openssl::provider::Provider;
use openssl::rsa::Rsa;
use openssl::x509::extension::{BasicConstraints, KeyUsage, SubjectKeyIdentifier};
use openssl::x509::{X509, X509Name, X509NameRef};

use super::Section;

/// Long enough to have a partner's change board install a new certificate.
const EXPIRY_NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);
const FRESH_KEY_BITS: u32 = 2048;
const FRESH_DAYS: u32 = 5 * 365;

#[derive(Clone)]
pub struct Certificate {
    x509: X509,
    der: Vec<u8>,
    public_key: PKey<Public>,
    /// Subject, serial and expiry: what an operator needs to tell it from another.
    description: String,
    pub not_before: Timestamp,
    pub not_after: Timestamp,
}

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
    pub fn from_der(der: &[u8]) -> Option<Self> {
        Self::new(X509::from_der(der).ok()?).ok()
    }

    fn new(x509: X509) -> Result<Self, ErrorStack> {
        let (not_before, not_after) = (timestamp(x509.not_before())?, timestamp(x509.not_after())?);
        let serial = serial_text(&x509.serial_number().to_bn()?.to_vec());
        let subject = distinguished_name(x509.subject_name());
        let description = format!("{subject:?} (serial {serial}, valid until {})", not_after.strftime("%F"));
        Ok(Self { der: x509.to_der()?, public_key: x509.public_key()?, x509, description, not_before, not_after })
    }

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

    pub fn x509(&self) -> &X509 {
        &self.x509
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    pub fn public_key(&self) -> &PKey<Public> {
        &self.public_key
    }

    pub fn is_rsa(&self) -> bool {
        self.public_key.id() == Id::RSA
    }

    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.not_before..=self.not_after).contains(&now)
    }

    /// What an operator should know of its dates, if anything. It completes a sentence that starts with its name.
    pub fn notice(&self, now: Timestamp) -> Option<String> {
        let left = self.not_after.duration_since(now);
        if left.is_negative() {
            Some("has expired".to_owned())
        } else if now < self.not_before {
            Some(format!("is not valid before {}", self.not_before))
        } else {
            (left < EXPIRY_NOTICE).then(|| format!("expires in {} days", (left.as_hours() + 23) / 24))
        }
    }

    pub(super) fn warn_of_dates(&self, section: &Section, key: &str) {
        if let Some(notice) = self.notice(Timestamp::now()) {
            section.warn(key, format!("holds {self}, which {notice}"));
        }
    }
}

impl fmt::Display for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

/// One of our own certificates with its key.
#[derive(Clone)]
pub struct KeyPair {
    pub certificate: Certificate,
    pub private_key: PKey<Private>,
}

impl KeyPair {
    /// A new key with a self-signed certificate, which is what AS2 partners usually exchange.
    pub fn generate(name: &str) -> Result<Self, ErrorStack> {
        let private_key = PKey::from_rsa(Rsa::generate(FRESH_KEY_BITS)?)?;
        let mut subject = X509Name::builder()?;
        subject.append_entry_by_text("CN", &name.chars().take(64).collect::<String>())?;
        let subject = subject.build();
        let mut serial = BigNum::new()?;
        serial.rand(63, MsbOption::ONE, false)?;

        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_serial_number(&*serial.to_asn1_integer()?)?;
        builder.set_subject_name(&subject)?;
        builder.set_issuer_name(&subject)?;
        // A day early, for partners whose clock is behind.
        builder.set_not_before(&*Asn1Time::from_unix(Timestamp::now().as_second() - 86_400)?)?;
        builder.set_not_after(&*Asn1Time::days_from_now(FRESH_DAYS)?)?;
        builder.set_pubkey(&private_key)?;
        builder.append_extension(BasicConstraints::new().build()?)?;
        builder.append_extension(KeyUsage::new().digital_signature().non_repudiation().key_encipherment().build()?)?;
        builder.append_extension(SubjectKeyIdentifier::new().build(&builder.x509v3_context(None, None))?)?;
        builder.sign(&private_key, MessageDigest::sha256())?;
        Ok(Self { certificate: Certificate::new(builder.build())?, private_key })
    }

    /// The certificate and the private key, as the files that `certificate` and `private_key` name.
    pub fn to_pem(&self) -> Result<(Vec<u8>, Vec<u8>), ErrorStack> {
        Ok((self.certificate.x509.to_pem()?, self.private_key.private_key_to_pem_pkcs8()?))
    }

    /// Reads `certificate`, `private_key` and `private_key_password`. One file may hold both.
    pub(super) fn read(section: &Section) -> Option<Self> {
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
        let Some(certificate) = certificates?.into_iter().find(|one| one.public_key.public_eq(&private_key)) else {
            section.problem(key_in, format!("is not the key of the certificate in `{certificate_in}`"));
            return None;
        };
        certificate.warn_of_dates(section, certificate_in);
        Some(Self { certificate, private_key })
    }
}

fn read_private_key(file: &[u8], password: &str) -> Result<PKey<Private>, Unreadable> {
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
    super::source::decode(file).lines().flat_map(|line| [line.trim(), "\n"]).collect::<String>().into_bytes()
}

fn timestamp(time: &Asn1TimeRef) -> Result<Timestamp, ErrorStack> {
    let since = Asn1Time::from_unix(0)?.diff(time)?;
    Ok(Timestamp::from_second(i64::from(since.days) * 86_400 + i64::from(since.secs)).unwrap_or(Timestamp::MAX))
}

/// Such as `CN=Example, O=Example Utility`. A partner wrote it, so show it quoted.
pub fn distinguished_name(name: &X509NameRef) -> String {
    let entries = name.entries().take(12).map(|entry| {
        let value: String = entry.data().to_string().unwrap_or_default().chars().take(128).collect();
        format!("{}={value}", entry.object().nid().short_name().unwrap_or("?"))
    });
    entries.collect::<Vec<_>>().join(", ")
}

/// As `openssl x509 -serial` prints it.
pub fn serial_text(bytes: &[u8]) -> String {
    let digits: Vec<u8> = bytes.iter().copied().skip_while(|&byte| byte == 0).take(32).collect();
    if digits.is_empty() { "00".to_owned() } else { hex::encode_upper(digits) }
}
