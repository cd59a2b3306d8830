//! Large blobs: a file each, synced before any row names it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::io::Errno;
use tempfile::NamedTempFile;

use super::layout::Layout;
use crate::blobs::row_key;
use crate::disk::sync_folder;
use crate::engine::Stored;
use crate::error::{At, Error, Result};
use crate::{Id, fail};

pub fn path_of(layout: &Layout, id: Id) -> PathBuf {
    layout.files.join(id.to_string())
}

pub fn keep(layout: &Layout, id: Id, file: NamedTempFile) -> Result<()> {
    let path = path_of(layout, id);
    let keep = || {
        fail::point("archive.sync")?;
        file.as_file().sync_all()?;
        fail::point("archive.rename")?;
        file.persist(&path)?;
        fail::point("archive.sync-folder")?;
        sync_folder(&layout.files)
    };
    keep().at(&path)
}

pub fn open(layout: &Layout, id: Id) -> Result<Stored> {
    let path = path_of(layout, id);
    let file = File::open(&path).map_err(|cause| failure(&path, cause))?;
    let name = path.display().to_string();
    Ok(Stored::new(name, move |buffer, at| file.read_at(buffer, at).map_err(|cause| failure(&path, cause))))
}

/// A file that is gone and a sector that cannot be read are damage: trying again will not help.
fn failure(path: &Path, cause: io::Error) -> Error {
    let detail = match Errno::from_io_error(&cause) {
        Some(Errno::NOENT) => "it is missing".into(),
        Some(Errno::IO | Errno::BADMSG) => format!("the disk cannot read it: {cause}"),
        _ => return Error::Disk { path: path.to_owned(), cause },
    };
    Error::Damaged { what: path.display().to_string(), detail }
}

pub fn remove(layout: &Layout, id: Id) -> Result<()> {
    let (_held, path) = (layout.hold_archive()?, path_of(layout, id));
    match fs::remove_file(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.at(&path),
    }
}

/// Moves files that no row names to `unclaimed`: their transactions failed, or were cut off by a crash.
pub fn sweep(layout: &Layout, has_row: impl Fn(&[u8]) -> Result<bool>) -> Result<()> {
    let unclaimed = layout.archive.join("unclaimed");
    for entry in fs::read_dir(&layout.files).at(&layout.files)? {
        let entry = entry.at(&layout.files)?;
        if let Some(id) = entry.file_name().to_str().and_then(|name| name.parse::<Id>().ok())
            && !has_row(&row_key(id))?
            && entry.path().exists()
        {
            tracing::warn!(%id, folder = %unclaimed.display(), "moved aside a file that was never confirmed");
            let moved =
                fs::create_dir_all(&unclaimed).and_then(|()| fs::rename(entry.path(), unclaimed.join(id.to_string())));
            moved.at(&unclaimed)?;
        }
    }
    Ok(())
}
