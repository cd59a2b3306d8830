//! Decrypts and verifies a message as a stream.
//!
//! Plaintext reaches the output before the signature at its end has been seen, so the output may be used only after
//! `Ok`. Only the partner's own keys verify. The caller decides whether an unsigned or unencrypted message will do.

use std::io::{self, BufRead, Read, Seek, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::anyhow;
use memchr::memmem;
use sequoia_openpgp::crypto::SessionKey;
use sequoia_openpgp::packet::header::BodyLength;
use sequoia_openpgp::packet::{PKESK, SKESK, Tag};
use sequoia_openpgp::parse::stream::{
    DecryptionHelper, DecryptorBuilder, DetachedVerifierBuilder, MessageLayer, MessageStructure, VerificationHelper,
    VerifierBuilder,
};
use sequoia_openpgp::parse::{PacketParser, Parse};
use sequoia_openpgp::policy::Policy;
use sequoia_openpgp::types::SymmetricAlgorithm;
use sequoia_openpgp::{Cert, Error, KeyHandle};

use super::decrypt::{self, Container};
use super::framing::{MAX_PACKET, MAX_PACKETS};
use super::keyring::POLICY_WITH_MD5;
use super::signer::SignatureCheck;
use super::{Keyring, Layer, OpenError, POLICY, Protection, framing, ocb};
use crate::keys::load_legacy_ciphers;

/// How much plaintext Sequoia holds back. Its default is 25 MiB, and it keeps twice that.
const HELD_BACK: usize = 256 * 1024;
/// Each of its layers clears a buffer of that size, so for a short message it holds back less.
const LEAST_HELD_BACK: usize = 16 * 1024;
/// Sequoia reads a clear-signed message into memory.
const MAX_CLEAR_SIGNED: u64 = 8 * 1024 * 1024;

/// Our secret keys and one partner's public keys.
#[derive(Clone, Copy)]
pub struct Keys<'a> {
    pub ours: &'a Keyring,
    pub theirs: &'a Keyring,
}

/// The weak or loose forms that are let through.
#[derive(Clone, Copy, Default)]
pub struct Allowed {
    pub md5: bool,
    pub no_integrity_check: bool,
    /// Never inside signed text: armor that the signer only quoted would pass for what it signed.
    pub text_before_armor: bool,
}

const NO_INTEGRITY_CHECK: &str = "it has no integrity check (MDC); ask the partner to turn that on, or set \
                                  `allow_no_integrity_check = true` in its profile";

/// Opens one binary message to at most `limit` bytes.
pub(super) fn open(
    mut input: impl BufRead + Seek + Send + Sync,
    output: &mut impl Write,
    keys: Keys<'_>,
    allowed: Allowed,
    limit: u64,
) -> Result<Layer, OpenError> {
    load_legacy_ciphers();
    let length = framing::message_length(&mut input, limit)?;
    input.rewind()?;
    let (mut message, mut container) = (input.take(length), None);
    let found = Helper::run(keys, allowed, |helper| {
        let Some((kind, session_keys, body)) = decrypt::find_container(&mut message)? else {
            message.get_mut().rewind()?;
            message.set_limit(length);
            return helper.read(&mut message, length, output, limit);
        };
        if kind == Container::NoIntegrityCheck && !allowed.no_integrity_check {
            return Err(OpenError::Damaged(NO_INTEGRITY_CHECK.into()));
        }
        container = Some(kind);
        let (cipher, key) = helper.session_key(&session_keys)?;
        let mut packets: Box<dyn Read + Send + Sync> = match kind {
            Container::NoIntegrityCheck => Box::new(decrypt::without_integrity_check(body, cipher, &key)?),
            Container::Ocb => Box::new(ocb::Decryptor::new(body, key)?),
        };
        let read = helper.read(&mut packets, length, output, limit);
        // Only the end shows that nothing was changed, and a change explains any other failure.
        if io::copy(&mut packets, &mut io::sink()).is_err() {
            helper.verdict = None;
            return Err(OpenError::changed());
        }
        drop(packets);
        read.and(if message.limit() == 0 { Ok(()) } else { Err(OpenError::several()) })
    });
    match container {
        Some(Container::NoIntegrityCheck) => found.map(Layer::Unchecked).map_err(OpenError::without_integrity_check),
        _ => found.map(Layer::Opened),
    }
}

