//! How a CMS object names a certificate and the parameters of RSA-OAEP and RSA-PSS.

use std::fmt;
use std::io::{self, BufRead};

use openssl::x509::X509Name;

use super::ber::Reader;
use super::{der, oid};
use crate::keys::{Certificate, distinguished_name, serial_text};
use crate::smime::Digest;
use crate::smime::failure::{Failure, Layer};

/// A signer or a recipient. Anyone can write any name, so it finds a key and proves nothing.
pub(super) enum CertificateId {
    IssuerAndSerial { issuer: Vec<u8>, serial: Vec<u8> },
    Key(Vec<u8>),
}

impl CertificateId {
    pub(super) fn read<R: BufRead>(reader: &mut Reader<R>) -> io::Result<Self> {
        if reader.next_tag()? != Some(der::SEQUENCE) {
            return Ok(Self::Key(reader.string(der::IMPLICIT_STRING)?));
        }
        reader.enter(der::SEQUENCE)?;
        let (issuer, serial) = (reader.encoded(der::SEQUENCE)?, reader.contents(der::INTEGER)?);
        reader.leave()?;
        Ok(Self::IssuerAndSerial { issuer, serial })
    }

    /// The IssuerAndSerialNumber of a certificate, in DER.
    pub(super) fn encode(certificate: &Certificate) -> io::Result<Vec<u8>> {
        let (issuer, serial) = issuer_and_serial(certificate)?;
        Ok(der::value(der::SEQUENCE, &[&issuer, &der::value(der::INTEGER, &[&serial])]))
    }

    pub(super) fn names(&self, certificate: &Certificate) -> bool {
        match self {
            Self::Key(id) => certificate.x509().subject_key_id().is_some_and(|own| own.as_slice() == id),
            Self::IssuerAndSerial { issuer, serial } => issuer_and_serial(certificate).is_ok_and(|own| {
                // Some peers encode the issuer's name again, with other string types.
                let same_name =
                    |name: X509Name| name.try_cmp(certificate.x509().issuer_name()).is_ok_and(|o| o.is_eq());
                own.1 == *serial && (own.0 == *issuer || X509Name::from_der(issuer).is_ok_and(same_name))
            }),
        }
    }
}

impl fmt::Display for CertificateId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(id) => write!(f, "the certificate with key identifier {}", serial_text(id)),
            Self::IssuerAndSerial { issuer, serial } => {
                let issuer = X509Name::from_der(issuer).map(|name| distinguished_name(&name)).unwrap_or_default();
                write!(f, "the certificate with serial {} issued by {issuer:?}", serial_text(serial))
            }
        }
    }
}

/// Taken from the certificate's own bytes, since peers compare them byte for byte.
fn issuer_and_serial(certificate: &Certificate) -> io::Result<(Vec<u8>, Vec<u8>)> {
    let mut reader = Reader::new(certificate.der(), Layer::Signature);
    reader.enter(der::SEQUENCE)?;
    reader.enter(der::SEQUENCE)?;
    reader.skip_if(der::context(0))?;
    let serial = reader.contents(der::INTEGER)?;
    reader.skip()?;
    Ok((reader.encoded(der::SEQUENCE)?, serial))
}

/// The two digests that OAEP and PSS parameters both start with (RFC 4055).
pub(super) struct RsaDigests {
    pub(super) message: Digest,
    pub(super) mask: Digest,
}

impl RsaDigests {
    /// `absent` stands in when there are no parameters at all. A field that is left out of them means SHA-1.
    pub(super) fn read(parameters: &[u8], absent: Digest, layer: Layer) -> io::Result<Self> {
        if parameters.first() != Some(&der::SEQUENCE) {
            return Ok(Self { message: absent, mask: absent });
        }
        let mut digests = Self { message: Digest::Sha1, mask: Digest::Sha1 };
        let mut reader = Reader::new(parameters, layer);
        reader.enter(der::SEQUENCE)?;
        if reader.next_tag()? == Some(der::context(0)) {
            digests.message = read_digest(&mut Reader::new(&reader.contents(der::context(0))?[..], layer), layer)?;
        }
        if reader.next_tag()? == Some(der::context(1)) {
            reader.enter(der::context(1))?;
            digests.mask = read_digest(&mut Reader::new(&reader.algorithm()?.parameters[..], layer), layer)?;
        }
        Ok(digests)
    }

    /// The two fields, with one digest for both. DER leaves out SHA-1, the default.
    pub(super) fn encode(digest: Digest) -> Vec<u8> {
        if digest == Digest::Sha1 {
            return Vec::new();
        }
        let named = der::algorithm(oid::of_digest(digest), der::NULL);
        [der::value(der::context(0), &[&named]), der::value(der::context(1), &[&der::algorithm(oid::MGF1, &named)])]
            .concat()
    }
}

pub(super) fn read_digest<R: BufRead>(reader: &mut Reader<R>, layer: Layer) -> io::Result<Digest> {
    let id = reader.algorithm()?.oid;
    Ok(oid::digest(&id).ok_or_else(|| Failure::Unsupported { layer, what: oid::name(&id) })?)
}
