//! The routes for operators and monitoring: `status` and `dismiss`, `metrics`, `scrub`, the `partners`, the `users`
//! and the `audit` log.

pub mod audit;
pub mod dismiss;
pub mod metrics;
pub mod nodes;
pub mod partners;
pub mod reload;
pub mod rename;
pub mod scrub;
pub mod status;
pub mod users;
