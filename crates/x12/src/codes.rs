//! The code lists of the 997 and the TA1. Each variant's value is its code.

/// What a 997 says of a set (AK501). A worse verdict is a greater one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    #[default]
    Accepted,
    /// There are errors, but their meaning is certain, so the data is delivered.
    AcceptedWithErrors,
    Rejected,
}

impl Verdict {
    pub fn code(self) -> &'static str {
        match self {
            Self::Accepted => "A",
            Self::AcceptedWithErrors => "E",
            Self::Rejected => "R",
        }
    }
}

/// AK304.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SegmentCode {
    Unknown = 1,
    Unexpected = 2,
    Missing = 3,
    LoopOverMaximum = 4,
    OverMaximum = 5,
    NotInSet = 6,
    OutOfOrder = 7,
    HasElementErrors = 8,
}

/// AK403.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ElementCode {
    Missing = 1,
    ConditionalMissing = 2,
    TooMany = 3,
    TooShort = 4,
    TooLong = 5,
    BadCharacter = 6,
    BadDate = 8,
    BadTime = 9,
    Exclusion = 10,
}

/// AK502.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetCode {
    NoTrailer = 2,
    ControlNumbersDiffer = 3,
    WrongCount = 4,
    SegmentsInError = 5,
    BadId = 6,
    BadControlNumber = 7,
    RepeatedControlNumber = 23,
}

/// AK905.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupCode {
    BadVersion = 2,
    NoTrailer = 3,
    ControlNumbersDiffer = 4,
    WrongCount = 5,
    BadControlNumber = 6,
}

/// TA105.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InterchangeCode {
    ControlNumbersDiffer = 1,
    BadTerminator = 4,
    BadSender = 6,
    BadReceiver = 8,
    UnknownReceiver = 9,
    BadDate = 14,
    BadTime = 15,
    BadVersion = 17,
    BadControlNumber = 18,
    BadTestIndicator = 20,
    WrongCount = 21,
    BadStructure = 22,
    CutShort = 23,
    BadContent = 24,
    BadComponentSeparator = 27,
}
