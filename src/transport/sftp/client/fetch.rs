//! One poll of a remote mailbox: takes each finished file, and only then deletes or moves it there.
//!
//! A file is read once its size and time have stopped changing, and taken if it ends in an IEA. Its repeat key makes
//! a second taking store nothing, so a cut connection or a restart doubles nothing. A file is never deleted on the
//! strength of its name: only after its bytes were read in this run, and if it has not changed since.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::Instant;

use anyhow::Context;
use bytes::Bytes;
use jiff::Timestamp;
use protocols::sftp::{Attributes, DirectoryEntry};
use store::{Payload, Spool, Via};

use super::connect::HOLD;
use super::error::{ClientError, unless_refused};
use super::session::{Session, join};
use super::tree;
use super::turns::Turns;
use crate::config::Partner;
use crate::config::sftp::{AfterFetch, Fetch, Remote};
use crate::gateway::{Gateway, blocking};
use crate::transport::finished::{Offer, Offered, has_temporary_name};

/// One version of a remote file.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Version {
    modified: Option<u32>,
    /// A path from the folder that we fetch from.
    name: Bytes,
    size: Option<u64>,
}

/// The files of the last listing.
#[derive(Default)]
pub(super) struct SeenFiles(HashMap<Version, Seen>);

struct Seen {
    since: Instant,
    state: State,
    /// Polls that ended at this file.
    failures: u32,
}

enum State {
    New,
    /// It is read again only when it changes or its time is up.
    Unfinished,
    /// It is here, and still has to be deleted or moved there.
    Taken,
    Done,
    TooLarge,
}

pub(super) struct Poll<'a> {
    pub gateway: &'a Gateway,
    pub turns: &'a Turns,
    pub partner: &'a Partner,
    pub remote: &'a Remote,
    pub fetch: &'a Fetch,
}

