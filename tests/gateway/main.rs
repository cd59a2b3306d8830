//! The binary, from outside. One test binary keeps the build short.

mod accounts;
mod api;
mod as2;
mod backup;
mod build;
mod build_bulk;
mod commands;
mod config;
mod delivery;
#[cfg(debug_assertions)]
mod faults;
mod folder;
mod formats;
mod guide;
mod naesb;
mod partner;
mod redact;
mod requests;
mod retention;
mod routing;
mod send;
mod sftp;
mod stores;
mod support;
mod truth;
mod usage;
mod x12;
