//! Checks a request against what a partner's profile asks of it: a Basic login, a client certificate, or both.
//! The client learns only the status; the error's text is for the operator, and never holds a password.

use std::net::SocketAddr;

use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use openssl::x509::X509;

use crate::config::http::{Admission, Login, subject};

/// Who is on the other end. The listener adds it to every request as an extension.
#[derive(Clone)]
pub struct Peer {
    pub address: SocketAddr,
    /// The client has proved that it holds this certificate's key.
    pub certificate: Option<X509>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    #[error("the request has no Basic login, and the profile sets inbound_username")]
    NoLogin,
    #[error("the Basic login is not the profile's inbound_username and inbound_password")]
    WrongLogin,
    #[error(
        "the client showed no TLS certificate, and the profile sets inbound_tls_certificates; \
         the listener asks for one only with tls_client_auth"
    )]
    NoCertificate,
    #[error("the client's TLS certificate ({0}) is not among the profile's inbound_tls_certificates")]
    WrongCertificate(String),
}

pub fn admit(admission: &Admission, peer: &Peer, headers: &HeaderMap) -> Result<(), Denied> {
    if !admission.certificates.is_empty() {
        let shown = peer.certificate.as_ref().ok_or(Denied::NoCertificate)?;
        if !admission.certificates.contains(shown) {
            return Err(Denied::WrongCertificate(subject(shown)));
        }
    }
    let Some(Login { username, password }) = &admission.login else { return Ok(()) };
    let given = basic_login(headers).ok_or(Denied::NoLogin)?;
    // Hashes compare in constant time, whatever the lengths.
    let is_right = blake3::hash(&given) == blake3::hash(format!("{username}:{password}").as_bytes());
    if is_right { Ok(()) } else { Err(Denied::WrongLogin) }
}

pub(super) fn basic_login(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, encoded) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    // MIME encoders break a long login into lines.
    let encoded: String = encoded.split_ascii_whitespace().collect();
    BASE64_STANDARD.decode(encoded).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))
}

impl IntoResponse for Denied {
    fn into_response(self) -> Response {
        match self {
            Self::NoLogin | Self::WrongLogin => {
                let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"EDI\", charset=\"UTF-8\"")];
                (StatusCode::UNAUTHORIZED, challenge, "A valid login is required.\n").into_response()
            }
            Self::NoCertificate | Self::WrongCertificate(_) => {
                (StatusCode::FORBIDDEN, "A known client certificate is required.\n").into_response()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(authorization: Option<&str>) -> Result<(), Denied> {
        let login = Login { username: "utility".into(), password: "open: sesame".into() };
        let admission = Admission { login: Some(login), certificates: Vec::new() };
        let headers = authorization.map(|value| (header::AUTHORIZATION, value.parse().unwrap())).into_iter().collect();
        admit(&admission, &Peer { address: ([127, 0, 0, 1], 1).into(), certificate: None }, &headers)
    }

    #[test]
    fn only_the_whole_login_is_admitted() {
        let basic = |login| format!("basic {}", BASE64_STANDARD.encode(login));
        assert_eq!(with(Some(&basic("utility:open: sesame"))), Ok(()));
        assert_eq!(with(Some(&basic("utility:open"))), Err(Denied::WrongLogin));
        assert_eq!(with(Some(&basic("other:open: sesame"))), Err(Denied::WrongLogin));
        assert_eq!(with(Some("Bearer dXRpbGl0eTpvcGVuOiBzZXNhbWU=")), Err(Denied::NoLogin));
        assert_eq!(with(None), Err(Denied::NoLogin));
    }
}