impl Poll<'_> {
    /// Returns what was wrong with a single file, which does not keep the others from being taken.
    pub(super) async fn run(&self, seen_files: &mut SeenFiles) -> anyhow::Result<Option<String>> {
        if let Some(failure) = self.gateway.storage_failure() {
            anyhow::bail!("nothing is fetched while the store cannot write: {failure}");
        }
        blocking(|| self.gateway.check_quota(&self.partner.id))?;
        let (mut turn, mut session) = self.turns.take(self.remote).await?;
        let (mut versions, mut problem) = self.look(&mut session, seen_files).await?;
        let is_fresh = |seen: &Seen| matches!(seen.state, State::New) && seen.since.elapsed() < self.fetch.settle;
        if self.fetch.settle <= HOLD && seen_files.0.values().any(is_fresh) {
            turn.park(self.remote, session);
            tokio::time::sleep(self.fetch.settle).await;
            (turn, session) = self.turns.take(self.remote).await?;
            (versions, problem) = self.look(&mut session, seen_files).await?;
        }
        // Only the time up to the listing counts: a file may have grown while the ones before it were read.
        versions.retain(|version| !seen_files.0.get(version).is_some_and(is_fresh));
        // A file that breaks the connection must not keep the newer ones waiting.
        versions.sort_by_key(|version| seen_files.0.get(version).map(|seen| seen.failures));
        for version in &versions {
            // A long poll must not hold up the 997s.
            if turn.is_awaited() {
                turn.park(self.remote, session);
                (turn, session) = self.turns.take(self.remote).await?;
            }
            let Some(seen) = seen_files.0.get_mut(version) else { continue };
            match self.handle(&mut session, version, seen).await {
                Err(error) if error.downcast_ref().is_some_and(ClientError::is_refusal) => {
                    problem.get_or_insert(format!("{error:#}"));
                }
                other => other.inspect_err(|_| seen.failures += 1)?,
            }
        }
        session.leave().await;
        Ok(problem)
    }

    /// The files that are meant for us, oldest first, and what was wrong with a subfolder.
    async fn look(
        &self,
        session: &mut Session,
        seen_files: &mut SeenFiles,
    ) -> anyhow::Result<(Vec<Version>, Option<String>)> {
        let (mut versions, tree) = (Vec::new(), tree::list(session, self.remote, self.fetch).await?);
        for DirectoryEntry { name, mut attributes, .. } in tree.entries {
            if !is_wanted(self.fetch, &name) {
                continue;
            }
            if attributes.size.is_none() || attributes.kind() == Some(Attributes::LINK) {
                let Some(target) = unless_refused(session.stat(&join(&self.fetch.folder, &name)).await)? else {
                    continue;
                };
                attributes = target;
            }
            if attributes.kind().is_none_or(|kind| kind == Attributes::FILE) {
                versions.push(Version { modified: attributes.modified, name, size: attributes.size });
            }
        }
        versions.sort();
        versions.dedup();
        let mut before = std::mem::take(&mut seen_files.0);
        for version in &versions {
            let seen = match before.remove(version) {
                Some(seen) => seen,
                None => Seen { since: Instant::now(), state: blocking(|| self.first_state(version))?, failures: 0 },
            };
            seen_files.0.insert(version.clone(), seen);
        }
        Ok((versions, tree.problem))
    }

    fn first_state(&self, version: &Version) -> anyhow::Result<State> {
        let was_taken = self.goes_by_listing(version)
            && self.gateway.has_accepted(&self.partner.id, Via::Sftp, &self.key(version, None))?;
        Ok(if was_taken { State::Done } else { State::New })
    }

    /// Files that stay on the server are known by their listing, so that a restart does not read them all again.
    fn goes_by_listing(&self, version: &Version) -> bool {
        self.fetch.then == AfterFetch::Keep && version.has_time()
    }

    fn key(&self, version: &Version, content: Option<blake3::Hash>) -> String {
        let Version { modified, name, size } = version;
        let mut key = blake3::Hasher::new();
        key.update(&join(&self.fetch.folder, name));
        key.update(&[0]).update(&size.unwrap_or(0).to_be_bytes()).update(&modified.unwrap_or(0).to_be_bytes());
        if let Some(content) = content.filter(|_| !self.goes_by_listing(version)) {
            key.update(content.as_bytes());
        }
        format!("fetch {}", key.finalize())
    }

    async fn handle(&self, session: &mut Session, version: &Version, seen: &mut Seen) -> anyhow::Result<()> {
        let path = join(&self.fetch.folder, &version.name);
        let expired = seen.since.elapsed() >= self.gateway.site().settings.incomplete_after;
        match seen.state {
            State::Unfinished if !expired => return Ok(()),
            State::TooLarge => return Ok(()),
            // Without a time, a new file of the same name and size shows only in its content.
            State::Taken | State::Done if version.has_time() => {}
            _ => seen.state = self.read(session, version, &path, expired).await?,
        }
        if let State::Taken = seen.state {
            let advice = r#"a file was taken and stays on the server; if it must, set `after_fetch = "keep"`"#;
            self.dispose(session, version, &path).await.context(advice)?;
            // If this version is listed again, it is a new file.
            seen.state = if self.fetch.then == AfterFetch::Keep { State::Done } else { State::New };
        }
        Ok(())
    }

    async fn read(
        &self,
        session: &mut Session,
        version: &Version,
        path: &Bytes,
        expired: bool,
    ) -> anyhow::Result<State> {
        let name = String::from_utf8_lossy(&version.name).into_owned();
        let offer = |key| Offer { gateway: self.gateway, partner: self.partner, via: Via::Sftp, repeat_key: Some(key) };
        let limit = self.gateway.site().settings.limits.file_size;
        let mut sink = Hashing { spool: self.gateway.spool(), hasher: blake3::Hasher::new() };
        let downloaded = match version.size.unwrap_or(0) {
            size if size > limit => Err(io::Error::from(io::ErrorKind::FileTooLarge).into()),
            size => session.download(path, size, &mut sink).await,
        };
        match downloaded {
            Err(ClientError::Local(error)) if error.kind() == io::ErrorKind::FileTooLarge => {
                let reason = format!("the file stays on the server: it is over the limit `file_size` of {limit} bytes");
                let (key, content) = (format!("left {}", self.key(version, None)), self.gateway.spool());
                blocking(|| offer(key).refuse(Payload { name, content }, reason))?;
                return Ok(State::TooLarge);
            }
            Err(error) if error.is_missing() => return Ok(State::New),
            other => other?,
        }
        let is_gone = match self.presence(session, version, path).await? {
            Presence::Changed => return Ok(State::New),
            presence => presence == Presence::Gone,
        };
        let key = self.key(version, Some(sink.hasher.finalize()));
        blocking(|| {
            // Some mailboxes hand a file out only once, so what is gone there must be kept here, finished or not.
            let spare = (expired || is_gone).then(|| sink.spool.reader()).transpose()?;
            match (offer(key.clone()).take(Payload { name: name.clone(), content: sink.spool })?, spare) {
                (Offered::Taken, _) => Ok(State::Taken),
                (Offered::Unfinished(_), None) => Ok(State::Unfinished),
                (Offered::Unfinished(cause), Some(mut spare)) => {
                    let mut content = self.gateway.spool();
                    io::copy(&mut spare, &mut content)?;
                    let reason = format!("the server allows only one download of the file, and {cause}");
                    let payload = Payload { name, content };
                    if expired {
                        offer(key).give_up(payload, &cause)?
                    } else {
                        offer(key).refuse(payload, reason)?
                    }
                    Ok(State::Taken)
                }
            }
        })
    }

    async fn presence(&self, session: &mut Session, version: &Version, path: &Bytes) -> Result<Presence, ClientError> {
        let is_same = |now: Attributes| (now.size, now.modified) == (version.size, version.modified);
        match session.stat(path).await {
            Ok(now) if is_same(now) => Ok(Presence::Same),
            Err(error) if !error.is_refusal() => Err(error),
            // Some servers forbid `stat`, or round sizes and times differently in it. The listing decides.
            _ => {
                let (folder, name) = tree::split(self.fetch, &version.name);
                let entries = session.list(&folder).await?;
                Ok(match entries.iter().find(|entry| entry.name == name).map(|entry| entry.attributes) {
                    None => Presence::Gone,
                    Some(now) if is_same(now) => Presence::Same,
                    Some(_) => Presence::Changed,
                })
            }
        }
    }

    async fn dispose(&self, session: &mut Session, version: &Version, path: &Bytes) -> Result<(), ClientError> {
        if self.fetch.then == AfterFetch::Keep || self.presence(session, version, path).await? != Presence::Same {
            return Ok(());
        }
        let AfterFetch::MoveTo(folder) = &self.fetch.then else { return session.remove(path).await };
        let mut target = join(folder, &tree::split(self.fetch, &version.name).1);
        if unless_refused(session.stat(&target).await)?.is_some() {
            target = [&target, Timestamp::now().strftime(".%Y%m%dT%H%M%S%.3fZ").to_string().as_bytes()].concat().into();
        }
        session.rename(path, &target).await
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Presence {
    Same,
    Changed,
    Gone,
}

impl Version {
    fn has_time(&self) -> bool {
        self.modified.is_some_and(|time| time > 0)
    }
}

pub(super) fn is_wanted(fetch: &Fetch, path: &Bytes) -> bool {
    let (_, name) = tree::split(fetch, path);
    let name = String::from_utf8_lossy(&name);
    !has_temporary_name(&name) && fetch.patterns.iter().any(|pattern| pattern.matches(&name))
}

struct Hashing {
    spool: Spool,
    hasher: blake3::Hasher,
}

impl Write for Hashing {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.spool.write_all(bytes)?;
        self.hasher.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.spool.flush()
    }
}
