//! Certificates and private keys, and the one loader of the files that hold them.

mod certificate;
mod files;

pub use self::certificate::{Certificate, KeyPair};
pub(crate) use self::certificate::{distinguished_name, serial_text};
pub use self::files::{Unreadable, read_private_key};
