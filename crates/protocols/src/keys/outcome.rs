//! What came of reading a key file: its keys, or why it cannot be used.

use openssl::pkey::{PKey, Private};

/// In one file. OpenSSL runs any number and cannot be interrupted. Its own default is 2,048 for each use.
const MAX_ITERATIONS: u64 = 5_000_000;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it holds no certificate in PEM, DER, PKCS#7 or PKCS#12 form")]
    NoCertificate,
    #[error("its certificate number {0} is damaged or cut short")]
    Damaged(usize),
    #[error("it holds no private key in PEM, DER or PKCS#12 form")]
    NoKey,
    #[error("its password is missing or wrong")]
    Password,
    #[error("it is a PKCS#12 file that is damaged, or of a kind that is not supported")]
    DamagedKeystore,
    #[error(
        "its password protection takes {0} iterations, and the limit is {MAX_ITERATIONS}; export it again with fewer"
    )]
    TooManyIterations(u64),
    #[error(
        "it is a Java keystore; convert it with `keytool -importkeystore -srckeystore FILE -srcstoretype {0} \
         -destkeystore keystore.p12 -deststoretype PKCS12`"
    )]
    JavaKeystore(&'static str),
}

pub(super) fn check_iterations(count: u64) -> Result<(), Unreadable> {
    if count > MAX_ITERATIONS { Err(Unreadable::TooManyIterations(count)) } else { Ok(()) }
}

pub struct NamedKey {
    /// Its name in a PKCS#12 file.
    pub alias: Option<String>,
    pub key: PKey<Private>,
}
