//! What the ISA and GS segments say, and what can be wrong with an envelope.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::codes::InterchangeCode;
use super::delimiters::Delimiters;
use super::excerpt::{Excerpt, Place};

/// ISA13 or GS06: a number of up to nine digits. It displays with all nine, as in an ISA.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ControlNumber(pub u32);

impl ControlNumber {
    pub const LAST: u32 = 999_999_999;

    pub(super) fn parse(text: &str) -> Option<Self> {
        super::value::count(text.as_bytes())?.try_into().ok().filter(|&number| number <= Self::LAST).map(Self)
    }

    /// After the last number comes 1.
    pub fn next(self) -> Self {
        Self(self.0 % Self::LAST + 1)
    }
}

impl fmt::Display for ControlNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:09}", self.0)
    }
}

/// A qualifier and an id of the ISA, without their padding.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Party {
    pub qualifier: String,
    pub id: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interchange {
    pub sender: Party,
    pub receiver: Party,
    pub date: String,
    pub time: String,
    /// ISA12, such as `00401`.
    pub version: String,
    pub control: ControlNumber,
    pub wants_ta1: bool,
    /// ISA15 is `T`.
    pub test: bool,
    pub delimiters: Delimiters,
    /// The ISA segment's bytes.
    pub span: Range<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub interchange: Arc<Interchange>,
    /// GS01, such as `PT`.
    pub kind: String,
    pub sender: String,
    pub receiver: String,
    pub date: String,
    pub time: String,
    pub control: ControlNumber,
    /// GS08, such as `004010`.
    pub version: String,
    /// The GS segment's bytes.
    pub span: Range<u64>,
}

impl Group {
    /// The six digits that start GS08. An industry's suffix may follow them.
    pub(super) fn release(&self) -> Option<&str> {
        self.version.get(..6).filter(|release| super::value::is_digits(release.as_bytes()))
    }
}

/// The syntax tables that apply. Other releases are read by the nearer of the two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    V3070,
    V4010,
}

impl Version {
    pub fn of(release: &str) -> Self {
        if release.starts_with("002") || release.starts_with("003") { Self::V3070 } else { Self::V4010 }
    }
}

/// What rejects a whole group or interchange.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault<Code> {
    pub code: Code,
    pub message: String,
    pub place: Place,
    /// The segment at fault, unless the fault is that there is none.
    pub excerpt: Option<Excerpt>,
}

impl<Code> Fault<Code> {
    pub(super) fn at(place: Place, code: Code, message: String) -> Self {
        Self { code, message, place, excerpt: None }
    }
}

impl<Code> fmt::Display for Fault<Code> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// X12 that lies outside any readable interchange, so that nobody can be answered for it.
pub type Stray = Fault<InterchangeCode>;
