//! The few file system steps that durability rests on.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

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
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
    make_folder(folder, 0o777)?;
    let part = folder.join(format!(".{}.tmp", name.display()));
    // Others can write in this folder, and a link under the part's name must not be followed.
    let replace_stale = |error: io::Error| match error.kind() {
        io::ErrorKind::AlreadyExists => fs::remove_file(&part).and_then(|()| File::create_new(&part)),
        _ => Err(error),
    };
    let written = File::create_new(&part).or_else(replace_stale).and_then(|mut file| {
        fail::point("publish.write")?;
        write(&mut file)?;
        fail::point("publish.sync")?;
        file.sync_all()?;
        fail::point("publish.rename")?;
        fs::rename(&part, path).map(|()| file)
    });
    if written.is_err() {
        fs::remove_file(&part).ok();
    }
    let file = written?;
    fail::point("publish.sync-folder")?;
    // A drop box cannot be opened, and some mounts sync no folders. The file is there, so an error would repeat it.
    sync_folder(folder).or_else(|error| match error.kind() {
        io::ErrorKind::PermissionDenied | io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => {
            Ok(rustix::fs::syncfs(&file)?)
        }
        _ => Err(error),
    })
}
