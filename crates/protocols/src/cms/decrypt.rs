//! Reads EnvelopedData and AuthEnvelopedData, without telling a sender anything about RSA or CBC padding.
//!
//! A key that does not unwrap is replaced by a random one in constant time (RFC 3218), and reading goes on. Bad CBC
//! padding is left on the content instead of failing a read. Both come out only from [`Decryptor::finish`], which the
//! caller must not let decide its answer unless all else about the message was sound.

use std::hint::black_box;
use std::io::{self, BufRead, Read};

use common::Encryption;
use openssl::cipher_ctx::CipherCtx;
use openssl::pkey::Private;
use openssl::pkey_ctx::PkeyCtx;
use openssl::rand::rand_bytes;
use openssl::rsa::Padding;

use super::ber::{Algorithm, Reader};
use super::contexts::Contexts;
use super::identifier::{CertificateId, RsaDigests};
use super::{der, oid};
use crate::keys::KeyPair;
use crate::mime::Window;
use crate::smime::failure::{Failure, Layer, listed};
use crate::smime::{Cipher, Digest};

const MAX_RECIPIENTS_NAMED: usize = 4;
/// Enough to see the end coming: a CBC block, or a GCM tag that follows the ciphertext.
const HELD_BACK: usize = 16;

/// By the two digests of OAEP.
static CONTEXTS: Contexts<Private, Option<(Digest, Digest)>> = Contexts::new();

/// How the end of the content is checked.
#[derive(Clone, Copy)]
enum Ending {
    Padding,
    /// The tag is a field after the content, as RFC 5083 has it. It may be longer than the length that is stated,
    /// which some writers leave at its default, but never shorter.
    TagField(usize),
    /// The tag is the last bytes of the content, as Bouncy Castle writes GCM in a plain EnvelopedData.
    TagInside(usize),
}

pub struct Decryptor<R> {
    source: Window<Reader<R>>,
    context: CipherCtx,
    cipher: Cipher,
    ending: Ending,
    plain: Vec<u8>,
    given: usize,
    ended: bool,
    key_unwrapped: bool,
    /// Set at the end: whether the padding, or a tag inside the content, was right.
    ends_well: bool,
    session: Encryption,
}

impl<R: BufRead> Decryptor<R> {
    pub fn new(mut reader: Reader<R>, keys: &[KeyPair]) -> io::Result<Self> {
        let authenticated = super::enter_content(&mut reader)? == oid::AUTH_ENVELOPED_DATA;
        reader.skip_if(der::context(0))?;
        let recipient = Recipient::find(&mut reader, keys)?;
        reader.enter(der::SEQUENCE)?;
        reader.contents(der::OID)?;
        let algorithm = reader.algorithm()?;
        let cipher = oid::cipher(&algorithm.oid).filter(|cipher| cipher.is_gcm() || !authenticated);
        let cipher = cipher.ok_or_else(|| unsupported(&algorithm.oid))?;
        let (iv, tag_len) = iv_and_tag_len(cipher, &algorithm.parameters)?;
        reader.begin_string(der::IMPLICIT_STRING)?;

        let evp = oid::of_cipher(cipher).1;
        let (key, key_unwrapped) = recipient.unwrap_key(evp.key_length())?;
        let mut context = CipherCtx::new()?;
        context.decrypt_init(Some(evp), None, None)?;
        if cipher.is_gcm() {
            context.set_iv_length(iv.len())?;
        }
        context.decrypt_init(None, Some(&key), Some(&iv))?;
        context.set_padding(false);
        let ending = match (cipher.is_gcm(), authenticated) {
            (false, _) => Ending::Padding,
            (true, true) => Ending::TagField(tag_len),
            (true, false) => Ending::TagInside(tag_len),
        };
        let (source, plain) = (Window::new(reader), Vec::new());
        let session = Encryption { cipher: evp.nid().as_raw(), key, iv, ..Encryption::default() };
        Ok(Self {
            session,
            source,
            context,
            cipher,
            ending,
            plain,
            given: 0,
            ended: false,
            key_unwrapped,
            ends_well: false,
        })
    }

    pub fn cipher(&self) -> Cipher {
        self.cipher
    }

