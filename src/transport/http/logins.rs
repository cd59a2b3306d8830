//! Slows the guessing of Basic passwords and of tokens. A request with a Basic login that a handler answers with 401 is
//! a failure.

use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::transport::lockout::{ClientAddress, Lockout};

/// Of refused tokens and sign-ons from all addresses together, this many are logged in a minute.
const LOGGED_A_MINUTE: u32 = 30;

/// One client's standing with one listener. The listener adds it to every request as an extension.
#[derive(Clone)]
pub struct Logins {
    pub(super) lockout: Lockout,
    pub(super) address: IpAddr,
    /// Who wrote the request's headers: the client, or the last HTTP proxy.
    pub last_hop: IpAddr,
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

    /// What `check` makes of a token. A token has no name, so all of a client's wrong tokens share one count, and only
    /// different ones add to it. A right token always passes: a whole office may share the address.
    pub fn token<T>(&self, token: &str, check: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>, LockedOut> {
        if let Some(verdict) = check(token) {
            return Ok(Some(verdict));
        }
        // No Basic name holds a colon.
        let (source, now) = (ClientAddress::new(self.address, ":token"), Instant::now());
        let attempt = self.lockout.begin(source.clone(), token.as_bytes(), self.most, now).ok_or(LockedOut)?;
        if !attempt.is_repeat() {
            self.log_refusal("a wrong token was refused");
            if attempt.fail(now + self.lasts) && self.lockout.begin(source, b"", self.most, now).is_none() {
                self.log_refusal("max_failed_logins is reached, so wrong tokens from this address get 429");
            }
        }
        Ok(None)
    }

    /// A stranger cannot fill the log with these.
    pub fn log_refusal(&self, words: &str) {
        static MINUTE: Mutex<Option<(Instant, u32)>> = Mutex::new(None);
        let mut minute = MINUTE.lock().unwrap_or_else(PoisonError::into_inner);
        minute.take_if(|(start, _)| start.elapsed() >= Duration::from_secs(60));
        let (_, count) = minute.get_or_insert_with(|| (Instant::now(), 0));
        *count = count.saturating_add(1);
        if *count <= LOGGED_A_MINUTE {
            tracing::warn!(address = %self.address, "{words}");
        } else if *count == LOGGED_A_MINUTE + 1 {
            tracing::warn!("more tokens and sign-ons are refused than are logged this minute");
        }
    }
}

impl IntoResponse for LockedOut {
    fn into_response(self) -> Response {
        (StatusCode::TOO_MANY_REQUESTS, format!("{self}\n")).into_response()
    }
}
