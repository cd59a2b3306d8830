//! The SFTP client, for a partner that hosts the mailbox: it fetches the partner's files and uploads ours.

mod connect;
mod error;
mod fetch;
mod poll;
mod probe;
mod send;
mod session;
mod transfer;

pub use self::poll::start_fetching;
pub use self::probe::probe;
pub use self::send::SftpSender;
pub use self::session::Session;
