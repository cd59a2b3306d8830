//! What came of opening a message: the protection that it had, or why it cannot be used.

use std::io;

use crate::mime::Malformed;

/// What a message had, or what it must have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Protection {
    pub encrypted: bool,
    pub signed: bool,
}

/// The text is for the operator. A partner sees only the kind.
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

    pub(super) fn several() -> Self {
        Self::Damaged("it holds more than one message; each must come as a file of its own".into())
    }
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
