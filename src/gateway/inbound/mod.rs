//! An accepted file's way to its queues.
//!
//! 1. `gather` groups it with others for the archive, and `quota` admits it. `scheduler` decides whose file is next, and
//!    `crashes` counts the daemon's deaths over it.
//! 2. `process` reads it, and `examine` takes from each set what the store keeps.
//! 3. `drafts` holds those until the trailers say whether they count, with a `stager` if they are many. `process` commits
//!    them with the 997.

mod crashes;
mod drafts;
pub mod examine;
pub mod gather;
pub mod process;
pub mod quota;
pub mod scheduler;
mod stager;
