//! The queues that each partner has.

use std::fmt;

use common::Choice;
use serde::{Deserialize, Serialize};

use crate::PartnerId;
use crate::table::Key;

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

/// One queue of one partner.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct QueueId {
    pub partner: PartnerId,
    pub queue: Queue,
}

impl QueueId {
    pub fn new(partner: PartnerId, queue: Queue) -> Self {
        Self { partner, queue }
    }
}

impl Key for QueueId {
    fn write(&self, key: &mut Vec<u8>) {
        (&self.partner, self.queue.name()).write(key);
    }
}