    /// Reads to the end. What it returns counts only once `finish` has succeeded.
    pub fn session(&mut self) -> io::Result<Encryption> {
        io::copy(self, &mut io::sink()).map(|_| self.session.clone())
    }

    /// Reads to the end and checks the key, and the padding or the tag. Gives back what follows the object.
    pub fn finish(mut self) -> io::Result<R> {
        io::copy(&mut self, &mut io::sink())?;
        let mut reader = self.source.into_inner();
        reader.leave()?;
        if let Ending::TagField(stated) = self.ending {
            if reader.next_tag()? == Some(der::context(1)) {
                let what = "authenticated attributes".to_owned();
                return Err(Failure::Unsupported { layer: Layer::Envelope, what }.into());
            }
            let tag = reader.string(der::OCTET_STRING)?;
            self.ends_well = tag.len() >= stated && tag_is_right(&mut self.context, &tag);
        }
        match (self.key_unwrapped, self.ends_well) {
            (false, _) => Err(Failure::KeyDoesNotUnwrap.into()),
            (true, false) => Err(Failure::Garbled.into()),
            (true, true) => reader.finish(),
        }
    }

    /// The true cause of an error that came from reading the content. CBC padding is not consulted.
    pub fn root_cause(self, error: io::Error) -> io::Error {
        if !self.key_unwrapped {
            return Failure::KeyDoesNotUnwrap.into();
        }
        let forged = |finish: &io::Error| Failure::of(finish) == Some(&Failure::Garbled);
        if self.cipher.is_gcm() { self.finish().err().filter(forged).unwrap_or(error) } else { error }
    }

    fn decrypt_more(&mut self) -> io::Result<()> {
        self.plain.clear();
        self.given = 0;
        let ahead = self.source.peek(4 * HELD_BACK)?;
        self.ended = ahead.len() < 4 * HELD_BACK;
        let len = match self.ending {
            _ if !self.ended => ahead.len() - HELD_BACK,
            Ending::TagInside(tag_len) => ahead.len().saturating_sub(tag_len),
            _ => ahead.len(),
        };
        self.context.cipher_update_vec(&ahead[..len], &mut self.plain)?;
        let used = if self.ended { ahead.len() } else { len };
        match self.ending {
            Ending::TagInside(_) if self.ended => self.ends_well = tag_is_right(&mut self.context, &ahead[len..]),
            Ending::Padding if self.ended => {
                let whole_blocks = self.context.cipher_final_vec(&mut Vec::new()).is_ok();
                let padding = padding_len(&self.plain, self.context.block_size());
                self.plain.truncate(self.plain.len() - padding);
                self.ends_well = whole_blocks & (padding > 0);
            }
            _ => {}
        }
        self.source.consume(used);
        self.session.add(&self.plain);
        Ok(())
    }
}

impl<R: BufRead> Read for Decryptor<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.given == self.plain.len() && !self.ended {
            self.decrypt_more()?;
        }
        let count = (&self.plain[self.given..]).read(out)?;
        self.given += count;
        Ok(count)
    }
}

fn unsupported(id: &[u8]) -> Failure {
    Failure::Unsupported { layer: Layer::Envelope, what: oid::name(id) }
}

fn iv_and_tag_len(cipher: Cipher, parameters: &[u8]) -> io::Result<(Vec<u8>, usize)> {
    let mut reader = Reader::new(parameters, Layer::Envelope);
    if cipher.is_gcm() {
        reader.enter(der::SEQUENCE)?;
        let nonce = reader.string(der::OCTET_STRING)?;
        let tag_len = if reader.next_tag()?.is_some() { reader.contents(der::INTEGER)? } else { vec![12] };
        if let (8..=64, &[tag_len @ 12..=16]) = (nonce.len(), &tag_len[..]) {
            return Ok((nonce, tag_len.into()));
        }
    } else {
        let iv = reader.string(der::OCTET_STRING)?;
        if iv.len() == oid::of_cipher(cipher).1.iv_length() {
            return Ok((iv, 0));
        }
    }
    Err(reader.damaged("the parameters of its cipher are not valid"))
}

