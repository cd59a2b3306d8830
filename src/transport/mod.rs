//! Transports move bytes for a known partner. They never parse usage, and confirm nothing before `Gateway::accept` has.
//!
//! A transport speaks only to the gateway, never to the store.
//!
//! 1. `as2`, `naesb`, `sftp` and `folder` receive and send files. `http` is their shared listener and client.
//! 2. `arrival`, `slots`, `lockout` and `rejection_quota` limit connections, logins and refused messages.
//! 3. `finished` decides when a file is complete, and `pgp_files` unseals and seals it.
//! 4. `outcome` decides what follows from a partner's answer to a send.
//! 5. `webhook` delivers documents, and `probe` holds the report of `partner test`.

pub mod arrival;
pub mod as2;
pub mod finished;
pub mod folder;
pub mod http;
pub mod lockout;
pub mod naesb;
mod outcome;
pub mod pgp_files;
pub mod probe;
pub mod rejection_quota;
pub mod sftp;
pub mod slots;
pub mod webhook;
