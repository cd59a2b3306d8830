//! What an interchange of submitted sets keeps for its 997: the deadline, its sets, and the partner's verdicts on them.

use std::ops::Range;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use usage::request::Consent;
use x12::SetAck;

use crate::{DocumentId, Id};

/// What a message has that waits for a 997. It is one interchange with one group.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tracking {
    pub submission: Id,
    pub source: String,
    /// GS06.
    pub group: u32,
    /// GS01. In format 1 it follows from the message's kind.
    #[serde(default)]
    pub(super) group_type: Option<String>,
    pub sets: u32,
    pub test: bool,
    pub(super) within: Option<Duration>,
    /// When the 997 is overdue. It counts from the message's leaving.
    pub due: Option<Timestamp>,
    /// The 997s and TA1s that came for it.
    pub answers: Vec<DocumentId>,
    pub tally: Option<Tally>,
}

/// The sets by their verdicts. Any others were left open by a 997 that accepts only a part.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub accepted: u32,
    pub accepted_with_errors: u32,
    pub rejected: u32,
    pub(super) problem: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SentSet {
    /// ST02.
    pub number: u32,
    /// Its bytes in the message.
    pub span: Range<u64>,
    pub account: Option<String>,
    pub reference: Option<String>,
    /// The requests that it makes, answers or fulfills.
    pub requests: Vec<Id>,
    pub judgment: SetAck,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous_account: Option<String>,
    /// It bears on no history request. Format 1 did not say.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_report: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) consents: Vec<Consent>,
}

impl Tracking {
    /// Starts the wait for the 997, and gives its end if there is a new one.
    pub(crate) fn start_waiting(&mut self, now: Timestamp) -> Option<Timestamp> {
        let within = self.within.filter(|_| self.due.is_none() && self.tally.is_none())?;
        self.due = now.checked_add(within).ok();
        self.due
    }

    pub(super) fn is_accepted(&self) -> bool {
        self.tally.as_ref().is_some_and(|tally| tally.accepted + tally.accepted_with_errors == self.sets)
    }
}
