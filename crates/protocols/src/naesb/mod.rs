//! NAESB EDM's forms and receipts.
//!
//! 1. `frame` writes the form around a file, and `form` reads one. Both keep to the `values` that a field may have.
//! 2. `receipt` writes the answer with its `status`, and `lines` reads one.

pub mod form;
pub mod frame;
pub mod lines;
pub mod receipt;
pub mod status;
mod values;

pub use self::values::{uses_1_6_form, word};
