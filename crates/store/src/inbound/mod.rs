//! What comes in, in the order in which it meets the store.
//!
//! 1. `files` accepts a file.
//! 2. `commit` makes one interchange's `documents` visible, with its `effects` on our own messages and requests.
//!    `marks` tell a duplicate, and `cure` lets one replace a damaged document.
//! 3. `search` finds files and documents, and `replay` runs one again.

pub(crate) mod commit;
mod cure;
pub(crate) mod documents;
pub(crate) mod effects;
pub(crate) mod files;
pub(crate) mod many;
pub(crate) mod marks;
pub(crate) mod replay;
pub(crate) mod search;
