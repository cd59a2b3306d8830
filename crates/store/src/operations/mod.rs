//! What running a gateway needs beside its traffic: `problems` with partners and the `alerts` about them, console
//! `sessions`, the `audit` log, `retention` and `backup`.

pub mod alerts;
pub mod audit;
pub mod backup;
pub mod problems;
pub mod retention;
pub mod sessions;
