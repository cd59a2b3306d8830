//! The routes for what came in: `files`, the `documents` in them, and the `evidence` of an exchange.
//! `validate` and `redact` take a file, and keep nothing of it.

pub mod documents;
pub mod evidence;
pub mod files;
pub mod redact;
pub mod validate;
