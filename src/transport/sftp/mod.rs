//! SFTP both ways: a server for partners that come to us, and a client for partners that host the mailbox.
//!
//! SSH is russh's, and the packets are in `protocols::sftp`. `wire` carries them over a channel.

mod algorithms;
mod client;
pub mod keys;
mod server;
mod wire;

pub use self::client::{Session, SftpSender, Turns, probe, start_fetching};
pub use self::server::Server;
