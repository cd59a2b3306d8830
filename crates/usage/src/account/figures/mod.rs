//! What a supplier prices an account by. `docs/accounts.md` defines each figure.
//!
//! `lines` follows each meter through its replacements, and `year` finds the twelve months of each line and what they
//! lack. `load`, `peak` and `estimate` are the figures of those months, in the `unit` that is chosen for them. `sheet`
//! adds the account's facts, its `capacity` tags and the `notes`.
//! `months` divides all use by the calendar, and `hours` adds up the intervals.

mod capacity;
mod estimate;
mod hours;
mod lines;
mod load;
mod months;
mod notes;
mod on_peak;
mod peak;
mod sheet;
mod unit;
mod year;

pub use self::hours::{Hour, HourQuality, TooManyHours};
pub use self::months::Month;
pub use self::sheet::Sheet;
pub(super) use self::year::Year;
