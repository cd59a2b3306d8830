//! X.509 certificates and our key pairs. Each is parsed once, when the configuration is loaded.

use std::fmt;

use jiff::{SignedDuration, Timestamp};
use openssl::asn1::{Asn1Time, Asn1TimeRef};
use openssl::bn::{BigNum, MsbOption};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{Id, PKey, Private, Public};
use openssl::rsa::Rsa;
use openssl::x509::extension::{BasicConstraints, KeyUsage, SubjectKeyIdentifier};
use openssl::x509::{X509, X509Name, X509NameRef};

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

impl Certificate {
    pub fn from_der(der: &[u8]) -> Option<Self> {
        Self::new(X509::from_der(der).ok()?).ok()
    }

    pub fn new(x509: X509) -> Result<Self, ErrorStack> {
        let (not_before, not_after) = (timestamp(x509.not_before())?, timestamp(x509.not_after())?);
        let serial = serial_text(&x509.serial_number().to_bn()?.to_vec());
        let subject = distinguished_name(x509.subject_name());
        let description = format!("{subject:?} (serial {serial}, valid until {})", not_after.strftime("%F"));
        Ok(Self { der: x509.to_der()?, public_key: x509.public_key()?, x509, description, not_before, not_after })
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
