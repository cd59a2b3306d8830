//! One login at a time for each account on a partner's server, because some servers allow no more. Polls and uploads
//! take turns in the order in which they ask, and hand the open session on.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::OwnedMutexGuard;
use tokio::time::{Instant, sleep, sleep_until};

use super::connect::fingerprint;
use super::error::{ClientError, unless_refused};
use super::session::Session;
use crate::config::Secret;
use crate::config::sftp::Remote;
use crate::transport::sftp::keys;

/// How long a parked session waits for the next turn.
const LINGER: Duration = Duration::from_secs(5);
/// How long the server has to notice that one login has ended, before the next.
const GAP: Duration = Duration::from_millis(500);

/// A host, a port and a user.
type Account = (String, u16, String);

#[derive(Clone, Default)]
pub struct Turns(Arc<Mutex<HashMap<Account, Arc<tokio::sync::Mutex<Line>>>>>);

#[derive(Default)]
struct Line {
    parked: Option<Parked>,
    next_login: Option<Instant>,
}

struct Parked {
    session: Session,
    terms: blake3::Hash,
    since: Instant,
}

/// The right to be logged in. Drop it after its session, or park both.
pub(super) struct Turn(OwnedMutexGuard<Line>);

impl Turns {
    pub(super) async fn take(&self, remote: &Remote) -> Result<(Turn, Session), ClientError> {
        let account = (remote.host.to_ascii_lowercase(), remote.port, remote.user.clone());
        let line = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(account).or_default().clone();
        let mut turn = Turn(line.lock_owned().await);
        if let Some(Parked { mut session, terms: parked, .. }) = turn.0.parked.take() {
            if parked != terms(remote) {
                session.leave().await;
                turn.0.next_login = Some(Instant::now() + GAP);
            } else if unless_refused(session.stat(&Bytes::from_static(b".")).await).is_ok() {
                return Ok((turn, session));
            }
        }
        if let Some(next_login) = turn.0.next_login {
            sleep_until(next_login).await;
        }
        Ok((turn, Session::connect(remote).await?))
    }
}

impl Turn {
    pub(super) fn is_awaited(&self) -> bool {
        // The table holds one reference, and this turn another.
        Arc::strong_count(OwnedMutexGuard::mutex(&self.0)) > 2
    }

    /// Ends the turn, and keeps the session open for the next.
    pub(super) fn park(mut self, remote: &Remote, session: Session) {
        let (line, since) = (Arc::downgrade(OwnedMutexGuard::mutex(&self.0)), Instant::now());
        self.0.parked = Some(Parked { session, terms: terms(remote), since });
        tokio::spawn(async move {
            sleep(LINGER).await;
            let Some(mut line) = line.upgrade().and_then(|line| line.try_lock_owned().ok()) else { return };
            if let Some(unused) = line.parked.take_if(|parked| parked.since == since) {
                let _turn = Turn(line);
                unused.session.leave().await;
            }
        });
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.next_login = self.0.parked.is_none().then(|| Instant::now() + GAP);
    }
}

/// Differs if a session opened for one profile must not serve the other, as after a reload that changes a pin.
fn terms(remote: &Remote) -> blake3::Hash {
    let pins: Vec<String> = remote.host_keys.iter().map(fingerprint).collect();
    let key = remote.key.as_ref().map(|key| keys::fingerprint(key.public_key()));
    let password = remote.password.as_ref().map(Secret::expose);
    blake3::hash(format!("{:?}", (pins, key, password, remote.legacy_algorithms, remote.timeout)).as_bytes())
}
