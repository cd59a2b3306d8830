//! Slows the guessing of Basic passwords and of tokens. A request with a Basic login that a handler answers with 401 is
//! a failure.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::transport::lockout::{ClientAddress, Lockout};

/// One client's standing with one listener. The listener adds it to every request as an extension.
#[derive(Clone)]
pub struct Logins {
    pub(super) lockout: Lockout,
    pub(super) address: IpAddr,
    pub(super) most: usize,
    pub(super) lasts: Duration,
}

#[derive(Debug, thiserror::Error)]
#[error("max_failed_logins is reached. Try again later.")]
pub struct LockedOut;

impl Logins {
    /// Awaits `answer` unless the Basic login's name is locked out for this client.
    pub(super) async fn guard(self, login: Option<Vec<u8>>, answer: impl Future<Output = Response>) -> Response {
        let Some(login) = login else { return answer.await };
        let user = login.split(|&byte| byte == b':').next().unwrap_or_default();
        let attempt = self.lockout.begin(ClientAddress::new(self.address, user), &login, self.most, Instant::now());
        let Some(attempt) = attempt else { return LockedOut.into_response() };
        let response = answer.await;
        if response.status() == StatusCode::UNAUTHORIZED && !attempt.fail(Instant::now() + self.lasts) {
            return LockedOut.into_response();
        }
        response
    }

    /// What `check` makes of a token. A token has no name, so all of a client's tokens share one count, and only
    /// different ones add to it: a program that repeats an old token locks out nobody on its machine.
    pub fn token<T>(&self, token: &str, check: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>, LockedOut> {
        // No Basic name holds a colon.
        let source = ClientAddress::new(self.address, ":token");
        // The verdict comes first, so that right tokens in use side by side never stand in each other's way.
        let verdict = check(token);
        let counted = if verdict.is_some() { "" } else { token };
        let attempt = self.lockout.begin(source, counted.as_bytes(), self.most, Instant::now()).ok_or(LockedOut)?;
        if verdict.is_none() && !attempt.is_repeat() {
            tracing::warn!(address = %self.address, "a wrong token was refused");
            attempt.fail(Instant::now() + self.lasts);
        }
        Ok(verdict)
    }
}

impl IntoResponse for LockedOut {
    fn into_response(self) -> Response {
        (StatusCode::TOO_MANY_REQUESTS, format!("{self}\n")).into_response()
    }
}
