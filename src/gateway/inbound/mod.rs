//! An accepted file's way to its queues.
//!
//! 1. `scheduler` decides whose file is next.
//! 2. `process` reads it, and `examine` takes from each set what the store keeps.
//! 3. `drafts` holds those until the trailers say whether they count, and `process` commits them with the 997.

pub mod drafts;
pub mod examine;
pub mod process;
pub mod scheduler;
