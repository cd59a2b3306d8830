//! Decrypts and verifies a message as a stream.
//!
//! Plaintext reaches the output before the signature at its end has been seen, so the output may be used only after
//! `Ok`. Only the partner's own keys verify. The caller decides whether an unsigned or unencrypted message will do.

use std::io::{BufRead, Read, Seek, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::LazyLock;

use anyhow::{anyhow, ensure};
use memchr::memmem;
use openssl::provider::Provider;
use sequoia_openpgp::crypto::{self, SessionKey, mpi};
use sequoia_openpgp::packet::header::BodyLength;
use sequoia_openpgp::packet::key::{PublicParts, SecretKeyMaterial, UnspecifiedRole};
use sequoia_openpgp::packet::{Key, PKESK, SKESK, Tag};
use sequoia_openpgp::parse::stream::{
    DecryptionHelper, DecryptorBuilder, DetachedVerifierBuilder, MessageLayer, MessageStructure, VerificationError,
    VerificationHelper, VerifierBuilder,
};
use sequoia_openpgp::parse::{PacketParser, Parse};
use sequoia_openpgp::types::SymmetricAlgorithm;
use sequoia_openpgp::{Cert, KeyHandle};

use super::{OpenError, Protection, elgamal, framing};
use crate::pgp::{Keyring, POLICY, SecretKey};

/// How much plaintext Sequoia holds back. Its default is 25 MiB, and it keeps twice that.
const HELD_BACK: usize = 256 * 1024;
/// Sequoia reads a clear-signed message into memory.
const MAX_CLEAR_SIGNED: u64 = 8 * 1024 * 1024;
/// Session keys and signatures are kept in memory, and a few bytes of compressed data can hold millions.
const MAX_PACKETS: usize = 128;
const MAX_PACKET: u32 = 64 * 1024;

/// OpenSSL 3 keeps CAST5, the cipher of older PGP programs, in a provider that is off until it is loaded.
static LEGACY_CIPHERS: LazyLock<Option<Provider>> = LazyLock::new(|| Provider::try_load(None, "legacy", true).ok());

/// Our secret keys and one partner's public keys.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub ours: &'a Keyring,
    pub theirs: &'a Keyring,
}

/// Opens one binary message to at most `limit` bytes.
pub(super) fn open(
    mut input: impl BufRead + Seek + Send + Sync,
    output: &mut impl Write,
    keys: Keys<'_>,
    limit: u64,
) -> Result<Protection, OpenError> {
    LazyLock::force(&LEGACY_CIPHERS);
    let length = framing::message_length(&mut input, limit)?;
    input.rewind()?;
    Helper::run(keys, |helper| {
        let builder = DecryptorBuilder::from_reader(input.take(length)).map_err(damaged)?.buffer_size(HELD_BACK);
        copy_plaintext(builder.with_policy(&*POLICY, None, helper).map_err(damaged)?, output, limit)
    })
}

pub(super) fn open_clear_signed(
    input: impl Read,
    output: &mut impl Write,
    keys: Keys<'_>,
) -> Result<Protection, OpenError> {
    let mut text = Vec::new();
    if input.take(MAX_CLEAR_SIGNED + 1).read_to_end(&mut text)? as u64 > MAX_CLEAR_SIGNED {
        return Err(OpenError::Damaged(format!("it is clear-signed and past the limit of {MAX_CLEAR_SIGNED} bytes")));
    } else if memmem::find_iter(&text, b"\n-----END PGP ").count() > 1 {
        return Err(OpenError::several());
    }
    Helper::run(keys, |helper| {
        let builder = VerifierBuilder::from_bytes(&text).map_err(damaged)?;
        copy_plaintext(builder.with_policy(&*POLICY, None, helper).map_err(damaged)?, output, MAX_CLEAR_SIGNED)
    })
}

/// Copies, and tells a failure to read, which is the message's fault, from a failure to write, which is ours.
pub(super) fn copy_plaintext(mut from: impl Read, to: &mut impl Write, limit: u64) -> Result<(), OpenError> {
    let (mut buffer, mut total) = (vec![0; HELD_BACK], 0);
    loop {
        let count = from.read(&mut buffer).map_err(|error| damaged(error.into()))?;
        total += count as u64;
        match count {
            0 => return Ok(()),
            _ if total > limit => return Err(OpenError::TooLarge(limit)),
            _ => to.write_all(&buffer[..count])?,
        }
    }
}

fn damaged(error: anyhow::Error) -> OpenError {
    OpenError::Damaged(format!("{error:#}"))
}

/// Checks a detached signature over `data`.
pub(super) fn verify(data: impl Read + Send + Sync, signature: &[u8], keys: Keys<'_>) -> Result<(), OpenError> {
    let found = Helper::run(keys, |helper| {
        DetachedVerifierBuilder::from_bytes(signature)
            .and_then(|builder| builder.with_policy(&*POLICY, None, helper))
            .and_then(|mut verifier| verifier.verify_reader(data))
            .map_err(|error| OpenError::BadSignature(format!("{error:#}")))
    });
    found?.meets(Protection { encrypted: false, signed: true })
}

struct Helper<'a> {
    keys: Keys<'a>,
    packets: usize,
    is_compressed: bool,
    found: Protection,
    /// Why we stopped the parser, which passes on only text.
    verdict: Option<OpenError>,
}

