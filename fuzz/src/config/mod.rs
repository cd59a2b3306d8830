//! The types of the configuration that parsers name.

pub mod as2;
#[path = "../../../src/config/certificates.rs"]
pub mod certificates;
#[path = "../../../src/config/choice.rs"]
mod choice;
#[path = "../../../src/config/naesb/values.rs"]
pub mod naesb;

pub use choice::Choice;