/// A tag shorter than the standard allows could be guessed.
fn tag_is_right(context: &mut CipherCtx, tag: &[u8]) -> bool {
    (12..=16).contains(&tag.len()) && context.set_tag(tag).is_ok() && context.cipher_final_vec(&mut Vec::new()).is_ok()
}

/// The length of the padding at the end of `plain`, or 0 if it is not valid. Looks at the whole block either way.
fn padding_len(plain: &[u8], block: usize) -> usize {
    let Some(last) = plain.len().checked_sub(block).map(|start| &plain[start..]) else { return 0 };
    let len = usize::from(last[block - 1]);
    let each =
        last.iter().rev().enumerate().fold(true, |good, (n, &byte)| good & ((n >= len) | (usize::from(byte) == len)));
    len * usize::from(each & (len <= block))
}

/// The KeyTransRecipientInfo that is for one of our keys.
struct Recipient<'a> {
    key: &'a KeyPair,
    algorithm: Algorithm,
    wrapped: Vec<u8>,
}

impl<'a> Recipient<'a> {
    fn find<R: BufRead>(reader: &mut Reader<R>, keys: &'a [KeyPair]) -> io::Result<Self> {
        let mut others = Vec::new();
        reader.enter(der::SET)?;
        while let Some(tag) = reader.next_tag()? {
            if tag != der::SEQUENCE {
                reader.skip()?;
                continue;
            }
            reader.enter(der::SEQUENCE)?;
            reader.contents(der::INTEGER)?;
            let id = CertificateId::read(reader)?;
            let (algorithm, wrapped) = (reader.algorithm()?, reader.string(der::OCTET_STRING)?);
            reader.leave()?;
            if let Some(key) = keys.iter().find(|key| id.names(&key.certificate)) {
                reader.leave()?;
                return Ok(Self { key, algorithm, wrapped });
            }
            if others.len() < MAX_RECIPIENTS_NAMED {
                others.push(id);
            }
        }
        Err(Failure::NotForUs { addressed: listed(others), held: listed(keys.iter().map(|key| &key.certificate)) }
            .into())
    }

    /// The content's key and true, or a random key and false.
    fn unwrap_key(&self, len: usize) -> io::Result<(Vec<u8>, bool)> {
        let mut key = vec![0; len];
        rand_bytes(&mut key)?;
        let oaep = match &self.algorithm.oid[..] {
            oid::RSA => None,
            oid::RSA_OAEP => {
                let digests = RsaDigests::read(&self.algorithm.parameters, Digest::Sha1, Layer::Envelope)?;
                Some((digests.message, digests.mask))
            }
            other => return Err(unsupported(other).into()),
        };
        let set_up = |context: &mut PkeyCtx<Private>| {
            context.decrypt_init()?;
            // Before 3.2, OpenSSL's own check of PKCS#1 padding takes a different time when it fails.
            let Some((message, mask)) = oaep else { return context.set_rsa_padding(Padding::NONE) };
            context.set_rsa_padding(Padding::PKCS1_OAEP)?;
            context.set_rsa_oaep_md(oid::md(message))?;
            context.set_rsa_mgf1_md(oid::md(mask))
        };
        let mut block = vec![0; self.key.private_key.size()];
        let decrypt = |context: &mut PkeyCtx<Private>| context.decrypt(&self.wrapped, Some(&mut block)).ok();
        let decrypted = CONTEXTS.with(&self.key.private_key, oaep, set_up, decrypt)?;
        let (good, unwrapped) = if oaep.is_some() {
            (decrypted == Some(len), &block[..len])
        } else {
            let (padding, unwrapped) = block.split_at(block.len() - len);
            (decrypted.is_some() & is_pkcs1_padding(padding), unwrapped)
        };
        let mask = black_box(u8::from(good)).wrapping_neg();
        key.iter_mut().zip(unwrapped).for_each(|(random, real)| *random = real & mask | *random & !mask);
        Ok((key, good))
    }
}

/// `00 02`, bytes that are not zero, then `00`. No branch depends on the bytes.
fn is_pkcs1_padding(padding: &[u8]) -> bool {
    let [first, second, random @ .., last] = padding else { return false };
    let zeros = random.iter().fold(0, |zeros, &byte| zeros | black_box(u8::from(byte == 0)));
    first | (second ^ 2) | zeros | last == 0
}
