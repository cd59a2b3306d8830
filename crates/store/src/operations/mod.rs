//! What running a gateway needs besides its traffic.
//!
//! - For operators: `problems` with partners, `alerts` and their `dismissals`, console `sessions`, and the `audit` log.
//! - For the data: `retention` (with `held_accounts`), `backup`, `scrub` (with `scrub_progress`) and `salvage` (with
//!   `recount`).
//! - For the site: renaming `partners`, and the other `nodes`.

pub(crate) mod alerts;
pub mod audit;
pub mod backup;
pub mod dismissals;
mod held_accounts;
mod nodes;
pub(crate) mod partners;
pub(crate) mod problems;
mod recount;
pub(crate) mod retention;
pub mod salvage;
pub(crate) mod scrub;
mod scrub_progress;
pub(crate) mod sessions;
