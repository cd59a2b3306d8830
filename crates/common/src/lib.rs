//! The few things that several crates need and none of them owns.

mod choice;
mod encryption;
mod groups;
#[cfg(feature = "openapi")]
pub mod schema;

use std::num::NonZero;
use std::sync::LazyLock;

pub use self::choice::Choice;
pub use self::encryption::Encryption;
pub use self::groups::groups;

/// How many cores the process may use. Finding out reads files of the kernel, so it is done once.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZero::get));
    *CORES
}
