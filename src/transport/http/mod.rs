//! HTTP for AS2, NAESB, the admin listener and webhooks: one listener and one client, so that TLS, logins, time-outs
//! and limits behave the same everywhere.
//!
//! 1. `listener` serves connections over `wire`. `forwarded`, `logins` and `admit` check the client, and `body` spools
//!    its request, within the `budget` if nothing proves its sender. An ordinary small one goes the `quick` way.
//! 2. `client` posts over `connect`, `failure` explains its errors, and `probe` tests a connection.

mod admit;
mod body;
mod budget;
mod client;
mod connect;
mod cores;
mod failure;
mod forwarded;
mod listener;
mod logins;
mod paths;
mod probe;
mod quick;
mod wire;

pub use self::admit::{Denied, Peer, admit};
pub use self::body::{BodyError, spool, spool_request};
pub use self::budget::Share;
pub use self::client::{Answer, Client, Upload};
pub use self::failure::SendError;
pub use self::listener::Listener;
pub use self::logins::Logins;
pub use self::probe::probe;
pub use self::quick::{QUICK_LIMIT, accept_quickly};
