//! Looks at an index's checkpoints without opening the index, which would change its folder. A daemon may be running.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use super::checkpoint::Checkpoint;
use crate::engine::local::entries::Position;
use crate::engine::local::layout::Layout;
use crate::error::Error;

/// How far the journal had come at the last checkpoint that can be read.
pub fn end_of_checkpoints(layout: &Layout) -> Option<Position> {
    let id = layout.read_id()?;
    let footers = paths(layout).filter_map(|path| Some(Checkpoint::open(&path, Arc::default()).ok()?.footer));
    footers.filter(|footer| footer.store == id).map(|footer| footer.cursor.end()).max()
}

/// Reads every page, and describes the first damage.
pub fn damage_in_checkpoints(layout: &Layout) -> Option<String> {
    paths(layout).find_map(|path| {
        let opened = Checkpoint::open(&path, Arc::default());
        match opened.and_then(|checkpoint| Arc::new(checkpoint).all().try_for_each(|row| row.map(drop))) {
            // A merge may have removed it meanwhile.
            Err(Error::Index(damage)) if path.exists() => Some(damage),
            _ => None,
        }
    })
}

fn paths(layout: &Layout) -> impl Iterator<Item = PathBuf> {
    let paths = fs::read_dir(&layout.index).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "rows"))
}
