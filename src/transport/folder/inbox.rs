//! One watched folder: a partner's inbox, or its send folder. A file is removed only after it is archived, and only if it has not changed since.
//! Links, folders and devices are left alone.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io::{self, Seek};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rustix::fs::OFlags;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::config::{Partner, PartnerId, Via};
use crate::gateway::{Gateway, blocking};
use crate::store::Payload;
use crate::transport::finished::{self, Offer, Offered};

const SCAN_EVERY: Duration = Duration::from_secs(2);
/// A file whose closing nobody saw counts as closed once it has not changed for this long.
const QUIET: Duration = Duration::from_millis(500);
/// The same in a send folder, where nothing in a CSV or JSON file tells that it is whole.
const LONG_QUIET: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Receive,
    Send,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hint {
    Appeared,
    Writing,
    Closed,
    /// Events were dropped.
    Lost,
}

pub(super) struct Inbox {
    gateway: Arc<Gateway>,
    partner: PartnerId,
    purpose: Purpose,
    folder: PathBuf,
    seen: HashMap<OsString, Seen>,
    next_scan: Instant,
    /// What the last scan reported, so that a lasting trouble is logged once.
    trouble: Option<String>,
}

struct Seen {
    stamp: String,
    since: Instant,
    hint: Hint,
    state: State,
}

pub(super) enum State {
    New,
    Unfinished(String),
    /// It is listed in `rejected`, but could not be archived, so it stays where it is.
    Left,
}

/// Differs between any two files, and after any change to one.
fn stamp(file: &Metadata) -> String {
    format!(
        "{} {} {}.{} {}.{}",
        file.ino(),
        file.len(),
        file.mtime(),
        file.mtime_nsec(),
        file.ctime(),
        file.ctime_nsec()
    )
}

impl Inbox {
    pub fn new(gateway: Arc<Gateway>, partner: PartnerId, purpose: Purpose, folder: PathBuf) -> Self {
        Self { gateway, partner, purpose, folder, seen: HashMap::new(), next_scan: Instant::now(), trouble: None }
    }

    pub async fn run(mut self, mut hints: mpsc::UnboundedReceiver<(OsString, Hint)>) {
        let (stopping, mut batch) = (self.gateway.stopping.clone(), Vec::new());
        loop {
            tokio::select! {
                biased;
                () = stopping.cancelled() => return,
                count = hints.recv_many(&mut batch, 1000), if Instant::now() < self.next_scan + SCAN_EVERY => {
                    if count == 0 {
                        return;
                    }
                    blocking(|| self.follow(batch.drain(..)));
                }
                () = sleep_until(self.next_scan) => blocking(|| self.scan()),
            }
        }
    }

    fn follow(&mut self, hints: impl Iterator<Item = (OsString, Hint)>) {
        let mut closed = Vec::new();
        for (name, hint) in hints {
            if hint == Hint::Lost {
                self.seen.values_mut().for_each(|seen| seen.hint = Hint::Appeared);
                continue;
            }
            let new = || Seen { stamp: String::new(), since: Instant::now(), hint, state: State::New };
            self.seen.entry(name.clone()).or_insert_with(new).hint = hint;
            closed.extend((hint == Hint::Closed).then_some(name));
        }
        for name in closed {
            // The next scan tries again, and reports.
            self.examine(&name, true).ok();
        }
    }

    fn scan(&mut self) {
        self.next_scan = Instant::now() + SCAN_EVERY;
        let (topic, outcome) = match self.purpose {
            Purpose::Receive => ("inbox", self.examine_all()),
            Purpose::Send if !self.is_ours() => return,
            Purpose::Send => ("send folder", self.examine_all().and_then(|()| super::send::check_failed(&self.folder))),
        };
        let trouble = outcome.err().map(|error| format!("{error:#}"));
        match &trouble {
            Some(problem) if trouble != self.trouble => self.gateway.note_trouble(&self.partner, topic, problem),
            Some(_) => {}
            None => self.gateway.clear_trouble(&self.partner, topic),
        }
        self.trouble = trouble;
    }

    /// Of several nodes, one sends from a folder.
    fn is_ours(&self) -> bool {
        self.gateway.store.claim(&format!("send folder {}", self.partner))
    }

    /// Oldest first. One file's error does not keep the others from being taken.
    fn examine_all(&mut self) -> anyhow::Result<()> {
        let entries = fs::read_dir(&self.folder).with_context(|| format!("cannot read {}", self.folder.display()))?;
        let age = |entry: &fs::DirEntry| entry.metadata().and_then(|metadata| metadata.modified()).ok();
        let mut names: Vec<_> = entries.flatten().map(|entry| (age(&entry), entry.file_name())).collect();
        names.sort();
        let present: HashSet<&OsString> = names.iter().map(|(_, name)| name).collect();
        self.seen.retain(|name, _| present.contains(name));
        let mut outcome = Ok(());
        for (_, name) in &names {
            if !self.gateway.stopping.is_cancelled() {
                outcome = outcome.and(self.examine(name, false));
            }
        }
        outcome
    }

