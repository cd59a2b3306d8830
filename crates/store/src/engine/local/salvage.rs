//! Makes a sound journal from a damaged one. Every row that a sound index or a sound frame still has is written to new
//! segments, and then the old ones go. The damaged ones are kept in `archive/damaged`.
//!
//! The file `salvaging` keeps the store from opening until its rows have been repaired too. Any step can be repeated.

use std::fs;
use std::path::{Path, PathBuf};

use super::entries::{Place, Position};
use super::index::Index;
use super::journal::Journal;
use super::layout::{Layout, StoreId};
use super::segments::{Found, Until};
use super::start;
use crate::disk::{make_private_folder, sync_folder, write_whole};
use crate::engine::{Changes, FULL_GROUP};
use crate::error::{At, Error, Result};

/// Returns the damage. If there is none, and no earlier salvage is unfinished, nothing changes.
pub fn salvage(layout: &Layout) -> Result<Vec<String>> {
    let (id, segments) = (start::prepare(layout, |_| Ok(()))?, &layout.journal);
    let mut index = start::open_index(layout, id, true)?;
    let (start, confirmed) = (segments.start()?, start::confirmed(layout, index.as_ref())?);
    let (until, cursor, mut damage) = (Until::End { confirmed }, index.as_ref().and_then(Index::cursor), Vec::new());
    let end = segments.walk(start, until, |found| {
        match (found, cursor) {
            (Found::Damage(found), _) => damage.push(found),
            (Found::Frame(frame), Some(last)) if contradicts(frame.place, last) => index = None,
            _ => {}
        }
        Ok(())
    })?;
    // An earlier salvage has noted its own findings.
    let mut described =
        Vec::from_iter(fs::read_to_string(&layout.salvaging).unwrap_or_default().lines().map(String::from));
    if damage.is_empty() && !layout.salvaging.exists() {
        return Ok(described);
    }
    described.extend(Vec::from_iter(damage.iter().map(|it| it.describe()).filter(|it| !described.contains(it))));
    write_whole(&layout.salvaging, described.join("\n").as_bytes()).at(&layout.salvaging)?;
    damage.iter().try_for_each(|damage| keep_aside(layout, &damage.path))?;

    let index = index.filter(|_| cursor.is_some_and(|last| last.start >= start));
    let index = with_every_sound_frame(layout, id, index, until)?;
    let first = end.segment + 1;
    write_rows(&index, Journal::open(layout, Position::start_of(first))?)?;
    drop(index);
    segments.drop_before(first)?;
    Index::remove(&layout.index).map(|()| described)
}

/// Keeps the list of what was lost, and lets the store open again.
pub fn finish(layout: &Layout, list: &str) -> Result<PathBuf> {
    let folder = aside(layout)?;
    let path = folder.join(format!("lost-{}.txt", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%SZ")));
    write_whole(&path, list.as_bytes()).at(&path)?;
    if layout.salvaging.exists() {
        fs::remove_file(&layout.salvaging).and_then(|()| sync_folder(&layout.root)).at(&layout.salvaging)?;
    }
    Ok(path)
}

/// Whether a sound frame lies where the index remembers another.
fn contradicts(frame: Place, remembered: Place) -> bool {
    frame.start < remembered.end() && remembered.start < frame.end() && frame.start != remembered.start
        || frame.start == remembered.start && frame.length != remembered.length
}

fn with_every_sound_frame(layout: &Layout, id: StoreId, index: Option<Index>, until: Until) -> Result<Index> {
    let mut index = match index {
        Some(index) => index,
        None => Index::remove(&layout.index).and_then(|()| Index::open(layout, id))?,
    };
    let from = index.cursor().map_or(layout.journal.start()?, Place::end);
    layout.journal.walk(from, until, |found| found.frame().map_or(Ok(()), |frame| index.replay(frame)))?;
    Ok(index)
}

/// A value that is damaged is left out. The repair of the rows then finds whose it was.
fn write_rows(index: &Index, mut journal: Journal) -> Result<()> {
    let (mut changes, mut bytes) = (Changes::new(), 0);
    for row in index.all()? {
        let (key, value) = match row? {
            (_, Err(Error::Damaged { .. })) => continue,
            (key, value) => (key, value?),
        };
        bytes += key.len() + value.len();
        changes.insert(key.to_vec(), Some(value));
        if bytes >= FULL_GROUP {
            journal.append(&std::mem::take(&mut changes))?;
            bytes = 0;
        }
    }
    journal.append(&changes).and_then(|_| journal.sync_mark())
}

fn aside(layout: &Layout) -> Result<PathBuf> {
    let folder = layout.archive.join("damaged");
    make_private_folder(&folder).at(&folder).map(|()| folder)
}

fn keep_aside(layout: &Layout, segment: &Path) -> Result<()> {
    let folder = aside(layout)?;
    let kept = folder.join(segment.file_name().unwrap_or_default());
    if segment.exists() && !kept.exists() {
        let copy = |_| fs::copy(segment, &kept).and_then(|_| fs::File::open(&kept)?.sync_all());
        fs::hard_link(segment, &kept).or_else(copy).and_then(|()| sync_folder(&folder)).at(&kept)?;
    }
    Ok(())
}
