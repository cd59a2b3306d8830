//! The routes for the queues: `list` shows them, and `leases` pulls from them.

pub mod leases;
pub mod list;
pub mod pull;
pub mod targets;
