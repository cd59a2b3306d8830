//! What the `cms` layers and the `as2` messages built from them share: the `algorithms` of a profile, the `limits` on
//! opening a message, its `mic`, and the `failure` that explains a refusal. `as2` exports them.

mod algorithms;
pub mod failure;
mod limits;
pub mod mic;

pub use self::algorithms::{Cipher, Digest, DigestName, KeyTransport, SignatureScheme};
pub use self::limits::Limits;
