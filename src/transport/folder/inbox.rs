//! One watched folder, a partner's inbox or its send folder: which of its files are due, and in what order.
//! Links, folders, devices and the names in `ignore` are left alone.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use store::{Arrival, PartnerId};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::candidate::{BATCH_BYTES, Candidate, State, remove_unless_changed, stamp};
use crate::gateway::{Gateway, Work, blocking};
use crate::transport::finished;

const SCAN_EVERY: Duration = Duration::from_secs(2);
/// A file whose closing nobody saw counts as closed once it has not changed for this long.
const QUIET: Duration = Duration::from_millis(500);
/// The same in a send folder, where nothing in a CSV or JSON file tells that it is whole.
const LONG_QUIET: Duration = Duration::from_secs(5);
/// Files that are due together share a sync, up to so many of them or of their bytes.
const BATCH_FILES: usize = 64;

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
    batch: Batch,
    next_scan: Instant,
    /// What the last scan reported, so that a lasting problem is logged once.
    last_problem: Option<String>,
}

#[derive(Default)]
struct Batch {
    arrivals: Vec<Arrival>,
    /// The name and the stamp of each.
    files: Vec<(OsString, String)>,
    bytes: u64,
}

struct Seen {
    stamp: String,
    since: Instant,
    hint: Hint,
    state: State,
}

impl Inbox {
    pub fn new(gateway: Arc<Gateway>, partner: PartnerId, purpose: Purpose, folder: PathBuf) -> Self {
        let (seen, batch) = Default::default();
        Self { gateway, partner, purpose, folder, seen, batch, next_scan: Instant::now(), last_problem: None }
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
        // The next scan tries again, and reports.
        self.examine_each(closed.iter(), true).ok();
    }

    fn scan(&mut self) {
        self.next_scan = Instant::now() + SCAN_EVERY;
        let (topic, outcome) = match self.purpose {
            Purpose::Receive => ("inbox", self.examine_all()),
            Purpose::Send => {
                // With several nodes, only one sends from a folder.
                let Some(_claim) = self.gateway.claim(Work::SendFolder(&self.partner)) else { return };
                ("send folder", self.examine_all().and_then(|()| super::send::check_failed(&self.folder)))
            }
        };
        let last_problem = outcome.err().map(|error| format!("{error:#}"));
        match &last_problem {
            Some(problem) if last_problem != self.last_problem => {
                self.gateway.note_problem(&self.partner, topic, problem)
            }
            Some(_) => {}
            None => self.gateway.clear_problem(&self.partner, topic),
        }
        self.last_problem = last_problem;
    }

    /// Oldest first.
    fn examine_all(&mut self) -> anyhow::Result<()> {
        let entries = fs::read_dir(&self.folder).with_context(|| format!("cannot read {}", self.folder.display()))?;
        let age = |entry: &fs::DirEntry| entry.metadata().and_then(|metadata| metadata.modified()).ok();
        let mut names: Vec<_> = entries.flatten().map(|entry| (age(&entry), entry.file_name())).collect();
        names.sort();
        let present: HashSet<&OsString> = names.iter().map(|(_, name)| name).collect();
        self.seen.retain(|name, _| present.contains(name));
        self.examine_each(names.iter().map(|(_, name)| name), false)
    }

    /// One file's error does not keep the others from being taken.
    fn examine_each<'a>(&mut self, names: impl Iterator<Item = &'a OsString>, just_closed: bool) -> anyhow::Result<()> {
        let mut outcome = Ok(());
        for name in names {
            if self.gateway.stopping.is_cancelled() {
                break;
            }
            let path = self.folder.join(name);
            let mut metadata = fs::symlink_metadata(&path).ok();
            let size = metadata.as_ref().map_or(0, Metadata::len);
            // Before the file is read, so that small ones do not wait for a large one behind them.
            if self.batch.files.len() >= BATCH_FILES
                || self.batch.bytes + size > BATCH_BYTES
                || self.batch_fills_quota()
            {
                let archived = self.archive_batch();
                // The later files wait too, so that none overtakes these when there is room again.
                if archived.is_err() && self.gateway.check_quota(&self.partner).is_err() {
                    return outcome.and(archived);
                }
                outcome = outcome.and(archived);
                // Archiving waits for the disk, and may have removed this very file.
                metadata = fs::symlink_metadata(&path).ok();
            }
            outcome = outcome.and(self.examine(name, metadata, just_closed));
        }
        outcome.and(self.archive_batch())
    }

    fn batch_fills_quota(&self) -> bool {
        let sizes = self.batch.arrivals.iter().flat_map(|it| &it.payloads).map(|payload| payload.content.size());
        !self.batch.arrivals.is_empty() && !self.gateway.has_room_after(&self.partner, sizes.sum())
    }

    fn archive_batch(&mut self) -> anyhow::Result<()> {
        let Batch { arrivals, files, .. } = std::mem::take(&mut self.batch);
        let Some((first, _)) = files.first() else { return Ok(()) };
        let cannot_take = |name| format!("cannot take {:?}", self.folder.join(name));
        // Whatever stays in the folder is offered again.
        for (name, _) in &files {
            self.seen.entry(name.clone()).and_modify(|seen| seen.state = State::New);
        }
        finished::accept(&self.gateway, arrivals).with_context(|| cannot_take(first))?;
        let mut outcome = Ok(());
        for (name, stamp) in &files {
            let removed = remove_unless_changed(&self.folder.join(name), stamp).with_context(|| cannot_take(name));
            outcome = outcome.and(removed.map(|()| drop(self.seen.remove(name))));
        }
        outcome
    }

    fn examine(&mut self, name: &OsStr, metadata: Option<Metadata>, just_closed: bool) -> anyhow::Result<()> {
        let (site, path, now) = (self.gateway.site(), self.folder.join(name), Instant::now());
        let found = metadata.filter(Metadata::is_file);
        // An empty hidden file, such as `.keep`, is nobody's upload.
        let found = found.filter(|file| file.len() > 0 || !name.as_encoded_bytes().starts_with(b"."));
        let partner = site.partner(self.partner.as_str()).filter(|it| !it.folder.ignores(&name.to_string_lossy()));
        let Some((metadata, partner)) = found.zip(partner) else {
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
            State::New if closed => file.take(|arrival| {
                // An OpenPGP file may hold far more than its size.
                self.batch.bytes += file.size + arrival.payloads.iter().map(|it| it.content.size()).sum::<u64>();
                self.batch.files.push((name.to_owned(), stamp.clone()));
                self.batch.arrivals.push(arrival);
            }),
            State::Unfinished(cause) if expired => file.give_up(cause),
            _ => return Ok(()),
        };
        match state.with_context(|| format!("cannot take {path:?}"))? {
            Some(state) => {
                if let State::Unfinished(cause) = &state {
                    tracing::info!(partner = %partner.id, ?name, cause, "waiting for a file to be finished");
                }
                seen.state = state;
            }
            None => drop(self.seen.remove(name)),
        }
        Ok(())
    }
}
