//! The routes for what came in: `files`, the `documents` in them, the `evidence` of an exchange, and `redact`.

pub mod documents;
pub mod evidence;
pub mod files;
pub mod redact;
pub mod validate;
