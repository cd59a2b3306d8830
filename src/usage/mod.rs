//! 867s as typed records. `ReadOptions::read` is the one way in, for the commands and the daemon alike.
//!
//! Only an X12 error rejects a set. A departure from a guide or a doubtful value becomes a finding, and a segment
//! that has no field is kept under `unmapped`.

pub(crate) mod account;
mod checks;
mod finding;
mod guide;
mod ignored;
mod number;
mod read;
mod record;
pub(crate) mod redact;
pub(crate) mod request;
mod summary;
#[cfg(test)]
pub(crate) mod testing;
mod time;
mod write;

pub(crate) use finding::*;
pub(crate) use ignored::Ignored;
pub(crate) use number::Number;
pub(crate) use read::{IntervalTime, LocalGuide, ReadOptions, read_inquiry, read_set};
pub(crate) use record::*;
pub(crate) use time::{LastSpelling, Moment, When, Zones};
pub(crate) use write::{Flaw, SetWriter, Spot, Written, loop_for};
