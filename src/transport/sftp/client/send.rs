//! Gives each outbound message its turn on the partner's server.
//!
//! A refused login or host key is an error like any other, because no message is at fault: they all wait for the fix.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use store::{Message, PartnerId};

use super::error::ClientError;
use super::session::Session;
use super::turns::{Turn, Turns};
use super::upload::{MessageUpload, unless_stopping};
use crate::config::Partner;
use crate::config::sftp::Remote;
use crate::gateway::{Gateway, OutboundTransport, Sent};

/// How long a refused login or host key answers for the other waiting messages, so that the account is not locked.
const REFUSAL_LASTS: Duration = Duration::from_secs(60);

pub struct SftpSender {
    turns: Turns,
    refusals: Mutex<HashMap<PartnerId, Refusal>>,
}

struct Refusal {
    /// It is void after a reload.
    profile: Arc<Partner>,
    since: Instant,
    cause: String,
}

impl OutboundTransport for SftpSender {
    fn send<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        message: &'a Message,
    ) -> BoxFuture<'a, anyhow::Result<Sent>> {
        async move {
            let (remote, upload) = partner.sftp.uploads().context("the profile has no `sftp.remote.upload_to`")?;
            let (turn, mut session) = unless_stopping(gateway, self.take_turn(gateway, partner, remote)).await??;
            let sent = MessageUpload { gateway, partner, message, upload }.send(&mut session).await;
            if sent.as_ref().err().is_none_or(|error| error.downcast_ref().is_some_and(ClientError::is_refusal)) {
                turn.park(remote, session);
            }
            sent.map(Sent::from)
        }
        .boxed()
    }

    fn goes_to(&self, partner: &Partner) -> bool {
        partner.sftp.uploads().is_some()
    }
}

impl SftpSender {
    pub fn new(turns: Turns) -> Self {
        Self { turns, refusals: Mutex::default() }
    }

    fn refusals(&self) -> MutexGuard<'_, HashMap<PartnerId, Refusal>> {
        self.refusals.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn take_turn(
        &self,
        gateway: &Gateway,
        partner: &Partner,
        remote: &Remote,
    ) -> anyhow::Result<(Turn, Session)> {
        let stands = |it: &&Refusal| std::ptr::eq(&*it.profile, partner) && it.since.elapsed() < REFUSAL_LASTS;
        if let Some(refusal) = self.refusals().get(&partner.id).filter(stands) {
            bail!("{}", refusal.cause);
        }
        let taken = self.turns.take(remote).await;
        if let Some(error) = taken.as_ref().err().filter(|error| error.needs_operator())
            && let Some(profile) =
                gateway.site().partner(partner.id.as_str()).filter(|it| std::ptr::eq(&***it, partner))
        {
            let refusal = Refusal { profile: profile.clone(), since: Instant::now(), cause: error.to_string() };
            self.refusals().insert(partner.id.clone(), refusal);
        }
        Ok(taken?)
    }
}
