//! Watched folders: a partner's inbox and outbox, and the folder from which our own files are sent to it.

mod candidate;
mod inbox;
mod outbox;
mod send;
mod watch;

pub use self::outbox::FolderSender;
pub use self::watch::start;
