//! OpenPGP for NAESB, and for files over SFTP and folders. Everything streams, in memory that does not grow with the
//! file, and blocks. The keys and the policy on algorithms are in `config::pgp`.

mod armor;
mod elgamal;
mod files;
mod framing;
mod generate;
mod layers;
mod open;
mod seal;
#[cfg(test)]
mod tests;
mod verdict;

pub use files::{SEALED, open_file, outbound_content, outbound_name, outbound_size};
pub use framing::{Form, SNIFF};
pub use generate::{Algorithm, generate};
pub use layers::{split_signed, unwrap, verify_entity};
pub use open::Keys;
pub use seal::{seal, sign, try_keys};
pub use verdict::{OpenError, Protection};
