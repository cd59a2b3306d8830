//! Writes a detached SignedData in DER, with signed attributes and our certificate.

use std::io;

use jiff::Timestamp;
use openssl::hash::hash;
use openssl::pkey::Private;
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Padding;
use openssl::sign::RsaPssSaltlen;

use super::contexts::Contexts;
use super::identifier::{CertificateId, RsaDigests};
use super::{der, oid};
use crate::keys::KeyPair;
use crate::smime::mic::{Mic, message_digest};
use crate::smime::{Digest, SignatureScheme};

static CONTEXTS: Contexts<Private, (Digest, SignatureScheme)> = Contexts::new();

/// Signs the content whose digest is `mic`.
pub fn sign(mic: &Mic, key: &KeyPair, scheme: SignatureScheme, now: Timestamp) -> io::Result<Vec<u8>> {
    let attribute = |id, value: &[u8]| der::algorithm(id, &der::value(der::SET, &[value]));
    let mut attributes = [
        attribute(oid::CONTENT_TYPE, &der::oid(oid::DATA)),
        attribute(oid::SIGNING_TIME, &time(now)),
        attribute(oid::MESSAGE_DIGEST, &der::value(der::OCTET_STRING, &[&mic.value])),
    ];
    attributes.sort();
    let attributes = attributes.concat();

    let set_up = |context: &mut PkeyCtx<Private>| {
        context.sign_init()?;
        context.set_signature_md(oid::md(mic.digest))?;
        if scheme == SignatureScheme::Pss {
            context.set_rsa_padding(Padding::PKCS1_PSS)?;
            context.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)?;
        }
        Ok(())
    };
    let algorithm = match scheme {
        SignatureScheme::Pkcs1 => der::algorithm(oid::RSA, der::NULL),
        SignatureScheme::Pss => {
            let mut fields = RsaDigests::encode(mic.digest);
            if !fields.is_empty() {
                fields.extend(der::value(der::context(2), &[&der::integer(mic.value.len() as u8)]));
            }
            der::algorithm(oid::RSA_PSS, &der::value(der::SEQUENCE, &[&fields]))
        }
    };
    let signed = hash(message_digest(mic.digest), &der::value(der::SET, &[&attributes]))?;
    let mut signature = Vec::new();
    CONTEXTS.with(&key.private_key, (mic.digest, scheme), set_up, |it| it.sign_to_vec(&signed, &mut signature))??;

    let digest = der::algorithm(oid::of_digest(mic.digest), &[]);
    let signer: [&[u8]; _] = [
        &der::integer(1),
        &CertificateId::encode(&key.certificate)?,
        &digest,
        &der::value(der::context(0), &[&attributes]),
        &algorithm,
        &der::value(der::OCTET_STRING, &[&signature]),
    ];
    let signed_data: [&[u8]; _] = [
        &der::integer(1),
        &der::value(der::SET, &[&digest]),
        &der::value(der::SEQUENCE, &[&der::oid(oid::DATA)]),
        &der::value(der::context(0), &[key.certificate.der()]),
        &der::value(der::SET, &[&der::value(der::SEQUENCE, &signer)]),
    ];
    let content = der::value(der::context(0), &[&der::value(der::SEQUENCE, &signed_data)]);
    Ok(der::value(der::SEQUENCE, &[&der::oid(oid::SIGNED_DATA), &content]))
}

/// RFC 5652 wants two digits for the year until 2049, and four after.
fn time(now: Timestamp) -> Vec<u8> {
    let text = now.strftime("%Y%m%d%H%M%SZ").to_string();
    let (tag, skipped) = if text.as_str() < "2050" { (der::UTC_TIME, 2) } else { (der::GENERALIZED_TIME, 0) };
    der::value(tag, &[&text.as_bytes()[skipped..]])
}
