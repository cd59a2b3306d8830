//! The checkpoints of an index. Each holds what changed since the one before, and threads merge neighbors of like
//! size, so that a look-up has few to ask.
//!
//! A file is named for the numbers that it covers, as in `00000005-00000008.rows`, and appears by rename once it is
//! synced. So after any crash the names alone tell which files count.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;

use super::checkpoint::{Caches, Checkpoint, Writer};
use super::filter::KeyHash;
use super::merge::merged;
use crate::disk::{make_private_folder, sync_folder};
use crate::engine::local::entries::{Pair, Pairs, Place};
use crate::engine::local::layout::StoreId;
use crate::engine::lock;
use crate::error::{At, Error, Result};
use crate::fail;

/// Smaller checkpoints count as this large, so that they are merged without regard to their sizes.
const FEW_ROWS: u64 = 8192;
/// So many checkpoints of one size become one. With more, a row is written less often and a look-up has more to ask.
/// A debug build takes fewer, so that small tests reach a merge.
const MERGED_AT_ONCE: u64 = if cfg!(debug_assertions) { 4 } else { 8 };

/// The first and the last number.
type Covers = (u64, u64);
/// Newest first.
pub type Snapshot = Arc<[Arc<Checkpoint>]>;

pub struct Checkpoints(Arc<Shared>);

struct Shared {
    folder: PathBuf,
    store: StoreId,
    caches: Arc<Caches>,
    state: Mutex<State>,
    stopping: AtomicBool,
}

#[derive(Default)]
struct State {
    /// Newest first.
    members: Vec<Member>,
    snapshot: Snapshot,
    threads: Vec<JoinHandle<()>>,
}

#[derive(Clone)]
struct Member {
    covers: Covers,
    checkpoint: Arc<Checkpoint>,
    is_merging: bool,
}

impl State {
    fn replace(&mut self, (first, last): Covers, checkpoint: Checkpoint) {
        self.members.retain(|member| !(first..=last).contains(&member.covers.0));
        self.members.push(Member { covers: (first, last), checkpoint: checkpoint.into(), is_merging: false });
        self.members.sort_by_key(|member| Reverse(member.covers));
        self.snapshot = self.members.iter().map(|member| member.checkpoint.clone()).collect();
    }
}

impl Checkpoints {
    /// Removes whatever else is in the folder.
    pub fn open(folder: &Path, store: StoreId) -> Result<Self> {
        make_private_folder(folder).at(folder)?;
        let mut found = Vec::new();
        for entry in fs::read_dir(folder).at(folder)? {
            let path = entry.at(folder)?.path();
            found.push((covers_of(&path), path));
        }
        found.sort_by_key(|(covers, _)| covers.map(|(first, last)| (first, Reverse(last))));
        let (caches, mut state, mut next) = (Arc::<Caches>::default(), State::default(), 1);
        for (covers, path) in found {
            let Some(covers) = covers.filter(|(first, _)| *first >= next) else {
                fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).at(&path)?;
                continue;
            };
            let checkpoint = Checkpoint::open(&path, caches.clone())?;
            if covers.0 > next {
                return Err(Error::Index(format!("the checkpoint before {} is missing", path.display())));
            } else if checkpoint.footer.store != store {
                return Err(Error::Index(format!("{} belongs to another store", path.display())));
            }
            state.replace(covers, checkpoint);
            next = covers.1 + 1;
        }
        let (folder, state) = (folder.to_owned(), Mutex::new(state));
        Ok(Self(Arc::new(Shared { folder, store, caches, state, stopping: AtomicBool::new(false) })))
    }

    pub fn snapshot(&self) -> Snapshot {
        lock(&self.0.state).snapshot.clone()
    }

    /// One caller at a time.
    pub fn add(&self, rows: impl Iterator<Item = Result<Pair>>, cursor: Place) -> Result<()> {
        let number = lock(&self.0.state).members.first().map_or(1, |newest| newest.covers.1 + 1);
        let checkpoint = self.0.write((number, number), rows, cursor, &self.snapshot())?;
        let mut state = lock(&self.0.state);
        state.replace((number, number), checkpoint);
        self.0.merge_what_is_due(state);
        Ok(())
    }

    /// Gives back the space of deleted rows, if they are enough to be worth writing all others again.
    pub fn purge(&self) -> Result<()> {
        let mut state = lock(&self.0.state);
        let footers = state.members.iter().map(|member| member.checkpoint.footer);
        let (rows, deletions) = footers.fold((0, 0), |(rows, gone), it| (rows + it.rows, gone + it.deletions));
        if 32 * deletions <= rows || state.members.iter().any(|member| member.is_merging) {
            return Ok(());
        }
        state.members.iter_mut().for_each(|member| member.is_merging = true);
        let members = state.members.clone();
        drop(state);
        self.0.merge(&members, &[])
    }
}

