//! SFTP both ways: a server for partners that come to us, and a client for partners that host the mailbox.
//!
//! SSH is russh's. The SFTP packets are read here, because russh-sftp turns handles and names into lossy text, copies
//! each write twice, and goes on after it has lost the framing.

mod algorithms;
mod client;
pub mod keys;
mod server;
mod wire;

pub use self::client::{Session, SftpSender, Turns, probe, start_fetching};
pub use self::server::Server;
