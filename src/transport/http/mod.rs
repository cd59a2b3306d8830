//! HTTP for AS2, NAESB, the admin listener and webhooks: one listener and one client, so that TLS, logins, time-outs
//! and limits behave the same everywhere.

mod admit;
mod body;
mod client;
mod failure;
mod listener;
mod logins;
mod probe;
mod wire;

pub use admit::{Denied, Peer, admit};
pub use body::{BodyError, spool};
pub use client::{Answer, Client, Upload};
pub use failure::SendError;
pub use listener::Listener;
pub use probe::probe;
