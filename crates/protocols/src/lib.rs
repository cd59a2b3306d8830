//! The wire formats of the transports, as functions over streams. Nothing here opens a socket, reads a config file or
//! knows of the store.
//!
//! `keys` loads certificates and keys. `mime` and `cms` are the layers of an `as2` message, `mime` and `pgp` those of a
//! `naesb` form, and `sftp` is that protocol's packets. `smime` holds the types that `cms` and `as2` share, and `http`
//! unfolds the headers of requests.

pub mod as2;
pub mod cms;
pub mod http;
pub mod keys;
pub mod mime;
pub mod naesb;
pub mod pgp;
pub mod sftp;
mod smime;
