//! The routes for the queues: `list` shows them, `leases` and `pull` take from them, and `targets` removes a target.

pub mod leases;
pub mod list;
pub mod pull;
pub mod targets;
