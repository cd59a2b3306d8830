//! Large blobs: a file each, synced before any row names it.

use std::fs::{self, File};
use std::path::PathBuf;

use tempfile::NamedTempFile;

use super::layout::Layout;
use crate::blobs::row_key;
use crate::disk::sync_folder;
use crate::engine::Rows;
use crate::error::{At, Error, Result};
use crate::{Blob, Content, Id, fail};

fn path_of(layout: &Layout, id: Id) -> PathBuf {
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

pub fn open(layout: &Layout, blob: &Blob, verify: bool) -> Result<Content> {
    let path = path_of(layout, blob.id);
    let damaged = |detail| Error::Damaged { what: path.display().to_string(), detail };
    if !fs::exists(&path).at(&path)? {
        return Err(damaged("it is missing".into()));
    }
    let mut content = File::open(&path).and_then(Content::of_file).at(&path)?;
    blob.damage_in(&mut content, verify).at(&path)?.map_or(Ok(content), |fault| Err(damaged(fault)))
}

pub fn remove(layout: &Layout, id: Id) -> Result<()> {
    let (_held, path) = (layout.hold_archive()?, path_of(layout, id));
    fs::remove_file(&path).at(&path)
}

/// Moves files that no row names to `unclaimed`: their transactions failed, or were cut off by a crash.
pub fn sweep(layout: &Layout, rows: &dyn Rows) -> Result<()> {
    let unclaimed = layout.archive.join("unclaimed");
    for entry in fs::read_dir(&layout.files).at(&layout.files)? {
        let entry = entry.at(&layout.files)?;
        if let Some(id) = entry.file_name().to_str().and_then(|name| name.parse::<Id>().ok())
            && rows.get(&row_key(id))?.is_none()
        {
            tracing::warn!(%id, folder = %unclaimed.display(), "moved aside a file that was never confirmed");
            let moved =
                fs::create_dir_all(&unclaimed).and_then(|()| fs::rename(entry.path(), unclaimed.join(id.to_string())));
            moved.at(&unclaimed)?;
        }
    }
    Ok(())
}
