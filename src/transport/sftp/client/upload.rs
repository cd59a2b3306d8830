//! Uploads one message to a partner's server: under a temporary name, then renamed.
//!
//! Once the server has confirmed the close, the file is *staged*, and the partner may have taken it. A later try then
//! repeats only the rename. Where nothing shows whether an earlier try got through, the message is sent again, with the
//! same name and control number.

use anyhow::{Context, bail};
use bytes::Bytes;
use jiff::{SignedDuration, Timestamp};
use store::{Content, Facts, Message, Proof, Settlement};

use super::error::{ClientError, unless_refused};
use super::session::{Session, join};
use crate::config::Partner;
use crate::config::sftp::Upload;
use crate::gateway::{Gateway, blocking};
use crate::transport::outcome::{self, Sight};
use crate::transport::pgp_files;

const DELIVERED: Settlement = Settlement::Sent { receipt_due: None };
/// The facts that say when the file was staged, under which path, and for which ticket: a resend starts afresh.
const STAGED: &str = "sftp_staged";
const STAGED_AS: &str = "sftp_staged_as";
const STAGED_FOR: &str = "sftp_staged_for";
/// For this long, a staged file that is gone was renamed or taken. Later, the server's clean-up may have removed it.
const STAGED_LASTS: SignedDuration = SignedDuration::from_mins(5);
/// For this long, a rename that fails without a reason is tried again. A virus scanner may hold the file.
const RENAME_PATIENCE: SignedDuration = SignedDuration::from_mins(1);

pub(super) struct MessageUpload<'a> {
    pub gateway: &'a Gateway,
    pub partner: &'a Partner,
    pub message: &'a Message,
    pub upload: &'a Upload,
}

struct Staged {
    since: Timestamp,
    path: Bytes,
}

pub(super) async fn unless_stopping<T>(gateway: &Gateway, work: impl Future<Output = T>) -> anyhow::Result<T> {
    gateway.stopping.run_until_cancelled(work).await.context("the gateway stopped during the upload")
}

impl MessageUpload<'_> {
    /// An error is worth another try.
    pub(super) async fn send(&self, session: &mut Session) -> anyhow::Result<Settlement> {
        let content = blocking(|| pgp_files::outbound_content(self.gateway, self.partner, self.message))?;
        let name = pgp_files::outbound_name(self.partner, self.message);
        let path = join(&self.upload.folder, name.as_bytes());
        match &self.upload.temporary_suffix {
            Some(suffix) => self.send_and_rename(session, &path, suffix, content).await,
            None => self.send_in_place(session, &path, content).await,
        }
    }

    /// A whole file under this name is replaced if it can be: the server may have missed the close.
    async fn send_in_place(&self, session: &mut Session, path: &Bytes, content: Content) -> anyhow::Result<Settlement> {
        let handle = match replace(session, path).await {
            Err(error) if error.is_refusal() => {
                return match look(session, path).await? {
                    Sight::Found(size) if size == Some(content.size()) && !self.is_resend() => Ok(DELIVERED),
                    Sight::Found(_) => Ok(in_the_way(&error)),
                    Sight::Missing | Sight::Hidden => Err(error.into()),
                };
            }
            created => created?,
        };
        unless_stopping(self.gateway, session.fill(handle, path, content)).await??;
        Ok(DELIVERED)
    }

    async fn send_and_rename(
        &self,
        session: &mut Session,
        path: &Bytes,
        suffix: &str,
        content: Content,
    ) -> anyhow::Result<Settlement> {
        let (size, usual) = (content.size(), Bytes::from([path, suffix.as_bytes()].concat()));
        let staged = self.staged(&usual);
        if let Sight::Found(there) = look(session, path).await? {
            if staged.is_some() || (there == Some(size) && !self.is_resend()) {
                return Ok(DELIVERED);
            }
            // No other message has this name.
            match session.remove(path).await {
                Err(error) if error.is_missing() => {}
                Err(error) if error.is_refusal() => return Ok(in_the_way(&error)),
                removed => removed?,
            }
        }
        if let Some(staged) = staged {
            let stands = match look(session, &staged.path).await? {
                Sight::Found(there) => there.is_none_or(|there| there == size),
                Sight::Missing | Sight::Hidden => staged.age() < STAGED_LASTS,
            };
            if stands {
                return staged.rename(session, path).await;
            }
            self.note(None)?;
        }

        let (temporary, handle) = create_temporary(session, usual, suffix).await?;
        unless_stopping(self.gateway, session.fill(handle, &temporary, content)).await??;
        let staged = Staged { since: Timestamp::now(), path: temporary };
        self.note(Some(&staged))?;
        if let Sight::Found(Some(there)) = look(session, &staged.path).await?
            && there != size
        {
            self.note(None)?;
            bail!("the server has {there} bytes of the {size} that were uploaded");
        }
        staged.rename(session, path).await
    }

    fn is_resend(&self) -> bool {
        self.message.ticket != self.message.id && self.message.failures == 0
    }

    /// Facts from before the path and the ticket were recorded mean the usual path and the first sending.
    fn staged(&self, usual: &Bytes) -> Option<Staged> {
        let Message { facts, id, ticket, .. } = self.message;
        let since = facts.get(STAGED)?.parse().ok()?;
        let path = facts.get(STAGED_AS).map_or_else(|| usual.clone(), |path| path.clone().into());
        facts.get(STAGED_FOR).map_or(id == ticket, |it| *it == ticket.to_string()).then_some(Staged { since, path })
    }

    fn note(&self, staged: Option<&Staged>) -> anyhow::Result<()> {
        let values = staged.map(|Staged { since, path }| {
            [since.to_string(), String::from_utf8_lossy(path).into_owned(), self.message.ticket.to_string()]
        });
        let names = [STAGED, STAGED_AS, STAGED_FOR].map(str::to_owned);
        let facts: Facts = names.into_iter().zip(values.unwrap_or_default()).collect();
        blocking(|| self.gateway.attach(self.message.id, Proof { facts, ..Proof::default() }))?;
        Ok(())
    }
}

