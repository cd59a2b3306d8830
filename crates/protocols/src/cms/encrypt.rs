//! Writes EnvelopedData, or AuthEnvelopedData (RFC 5083) for GCM, for one RSA recipient.

use std::io::{self, Write};

use openssl::cipher_ctx::CipherCtx;
use openssl::pkey_ctx::PkeyCtx;
use openssl::rand::rand_bytes;
use openssl::rsa::Padding;

use super::identifier::{CertificateId, RsaDigests};
use super::{der, oid};
use crate::keys::Certificate;
use crate::smime::{Cipher, KeyTransport};

const GCM_TAG_LEN: u8 = 16;

/// Writes what `content` writes as one CMS object, under a fresh key.
pub fn encrypt(
    out: &mut dyn Write,
    recipient: &Certificate,
    cipher: Cipher,
    transport: KeyTransport,
    content: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let (cipher_oid, evp) = oid::of_cipher(cipher);
    let (mut key, mut iv) = (vec![0; evp.key_length()], vec![0; evp.iv_length()]);
    let mut context = CipherCtx::new()?;
    context.encrypt_init(Some(evp), None, None)?;
    // Unlike plain random bytes, this gives a 3DES key the parity bits that some peers check.
    context.rand_key(&mut key)?;
    rand_bytes(&mut iv)?;
    context.encrypt_init(None, Some(&key), Some(&iv))?;

    let iv = der::value(der::OCTET_STRING, &[&iv]);
    let (content_type, parameters) = if cipher.is_gcm() {
        (oid::AUTH_ENVELOPED_DATA, der::value(der::SEQUENCE, &[&iv, &der::integer(GCM_TAG_LEN)]))
    } else {
        (oid::ENVELOPED_DATA, iv)
    };
    let recipients = der::value(der::SET, &[&recipient_info(recipient, transport, &key)?]);
    let mut frames = super::content_frames(content_type, 0, &recipients);
    frames.push((der::SEQUENCE, [der::oid(oid::DATA), der::algorithm(cipher_oid, &parameters)].concat()));

    let framed = der::Framed::new(out, frames, der::IMPLICIT_STRING);
    let mut encryptor = Encryptor { context, framed, scratch: Vec::new() };
    content(&mut encryptor)?;
    let Encryptor { mut context, mut framed, .. } = encryptor;
    let mut last = Vec::new();
    context.cipher_final_vec(&mut last)?;
    framed.write_all(&last)?;
    if !cipher.is_gcm() {
        return framed.finish(&[]);
    }
    let mut tag = [0; GCM_TAG_LEN as usize];
    context.tag(&mut tag)?;
    framed.finish(&der::value(der::OCTET_STRING, &[&tag]))
}

fn recipient_info(recipient: &Certificate, transport: KeyTransport, key: &[u8]) -> io::Result<Vec<u8>> {
    let mut context = PkeyCtx::new(recipient.public_key())?;
    context.encrypt_init()?;
    let algorithm = match transport {
        KeyTransport::Pkcs1 => der::algorithm(oid::RSA, der::NULL),
        KeyTransport::Oaep(digest) => {
            context.set_rsa_padding(Padding::PKCS1_OAEP)?;
            context.set_rsa_oaep_md(oid::md(digest))?;
            context.set_rsa_mgf1_md(oid::md(digest))?;
            der::algorithm(oid::RSA_OAEP, &der::value(der::SEQUENCE, &[&RsaDigests::encode(digest)]))
        }
    };
    let mut wrapped = Vec::new();
    context.encrypt_to_vec(key, &mut wrapped)?;
    let wrapped = der::value(der::OCTET_STRING, &[&wrapped]);
    Ok(der::value(der::SEQUENCE, &[&der::integer(0), &CertificateId::encode(recipient)?, &algorithm, &wrapped]))
}

struct Encryptor<'a> {
    context: CipherCtx,
    framed: der::Framed<'a>,
    scratch: Vec<u8>,
}

impl Write for Encryptor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(64 * 1024)];
        self.scratch.clear();
        self.context.cipher_update_vec(bytes, &mut self.scratch)?;
        self.framed.write_all(&self.scratch)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