pub(super) fn open_clear_signed(
    input: impl Read,
    output: &mut impl Write,
    keys: Keys<'_>,
    allowed: Allowed,
) -> Result<Protection, OpenError> {
    let mut text = Vec::new();
    if input.take(MAX_CLEAR_SIGNED + 1).read_to_end(&mut text)? as u64 > MAX_CLEAR_SIGNED {
        return Err(OpenError::Damaged(format!("it is clear-signed and past the limit of {MAX_CLEAR_SIGNED} bytes")));
    } else if memmem::find_iter(&text, b"\n-----END PGP ").count() > 1 {
        return Err(OpenError::several());
    }
    Helper::run(keys, allowed, |helper| {
        let builder = VerifierBuilder::from_bytes(&text).map_err(damaged)?;
        copy_plaintext(
            builder.with_policy(helper.signatures.policy, None, helper).map_err(damaged)?,
            output,
            MAX_CLEAR_SIGNED,
        )
    })
}

/// Copies, and tells a failure to read, which is the message's fault, from a failure to write, which is ours.
pub(super) fn copy_plaintext(mut from: impl Read, to: &mut impl Write, limit: u64) -> Result<(), OpenError> {
    let (mut buffer, mut total) = (vec![0; LEAST_HELD_BACK], 0);
    loop {
        let count = from.read(&mut buffer).map_err(|_| OpenError::changed())?;
        total += count as u64;
        match count {
            0 => return Ok(()),
            _ if total > limit => return Err(OpenError::TooLarge(limit)),
            _ => to.write_all(&buffer[..count])?,
        }
        if count == buffer.len() {
            buffer.resize(HELD_BACK.min(2 * count), 0);
        }
    }
}

fn damaged(error: anyhow::Error) -> OpenError {
    let what = match error.downcast_ref() {
        Some(Error::UnsupportedSymmetricAlgorithm(_) | Error::UnsupportedAEADAlgorithm(_)) => "a cipher",
        Some(Error::PolicyViolation(..)) => "a cipher or a kind of packet",
        _ => return OpenError::changed(),
    };
    OpenError::Damaged(format!("it is damaged, or uses {what} that is not supported"))
}

/// Checks a detached signature over `data`.
pub(super) fn verify(
    data: impl Read + Send + Sync,
    signature: &[u8],
    keys: Keys<'_>,
    allowed: Allowed,
) -> Result<(), OpenError> {
    let found = Helper::run(keys, allowed, |helper| {
        DetachedVerifierBuilder::from_bytes(signature)
            .and_then(|builder| builder.with_policy(helper.signatures.policy, None, helper))
            .and_then(|mut verifier| verifier.verify_reader(data))
            .map_err(|_| OpenError::BadSignature("it is missing or malformed".into()))
    });
    found?.meets(Protection { encrypted: false, signed: true })
}

struct Helper<'a> {
    ours: &'a Keyring,
    signatures: SignatureCheck<'a>,
    packets: usize,
    is_compressed: bool,
    found: Protection,
    /// Why we stopped the parser, which passes on only text.
    verdict: Option<OpenError>,
}

impl<'a> Helper<'a> {
    fn run(
        keys: Keys<'a>,
        allowed: Allowed,
        parse: impl FnOnce(&mut Self) -> Result<(), OpenError>,
    ) -> Result<Protection, OpenError> {
        let policy: &dyn Policy = if allowed.md5 { &*POLICY_WITH_MD5 } else { &*POLICY };
        let (ours, signatures) = (keys.ours, SignatureCheck { theirs: keys.theirs, policy, recipient: None });
        let mut helper =
            Self { ours, signatures, packets: 0, is_compressed: false, found: Protection::default(), verdict: None };
        // The parser unwraps in places, and anyone who has our public key can reach them.
        let outcome = catch_unwind(AssertUnwindSafe(|| parse(&mut helper)));
        let outcome = outcome.unwrap_or_else(|_| Err(OpenError::Damaged("its packets are malformed".into())));
        outcome.map(|()| helper.found).map_err(|error| helper.verdict.unwrap_or(error))
    }

