//! How a set is to be understood: what its content shows of its guide, and what the operator has settled.

use common::Choice;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

/// Whose guide a set follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Market {
    #[default]
    NewYork,
    Uig,
    Texas,
    /// Codes whose meaning differs by market give no figure.
    Unknown,
}

/// Which meters a summary loop stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SummaryCovers {
    #[default]
    Service,
    Account,
}

/// It follows from the set and the settings each time that the set is read, so it is not in the record's JSON.
#[derive(Clone, Debug, Default)]
pub struct Dialect {
    pub market: Market,
    /// The zone of the set's dates. Only a record that was not read from X12 has none.
    pub zone: Option<TimeZone>,
    pub summary_covers: SummaryCovers,
}

impl Choice for SummaryCovers {
    const NAMES: &'static [(&'static str, Self)] = &[("service", Self::Service), ("account", Self::Account)];
}
