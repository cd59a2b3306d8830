//! Reviews a signature that Sequoia did not accept: says why in our own words, or accepts it after all if its key only
//! lacks key flags. Sequoia's own text can quote the sender, so it is never passed on.

use sequoia_openpgp::cert::amalgamation::ValidAmalgamation;
use sequoia_openpgp::packet::Signature;
use sequoia_openpgp::parse::stream::VerificationError;
use sequoia_openpgp::policy::{HashAlgoSecurity, Policy};
use sequoia_openpgp::types::{HashAlgorithm, RevocationStatus};
use sequoia_openpgp::{Cert, Fingerprint};

use super::keyring::{NO_SELF_SIGNATURE, ValidKey, is_revoked, signs};
use super::outcome::key_ids;
use super::{Keyring, OpenError};

pub(super) struct SignatureCheck<'a> {
    pub theirs: &'a Keyring,
    pub policy: &'a dyn Policy,
    /// Our key that decrypted the message.
    pub recipient: Option<Fingerprint>,
}

impl SignatureCheck<'_> {
    pub(super) fn review(&self, error: &VerificationError<'_>) -> Result<(), OpenError> {
        match error {
            VerificationError::MissingKey { sig } => Err(OpenError::UnknownSigner {
                signer: key_ids(sig.get_issuers().into_iter().take(1)),
                trusted: key_ids(self.theirs.certs().iter().map(Cert::key_handle)),
            }),
            VerificationError::UnboundKey { cert, .. } => {
                Err(unusable(cert, &format!("is newer than the signature, or {NO_SELF_SIGNATURE}")))
            }
            VerificationError::BadKey { sig, ka, .. } => check_key(ka).and_then(|()| self.check_signature(sig, ka)),
            VerificationError::BadSignature { sig, ka, .. } => self.check_signature(sig, ka).and(Err(bad(MISMATCH))),
            _ => Err(bad("it is malformed, or of a kind that is not supported")),
        }
    }

    /// All that Sequoia checks once it is content with the key.
    fn check_signature(&self, signature: &Signature, key: &ValidKey<'_>) -> Result<(), OpenError> {
        let intended: Vec<_> = signature.intended_recipients().collect();
        if signature.verify_document(key.key()).is_err() {
            Err(bad(MISMATCH))
        } else if signature.signature_alive(None, None).is_err() {
            Err(bad("it has expired or is dated in the future; check both clocks"))
        } else if self.recipient.as_ref().is_some_and(|ours| !intended.is_empty() && !intended.contains(&ours)) {
            Err(bad("it was made for another recipient"))
        } else if self.policy.signature(signature, HashAlgoSecurity::CollisionResistance).is_ok() {
            Ok(())
        } else if signature.hash_algo() == HashAlgorithm::MD5 {
            Err(bad("it uses MD5, which is accepted only in NAESB receipts, with `receipt_digest = \"md5\"`"))
        } else {
            Err(bad("it uses a digest or a critical field that is not accepted"))
        }
    }
}

const MISMATCH: &str = "it does not match the content";

fn check_key(key: &ValidKey<'_>) -> Result<(), OpenError> {
    if is_revoked(key.valid_cert()) || matches!(key.revocation_status(), RevocationStatus::Revoked(_)) {
        Err(unusable(key.cert(), "is revoked"))
    } else if key.valid_cert().alive().is_err() || key.alive().is_err() {
        Err(unusable(key.cert(), "was expired or not yet valid when it signed"))
    } else if !signs(key) {
        Err(unusable(key.cert(), "is not meant for signing"))
    } else {
        Ok(())
    }
}

fn unusable(cert: &Cert, cause: &str) -> OpenError {
    OpenError::UnusableKey { key: cert.keyid().to_hex(), cause: format!("it {cause}") }
}

fn bad(cause: &str) -> OpenError {
    OpenError::BadSignature(cause.to_owned())
}
