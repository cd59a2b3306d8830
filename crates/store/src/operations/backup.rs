//! A whole store at once: backing it up, restoring it, and moving it to PostgreSQL.

use std::fs;
use std::path::Path;

pub use crate::engine::local::backup::BackedUp;
use crate::engine::local::layout::Layout;
use crate::engine::local::{Local, backup};
use crate::engine::postgres::Postgres;
pub use crate::engine::postgres::import::Moved;
use crate::engine::postgres::import::import;
use crate::error::{At, Error, Result};
use crate::{Database, Store, make_private_folder, sync_folder};

/// Copies the archive in `data_dir` to a new folder or an earlier backup. A daemon may be running.
pub fn back_up(data_dir: &Path, to: &Path) -> Result<BackedUp> {
    if !backup::can_hold_backup(&Layout::of(to)) {
        return Err(Error::Refused(format!("{} is not empty, and is not a backup; use a new folder", to.display())));
    }
    backup::back_up(&Layout::of(data_dir), &Layout::of(to))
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
        backup::restore(&source, &made)?;
        let store = Store::open_local(&work, false)?;
        store.skip_past_every_loss(data_dir, skip).and_then(|()| store.close())?;
        drop(store);
        // The archive last: with it the folder holds a store.
        for (made, place) in [
            (&made.format, &layout.format),
            (&made.index, &layout.index),
            (&made.mark, &layout.mark),
            (&made.archive, &layout.archive),
        ] {
            fs::rename(made, place).and_then(|()| sync_folder(data_dir)).at(place)?;
        }
        fs::remove_dir_all(&work).at(&work)?;
        fs::remove_file(&layout.salvaging).ok();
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
    let moved = Moved {
        damaged: store.check_archive(jiff::Timestamp::now())?.damaged,
        ..import(&store.engine, &layout, database)?
    };
    store.close().map(|()| moved)
}
