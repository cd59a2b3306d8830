//! Watched folders: a partner's inbox, and its outbox.

mod inbox;
mod outbox;
mod watch;

pub use self::outbox::FolderCourier;
pub use self::watch::start;