    fn examine(&mut self, name: &OsStr, just_closed: bool) -> anyhow::Result<()> {
        let (site, path, now) = (self.gateway.site(), self.folder.join(name), Instant::now());
        let found = fs::symlink_metadata(&path).ok().filter(Metadata::is_file);
        // An empty hidden file, such as `.keep`, is nobody's upload.
        let found = found.filter(|file| file.len() > 0 || !name.as_encoded_bytes().starts_with(b"."));
        let Some((metadata, partner)) = found.zip(site.partner(self.partner.as_str())) else {
            self.seen.remove(name);
            return Ok(());
        };
        let stamp = stamp(&metadata);
        let new = || Seen { stamp: stamp.clone(), since: now, hint: Hint::Appeared, state: State::New };
        let seen = self.seen.entry(name.to_owned()).or_insert_with(new);
        if seen.stamp != stamp {
            (seen.stamp, seen.since, seen.state) = (stamp.clone(), now, State::New);
        }
        let unchanged = now - seen.since;
        let expired = unchanged >= site.settings.incomplete_after;
        // A file to send always waits for a scan, which keeps the files in order.
        let sends = self.purpose == Purpose::Send;
        let quiet = if sends && seen.hint != Hint::Closed { LONG_QUIET } else { QUIET };
        let closed = match seen.hint {
            Hint::Writing => expired,
            _ if sends => !just_closed && unchanged >= quiet,
            _ => just_closed || unchanged >= quiet,
        };
        if !closed && seen.hint != Hint::Writing {
            self.next_scan = self.next_scan.min(seen.since + quiet);
        }

        let file = Candidate { gateway: &self.gateway, partner, path: &path, stamp: &stamp, size: metadata.len() };
        let state = match &seen.state {
            State::New if sends && closed && seen.hint == Hint::Writing => file.set_aside("it was never closed"),
            State::New if sends && closed => file.send(),
            State::Unfinished(cause) if sends && expired => file.set_aside(cause),
            State::New if closed => file.take(),
            State::Unfinished(cause) if expired => file.give_up(cause),
            _ => return Ok(()),
        };
        match state.with_context(|| format!("cannot take {path:?}"))? {
            Some(state) => {
                if let State::Unfinished(cause) = &state {
                    tracing::info!(partner = %partner.id, ?name, cause, "a file waits to be finished");
                }
                seen.state = state;
            }
            None => drop(self.seen.remove(name)),
        }
        Ok(())
    }
}

/// A file as it was when it was last looked at. Each step returns its next state, or `None` once it is gone or changed.
pub(super) struct Candidate<'a> {
    pub gateway: &'a Gateway,
    pub partner: &'a Partner,
    pub path: &'a Path,
    stamp: &'a str,
    pub size: u64,
}

impl Candidate<'_> {
    fn take(&self) -> anyhow::Result<Option<State>> {
        let unfinished = |cause: String| Ok(Some(State::Unfinished(cause)));
        if finished::has_temporary_name(&self.name()) {
            return unfinished(finished::TEMPORARY_NAME.into());
        }
        if let Some(cause) = self.over_limit() {
            return self.leave(&cause);
        }
        let file = match self.open() {
            Ok(file) => file,
            Err(error) => return unfinished(format!("it cannot be read: {error}")),
        };
        if !self.offer().looks_whole(&file)? {
            return unfinished(finished::NO_IEA.into());
        }
        let Some(payload) = self.copy(file)? else { return Ok(None) };
        match self.offer().take(payload)? {
            Offered::Taken => self.remove(),
            Offered::Unfinished(cause) => unfinished(cause),
        }
    }

    fn give_up(&self, cause: &str) -> anyhow::Result<Option<State>> {
        let file = self.open().ok().filter(|_| self.size <= self.gateway.site().settings.limits.file_size);
        let Some(file) = file else { return self.leave(cause) };
        let Some(payload) = self.copy(file)? else { return Ok(None) };
        self.offer().give_up(payload, cause)?;
        self.remove()
    }

    fn leave(&self, cause: &str) -> anyhow::Result<Option<State>> {
        let reason = format!("the file stays in {}: {cause}", self.path.parent().unwrap_or(self.path).display());
        // Under another key, so that the file is still taken once a limit is raised.
        let offer = Offer { repeat_key: Some(format!("left {}", self.stamp)), ..self.offer() };
        offer.refuse(Payload { name: self.name(), content: self.gateway.spool() }, reason)?;
        Ok(Some(State::Left))
    }

    pub fn over_limit(&self) -> Option<String> {
        let limit = self.gateway.site().settings.limits.file_size;
        (self.size > limit).then(|| format!("its {} bytes are over the limit `file_size` of {limit}", self.size))
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Two small files can get one inode within one tick of the clock, so the name is part of it.
    pub fn identity(&self) -> String {
        format!("{} {}", self.stamp, self.name())
    }

    fn offer(&self) -> Offer<'_> {
        Offer { gateway: self.gateway, partner: self.partner, via: Via::Folder, repeat_key: Some(self.identity()) }
    }

    pub fn open(&self) -> io::Result<File> {
        File::options().read(true).custom_flags((OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32).open(self.path)
    }

    pub fn copy(&self, mut file: File) -> io::Result<Option<Payload>> {
        let mut content = self.gateway.spool();
        file.rewind()?;
        io::copy(&mut io::BufReader::with_capacity(self.size.min(1 << 20) as usize + 1, &file), &mut content)?;
        Ok((stamp(&file.metadata()?) == self.stamp).then(|| Payload { name: self.name(), content }))
    }

    pub fn remove(&self) -> anyhow::Result<Option<State>> {
        if fs::symlink_metadata(self.path).is_ok_and(|metadata| stamp(&metadata) == self.stamp) {
            fs::remove_file(self.path).context("it is archived, but cannot be removed")?;
        }
        Ok(None)
    }
}
