//! Transports move bytes for a known partner. They never parse usage, and confirm nothing before `Gateway::accept` has.

pub mod allowance;
pub mod as2;
pub mod finished;
pub mod folder;
pub mod http;
pub mod lockout;
pub mod naesb;
pub mod pgp_files;
pub mod probe;
pub mod sftp;
pub mod slots;
pub mod webhook;
