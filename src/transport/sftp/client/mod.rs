//! The SFTP client, for a partner that hosts the mailbox: it fetches the partner's files and uploads ours.
//!
//! 1. `connect` logs in, `session` exchanges requests, and `transfer` moves whole files.
//! 2. `poll` schedules each `fetch` of the files that `tree` lists, and `send` each `upload`. They take `turns`.
//! 3. `probe` runs `partner test`.

mod connect;
mod error;
mod fetch;
mod poll;
mod probe;
mod send;
mod session;
mod transfer;
mod tree;
mod turns;
mod upload;

pub use self::poll::start_fetching;
pub use self::probe::probe;
pub use self::send::SftpSender;
pub use self::session::Session;
pub use self::turns::Turns;
