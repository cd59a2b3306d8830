//! Why a reading does not count.

use serde::Serialize;

/// These names are in the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Canceled,
    Cancellation,
    Undated,
    Backward,
    IgnoredMeter,
    Repeated,
    Overlapped,
    InOtherLoop,
    Measured,
    Reread,
    Missing,
    PartOfTotal,
    Superseded,
    InSummary,
    InMeters,
    InBill,
    InIntervals,
    NotAskedFor,
}

impl Reason {
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Canceled => "a later document cancels or replaces it",
            Self::Cancellation => "it is in a cancellation, which only names what it withdraws",
            Self::Undated => "it lacks a start or an end",
            Self::Backward => "it does not end after it starts",
            Self::IgnoredMeter => "its meter is marked to be ignored",
            Self::Repeated => "the same reading was sent before it",
            Self::Overlapped => "it overlaps another reading of the same register",
            Self::InOtherLoop => "another loop of its set reports the same energy",
            Self::Measured => "it is billed, and the measured quantity counts",
            Self::Reread => "it is an estimate, and the actual read counts",
            Self::Missing => "it is a missing read, and another reading covers its time",
            Self::PartOfTotal => "it is part of a total that counts",
            Self::Superseded => "a newer document covers its time",
            Self::InSummary => "the summary of its service includes it",
            Self::InMeters => "it is a summary, and its meters count",
            Self::InBill => "the billing period counts, because the intervals do not fill it",
            Self::InIntervals => "intervals fill its period, and they count",
            Self::NotAskedFor => "it is outside the days or the grain that were asked for",
        }
    }
}
