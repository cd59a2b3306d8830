//! Finds the session key of a message, and starts on the two kinds of encryption that Sequoia does not read.

use std::io::{BufRead, Read};

use anyhow::{anyhow, ensure};
use sequoia_openpgp::crypto::symmetric::{self, BlockCipherMode, UnpaddingMode};
use sequoia_openpgp::crypto::{self, SessionKey, mpi};
use sequoia_openpgp::packet::key::{PublicParts, SecretKeyMaterial, UnspecifiedRole};
use sequoia_openpgp::packet::{Key, PKESK};
use sequoia_openpgp::parse::buffered_reader::Generic;
use sequoia_openpgp::parse::{Cookie, Parse};
use sequoia_openpgp::types::SymmetricAlgorithm;
use sequoia_openpgp::{Cert, Packet};

use super::framing::{self, Body, MAX_PACKET, MAX_PACKETS};
use super::outcome::key_ids;
use super::rsa::RsaKey;
use super::{Keyring, OpenError, SecretKey, elgamal};

/// Encryption that we take off ourselves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Container {
    NoIntegrityCheck,
    Ocb,
}

/// A container, the session keys before it, and its body.
type Encrypted<R> = (Container, Vec<PKESK>, Body<R>);

/// Reads the session keys that lead to such a container, and stops at its body. `None` for any other message.
pub(super) fn find_container<R: BufRead>(input: &mut R) -> Result<Option<Encrypted<&mut R>>, OpenError> {
    let mut session_keys = Vec::new();
    for _ in 0..MAX_PACKETS {
        let Some(first) = input.by_ref().bytes().next().transpose()? else { break };
        let container = match framing::tag(first) {
            9 => Container::NoIntegrityCheck,
            20 => Container::Ocb,
            // A session key for a public key or for a password, or a marker.
            tag @ (1 | 3 | 10) => {
                let mut body = Vec::new();
                if Body::new(first, &mut *input).take(MAX_PACKET.into()).read_to_end(&mut body)? == MAX_PACKET as usize
                {
                    break;
                }
                let packet = [&[0xc0 | tag, 0xff][..], &(body.len() as u32).to_be_bytes(), &body].concat();
                if let Ok(Packet::PKESK(sealed)) = Packet::from_bytes(&packet) {
                    session_keys.push(sealed);
                }
                continue;
            }
            _ => break,
        };
        return Ok(Some((container, session_keys, Body::new(first, input))));
    }
    Ok(None)
}

/// Offers `try_key` each session key that one of our keys opens, until it takes one. Returns that key of ours.
pub(super) fn find_session_key<'a>(
    ours: &'a Keyring,
    session_keys: &[PKESK],
    cipher: Option<SymmetricAlgorithm>,
    try_key: &mut dyn FnMut(Option<SymmetricAlgorithm>, &SessionKey) -> bool,
) -> Result<&'a Cert, OpenError> {
    let (keys, mut is_for_us) = (ours.decryption_keys(), false);
    for sealed in session_keys {
        // A hidden recipient could be any of our keys.
        let is_named = |key: &SecretKey| sealed.recipient().is_none_or(|named| named.aliases(key.key_handle()));
        for (cert, key) in keys.iter().filter(|(_, key)| is_named(key)) {
            is_for_us = true;
            let mut unsealer = Unsealer(key, ours.rsa_key(key));
            if sealed.decrypt(&mut unsealer, cipher).is_some_and(|(cipher, key)| try_key(cipher, &key)) {
                return Ok(*cert);
            }
        }
    }
    if is_for_us {
        return Err(OpenError::no_session_key());
    }
    // Anyone can list any number of recipients.
    let theirs = key_ids(session_keys.iter().filter_map(PKESK::recipient).take(4));
    Err(OpenError::NotForUs { theirs, ours: key_ids(keys.iter().map(|(_, key)| key.key_handle())) })
}

/// RFC 4880 section 13.9: the text starts again after a random block and two check bytes. Those are not looked at,
/// because an answer that depends on them gives away plaintext.
pub(super) fn without_integrity_check<'a>(
    mut body: impl Read + Send + Sync + 'a,
    cipher: SymmetricAlgorithm,
    key: &SessionKey,
) -> Result<impl Read + Send + Sync + 'a, OpenError> {
    let mut prefix = vec![0; cipher.block_size().map_err(|_| OpenError::no_session_key())? + 2];
    body.read_exact(&mut prefix).map_err(|_| OpenError::changed())?;
    let body = Generic::with_cookie(body, None, Cookie::default());
    symmetric::Decryptor::new(cipher, BlockCipherMode::CFB, UnpaddingMode::None, key, Some(&prefix[2..]), body)
        .map_err(|_| OpenError::no_session_key())
}

/// One of our keys as a decryptor, ElGamal included.
struct Unsealer<'a>(&'a SecretKey, Option<&'a RsaKey>);

impl crypto::Decryptor for Unsealer<'_> {
    fn public(&self) -> &Key<PublicParts, UnspecifiedRole> {
        self.0.parts_as_public()
    }

    fn decrypt(&mut self, sealed: &mpi::Ciphertext, length: Option<usize>) -> anyhow::Result<SessionKey> {
        let plain = match (self.0.mpis(), self.0.secret(), sealed) {
            (
                mpi::PublicKey::ElGamal { p, .. },
                SecretKeyMaterial::Unencrypted(secret),
                mpi::Ciphertext::ElGamal { e, c },
            ) => secret.map(|secret| match secret {
                mpi::SecretKeyMaterial::ElGamal { x } => elgamal::decrypt(p, x, e, c),
                _ => Err(anyhow!("no session key")),
            }),
            (.., mpi::Ciphertext::RSA { c }) if let Some(rsa) = self.1 => rsa.decrypt(c),
            _ => self.0.clone().into_keypair()?.decrypt(sealed, length),
        }?;
        // Sequoia would index into an empty one.
        ensure!(!plain.is_empty(), "no session key");
        Ok(plain)
    }
}
