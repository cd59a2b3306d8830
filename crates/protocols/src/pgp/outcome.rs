//! What came of opening a message: the protection that it had, or why it cannot be used.

use std::io;

use sequoia_openpgp::{KeyHandle, KeyID};

use crate::mime::Malformed;

pub enum Layer {
    /// The file is content, and nothing was written.
    None,
    Opened(Protection),
    /// Opened, but its encryption has no integrity check, so only a signature can show that it is unchanged.
    Unchecked(Protection),
    /// The signature of what was written, which `verify_entity` has yet to check.
    SignedPart(Vec<u8>),
}

/// What a message had, or what it must have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Protection {
    pub encrypted: bool,
    pub signed: bool,
}

/// The text is for the operator, and never quotes the message or a library. A partner sees only the kind.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("it is not encrypted with OpenPGP")]
    NotEncrypted,
    #[error("it is not signed; the partner must sign as well as encrypt")]
    Unsigned,
    #[error("the OpenPGP message is cut short")]
    CutShort,
    #[error("it is encrypted for {theirs}, and we hold {ours}; send the partner our key from `partner export`")]
    NotForUs { theirs: String, ours: String },
    #[error(
        "it is signed by {signer}, and the profile trusts {trusted}; if the partner has a new key, add it to public_keys"
    )]
    UnknownSigner { signer: String, trusted: String },
    #[error("the partner's key {key} cannot be used ({cause}); ask the partner for a current one")]
    UnusableKey { key: String, cause: String },
    #[error("the signature is not valid: {0}")]
    BadSignature(String),
    #[error("it cannot be decrypted: {0}")]
    Damaged(String),
    #[error("its content is larger than the limit `file_size` of {0} bytes")]
    TooLarge(u64),
    #[error("it expands past the limit of {0} times its size")]
    Bomb(u64),
    #[error("its layers nest deeper than the limit `nesting` of {0}")]
    TooDeep(usize),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl OpenError {
    /// What is wrong with the file, or else the failure of our own disk.
    pub fn into_cause(self) -> io::Result<String> {
        match self {
            Self::Io(error) if Malformed::of(&error).is_none() && error.kind() != io::ErrorKind::FileTooLarge => {
                Err(error)
            }
            other => Ok(other.to_string()),
        }
    }

    /// The failure of a file that has no integrity check. Anyone can alter such a file and learn about its plaintext
    /// from how it fails, so all failures are of one kind.
    pub fn without_integrity_check(self) -> Self {
        match self {
            Self::NotForUs { .. } => self,
            Self::Damaged(cause) => Self::Damaged(format!("it has no integrity check (MDC), and {cause}")),
            other => other.into_cause().map_or_else(Self::Io, |cause| Self::Damaged(cause).without_integrity_check()),
        }
    }

    pub(super) fn changed() -> Self {
        Self::Damaged("it is damaged or was changed on its way; check that binary files are not sent as text".into())
    }

    pub(super) fn no_session_key() -> Self {
        Self::Damaged("its session key is damaged, or its cipher is one that OpenSSL lacks".into())
    }

    pub(super) fn several() -> Self {
        Self::Damaged("it holds more than one message; each must come as a file of its own".into())
    }
}

pub(super) fn key_ids(handles: impl Iterator<Item = KeyHandle>) -> String {
    let ids: Vec<_> = handles.map(|handle| KeyID::from(handle).to_hex()).collect();
    if ids.is_empty() { "no named key".to_owned() } else { format!("key {}", ids.join(", ")) }
}

impl Protection {
    pub fn and(self, other: Self) -> Self {
        Self { encrypted: self.encrypted || other.encrypted, signed: self.signed || other.signed }
    }

    pub fn meets(self, required: Self) -> Result<(), OpenError> {
        if required.encrypted && !self.encrypted {
            Err(OpenError::NotEncrypted)
        } else if required.signed && !self.signed {
            Err(OpenError::Unsigned)
        } else {
            Ok(())
        }
    }
}