impl<'a> Helper<'a> {
    fn run(keys: Keys<'a>, parse: impl FnOnce(&mut Self) -> Result<(), OpenError>) -> Result<Protection, OpenError> {
        let mut helper = Self { keys, packets: 0, is_compressed: false, found: Protection::default(), verdict: None };
        // The parser unwraps in places, and anyone who has our public key can reach them.
        let outcome = catch_unwind(AssertUnwindSafe(|| parse(&mut helper)));
        let outcome = outcome.unwrap_or_else(|_| Err(OpenError::Damaged("its packets are malformed".into())));
        outcome.map(|()| helper.found).map_err(|error| helper.verdict.unwrap_or(error))
    }

    fn stop(&mut self, verdict: OpenError) -> anyhow::Error {
        anyhow!(self.verdict.insert(verdict).to_string())
    }

    fn explain(&self, error: &VerificationError<'_>) -> OpenError {
        let unusable = |cert: &Cert, cause: &anyhow::Error| OpenError::UnusableKey {
            key: cert.keyid().to_hex(),
            cause: format!("{cause:#}"),
        };
        match error {
            VerificationError::MissingKey { sig } => OpenError::UnknownSigner {
                signer: key_ids(sig.get_issuers().into_iter().take(1)),
                trusted: key_ids(self.keys.theirs.certs().iter().map(Cert::key_handle)),
            },
            VerificationError::UnboundKey { cert, error, .. } => unusable(cert, error),
            VerificationError::BadKey { ka, error, .. } => unusable(ka.cert(), error),
            other => OpenError::BadSignature(other.to_string()),
        }
    }
}

fn key_ids(handles: impl Iterator<Item = KeyHandle>) -> String {
    let ids: Vec<_> = handles.map(|handle| sequoia_openpgp::KeyID::from(handle).to_hex()).collect();
    if ids.is_empty() { "no named key".to_owned() } else { format!("key {}", ids.join(", ")) }
}

impl VerificationHelper for &mut Helper<'_> {
    /// Bounds the work that yields no plaintext, which the size limit would never see.
    fn inspect(&mut self, parser: &PacketParser<'_>) -> anyhow::Result<()> {
        self.packets += 1;
        ensure!(self.packets <= MAX_PACKETS, "it has more than the limit of {MAX_PACKETS} packets");
        let is_known = parser.packet.kind().is_some();
        match parser.packet.tag() {
            Tag::CompressedData if is_known => {
                ensure!(
                    !std::mem::replace(&mut self.is_compressed, true),
                    "it has more than the limit of one compression"
                );
            }
            Tag::SEIP if is_known => ensure!(parser.recursion_depth() == 0, "its encryption is inside another packet"),
            Tag::Literal if is_known => {}
            tag => ensure!(
                matches!(parser.header().length(), BodyLength::Full(..=MAX_PACKET)),
                "its {tag} is unreadable or larger than the limit of {MAX_PACKET} bytes"
            ),
        }
        Ok(())
    }

    fn get_certs(&mut self, _: &[KeyHandle]) -> anyhow::Result<Vec<Cert>> {
        Ok(self.keys.theirs.certs().to_vec())
    }

    /// One good signature is enough: during a rollover a partner may sign with a key that we do not have yet, too.
    fn check(&mut self, structure: MessageStructure<'_>) -> anyhow::Result<()> {
        let mut fault = None;
        for layer in structure.iter() {
            match layer {
                MessageLayer::Encryption { .. } => self.found.encrypted = true,
                MessageLayer::Compression { .. } => {}
                MessageLayer::SignatureGroup { results } => {
                    self.found.signed |= results.iter().any(Result::is_ok);
                    let first = results.iter().find_map(|result| result.as_ref().err());
                    fault = fault.or(first.map(|error| self.explain(error)));
                }
            }
        }
        match fault {
            Some(fault) if !self.found.signed => Err(self.stop(fault)),
            _ => Ok(()),
        }
    }
}

impl DecryptionHelper for &mut Helper<'_> {
    fn decrypt(
        &mut self,
        session_keys: &[PKESK],
        _: &[SKESK],
        cipher: Option<SymmetricAlgorithm>,
        try_key: &mut dyn FnMut(Option<SymmetricAlgorithm>, &SessionKey) -> bool,
    ) -> anyhow::Result<Option<Cert>> {
        let (ours, mut is_for_us) = (self.keys.ours.decryption_keys(), false);
        for sealed in session_keys {
            // A hidden recipient could be any of our keys.
            let is_named = |key: &SecretKey| sealed.recipient().is_none_or(|named| named.aliases(key.key_handle()));
            for (cert, key) in ours.iter().filter(|(_, key)| is_named(key)) {
                is_for_us = true;
                if sealed.decrypt(&mut Unsealer(key), cipher).is_some_and(|(cipher, key)| try_key(cipher, &key)) {
                    return Ok(Some((*cert).clone()));
                }
            }
        }
        ensure!(!is_for_us, "its session key is damaged, or its cipher is one that OpenSSL lacks");
        let theirs = key_ids(session_keys.iter().filter_map(PKESK::recipient));
        Err(self.stop(OpenError::NotForUs { theirs, ours: key_ids(ours.iter().map(|(_, key)| key.key_handle())) }))
    }
}

/// One of our keys as a decryptor, ElGamal included.
struct Unsealer<'a>(&'a SecretKey);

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
            _ => self.0.clone().into_keypair()?.decrypt(sealed, length),
        }?;
        // Sequoia would index into an empty one.
        ensure!(!plain.is_empty(), "no session key");
        Ok(plain)
    }
}
