//! 867s as typed records. `ReadOptions::read` is the one way in, for the commands and the daemon alike.
//!
//! Only an X12 error rejects a set. A departure from a guide or a doubtful value becomes a finding, and a segment
//! that has no field is kept under `unmapped`.

pub mod account;
mod checks;
mod finding;
mod guide;
mod ignored;
mod number;
mod read;
mod record;
pub mod redact;
pub mod request;
mod schemas;
mod summary;
#[cfg(any(test, feature = "testing"))]
pub mod testing;
mod time;
mod write;

pub use self::finding::*;
pub use self::ignored::Ignored;
pub use self::number::Number;
pub use self::read::{IntervalTime, LocalGuide, ReadOptions, read_inquiry, read_set};
pub use self::record::*;
pub use self::summary::Summary;
pub use self::time::{LastSpelling, Moment, When, Zones, iso_time};
pub use self::write::{SetWriter, Spot, ValueError, Written, loop_for};
