//! Slows the guessing of Basic passwords. A request with a Basic login that a handler answers with 401 is a failure.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};

use super::admit::basic_login;
use crate::config::http::Listener as Settings;
use crate::transport::lockout::{ClientAddress, Lockout};

#[derive(Clone, Default)]
pub(super) struct Logins(Arc<Mutex<Lockout>>);

/// Who is trying, if the request has a Basic login.
pub(super) fn source(address: IpAddr, headers: &HeaderMap) -> Option<ClientAddress> {
    let login = basic_login(headers)?;
    let user = login.split(|&byte| byte == b':').next()?;
    // Any name can be sent, so names share 256 places: one address cannot fill the table.
    Some(ClientAddress::new(address, &blake3::hash(user).to_hex()[..2]))
}

impl Logins {
    /// Awaits `answer` unless the source is locked out.
    pub(super) async fn guard(
        &self,
        source: Option<ClientAddress>,
        settings: &Settings,
        answer: impl Future<Output = Response>,
    ) -> Response {
        let Some(source) = source else { return answer.await };
        if self.lock().is_locked(&source, settings.max_failed_logins, Instant::now()) {
            return (StatusCode::TOO_MANY_REQUESTS, "max_failed_logins is reached. Try again later.\n").into_response();
        }
        let response = answer.await;
        if response.status() == StatusCode::UNAUTHORIZED {
            self.lock().fail(source, Instant::now() + settings.lockout);
        }
        response
    }

    fn lock(&self) -> MutexGuard<'_, Lockout> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
