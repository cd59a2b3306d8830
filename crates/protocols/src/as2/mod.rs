//! AS2 messages (RFC 4130, with the compression of RFC 5402).
//!
//! 1. `compose` builds a message's layers with the `options` of a profile, and `wire` adds its headers.
//! 2. `open` takes them apart, or returns a `failure`. Both compute the `mic`.
//! 3. `mdn` writes the receipt, and verifies a partner's.

pub mod compose;
pub mod mdn;
pub mod open;
mod options;
#[cfg(test)]
mod tests;
pub mod wire;

pub use self::options::{Compression, MdnMode, TransferEncoding};
pub use crate::smime::{Cipher, Digest, DigestName, KeyTransport, Limits, SignatureScheme, failure, mic};

/// What `partner test` sends. It is not X12, so no translator can take it for business. Other gateways know it by
/// these bytes, so they never change.
pub const CONNECTION_TEST: &[u8] =
    b"This is a connection test from Meterpost. It holds no EDI and needs no answer.\r\n";
