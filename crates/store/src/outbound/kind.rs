//! What an outbound message holds. Its name is stored, and published in the API.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum MessageKind {
    Usage,
    Inquiry,
    Acknowledgment,
    /// Ready-made sets of any other type, by their ST01.
    Other(u16),
    /// An interchange with only a TA1.
    Ta1,
    /// Not X12: a transport's answer that travels on its own, such as an asynchronous MDN.
    Receipt,
    /// A document that is passed on to a hosted partner. It was acknowledged when it came, so no 997 is awaited.
    Document,
}

impl MessageKind {
    /// All but `Other`.
    pub(super) const NAMED: [(&'static str, Self); 6] = [
        ("867", Self::Usage),
        ("814", Self::Inquiry),
        ("997", Self::Acknowledgment),
        ("ta1", Self::Ta1),
        ("receipt", Self::Receipt),
        ("document", Self::Document),
    ];

    pub fn name(self) -> String {
        self.to_string()
    }

    /// Whether it holds sets that were submitted, as opposed to answers and forwarded documents.
    pub fn is_submitted(self) -> bool {
        matches!(self, Self::Usage | Self::Inquiry | Self::Other(_))
    }

    /// GS01, of the sets that we write ourselves.
    pub fn group(self) -> Option<&'static str> {
        match self {
            Self::Usage => Some("PT"),
            Self::Inquiry => Some("GE"),
            _ => None,
        }
    }
}

impl fmt::Display for MessageKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Other(set) => write!(f, "{set:03}"),
            _ => f.write_str(Self::NAMED.iter().find(|(_, kind)| kind == self).map_or("", |(name, _)| name)),
        }
    }
}

impl FromStr for MessageKind {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let named = Self::NAMED.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, kind)| *kind);
        let is_set = word.len() == 3 && word.bytes().all(|byte| byte.is_ascii_digit());
        named
            .or_else(|| word.parse().ok().filter(|_| is_set).map(Self::Other))
            .ok_or_else(|| format!("must be a set's type such as 867, or one of ta1, receipt, document, not {word:?}"))
    }
}

impl TryFrom<String> for MessageKind {
    type Error = String;

    fn try_from(word: String) -> Result<Self, String> {
        word.parse()
    }
}

impl From<MessageKind> for String {
    fn from(kind: MessageKind) -> Self {
        kind.name()
    }
}
