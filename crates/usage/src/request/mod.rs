//! The 814 history request and its response, typed. Its JSON is part of the product's interface, so a field may be
//! added but never renamed. `usage::read_inquiry` reads one, and `Inquiry::write` writes one.

mod consent;
#[cfg(test)]
mod tests;
mod write;

use std::fmt;

use common::Choice;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

pub use self::consent::Consent;
use super::{Commodity, Envelope, Finding, Party, Unmapped};

/// One 814 whose lines all ask for history, or answer such a request.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Inquiry {
    pub schema: u32,
    pub kind: InquiryKind,
    /// BGN02.
    pub reference: Option<String>,
    /// BGN06: the `reference` of the request that a response answers.
    pub request_reference: Option<String>,
    pub created: Option<Date>,
    pub envelope: Option<Envelope>,
    #[serde(flatten)]
    pub parties: Parties,
    pub lines: Vec<Line>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmapped: Vec<Unmapped>,
    pub findings: Vec<Finding>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub findings_omitted: Option<u32>,
}

/// BGN01.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum InquiryKind {
    #[default]
    Request,
    Response,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Parties {
    pub supplier: Option<Party>,
    pub utility: Option<Party>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub customer: Option<Party>,
}

/// A LIN loop: one account and one commodity.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Line {
    /// LIN01.
    pub id: Option<String>,
    pub commodity: Option<Commodity>,
    pub history: History,
    pub action: Option<Action>,
    /// REF*12.
    pub account: Option<String>,
    /// REF*45.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_account: Option<String>,
    /// REF*11: the supplier's number for the customer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supplier_account: Option<String>,
    /// REF*AJ: the utility's number for the supplier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supplier_number: Option<String>,
    /// REF*7G.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reasons: Vec<Reason>,
    /// REF*1P: what the utility adds to an acceptance.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<Reason>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unmapped: Vec<Unmapped>,
}

/// LIN05: which history is asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum History {
    /// Usage by billing period
    #[default]
    Hu,
    /// Interval usage of the account
    Hi,
    /// Interval usage of each meter
    Hg,
    /// The gas profile
    Gp,
}

impl History {
    pub fn code(self) -> &'static str {
        match self {
            Self::Hu => "HU",
            Self::Hi => "HI",
            Self::Hg => "HG",
            Self::Gp => "GP",
        }
    }

    pub fn from_code(code: &str) -> Option<Self> {
        [Self::Hu, Self::Hi, Self::Hg, Self::Gp].into_iter().find(|history| history.code().eq_ignore_ascii_case(code))
    }
}

/// ASI01.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Request,
    Accept,
    Reject,
}

impl Action {
    fn code(self) -> &'static str {
        match self {
            Self::Request => "7",
            Self::Accept => "WQ",
            Self::Reject => "U",
        }
    }

    pub(super) fn from_code(code: &[u8]) -> Option<Self> {
        [Self::Request, Self::Accept, Self::Reject].into_iter().find(|action| action.code().as_bytes() == code)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reason {
    pub code: String,
    /// The guide's words for the code, if it has any.
    pub meaning: Option<String>,
    /// The sender's own words.
    pub text: Option<String>,
}

/// The reason that needs a text.
pub(super) const OTHER_REASON: &str = "A13";
const LONGEST_TEXT: usize = 80;
pub const REASONS: [(&str, &str); 6] = [
    (OTHER_REASON, "other"),
    ("A76", "the account number is not valid"),
    ("A91", "the account does not have this commodity"),
    ("CAB", "the customer has blocked the account"),
    ("HUR", "the usage history is not released"),
    ("HUU", "no usage history is available"),
];

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadReason {
    #[error("{:?} is not a rejection reason; use one of {}", .0, REASONS.map(|(code, it)| format!("{code} ({it})")).join(", "))]
    Unknown(String),
    #[error("the reason {OTHER_REASON} (other) needs a text")]
    NoText,
    #[error("a reason's text can have at most {LONGEST_TEXT} characters")]
    TooLong,
}

impl Reason {
    pub(super) fn rejection(code: String, text: Option<String>) -> Self {
        let meaning = REASONS.iter().find(|(known, _)| *known == code).map(|(_, meaning)| (*meaning).to_owned());
        Self { code, meaning, text }
    }

    /// A reason that we may send.
    pub fn checked(code: &str, text: Option<&str>) -> Result<Self, BadReason> {
        let text = text.map(str::trim).filter(|text| !text.is_empty());
        let reason = Self::rejection(code.trim().to_ascii_uppercase(), text.map(str::to_owned));
        match text {
            _ if reason.meaning.is_none() => Err(BadReason::Unknown(code.to_owned())),
            None if reason.code == OTHER_REASON => Err(BadReason::NoText),
            Some(text) if text.len() > LONGEST_TEXT => Err(BadReason::TooLong),
            _ => Ok(reason),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.meaning.as_deref().unwrap_or("a reason that the guide does not list"), self.code)?;
        self.text.iter().try_for_each(|text| write!(f, ": {text}"))
    }
}

impl Choice for History {
    const NAMES: &'static [(&'static str, Self)] =
        &[("hu", Self::Hu), ("hi", Self::Hi), ("hg", Self::Hg), ("gp", Self::Gp)];
}
