//! Certificates and private keys, and the one loader of the files that hold them.
//!
//! `files` reads every form, with `text`, `pkcs12`, `ber` and the `legacy` ciphers. `trust` says whom a list of
//! certificates vouches for in TLS.

mod ber;
mod certificate;
mod files;
mod legacy;
mod outcome;
mod pkcs12;
mod text;
mod trust;

pub use self::certificate::{Certificate, KeyPair};
pub(crate) use self::certificate::{distinguished_name, serial_text};
pub use self::files::{issued, read_certificates, read_private_keys};
pub(crate) use self::legacy::load_legacy_ciphers;
pub use self::outcome::{NamedKey, Unreadable};
pub use self::text::text_of;
pub use self::trust::{is_trusted_server, trust_only};
