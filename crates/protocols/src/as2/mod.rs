//! AS2 messages (RFC 4130, with the compression of RFC 5402).
//!
//! 1. `compose` puts a message's layers together, with the `algorithms` of a profile, and `wire` adds its headers.
//! 2. `open` takes them apart within `limits`, or gives a `failure`. Both take the `mic`.
//! 3. `mdn` writes the receipt, and verifies a partner's.

mod algorithms;
pub mod compose;
pub mod failure;
mod limits;
pub mod mdn;
pub mod mic;
pub mod open;
#[cfg(test)]
mod tests;
pub mod wire;

pub use self::algorithms::{
    Cipher, Compression, Digest, DigestName, KeyTransport, MdnMode, SignatureScheme, TransferEncoding,
};
pub use self::limits::Limits;