    fn read(
        &mut self,
        packets: impl Read + Send + Sync,
        length: u64,
        output: &mut impl Write,
        limit: u64,
    ) -> Result<(), OpenError> {
        let held_back = length.saturating_mul(4).clamp(LEAST_HELD_BACK as u64, HELD_BACK as u64) as usize;
        let builder = DecryptorBuilder::from_reader(packets).map_err(damaged)?.buffer_size(held_back);
        copy_plaintext(builder.with_policy(self.signatures.policy, None, self).map_err(damaged)?, output, limit)
    }

    /// For encryption that we take off ourselves.
    fn session_key(&mut self, session_keys: &[PKESK]) -> Result<(SymmetricAlgorithm, SessionKey), OpenError> {
        let mut found = None;
        let cert = decrypt::find_session_key(self.ours, session_keys, None, &mut |cipher, key| {
            found = cipher.map(|cipher| (cipher, key.clone()));
            found.is_some()
        })?;
        (self.signatures.recipient, self.found.encrypted) = (Some(cert.fingerprint()), true);
        found.ok_or_else(OpenError::no_session_key)
    }

    fn stop(&mut self, verdict: OpenError) -> anyhow::Error {
        anyhow!(self.verdict.insert(verdict).to_string())
    }
}

impl VerificationHelper for &mut Helper<'_> {
    /// Bounds the work that yields no plaintext, which the size limit would never see.
    fn inspect(&mut self, parser: &PacketParser<'_>) -> anyhow::Result<()> {
        self.packets += 1;
        let is_known = parser.packet.kind().is_some();
        let fault = match parser.packet.tag() {
            _ if self.packets > MAX_PACKETS => Some(format!("it has more than the limit of {MAX_PACKETS} packets")),
            Tag::CompressedData if is_known => std::mem::replace(&mut self.is_compressed, true)
                .then(|| "it has more than the limit of one compression".to_owned()),
            Tag::SEIP if is_known => (parser.recursion_depth() > 0 || self.found.encrypted)
                .then(|| "its encryption is inside another packet".to_owned()),
            Tag::Literal if is_known => None,
            _ => (!matches!(parser.header().length(), BodyLength::Full(..=MAX_PACKET)))
                .then(|| format!("one of its packets is unreadable or larger than the limit of {MAX_PACKET} bytes")),
        };
        fault.map_or(Ok(()), |fault| Err(self.stop(OpenError::Damaged(fault))))
    }

    fn get_certs(&mut self, _: &[KeyHandle]) -> anyhow::Result<Vec<Cert>> {
        Ok(self.signatures.theirs.certs().to_vec())
    }

    /// One good signature is enough: during a rollover a partner may sign with a key that we do not have yet, too.
    fn check(&mut self, structure: MessageStructure<'_>) -> anyhow::Result<()> {
        let mut fault = None;
        for layer in structure.iter() {
            match layer {
                MessageLayer::Encryption { .. } => self.found.encrypted = true,
                MessageLayer::Compression { .. } => {}
                MessageLayer::SignatureGroup { results } => {
                    for result in results {
                        match result.as_ref().map_or_else(|error| self.signatures.review(error), |_| Ok(())) {
                            Ok(()) => self.found.signed = true,
                            Err(error) => fault = fault.or(Some(error)),
                        }
                    }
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
        let cert =
            decrypt::find_session_key(self.ours, session_keys, cipher, try_key).map_err(|error| self.stop(error))?;
        self.signatures.recipient = Some(cert.fingerprint());
        Ok(Some(cert.clone()))
    }
}
