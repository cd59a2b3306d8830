//! What is read of OpenPGP before Sequoia sees it.

#[path = "../../../src/transport/pgp/framing.rs"]
mod framing;
#[path = "../../../src/transport/pgp/verdict.rs"]
mod verdict;

pub use framing::{Form, SNIFF};
pub use verdict::OpenError;

pub fn packets(message: &[u8]) {
    match framing::length(message, 0) {
        Ok(length) => assert!(length <= message.len() as u64),
        Err(error) => drop(error.into_cause().expect("bad input is blamed on the disk")),
    }
}
