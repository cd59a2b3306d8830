//! What an operator has settled about a sender's 867s, where its own EDI guide differs from the common one.

use common::Choice;
use jiff::tz::TimeZone;

use crate::{Ignored, SummaryCovers, Zones};

/// Which end of an interval its one stamp marks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IntervalTime {
    Start,
    #[default]
    End,
}

/// A profile's `[guide]`.
#[derive(Clone, Debug, Default)]
pub struct LocalGuide {
    /// It holds for every set, also where the market has a zone of its own.
    pub sender_zone: Option<TimeZone>,
    pub interval_time: IntervalTime,
    pub summary_covers: SummaryCovers,
    pub account_digits: Option<usize>,
    pub ignored: Ignored,
}

/// All that decides how one sender's sets are read.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    pub zones: Zones,
    pub guide: LocalGuide,
}

impl ReadOptions {
    pub fn new(zones: &Zones, guide: LocalGuide) -> Self {
        Self { zones: zones.with_sender(guide.sender_zone.as_ref().unwrap_or(zones.sender())), guide }
    }
}

impl Choice for IntervalTime {
    const NAMES: &'static [(&'static str, Self)] = &[("end", Self::End), ("start", Self::Start)];
}