impl Staged {
    fn age(&self) -> SignedDuration {
        self.since.duration_until(Timestamp::now()).abs()
    }

    async fn rename(&self, session: &mut Session, to: &Bytes) -> anyhow::Result<Settlement> {
        let Err(error) = session.rename(&self.path, to).await else { return Ok(DELIVERED) };
        let ClientError::Refused { code, .. } = error else { return Err(error.into()) };
        let (sight, is_early) = (look(session, &self.path).await?, self.age() < RENAME_PATIENCE);
        let problem = format!("{error}. The whole file was uploaded as {:?}", String::from_utf8_lossy(&self.path));
        Ok(outcome::of_refused_rename(code, sight, is_early, problem))
    }
}

async fn look(session: &mut Session, path: &Bytes) -> Result<Sight, ClientError> {
    match session.stat(path).await {
        Err(error) if error.is_missing() => Ok(Sight::Missing),
        seen => Ok(unless_refused(seen)?.map_or(Sight::Hidden, |file| Sight::Found(file.size))),
    }
}

/// Creates a file. A server that forbids overwriting may still let us delete what an earlier try left.
async fn replace(session: &mut Session, path: &Bytes) -> Result<Bytes, ClientError> {
    match session.create(path).await {
        Err(error) if error.is_refusal() && unless_refused(session.remove(path).await)?.is_some() => {
            session.create(path).await
        }
        created => created,
    }
}

/// Returns the path and the handle. The path is a new one if the usual one cannot be replaced.
async fn create_temporary(session: &mut Session, usual: Bytes, suffix: &str) -> Result<(Bytes, Bytes), ClientError> {
    match replace(session, &usual).await {
        Err(error) if error.is_refusal() && !error.is_missing() => {
            let ending = format!(".{}{suffix}", Timestamp::now().as_millisecond());
            let other = Bytes::from([&usual[..usual.len() - suffix.len()], ending.as_bytes()].concat());
            let handle = unless_refused(session.create(&other).await)?.ok_or(error)?;
            Ok((other, handle))
        }
        created => Ok((usual, created?)),
    }
}

fn in_the_way(error: &ClientError) -> Settlement {
    Settlement::Failed(format!("{error}. A file of this name is there; have the partner remove it, then resend"))
}
