//! Watched folders: a partner's inbox and outbox, and the folder from which our own files are sent to it.
//!
//! 1. `watch` passes file events to each folder's `inbox`, which decides when a file is due.
//! 2. `candidate` archives a received file, and `send` queues one of ours.
//! 3. `outbox` writes messages for the partner.

mod candidate;
mod inbox;
mod outbox;
mod send;
mod watch;

pub use self::outbox::FolderSender;
pub use self::watch::start;
