//! From stored documents to an account's figures.

pub mod history;
