//! Why an HTTP exchange failed, in words that give the cause and the fix. No message holds a password, a URL's path
//! or query, or an answer's body.

use std::error::Error;
use std::io;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use openssl::x509::X509VerifyResult;
use url::Url;

use crate::config::http::Endpoint;

#[derive(Clone, Debug, thiserror::Error)]
pub enum SendError {
    #[error("the name {0} cannot be looked up; check its spelling and this machine's DNS")]
    Lookup(String),
    #[error("{0} refuses the connection; check the port, and that the server is running")]
    Refused(String),
    #[error("{0} does not answer within connect_timeout; a firewall may not allow this machine's address")]
    Unreachable(String),
    #[error("TLS with {place} failed: {advice}")]
    Tls { place: String, advice: String },
    #[error("the proxy did not open a tunnel ({0}); check `proxy`, its login and the hosts that it allows")]
    Proxy(String),
    #[error("the connection to {place} broke: {cause}")]
    Broken { place: String, cause: String },
    #[error("the upload stalled at {sent} of {length} bytes for longer than `timeout`")]
    Stalled { sent: u64, length: u64 },
    #[error("everything was sent, but no answer came within {} s; raise `timeout` if the server is slow", .0.as_secs())]
    NoAnswer(Duration),
    #[error("the answer is larger than the limit of {0} bytes; check that the URL is the right one")]
    AnswerTooLarge(usize),
    #[error("the server answers {status} to {to}; redirects are not followed, so put the final URL in the profile")]
    Redirected { status: StatusCode, to: String },
    #[error("the server answers {0}{advice}", advice = status_advice(*.0))]
    Status(StatusCode),
    #[error("the profile's TLS or proxy settings cannot be used: {0}")]
    Settings(String),
}

impl SendError {
    pub(super) fn from_client(error: &(dyn Error + 'static), to: &Endpoint) -> Self {
        let first_hop = to.route.proxy.as_ref().unwrap_or(&to.url);
        let cause = root_cause(error);
        if let Some(of_connecting) = Self::among(error) {
            of_connecting
        } else if let Some(text) = causes(error).map(ToString::to_string).find(|text| text.contains("SSL routines")) {
            Self::Tls { place: place(&to.url), advice: tls_advice(&text) }
        } else if let Some(error) = causes(error).find_map(|cause| cause.downcast_ref::<io::Error>()) {
            Self::from_socket(error, first_hop)
        } else {
            Self::Broken { place: place(first_hop), cause }
        }
    }

    /// Our own connector's error, which hyper wraps.
    pub(super) fn among(error: &(dyn Error + 'static)) -> Option<Self> {
        causes(error).find_map(|cause| cause.downcast_ref::<Self>()).cloned()
    }

    pub(super) fn from_socket(error: &io::Error, to: &Url) -> Self {
        match error.kind() {
            io::ErrorKind::ConnectionRefused => Self::Refused(place(to)),
            _ => Self::Broken { place: place(to), cause: error.to_string() },
        }
    }

    pub(super) fn from_answer(status: StatusCode, headers: &HeaderMap) -> Self {
        match headers.get(header::LOCATION).and_then(|value| value.to_str().ok()) {
            Some(location) if status.is_redirection() => {
                let to = location.split(['?', '#']).next().unwrap_or_default().chars().take(200).collect();
                Self::Redirected { status, to }
            }
            _ => Self::Status(status),
        }
    }
}

/// The host and port of a URL.
pub(super) fn place(url: &Url) -> String {
    format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or_default())
}

pub(super) fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(error.source(), |&cause| cause.source())
}

pub(super) fn root_cause(error: &(dyn Error + 'static)) -> String {
    causes(error).last().map_or_else(|| error.to_string(), ToString::to_string)
}

fn status_advice(status: StatusCode) -> &'static str {
    match status.as_u16() {
        401 => "; check `username` and `password`",
        403 => "; it may want a client certificate (`tls_certificate`), or not allow this machine's address",
        404 | 405 => "; check the path of the URL",
        407 => "; give the proxy's login in `proxy`",
        413 => "; the file is larger than the server accepts",
        429 | 502..=504 => "; it is busy or down",
        _ => "",
    }
}

/// OpenSSL's words for a failure as a client, and ours. The first match wins.
const AS_CLIENT: &[(&str, &str)] = &[
    ("hostname mismatch", "its certificate is for another name; use that name in the URL"),
    ("ip address mismatch", "its certificate does not name this address; use its host name in the URL"),
    ("certificate has expired", "its certificate has expired; ask the server's owner to renew it"),
    ("not yet valid", "its certificate is not valid yet; check this machine's clock"),
    ("certificate verify failed", "its certificate is not from a trusted authority; give its CA in `tls_ca`"),
    ("certificate required", "it wants a client certificate; set `tls_certificate` and `tls_private_key`"),
    ("alert unknown ca", "it does not trust our `tls_certificate`; send that or its CA to the server's owner"),
    ("alert bad certificate", "it does not accept our `tls_certificate`"),
    ("alert certificate", "it does not accept our `tls_certificate`"),
    ("wrong version number", "the port does not speak TLS; check the port, or use http://"),
    ("packet length too long", "the port does not speak TLS; check the port, or use http://"),
    ("protocol", "it offers neither TLS 1.2 nor TLS 1.3"),
    ("handshake failure", "it shares no cipher with us, or wants a client certificate (`tls_certificate`)"),
];

/// The same for a failure as a server.
const AS_SERVER: &[(&str, &str)] = &[
    ("http request", "the client speaks plain HTTP; its URL must start with https://"),
    ("did not return a certificate", "the client showed no certificate, and tls_client_auth requires one"),
    ("certificate verify failed", "the client's certificate is not a valid one from tls_client_ca"),
    ("alert unknown ca", "the client does not trust our tls_certificate; send it our CA"),
    ("alert bad certificate", "the client does not accept our tls_certificate; check its names and dates"),
    ("alert certificate", "the client does not accept our tls_certificate; check its names and dates"),
    ("protocol", "the client offers neither TLS 1.2 nor TLS 1.3"),
    ("no shared cipher", "the client shares no cipher with us"),
];

fn advise(table: &[(&str, &str)], openssl: &str) -> String {
    let lower = openssl.to_lowercase();
    table.iter().find(|(sign, _)| lower.contains(sign)).map_or(openssl, |(_, advice)| advice).to_owned()
}

pub(super) fn tls_advice(openssl: &str) -> String {
    advise(AS_CLIENT, openssl)
}

pub(super) fn handshake_advice(error: &openssl::ssl::Error, verified: X509VerifyResult) -> String {
    let advice = advise(AS_SERVER, &error.to_string());
    if verified == X509VerifyResult::OK { advice } else { format!("{advice} ({verified})") }
}
