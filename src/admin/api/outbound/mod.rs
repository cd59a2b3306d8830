//! The routes for what goes out: `send` and `requests` queue sets (both by `queueing`), and `messages` follows them.

pub mod messages;
pub mod queueing;
pub mod requests;
pub mod send;
