//! Reads SignedData and checks it against the certificates of a profile. The certificates that come with a signature
//! are used for one thing only: to tell the operator who an unknown signer claims to be.

use std::io::{self, BufRead, Read};

use jiff::Timestamp;
use openssl::hash::hash;
use openssl::pkey::Public;
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Padding;
use openssl::sign::RsaPssSaltlen;

use super::ber::Reader;
use super::contexts::Contexts;
use super::identifier::{CertificateId, RsaDigests, read_digest};
use super::{der, oid};
use crate::keys::Certificate;
use crate::smime::Digest;
use crate::smime::failure::{Failure, Layer, listed};
use crate::smime::mic::message_digest;

const MAX_CERTIFICATES: usize = 8;
/// OpenSSL's value for "take the salt's length from the signature".
const ANY_SALT: i32 = -2;

/// By the digest of the signature, and that of its mask.
static CONTEXTS: Contexts<Public, (Digest, Option<Digest>)> = Contexts::new();

/// A SignedData that has been read up to its content. `Read` gives that content, of which a detached one has none.
pub struct SignedData<R> {
    reader: Reader<R>,
    /// Those that its signers say they use.
    pub digests: Vec<Digest>,
    content_type: Vec<u8>,
    has_content: bool,
}

impl<R: BufRead> SignedData<R> {
    pub fn new(mut reader: Reader<R>) -> io::Result<Self> {
        if super::enter_content(&mut reader)? != oid::SIGNED_DATA {
            return Err(reader.damaged("it is another kind of CMS object"));
        }
        let mut digests = Vec::new();
        reader.enter(der::SET)?;
        while reader.next_tag()?.is_some() {
            let digest = oid::digest(&reader.algorithm()?.oid).filter(|digest| !digests.contains(digest));
            digests.extend(digest);
        }
        reader.leave()?;
        reader.enter(der::SEQUENCE)?;
        let content_type = reader.contents(der::OID)?;
        let has_content = reader.next_tag()?.is_some();
        if has_content {
            reader.enter(der::context(0))?;
            reader.begin_string(der::OCTET_STRING)?;
        }
        Ok(Self { reader, digests, content_type, has_content })
    }

    /// The first signature that names a valid one of `trusted`, else any of those, else any that we can check, and what follows the object.
    pub fn finish(mut self, trusted: &[Certificate], now: Option<Timestamp>) -> io::Result<(Signature, R)> {
        if self.has_content {
            io::copy(&mut self.reader, &mut io::sink())?;
            self.reader.leave()?;
        }
        let mut reader = self.reader;
        reader.leave()?;
        let mut certificates = Vec::new();
        if reader.next_tag()? == Some(der::context(0)) {
            reader.enter(der::context(0))?;
            while reader.next_tag()? == Some(der::SEQUENCE) && certificates.len() < MAX_CERTIFICATES {
                certificates.push(reader.encoded(der::SEQUENCE)?);
            }
            reader.leave()?;
        }
        reader.skip_if(der::context(1))?;
        reader.enter(der::SET)?;
        let rank = |signature: &io::Result<Signature>| {
            let signer = &signature.as_ref().ok()?.signer;
            Some(trusted.iter().filter(|it| signer.names(it)).map(|it| now.is_none_or(|now| it.is_valid_at(now))).max())
        };
        let mut chosen = Signature::read(&mut reader, &self.content_type)?;
        while rank(&chosen) < Some(Some(true)) && reader.next_tag()?.is_some() {
            chosen = Some(Signature::read(&mut reader, &self.content_type)?)
                .filter(|next| rank(next) > rank(&chosen))
                .unwrap_or(chosen);
        }
        Ok((Signature { certificates, ..chosen? }, reader.finish()?))
    }
}

impl<R: BufRead> Read for SignedData<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.reader.read(out)
    }
}

/// One SignerInfo.
pub struct Signature {
    signer: CertificateId,
    pub digest: Digest,
    /// Sterling sends none, and signs the content's digest itself.
    attributes: Option<Attributes>,
    /// The digest of the mask, for PSS.
    pss_mask: Option<Digest>,
    value: Vec<u8>,
    certificates: Vec<Vec<u8>>,
}

struct Attributes {
    content_digest: Vec<u8>,
    own_digest: Vec<u8>,
}

