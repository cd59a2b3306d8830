//! OpenPGP for NAESB, and for files over SFTP and folders. Everything streams, in memory that does not grow with the
//! file, and blocks.
//!
//! 1. `generate` makes keys, and `keyring` reads them, with `rsa` for our own RSA keys.
//! 2. `seal` signs and encrypts.
//! 3. `layers` removes one layer at a time, using `framing`, `armor` and `open`, and reports an `outcome`.
//! 4. `open` leaves keys and ciphers to `decrypt`, `elgamal` and `ocb`, and doubtful signatures to `signer`.

mod armor;
mod decrypt;
mod elgamal;
mod framing;
mod generate;
mod keyring;
mod layers;
mod ocb;
mod open;
mod outcome;
mod rsa;
mod seal;
mod signer;
#[cfg(test)]
mod tests;

pub use self::framing::{Framing, SNIFF, message_length};
pub use self::generate::{Algorithm, generate};
pub use self::keyring::{KeySummary, Keyring};
use self::keyring::{POLICY, Recipient, SecretKey};
pub use self::layers::{peel, split_signed, verify_entity};
pub use self::open::{Allowed, Keys};
pub use self::outcome::{Layer, OpenError, Protection};
pub use self::seal::{Style, seal, sign, try_keys};
