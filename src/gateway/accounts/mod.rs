//! From stored documents to accounts' figures.
//!
//! `history` reads one account, and `walk` any number of them. `export` writes those as tables, and `list` keeps a few
//! figures of each, to sort and search by.

pub mod export;
pub mod history;
pub mod list;
pub mod walk;