impl Signature {
    /// The inner error is a digest that we lack. Another signer's signature may still do.
    fn read<R: BufRead>(reader: &mut Reader<R>, content_type: &[u8]) -> io::Result<io::Result<Self>> {
        reader.enter(der::SEQUENCE)?;
        reader.contents(der::INTEGER)?;
        let signer = CertificateId::read(reader)?;
        let digest = match read_digest(reader, Layer::Signature) {
            Err(error) if matches!(Failure::of(&error), Some(Failure::Unsupported { .. })) => {
                return reader.leave().map(|()| Err(error));
            }
            digest => digest?,
        };
        let mut attributes = None;
        if reader.next_tag()? == Some(der::context(0)) {
            let set = der::value(der::SET, &[&reader.contents(der::context(0))?]);
            let own_digest = hash(message_digest(digest), &set)?.to_vec();
            // RFC 5652, 11.1: nothing else signs the content's type.
            if attribute(&set, oid::CONTENT_TYPE, der::OID)?.as_deref() != Some(content_type) {
                return Err(reader.damaged("its signed attributes do not name the type of its content"));
            }
            let Some(content_digest) = attribute(&set, oid::MESSAGE_DIGEST, der::OCTET_STRING)? else {
                return Err(reader.damaged("its signed attributes hold no message digest"));
            };
            attributes = Some(Attributes { content_digest, own_digest });
        }
        let algorithm = reader.algorithm()?;
        let pss =
            (algorithm.oid == oid::RSA_PSS).then(|| RsaDigests::read(&algorithm.parameters, digest, Layer::Signature));
        let pss_mask = pss.transpose()?.map(|digests| digests.mask);
        let value = reader.string(der::OCTET_STRING)?;
        reader.leave()?;
        Ok(Ok(Self { signer, digest, attributes, pss_mask, value, certificates: Vec::new() }))
    }

    /// Whether this is the signature, by the key of `certificate`, of content that has this digest.
    pub fn covers(&self, content_digest: &[u8], certificate: &Certificate) -> bool {
        match &self.attributes {
            Some(signed) => signed.content_digest == content_digest && self.signs(&signed.own_digest, certificate),
            None => self.signs(content_digest, certificate),
        }
    }

    /// For a signature that does not cover the content: whether the fault is the signer's, and not the content's.
    pub fn check_signer(&self, trusted: &[Certificate]) -> Result<(), Failure> {
        let genuine = match &self.attributes {
            Some(signed) => trusted.iter().any(|certificate| self.signs(&signed.own_digest, certificate)),
            None => self.names_one_of(trusted),
        };
        if genuine {
            return Ok(());
        }
        let mut enclosed = self.certificates.iter().filter_map(|der| Certificate::from_der(der));
        let claimed = enclosed.find(|certificate| self.signer.names(certificate));
        let signer = claimed.map_or_else(|| self.signer.to_string(), |certificate| certificate.to_string());
        Err(if self.names_one_of(trusted) {
            Failure::WrongKey { signer }
        } else {
            Failure::UnknownSigner { signer, trusted: listed(trusted) }
        })
    }

    fn names_one_of(&self, certificates: &[Certificate]) -> bool {
        certificates.iter().any(|certificate| self.signer.names(certificate))
    }

    fn signs(&self, digest: &[u8], certificate: &Certificate) -> bool {
        let set_up = |context: &mut PkeyCtx<Public>| {
            context.verify_init()?;
            context.set_signature_md(oid::md(self.digest))?;
            if let Some(mask) = self.pss_mask {
                context.set_rsa_padding(Padding::PKCS1_PSS)?;
                context.set_rsa_mgf1_md(oid::md(mask))?;
                context.set_rsa_pss_saltlen(RsaPssSaltlen::custom(ANY_SALT))?;
            }
            Ok(())
        };
        let verify = |context: &mut PkeyCtx<Public>| context.verify(digest, &self.value);
        matches!(CONTEXTS.with(certificate.public_key(), (self.digest, self.pss_mask), set_up, verify), Ok(Ok(true)))
    }
}

/// The value of a signed attribute. They are in DER, so it is in one piece.
fn attribute(attributes: &[u8], id: &[u8], tag: u8) -> io::Result<Option<Vec<u8>>> {
    let mut reader = Reader::new(attributes, Layer::Signature);
    reader.enter(der::SET)?;
    while reader.next_tag()?.is_some() {
        reader.enter(der::SEQUENCE)?;
        if reader.contents(der::OID)? == id {
            reader.enter(der::SET)?;
            return reader.contents(tag).map(Some);
        }
        reader.leave()?;
    }
    Ok(None)
}
