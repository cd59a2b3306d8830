//! How the store names a partner, and the transports that reach it.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use common::Choice;
use serde::{Deserialize, Serialize};

/// The stem of the profile's file name. It is safe in a path, a URL and a log line.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PartnerId(Arc<str>);

impl PartnerId {
    /// For an id that a profile refers to. One that is malformed names no partner, which the caller finds out.
    pub fn unchecked(text: &str) -> Self {
        Self(text.into())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for PartnerId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
        if plain && text.len() <= 64 && text.starts_with(|c: char| c.is_ascii_alphanumeric()) {
            Ok(Self(text.into()))
        } else {
            Err(format!(
                "{text:?} is not a partner id; use up to 64 letters, digits, `-`, `_` and `.`, starting with a letter or digit"
            ))
        }
    }
}

impl Borrow<str> for PartnerId {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for PartnerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Via {
    As2,
    Naesb,
    Sftp,
    Folder,
}

impl Choice for Via {
    const NAMES: &'static [(&'static str, Self)] =
        &[("as2", Self::As2), ("naesb", Self::Naesb), ("sftp", Self::Sftp), ("folder", Self::Folder)];
}

impl fmt::Display for Via {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Who sends or receives an interchange: ISA05 and ISA06, or ISA07 and ISA08.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct IsaId {
    pub qualifier: String,
    pub id: String,
}

impl fmt::Display for IsaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.qualifier, self.id)
    }
}
