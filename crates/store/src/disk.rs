//! The few file system steps that durability rests on.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{Advice, fadvise};

use crate::fail;

/// Makes the names in a folder survive a power cut.
pub fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(if folder.as_os_str().is_empty() { Path::new(".") } else { folder })?.sync_all()
}

/// Makes a folder that only this user can enter, with its parents, durably.
pub fn make_private_folder(folder: &Path) -> io::Result<()> {
    make_folder(folder, 0o700)
}

fn make_folder(folder: &Path, mode: u32) -> io::Result<()> {
    if folder.is_dir() || folder.as_os_str().is_empty() {
        return Ok(());
    }
    let parent = folder.parent().unwrap_or(Path::new(""));
    make_folder(parent, mode)?;
    DirBuilder::new().recursive(true).mode(mode).create(folder)?;
    sync_folder(parent)
}

pub(super) fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    options
}

/// Replaces a small private file: after a crash it is whole or absent.
pub(super) fn write_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new(""));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder(folder)
}

/// Writes a file for another program to pick up. It appears whole, by rename, and is on disk when this returns. Its
/// folder is made if need be. A part that a crash left is overwritten by the next try.
pub fn publish(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    publish_together(vec![Unpublished::write(path, write)]).remove(0)
}

/// A file under its temporary name. Dropping it removes it.
pub struct Unpublished {
    file: File,
    /// Absent once it has its name.
    part: Option<PathBuf>,
    path: PathBuf,
}

impl Unpublished {
    pub fn write(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<Self> {
        let (folder, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
        let part = folder.join(format!(".{}.tmp", name.display()));
        // Others can write in this folder, and a link under the part's name must not be followed.
        let file = File::create_new(&part).or_else(|error| {
            match error.kind() {
                io::ErrorKind::AlreadyExists => fs::remove_file(&part)?,
                _ => make_folder(folder, 0o777)?,
            }
            File::create_new(&part)
        })?;
        let mut unpublished = Self { file, part: Some(part), path: path.to_owned() };
        fail::point("publish.write")?;
        write(&mut unpublished.file).map(|()| unpublished)
    }

    fn sync(self) -> io::Result<Self> {
        fail::point("publish.sync")?;
        self.file.sync_all().map(|()| self)
    }

    fn rename(mut self) -> io::Result<Self> {
        fail::point("publish.rename")?;
        self.part.iter().try_for_each(|part| fs::rename(part, &self.path))?;
        self.part = None;
        Ok(self)
    }

    fn sync_folder(&self) -> io::Result<()> {
        fail::point("publish.sync-folder")?;
        // A drop box cannot be opened, and some mounts sync no folders. The file is there, so an error would repeat it.
        sync_folder(self.path.parent().unwrap_or(Path::new(""))).or_else(|error| match error.kind() {
            io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => {
                Ok(rustix::fs::syncfs(&self.file)?)
            }
            _ => Err(error),
        })
    }
}

impl Drop for Unpublished {
    fn drop(&mut self) {
        self.part.iter().for_each(|part| drop(fs::remove_file(part)));
    }
}

/// Like `publish`, for files of one folder, which share its sync. They appear in this order, and each has its own outcome.
pub fn publish_together(files: Vec<io::Result<Unpublished>>) -> Vec<io::Result<()>> {
    if files.len() > 1 {
        // This starts writing all of them, so the first sync also covers what the others changed in the file system.
        for unpublished in files.iter().flatten() {
            fadvise(&unpublished.file, 0, None, Advice::DontNeed).ok();
        }
    }
    let synced = Vec::from_iter(files.into_iter().map(|file| file?.sync()));
    let renamed = Vec::from_iter(synced.into_iter().map(|file| file?.rename()));
    let folder = renamed.iter().flatten().next().map_or(Ok(()), Unpublished::sync_folder);
    let shared = |error: &io::Error| io::Error::new(error.kind(), error.to_string());
    renamed.into_iter().map(|file| file.and_then(|_| folder.as_ref().copied().map_err(shared))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_that_fails_leaves_nothing_and_stops_no_other() {
        let dir = tempfile::tempdir().unwrap();
        let folder = dir.path().join("new");
        let write = |name: &str| {
            Unpublished::write(&folder.join(name), |file| match name {
                "unwritten" => Err(io::Error::other("no")),
                _ => file.write_all(name.as_bytes()),
            })
        };
        let files = Vec::from(["first", "unwritten", "taken", "last"].map(write));
        fs::create_dir(folder.join("taken")).unwrap();
        assert_eq!(Vec::from_iter(publish_together(files).iter().map(Result::is_ok)), [true, false, false, true]);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
        assert!(["first", "last"].iter().all(|name| fs::read_to_string(folder.join(name)).unwrap() == *name));
    }
}
