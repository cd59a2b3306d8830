//! Signs and encrypts as a stream, in the RFC 4880 forms that GnuPG and older PGP programs read.

use std::io::{self, Read, Write};

use anyhow::Context;
use sequoia_openpgp::crypto::{self, KeyPair, SessionKey, Signer as _, mpi};
use sequoia_openpgp::packet::key::{Key, PublicParts, UnspecifiedRole};
use sequoia_openpgp::packet::pkesk::PKESK3;
use sequoia_openpgp::packet::signature::SignatureBuilder;
use sequoia_openpgp::serialize::Serialize;
use sequoia_openpgp::serialize::stream::{Armorer, Compressor, Encryptor, LiteralWriter, Message, Signer};
use sequoia_openpgp::types::{
    CompressionAlgorithm, CompressionLevel, HashAlgorithm, SignatureType, SymmetricAlgorithm,
};
use sequoia_openpgp::{Packet, armor};

use super::elgamal;
use super::open::Keys;
use super::rsa::RsaKey;
use crate::pgp::{Keyring, Recipient};

/// How what we send is encoded.
#[derive(Clone, Copy)]
pub struct Style {
    pub armor: bool,
    pub compress: bool,
}

/// In our order of preference. Every OpenPGP program reads 3DES, whether or not its key says so.
const CIPHERS: [SymmetricAlgorithm; 3] =
    [SymmetricAlgorithm::AES256, SymmetricAlgorithm::AES192, SymmetricAlgorithm::AES128];

/// Signs with our current key, and encrypts for each of the partner's: either key of a rollover opens it.
pub fn seal(
    mut input: impl Read,
    output: &mut (impl Write + Send + Sync),
    name: &str,
    keys: Keys<'_>,
    style: Style,
) -> anyhow::Result<()> {
    let recipients = keys.theirs.recipients();
    anyhow::ensure!(!recipients.is_empty(), "none of the partner's public_keys can encrypt now; ask for a current one");
    let cipher = cipher_for(&recipients);
    let session_key = SessionKey::new(cipher.key_size()?)?;

    let mut message = Message::new(output);
    if style.armor {
        message = Armorer::new(message).build()?;
    }
    for Recipient { key, .. } in &recipients {
        let sealed = match key.mpis() {
            mpi::PublicKey::ElGamal { p, g, y } => {
                PKESK3::new(Some(key.keyid()), key.pk_algo(), elgamal::encrypt([p, g, y], cipher, &session_key)?)?
            }
            _ => PKESK3::for_recipient(cipher, &session_key, key).ok().with_context(|| {
                format!(
                    "the partner's key {} is damaged or of an unsupported kind; ask for another",
                    key.keyid().to_hex()
                )
            })?,
        };
        Packet::from(sealed).serialize(&mut message)?;
    }
    message = Encryptor::with_session_key(message, cipher, session_key)?.build()?;
    if style.compress && recipients.iter().all(|recipient| recipient.reads_zip) {
        message =
            Compressor::new(message).algo(CompressionAlgorithm::Zip).level(CompressionLevel::fastest()).build()?;
    }
    let signer = signer(keys.ours)?;
    let digest = usual_digest(&signer);
    message = Signer::new(message, signer)?.hash_algo(digest)?.build()?;
    message = LiteralWriter::new(message).filename(&name[..name.floor_char_boundary(255)])?.build()?;
    io::copy(&mut io::BufReader::with_capacity(256 * 1024, &mut input), &mut message)?;
    message.finalize()
}

/// Seals nothing, to see that both parties' keys work, and names them.
pub fn try_keys(keys: Keys<'_>) -> anyhow::Result<String> {
    seal(io::empty(), &mut io::sink(), "", keys, Style { armor: false, compress: false })?;
    let theirs: Vec<_> = keys.theirs.recipients().iter().map(|recipient| recipient.key.keyid().to_hex()).collect();
    Ok(format!("we sign with {} and encrypt for {}", signer(keys.ours)?.public().keyid().to_hex(), theirs.join(", ")))
}

fn cipher_for(recipients: &[Recipient]) -> SymmetricAlgorithm {
    let is_read = |cipher: &SymmetricAlgorithm| recipients.iter().all(|one| one.ciphers.contains(cipher));
    // 3DES is number 2; Sequoia deprecates its name.
    CIPHERS.into_iter().find(is_read).unwrap_or(SymmetricAlgorithm::from(2))
}

struct OurSigner<'a>(KeyPair, Option<&'a RsaKey>);

impl crypto::Signer for OurSigner<'_> {
    fn public(&self) -> &Key<PublicParts, UnspecifiedRole> {
        self.0.public()
    }

    fn sign(&mut self, algorithm: HashAlgorithm, digest: &[u8]) -> anyhow::Result<mpi::Signature> {
        match self.1 {
            Some(rsa) => rsa.sign(algorithm, digest),
            None => self.0.sign(algorithm, digest),
        }
    }
}

fn signer(ours: &Keyring) -> anyhow::Result<OurSigner<'_>> {
    let key = ours.signing_key().context("our secret_key cannot sign now; `check` shows why")?;
    let rsa = ours.rsa_key(&key);
    Ok(OurSigner(key.into_keypair()?, rsa))
}

/// SHA-256, unless the key's curve is larger: GnuPG refuses a digest that is shorter than the curve.
fn usual_digest(signer: &OurSigner) -> HashAlgorithm {
    let bits = match signer.public().mpis() {
        mpi::PublicKey::ECDSA { curve, .. } => curve.bits().unwrap_or(512),
        mpi::PublicKey::Ed448 { .. } => 448,
        _ => 256,
    };
    match bits {
        ..=256 => HashAlgorithm::SHA256,
        257..=384 => HashAlgorithm::SHA384,
        _ => HashAlgorithm::SHA512,
    }
}

/// An armored detached signature.
pub struct Detached {
    pub armored: Vec<u8>,
    /// As RFC 3156 spells it: `pgp-sha256`.
    pub micalg: String,
}

/// Signs with the first of the `wanted` digests that is sound for our key, else with its usual one. MD5, which NAESB's own
/// example asks for, is never used: current GnuPG refuses it.
pub fn sign(data: &[u8], ours: &Keyring, wanted: &[String]) -> anyhow::Result<Detached> {
    let mut signer = signer(ours)?;
    let is_rsa = matches!(signer.public().mpis(), mpi::PublicKey::RSA { .. });
    let usual = usual_digest(&signer);
    let digest = wanted.iter().find_map(|name| match name.replace("pgp", "").replace('-', "").as_str() {
        "sha1" if is_rsa => Some(HashAlgorithm::SHA1),
        "sha256" if usual == HashAlgorithm::SHA256 => Some(HashAlgorithm::SHA256),
        "sha384" if usual != HashAlgorithm::SHA512 => Some(HashAlgorithm::SHA384),
        "sha512" => Some(HashAlgorithm::SHA512),
        _ => None,
    });
    let digest = digest.unwrap_or(usual);
    let signature =
        SignatureBuilder::new(SignatureType::Binary).set_hash_algo(digest).sign_message(&mut signer, data)?;
    let mut writer = armor::Writer::new(Vec::new(), armor::Kind::Signature)?;
    Packet::from(signature).serialize(&mut writer)?;
    Ok(Detached { armored: writer.finalize()?, micalg: format!("pgp-{}", digest.text_name()?.to_lowercase()) })
}
