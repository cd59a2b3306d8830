//! What came of reading a key file: its keys, or why it cannot be used.

use openssl::pkey::{PKey, Private};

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
    #[error(
        "it is a Java keystore; convert it with `keytool -importkeystore -srckeystore FILE -srcstoretype {0} \
         -destkeystore keystore.p12 -deststoretype PKCS12`"
    )]
    JavaKeystore(&'static str),
}

pub struct NamedKey {
    /// Its name in a PKCS#12 file.
    pub alias: Option<String>,
    pub key: PKey<Private>,
}
