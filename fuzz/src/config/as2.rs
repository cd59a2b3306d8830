#[path = "../../../src/config/as2/algorithms.rs"]
mod algorithms;
#[path = "../../../src/config/as2/limits.rs"]
mod limits;

pub use algorithms::*;
pub use limits::Limits;
