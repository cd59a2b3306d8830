//! Keeps a command from leaving files that the daemon's user cannot use.
//!
//! When root works on another user's site, the files that it makes belong to that user from the moment they exist, so
//! even a command that is killed leaves none behind. Root keeps its own rights to read, write and bind.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, ensure};
use rustix::process::geteuid;
use rustix::thread::{capabilities, set_capabilities};

use crate::config::Site;

/// Call it before any thread starts: only later ones inherit the change.
pub(super) fn write_as_owner_of_site(site: &Site) -> anyhow::Result<()> {
    let data_dir = &site.settings.data_dir;
    // Whoever made the store runs the daemon. Before there is one, the folders and the config tell.
    let owner = match data_dir.join("lock").metadata() {
        Ok(lock) => Some((lock.uid(), lock.gid())),
        Err(_) => owner_of(data_dir).filter(|(user, _)| *user != 0).or_else(|| owner_of(&site.file)),
    };
    write_as(owner, data_dir)
}

/// The same for a folder that need not exist yet.
pub(super) fn write_as_owner_of(folder: &Path) -> anyhow::Result<()> {
    write_as(owner_of(folder), folder)
}

/// Nobody but root can write in another's name, so anyone else is refused before opening that user's store.
pub(super) fn require_owner(data_dir: &Path) -> anyhow::Result<()> {
    let (us, Ok(owner)) = (geteuid(), data_dir.metadata().map(|folder| folder.uid())) else { return Ok(()) };
    ensure!(us.is_root() || us.as_raw() == owner, advice(data_dir, owner));
    Ok(())
}

fn advice(path: &Path, owner: u32) -> String {
    format!("{} belongs to another user; run this as that user: sudo -u '#{owner}' meterpost ...", path.display())
}

/// The user and group of a path, or of the nearest folder above it that exists.
fn owner_of(path: &Path) -> Option<(u32, u32)> {
    let nearest = std::path::absolute(path).ok()?.ancestors().find_map(|path| path.metadata().ok())?;
    Some((nearest.uid(), nearest.gid()))
}

#[allow(unsafe_code)]
fn write_as(owner: Option<(u32, u32)>, path: &Path) -> anyhow::Result<()> {
    let Some((user, group)) = owner.filter(|(user, _)| *user != 0 && geteuid().is_root()) else { return Ok(()) };
    let rights = capabilities(None)?;
    // SAFETY: these calls take one integer and no pointer. They report no error, but return the id from before the call.
    let changed = unsafe {
        libc::setfsgid(group);
        libc::setfsuid(user);
        libc::setfsuid(user) as u32 == user
    };
    // An owner from outside this user namespace, as in a container, is not the daemon's user.
    let is_foreign =
        std::fs::read_to_string("/proc/sys/kernel/overflowuid").is_ok_and(|id| id.trim().parse() == Ok(user));
    ensure!(changed || is_foreign, advice(path, user));
    // The change took away root's rights over other users' files.
    set_capabilities(None, rights).with_context(|| advice(path, user))
}
