//! Opening a store on one engine or the other. Either way the data folder is this process's alone.

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::engine::Engine;
use super::engine::local::Local;
use super::engine::local::layout::Layout;
use super::engine::postgres::Postgres;
use super::error::{At, Error, Result};
use super::spool::Scratch;
use super::{LAST_ID, Store, disk, make_private_folder};
use crate::Database;

impl Store {
    pub fn open(data_dir: &Path, database: Option<&Database>) -> Result<Self> {
        let Some(database) = database else { return Self::open_local(data_dir, false) };
        Self::open_on(data_dir, || {
            if Layout::of(data_dir).is_in_use() {
                let advice = "move it with `meterpost migrate`, or give this node an empty `data_dir`";
                return Err(Error::Refused(format!(
                    "[store] names a database, but {} holds a store; {advice}",
                    data_dir.display()
                )));
            }
            Ok(Box::new(Postgres::open(database)?))
        })
    }

    /// With `rebuild_index`, the index is rebuilt from the archive.
    pub fn open_local(data_dir: &Path, rebuild_index: bool) -> Result<Self> {
        let open = || Self::open_on(data_dir, || Ok(Box::new(Local::open(Layout::of(data_dir), rebuild_index)?)));
        // After a read has failed, the next start verifies the index.
        open().or_else(|error| if let Error::Index(_) = error { open() } else { Err(error) })
    }

    pub(super) fn open_on(data_dir: &Path, engine: impl FnOnce() -> Result<Box<dyn Engine>>) -> Result<Self> {
        make_private_folder(data_dir).at(data_dir)?;
        let lock = take_lock(data_dir)?;
        let tmp = data_dir.join("tmp");
        if tmp.exists() {
            fs::remove_dir_all(&tmp).at(&tmp)?;
        }
        make_private_folder(&tmp).at(&tmp)?;
        let engine = engine()?;
        let last_id = AtomicU64::new(LAST_ID.get(&engine, ())?.unwrap_or_default().0);
        engine.ids().into_iter().for_each(|ids| ids.pass(last_id.load(Ordering::SeqCst)));
        let scratch = Arc::new(Scratch { folder: tmp, failure: Mutex::default() });
        Ok(Self {
            engine,
            scratch,
            last_id,
            recoveries: AtomicU64::new(0),
            unlisted: Default::default(),
            released: Mutex::default(),
            conventions: Default::default(),
            _lock: lock,
        })
    }
}

fn take_lock(data_dir: &Path) -> Result<File> {
    let path = data_dir.join("lock");
    let file = disk::private_file().create(true).open(&path).at(&path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::Locked(data_dir.to_owned())),
        Err(TryLockError::Error(cause)) => Err(Error::Disk { path, cause }),
    }
}