impl Drop for Checkpoints {
    fn drop(&mut self) {
        self.0.stopping.store(true, Ordering::SeqCst);
        let threads = std::mem::take(&mut lock(&self.0.state).threads);
        threads.into_iter().for_each(|thread| drop(thread.join()));
    }
}

impl Shared {
    /// Merges a checkpoint with all newer ones once those have enough rows. A long merge holds up no newer one.
    fn merge_what_is_due(self: &Arc<Self>, mut state: MutexGuard<State>) {
        let (mut newer, mut count) = (0, 0);
        for (at, member) in state.members.iter().take_while(|member| !member.is_merging).enumerate() {
            let rows = member.checkpoint.footer.rows.max(FEW_ROWS);
            if newer >= (MERGED_AT_ONCE - 1) * rows {
                count = at + 1;
            }
            newer += rows;
        }
        if count == 0 || self.stopping.load(Ordering::SeqCst) {
            return;
        }
        let (shared, members, older) =
            (self.clone(), state.members[..count].to_vec(), state.snapshot[count..].to_vec());
        let merge = move || match shared.merge(&members, &older) {
            Ok(()) => shared.merge_what_is_due(lock(&shared.state)),
            Err(_) if shared.stopping.load(Ordering::SeqCst) => {}
            Err(error) => tracing::warn!(%error, "cannot merge the index's checkpoints; the next one will try again"),
        };
        if let Ok(thread) = std::thread::Builder::new().name("index-merge".into()).spawn(merge) {
            state.members[..count].iter_mut().for_each(|member| member.is_merging = true);
            state.threads.retain(|thread| !thread.is_finished());
            state.threads.push(thread);
        }
    }

    fn merge(&self, members: &[Member], older: &[Arc<Checkpoint>]) -> Result<()> {
        let (newest, oldest) = (&members[0], &members[members.len() - 1]);
        let (covers, cursor) = ((oldest.covers.0, newest.covers.1), newest.checkpoint.footer.cursor);
        let layers = members.iter().map(|member| Box::new(member.checkpoint.clone().all()) as Pairs).collect();
        let written = merged(layers, false).and_then(|rows| self.write(covers, rows, cursor, older));
        let mut state = lock(&self.state);
        let merging = state.members.iter_mut().filter(|member| (covers.0..=covers.1).contains(&member.covers.0));
        merging.for_each(|member| member.is_merging = false);
        state.replace(covers, written?);
        drop(state);
        let mut replaced = members.iter().filter(|member| member.covers != covers).map(|it| &it.checkpoint.path);
        replaced.try_for_each(|path| fs::remove_file(path).at(path))
    }

    /// A deletion is left out unless an older checkpoint may have the row that it hides.
    fn write(
        &self,
        (first, last): Covers,
        rows: impl Iterator<Item = Result<Pair>>,
        cursor: Place,
        older: &[Arc<Checkpoint>],
    ) -> Result<Checkpoint> {
        let path = self.folder.join(format!("{first:08}-{last:08}.rows"));
        let file = tempfile::NamedTempFile::new_in(&self.folder).at(&path)?;
        let mut writer = Writer::new(file.as_file(), self.store, cursor);
        let hides = |key: &[u8]| {
            let hash = KeyHash::of(key);
            older.iter().try_fold(false, |any, it| Ok::<_, Error>(any || it.may_have(key, hash)?))
        };
        for pair in rows {
            let pair = pair?;
            if self.stopping.load(Ordering::Relaxed) {
                return Err(Error::Unavailable("the index is being closed".into()));
            } else if !pair.1.is_empty() || hides(&pair.0)? {
                writer.add(pair).at(&path)?;
            }
        }
        writer.finish().and_then(|()| fail::point("index.checkpoint")).at(&path)?;
        file.as_file().sync_all().at(&path)?;
        file.persist(&path).map_err(|failed| failed.error).at(&path)?;
        sync_folder(&self.folder).at(&self.folder)?;
        Checkpoint::open(&path, self.caches.clone())
    }
}

fn covers_of(path: &Path) -> Option<Covers> {
    let (first, last) = path.file_name()?.to_str()?.strip_suffix(".rows")?.split_once('-')?;
    Some((first.parse().ok()?, last.parse().ok()?))
}
