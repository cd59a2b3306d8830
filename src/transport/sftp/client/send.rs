//! Uploads outbound messages to a partner's server: under a temporary name, then renamed.
//!
//! The server's files show whether an earlier try got through, so the partner gets each message
//! once. Where they do not, the message is sent again, with the same name and control number.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use jiff::{SignedDuration, Timestamp};
use store::{Facts, Message, PartnerId, Proof, Settlement};

use super::error::{ClientError, unless_refused};
use super::session::{Session, join};
use crate::config::Partner;
use crate::config::sftp::{Remote, Upload};
use crate::gateway::{Gateway, OutboundTransport, Sent, blocking};
use crate::transport::pgp_files;

/// How long a connection waits for the next message.
const LINGER: Duration = Duration::from_secs(5);
/// How long a refused login or host key answers for the other waiting messages, so that the account is not locked.
const REFUSAL_LASTS: Duration = Duration::from_secs(60);
/// The fact that says when the whole file was on the server under its temporary name.
const STAGED: &str = "sftp_staged";
/// For this long, a temporary file that is gone was renamed. Later, the server's clean-up may have removed it.
const STAGED_LASTS: SignedDuration = SignedDuration::from_mins(5);

#[derive(Default)]
pub struct SftpSender(Links);

#[derive(Clone, Default)]
struct Links(Arc<Mutex<HashMap<PartnerId, Link>>>);

/// What the last try left for the next.
struct Link {
    /// It is void after a reload.
    profile: Arc<Partner>,
    since: Instant,
    left: Result<Session, String>,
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
            let mut session = unless_stopping(gateway, self.0.session(gateway, partner, remote)).await??;
            let sent = MessageUpload { gateway, partner, message, upload }.send(&mut session).await;
            if sent.as_ref().err().is_none_or(|error| error.downcast_ref().is_some_and(ClientError::is_refusal)) {
                self.0.park(gateway, partner, session);
            }
            sent.map(|()| Settlement::Sent { receipt_due: None }.into())
        }
        .boxed()
    }

    fn goes_to(&self, partner: &Partner) -> bool {
        partner.sftp.uploads().is_some()
    }
}

impl Links {
    fn lock(&self) -> MutexGuard<'_, HashMap<PartnerId, Link>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn session(&self, gateway: &Gateway, partner: &Partner, remote: &Remote) -> anyhow::Result<Session> {
        let link = self.lock().remove(&partner.id).filter(|link| std::ptr::eq(&*link.profile, partner));
        match link {
            Some(Link { left: Ok(mut session), .. }) => {
                let is_alive = unless_refused(session.stat(&Bytes::from_static(b".")).await).is_ok();
                if is_alive {
                    return Ok(session);
                }
            }
            Some(Link { left: Err(refusal), since, .. }) if since.elapsed() < REFUSAL_LASTS => {
                self.leave(gateway, partner, since, Err(refusal.clone()));
                return Err(anyhow!(refusal));
            }
            _ => {}
        }
        let connected = Session::connect(remote).await;
        if let Some(error) = connected.as_ref().err().filter(|error| error.needs_operator()) {
            self.leave(gateway, partner, Instant::now(), Err(error.to_string()));
        }
        Ok(connected?)
    }

    fn leave(&self, gateway: &Gateway, partner: &Partner, since: Instant, left: Result<Session, String>) {
        if let Some(profile) = gateway.site().partner(partner.id.as_str()).filter(|it| std::ptr::eq(&***it, partner)) {
            self.lock().insert(partner.id.clone(), Link { profile: profile.clone(), since, left });
        }
    }

    fn park(&self, gateway: &Gateway, partner: &Partner, session: Session) {
        let (links, id, since) = (self.clone(), partner.id.clone(), Instant::now());
        self.leave(gateway, partner, since, Ok(session));
        tokio::spawn(async move {
            tokio::time::sleep(LINGER).await;
            let unused = links.lock().extract_if(|other, link| *other == id && link.since == since).next();
            if let Some((_, Link { left: Ok(session), .. })) = unused {
                session.leave().await;
            }
        });
    }
}

async fn unless_stopping<T>(gateway: &Gateway, work: impl Future<Output = T>) -> anyhow::Result<T> {
    gateway.stopping.run_until_cancelled(work).await.context("the gateway stopped during the upload")
}

struct MessageUpload<'a> {
    gateway: &'a Gateway,
    partner: &'a Partner,
    message: &'a Message,
    upload: &'a Upload,
}

impl MessageUpload<'_> {
    async fn send(&self, session: &mut Session) -> anyhow::Result<()> {
        let content = blocking(|| pgp_files::outbound_content(self.gateway, self.partner, self.message))?;
        let name = pgp_files::outbound_name(self.partner, self.message);
        let (size, path) = (content.size(), join(&self.upload.folder, name.as_bytes()));
        let Some(suffix) = &self.upload.temporary_suffix else {
            // A whole file under this name proves nothing here: the server may have missed the close.
            return Ok(unless_stopping(self.gateway, session.upload(&path, content)).await??);
        };
        let temporary = Bytes::from([&path, suffix.as_bytes()].concat());
        let is_resend = self.message.ticket != self.message.id && self.message.failures == 0;
        match unless_refused(session.stat(&path).await)? {
            Some(there) if there.size == Some(size) && !is_resend => return Ok(()),
            // No other message has this name.
            Some(_) => session.remove(&path).await?,
            None if !is_resend && self.was_just_staged() => match session.stat(&temporary).await {
                Err(error) if error.is_missing() => return Ok(()),
                other => drop(unless_refused(other)?),
            },
            None => {}
        }
        if self.was_just_staged() {
            self.note_staged(None)?;
        }
        unless_stopping(self.gateway, session.upload(&temporary, content)).await??;
        if let Some(there) = unless_refused(session.stat(&temporary).await)?.and_then(|there| there.size) {
            ensure!(there == size, "the server has {there} bytes of the {size} that were uploaded");
            self.note_staged(Some(Timestamp::now()))?;
        }
        match session.rename(&temporary, &path).await {
            Err(error) if error.is_refusal() => {
                self.note_staged(None)?;
                Err(error).context(
                    "the file stays under its temporary name; if the server forbids renaming, set `rename = false`",
                )
            }
            renamed => Ok(renamed?),
        }
    }

    fn was_just_staged(&self) -> bool {
        let staged = self.message.facts.get(STAGED).and_then(|time| time.parse::<Timestamp>().ok());
        staged.is_some_and(|time| time.duration_until(Timestamp::now()).abs() < STAGED_LASTS)
    }

    fn note_staged(&self, time: Option<Timestamp>) -> anyhow::Result<()> {
        let facts = Facts::from([(STAGED.to_owned(), time.map(|time| time.to_string()).unwrap_or_default())]);
        blocking(|| self.gateway.attach(self.message.id, Proof { facts, ..Proof::default() }))?;
        Ok(())
    }
}
