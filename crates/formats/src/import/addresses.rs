//! What an input says about whom it is meant for. None of it is sent, so the caller compares it with the receiver.

use std::collections::BTreeMap;

use super::Problem;

/// How many different request ids are kept. As much room again is left for the other kinds, of which a file has few.
const MOST_REQUESTS: usize = 100_000;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Address {
    /// ISA08 of a ready-made set. `is_usage` if that is an 867.
    Envelope { receiver: String, is_usage: bool },
    /// A row's `requested_by`.
    Requester(String),
    /// A row's `request_id`.
    Request(String),
}

#[derive(Default)]
pub struct Addresses(BTreeMap<Address, Problem>);

impl Addresses {
    pub(super) fn note(&mut self, address: Address, place: impl FnOnce() -> Problem) {
        let most = if matches!(address, Address::Request(_)) { MOST_REQUESTS } else { 2 * MOST_REQUESTS };
        if self.0.len() < most {
            self.0.entry(address).or_insert_with(place);
        }
    }

    /// Each with the place where it first stands, as a problem without a message.
    pub fn iter(&self) -> impl Iterator<Item = (&Address, &Problem)> {
        self.0.iter()
    }
}
