//! What running a gateway needs besides its traffic: `problems` with partners and the `alerts` about them, console
//! `sessions`, the `audit` log, `retention` (with its `held_accounts`),
//! `backup`, `scrub` (with its `scrub_progress`) and `salvage` (with its `recount`), and the other `nodes`.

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
