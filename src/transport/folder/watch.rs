//! Keeps one task on each inbox, and passes the file system's events to it. Events are only hints: each inbox is also
//! scanned on a timer, because a network share sends none and a burst overflows them.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use notify::event::{AccessKind, AccessMode, ModifyKind, RenameMode};
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use store::PartnerId;
use tokio::sync::mpsc;

use super::inbox::{Hint, Inbox, Purpose};
use crate::gateway::{Gateway, blocking};

/// Whose folder it is, and what for.
type Use = (PartnerId, Purpose);
type Hints = mpsc::UnboundedSender<(OsString, Hint)>;

/// By folder.
#[derive(Clone, Default)]
struct Routes(Arc<Mutex<HashMap<PathBuf, (Use, Hints)>>>);

struct Inboxes {
    gateway: Arc<Gateway>,
    routes: Routes,
    watcher: Option<RecommendedWatcher>,
    /// Whether the last try to watch each folder failed.
    watched: HashMap<PathBuf, bool>,
}

/// The inboxes exist and are watched when this returns.
pub fn start(gateway: &Arc<Gateway>) {
    let routes = Routes::default();
    let for_events = routes.clone();
    let pass_on = move |event: notify::Result<Event>| event.iter().for_each(|event| for_events.pass_on(event));
    // Without opens and reads, of which our own would fill the kernel's queue.
    let kinds =
        EventKindMask::CREATE | EventKindMask::MODIFY_DATA | EventKindMask::MODIFY_NAME | EventKindMask::ACCESS_CLOSE;
    let watcher = RecommendedWatcher::new(pass_on, Config::default().with_event_kinds(kinds));
    let watcher = watcher.inspect_err(|error| tracing::warn!(%error, "no file events; inboxes are only scanned")).ok();
    let mut inboxes = Inboxes { gateway: gateway.clone(), routes, watcher, watched: HashMap::new() };
    let (mut site, stopping) = (gateway.watch_site(), gateway.stopping.clone());
    inboxes.follow_profiles();
    gateway.tasks.spawn(async move {
        loop {
            tokio::select! {
                _ = site.changed() => {}
                () = tokio::time::sleep(Duration::from_secs(10)) => {}
                () = stopping.cancelled() => return,
            }
            blocking(|| inboxes.follow_profiles());
        }
    });
}

impl Inboxes {
    fn follow_profiles(&mut self) {
        let site = self.gateway.site();
        let folders = site.partners.values().flat_map(|partner| {
            let both = [(&partner.folder.inbox, Purpose::Receive), (&partner.outbound.folder, Purpose::Send)];
            both.into_iter().filter_map(|(folder, purpose)| Some((folder.as_ref()?, (partner.id.clone(), purpose))))
        });
        let wanted: HashMap<&PathBuf, Use> = folders.collect();
        // Dropping its hints ends an inbox's task.
        self.routes.lock().retain(|folder, (used, _)| wanted.get(folder) == Some(&*used));
        for (folder, _) in self.watched.extract_if(|folder, _| !wanted.contains_key(folder)) {
            self.watcher.as_mut().map(|watcher| watcher.unwatch(&folder));
        }
        for (folder, (partner, purpose)) in wanted {
            self.watch(folder);
            self.routes.lock().entry(folder.clone()).or_insert_with(|| {
                let (hints, receive) = mpsc::unbounded_channel();
                self.gateway
                    .tasks
                    .spawn(Inbox::new(self.gateway.clone(), partner.clone(), purpose, folder.clone()).run(receive));
                ((partner, purpose), hints)
            });
        }
    }

    /// A folder that cannot be made or read is reported by its scans. The watch is renewed each time, because notify
    /// drops that of a deleted folder in silence, and its successor may get the same inode.
    fn watch(&mut self, folder: &Path) {
        let Some(watcher) = self.watcher.as_mut().filter(|_| fs::create_dir_all(folder).is_ok()) else { return };
        let error = watcher.watch(folder, RecursiveMode::NonRecursive).err();
        if self.watched.insert(folder.to_owned(), error.is_some()) != Some(true)
            && let Some(error) = error
        {
            tracing::warn!(folder = %folder.display(), %error, "no file events; this inbox is only scanned");
        }
    }
}

impl Routes {
    fn lock(&self) -> MutexGuard<'_, HashMap<PathBuf, (Use, Hints)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn pass_on(&self, event: &Event) {
        if event.need_rescan() {
            self.lock().values().for_each(|(_, hints)| drop(hints.send((OsString::new(), Hint::Lost))));
        }
        let hint = match event.kind {
            EventKind::Access(AccessKind::Close(AccessMode::Write)) => Hint::Closed,
            EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Hint::Closed,
            EventKind::Modify(ModifyKind::Data(_)) => Hint::Writing,
            EventKind::Create(_) => Hint::Appeared,
            _ => return,
        };
        for (folder, name) in event.paths.iter().filter_map(|path| path.parent().zip(path.file_name())) {
            if let Some((_, hints)) = self.lock().get(folder) {
                hints.send((name.to_owned(), hint)).ok();
            }
        }
    }
}
