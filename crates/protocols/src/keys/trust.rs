//! What a list such as `tls_ca` means: each certificate in it is trusted, be it a root, an intermediate or the other
//! side's own. One that is listed itself needs no host name, but must be within its dates.

use std::net::IpAddr;

use openssl::error::ErrorStack;
use openssl::ssl::{SslContextBuilder, SslVerifyMode};
use openssl::stack::Stack;
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::verify::{X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509PurposeId, X509StoreContext, X509VerifyResult};

/// OpenSSL's `X509_V_ERR_CERT_NOT_YET_VALID` and `X509_V_ERR_CERT_HAS_EXPIRED`.
const OUT_OF_DATE: [i32; 2] = [9, 10];

/// Makes a TLS client or server trust `listed` and nothing else.
pub fn trust_only(context: &mut SslContextBuilder, listed: &[X509], mode: SslVerifyMode) -> Result<(), ErrorStack> {
    context.set_verify_cert_store(store(listed, X509VerifyParam::new()?)?)?;
    let listed = listed.to_vec();
    context.set_verify_callback(mode, move |is_valid, check| {
        let shown = check.chain().and_then(|chain| chain.get(0));
        let is_listed = shown.is_some_and(|shown| listed.iter().any(|one| **one == *shown));
        let is_excused = is_listed && !(check.error_depth() == 0 && OUT_OF_DATE.contains(&check.error().as_raw()));
        if is_excused {
            check.set_error(X509VerifyResult::OK);
        }
        is_valid || is_excused
    });
    Ok(())
}

/// The same judgment after a handshake, for a library that shows only the server's own certificate.
pub fn is_trusted_server(shown: &X509, host: &str, listed: &[X509]) -> Result<bool, ErrorStack> {
    let mut rules = X509VerifyParam::new()?;
    if !listed.contains(shown) {
        rules.set_purpose(X509PurposeId::SSL_SERVER)?;
        match host.parse::<IpAddr>() {
            Ok(address) => rules.set_ip(address)?,
            Err(_) => rules.set_host(host)?,
        }
    }
    let (store, no_chain) = (store(listed, rules)?, Stack::new()?);
    X509StoreContext::new()?.init(&store, shown, &no_chain, |check| check.verify_cert())
}

fn store(listed: &[X509], mut rules: X509VerifyParam) -> Result<X509Store, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    rules.set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    store.set_param(&rules)?;
    listed.iter().try_for_each(|one| store.add_cert(one.clone()))?;
    Ok(store.build())
}
