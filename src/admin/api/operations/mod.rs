//! The routes for operators and monitoring: `status`, `metrics`, the `users` and the `audit` log.

pub mod audit;
pub mod metrics;
pub mod nodes;
pub mod status;
pub mod users;
