//! The routes for operators and monitoring: `status` with its `nodes`, `dismiss`, `metrics`, `reload`, `scrub`, the
//! `partners` and `rename`, the `users` and the `audit` log.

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
