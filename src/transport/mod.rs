//! The ways in and out. A transport moves bytes for a known partner, and never parses usage.

pub(crate) mod as2;
pub(crate) mod http;
pub(crate) mod mime;
pub(crate) mod naesb;
pub(crate) mod pgp;
pub(crate) mod sftp;
