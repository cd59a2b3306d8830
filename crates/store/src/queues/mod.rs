//! The queues, in the order in which a document meets them.
//!
//! 1. `ledger` gives it an `entry` in the queue of that `name`.
//! 2. `leases` hands it to a reader that pulls, and `deliveries` to each of its `targets`.
//! 3. `ledger` removes the entry when all have it. Until then, `undelivered` counts it for its sender.

pub(crate) mod choices;
pub(crate) mod deliveries;
pub(crate) mod entry;
pub(crate) mod leases;
pub(crate) mod ledger;
pub(crate) mod name;
pub(crate) mod targets;
#[cfg(test)]
mod tests;
mod undelivered;
