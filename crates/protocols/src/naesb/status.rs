//! The EEDM codes that we answer with. A partner gets the code and its fixed text; the operator gets the cause.

use std::{fmt, io};

use crate::mime::Malformed;
use crate::pgp::OpenError;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    MissingFrom = 100,
    MissingTo = 101,
    MissingFormat = 102,
    MissingData = 103,
    InvalidFrom = 105,
    InvalidTo = 106,
    InvalidFormat = 107,
    InvalidVersion = 110,
    MissingVersion = 111,
    RepeatedRefnum = 121,
    BadKey = 601,
    NotEncrypted = 602,
    CutShort = 603,
    BadSignature = 604,
    Undecryptable = 699,
    NotAPartner = 701,
    UnknownFormat = 702,
    System = 999,
}

impl Code {
    fn text(self) -> &'static str {
        match self {
            Self::MissingFrom => "Missing from",
            Self::MissingTo => "Missing to",
            Self::MissingFormat => "Missing input-format",
            Self::MissingData => "Missing input-data",
            Self::InvalidFrom => "Invalid from",
            Self::InvalidTo => "Invalid to",
            Self::InvalidFormat => "Invalid input-format",
            Self::InvalidVersion => "Invalid version",
            Self::MissingVersion => "Missing version",
            Self::RepeatedRefnum => "Duplicate refnum",
            Self::BadKey => "Public key invalid",
            Self::NotEncrypted => "File not encrypted",
            Self::CutShort => "Encrypted file truncated",
            Self::BadSignature => "File not signed, or signature not matched",
            Self::Undecryptable => "Decryption error",
            Self::NotAPartner => "Sender is not a trading partner",
            Self::UnknownFormat => "File format not recognized",
            Self::System => "System error",
        }
    }

    pub fn because(self, cause: impl fmt::Display) -> Fault {
        Fault { code: self, cause: cause.to_string(), limit: None }
    }

    /// Whether a partner's `request-status` is this code.
    pub fn is(self, status: &str) -> bool {
        status.to_ascii_uppercase().starts_with(&format!("EEDM{}", self as u16))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("EEDM{}: {cause}", *code as u16)]
pub struct Fault {
    pub code: Code,
    /// For the operator.
    pub cause: String,
    /// The limit that was passed, which the partner may know too.
    limit: Option<&'static str>,
}

impl Fault {
    /// The `request-status` for the partner.
    pub fn status(&self) -> String {
        let limit = self.limit.map(|name| format!(" (past the limit {name})")).unwrap_or_default();
        format!("EEDM{}: {}{limit}", self.code as u16, self.code.text())
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match Malformed::of(&error) {
            Some(Malformed::CutShort) => Code::CutShort.because(error),
            Some(_) => Code::UnknownFormat.because(error),
            None if error.kind() == io::ErrorKind::FileTooLarge => {
                Self { limit: Some("file_size"), ..Code::Undecryptable.because(error) }
            }
            None => Code::System.because(error),
        }
    }
}

impl From<OpenError> for Fault {
    fn from(error: OpenError) -> Self {
        let (code, limit) = match error {
            OpenError::Io(error) => return error.into(),
            OpenError::NotEncrypted => (Code::NotEncrypted, None),
            OpenError::CutShort => (Code::CutShort, None),
            OpenError::NotForUs { .. } | OpenError::UnusableKey { .. } => (Code::BadKey, None),
            OpenError::Unsigned | OpenError::UnknownSigner { .. } | OpenError::BadSignature(_) => {
                (Code::BadSignature, None)
            }
            OpenError::Damaged(_) => (Code::Undecryptable, None),
            OpenError::TooLarge(_) => (Code::Undecryptable, Some("file_size")),
            OpenError::Bomb(_) => (Code::Undecryptable, Some("on expansion")),
            OpenError::TooDeep(_) => (Code::Undecryptable, Some("nesting")),
        };
        Self { limit, ..code.because(error) }
    }
}
