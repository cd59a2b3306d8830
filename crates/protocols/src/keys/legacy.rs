//! OpenSSL 3 keeps old ciphers in a provider that is off until it is loaded: RC2, with which Windows and older Java
//! protect PKCS#12 files, and CAST5, the cipher of older PGP programs.

use std::sync::OnceLock;

use openssl::provider::Provider;

/// If the system lacks the provider, only what needs those ciphers fails.
pub(crate) fn load_legacy_ciphers() {
    static PROVIDER: OnceLock<Option<Provider>> = OnceLock::new();
    PROVIDER.get_or_init(|| Provider::try_load(None, "legacy", true).ok());
}
