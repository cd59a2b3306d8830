//! The queues that each partner has.

use std::fmt;

use common::Choice;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Queue {
    Hu,
    Hiu,
    Mu,
    Requests,
    Other,
    Test,
    Rejected,
}

impl Choice for Queue {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("hu", Self::Hu),
        ("hiu", Self::Hiu),
        ("mu", Self::Mu),
        ("requests", Self::Requests),
        ("other", Self::Other),
        ("test", Self::Test),
        ("rejected", Self::Rejected),
    ];
}

impl fmt::Display for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
