//! A whole store at once: backing it up, restoring it, checking it, and moving it to PostgreSQL.

use std::fs;
use std::path::Path;

use jiff::Timestamp;

use crate::engine::local::layout::Layout;
use crate::engine::local::{Local, backup};
use crate::engine::postgres::Postgres;
pub use crate::engine::postgres::import::Moved;
use crate::engine::postgres::import::import;
use crate::error::{At, Error, Result};
use crate::inbound::files::FILES;
use crate::outbound::messages::MESSAGES;
use crate::{Blob, Database, Store, make_private_folder, sync_folder};

/// Copies the archive in `data_dir` to the new folder `to`, and returns its bytes. A daemon may be running.
pub fn back_up(data_dir: &Path, to: &Path) -> Result<u64> {
    if fs::read_dir(to).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error::Refused(format!("{} is not empty; a backup needs a new folder", to.display())));
    }
    backup::copy(&Layout::of(data_dir), &Layout::of(to))
}

/// Makes the store in `data_dir` from a backup, with every control number `skip` further on. It appears whole or not
/// at all, and never over one that holds anything.
pub fn restore(from: &Path, data_dir: &Path, skip: u32) -> Result<Store> {
    let (source, layout, work) = (Layout::of(from), Layout::of(data_dir), data_dir.join("restoring"));
    if !source.format.exists() {
        return Err(Error::Refused(format!("{} is not a backup, or the backup did not finish", from.display())));
    }
    Store::open_on(data_dir, || {
        if layout.is_in_use() {
            return Err(Error::Refused(format!("{} holds a store; move that folder away first", data_dir.display())));
        }
        let made = Layout::of(&work);
        for old in [&work, &layout.archive, &layout.index].into_iter().filter(|old| old.exists()) {
            fs::remove_dir_all(old).at(old)?;
        }
        make_private_folder(&work).at(&work)?;
        backup::copy(&source, &made)?;
        let store = Store::open_local(&work, false)?;
        store.skip_control_numbers(skip).and_then(|()| store.close())?;
        drop(store);
        // The archive last: with it the folder holds a store.
        for (made, place) in
            [(&made.format, &layout.format), (&made.index, &layout.index), (&made.archive, &layout.archive)]
        {
            fs::rename(made, place).and_then(|()| sync_folder(data_dir)).at(place)?;
        }
        fs::remove_dir_all(&work).at(&work)?;
        Ok(Box::new(Local::open(layout.clone(), false)?))
    })
}

/// Moves the control numbers on in a database that its own tools have restored.
pub fn resume_database(data_dir: &Path, database: &Database, skip: u32) -> Result<Store> {
    Postgres::refuse_if_in_use(database)?;
    let store = Store::open(data_dir, Some(database))?;
    store.skip_control_numbers(skip).map(|()| store)
}

/// Copies the local store into the database, verifies the copy, and retires the local one.
pub fn migrate(data_dir: &Path, database: &Database) -> Result<Moved> {
    let layout = Layout::of(data_dir);
    if layout.has_moved() {
        return Err(Error::Refused(format!("the store in {} has been moved already", data_dir.display())));
    } else if !layout.is_in_use() {
        return Err(Error::Refused(format!("{} holds no store to move", data_dir.display())));
    }
    let store = Store::open_local(data_dir, false)?;
    let moved = Moved { damaged: store.check_archive()?.damaged, ..import(&store.engine, &layout, database)? };
    store.close().map(|()| moved)
}

/// What a look at every archived file found.
#[derive(Default, serde::Serialize)]
pub struct Checked {
    pub files: u64,
    pub messages: u64,
    /// When the latest inbound file came.
    pub latest: Option<Timestamp>,
    pub damaged: Vec<String>,
}

impl Store {
    /// Verifies every archived file and message against its checksum.
    pub fn check_archive(&self) -> Result<Checked> {
        let (mut checked, mut last_file, mut last_message) = (Checked::default(), None, None);
        let mut damaged = Vec::new();
        let mut check = |owner: String, blobs: Vec<&Blob>| {
            let faults = blobs.into_iter().filter_map(|blob| self.open_verified(blob).err());
            damaged.extend(faults.map(|fault| format!("{owner}: {fault}")));
        };
        while let page @ [.., last] = &FILES.under(()).past(last_file).take(&self.engine, 1000)?[..] {
            for file in page {
                let owner = format!("file {} from {}", file.id, file.partner);
                check(owner, file.blobs().collect());
            }
            (last_file, checked.latest) = (Some(last.id), Some(last.received));
            checked.files += page.len() as u64;
        }
        while let page @ [.., last] = &MESSAGES.under(()).past(last_message).take(&self.engine, 1000)?[..] {
            for message in page {
                let owner = format!("message {} to {}", message.id, message.partner);
                check(owner, message.blobs().collect());
            }
            last_message = Some(last.id);
            checked.messages += page.len() as u64;
        }
        Ok(Checked { damaged, ..checked })
    }
}
