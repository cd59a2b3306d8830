//! What all the connections of one partner share: its inbox, and its counts against the limits.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fs, io};

use store::{PartnerId, make_private_folder};

use super::inbox::Inbox;

pub(super) struct Tenant {
    pub inbox: Inbox,
    pub connections: Count,
    pub open_files: Count,
}

pub(super) struct Tenants {
    folder: PathBuf,
    all: Mutex<HashMap<PartnerId, Arc<Tenant>>>,
}

impl Tenants {
    /// Starts with the partners that have a folder from an earlier run, so that their parts expire too.
    pub(super) fn load(folder: PathBuf) -> io::Result<Self> {
        make_private_folder(&folder)?;
        let tenants = Self { folder, all: Mutex::default() };
        for entry in fs::read_dir(&tenants.folder)? {
            let entry = entry?;
            if let Ok(id) = entry.file_name().to_string_lossy().parse()
                && entry.path().is_dir()
            {
                tenants.get(&id)?;
            }
        }
        Ok(tenants)
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<PartnerId, Arc<Tenant>>> {
        self.all.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Blocks the first time.
    pub(super) fn get(&self, id: &PartnerId) -> io::Result<Arc<Tenant>> {
        let mut all = self.lock();
        if let Some(tenant) = all.get(id) {
            return Ok(tenant.clone());
        }
        let folder = self.folder.join(id.as_str());
        make_private_folder(&folder)?;
        let tenant =
            Tenant { inbox: Inbox::load(folder)?, connections: Count::default(), open_files: Count::default() };
        Ok(all.entry(id.clone()).or_insert(Arc::new(tenant)).clone())
    }

    pub(super) fn all(&self) -> HashMap<PartnerId, Arc<Tenant>> {
        self.lock().clone()
    }
}

/// Counts against a limit that a reload may change.
#[derive(Default)]
pub(super) struct Count(Arc<AtomicUsize>);

/// One of a [`Count`], given back when it is dropped.
pub(super) struct Share(Arc<AtomicUsize>);

impl Count {
    pub(super) fn take(&self, most: usize) -> Option<Share> {
        let taken =
            self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |count| (count < most).then_some(count + 1));
        taken.ok().map(|_| Share(self.0.clone()))
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
