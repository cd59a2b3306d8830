//! Opens the journal and brings the index up to its end. Unless the index has to be rebuilt, nothing here reads more
//! than the frames since the last checkpoint.

use std::fs::File;

use super::entries::{Place, Position};
use super::index::{Index, entries_in};
use super::journal::Journal;
use super::layout::{Layout, StoreId};
use super::segments::Until;
use super::{mark, upgrade};
use crate::error::{At, Error, Result};

/// In the index's folder after a read has failed, so that the next start verifies it.
const SUSPECT: &str = "suspect";

/// Makes a new store, or upgrades an old one if `verify` lets it.
pub fn prepare(layout: &Layout, verify: impl FnOnce(Option<Position>) -> Result<()>) -> Result<StoreId> {
    let format = layout.read_format()?;
    layout.make_folders()?;
    if upgrade::is_due(layout, format) {
        upgrade::upgrade(layout, verify)?;
    } else if format.is_none() {
        layout.write_format(crate::FORMAT)?;
    }
    layout.read_id().map(Ok).unwrap_or_else(|| {
        let mut id = StoreId::default();
        openssl::rand::rand_bytes(&mut id).map_err(std::io::Error::other).at(&layout.id)?;
        layout.write_id(id).map(|()| id)
    })
}

pub fn verify_journal(layout: &Layout, confirmed: Option<Position>) -> Result<()> {
    layout.journal.walk(layout.journal.start()?, Until::End { confirmed }, |found| found.frame().map(drop)).map(drop)
}

pub fn suspect_index(layout: &Layout) {
    File::create(layout.index.join(SUSPECT)).ok();
}

pub fn catch_up(layout: &Layout, id: StoreId, rebuild_index: bool) -> Result<(Journal, Index)> {
    let (segments, is_suspect) = (&layout.journal, layout.index.join(SUSPECT).exists());
    segments.require_all()?;
    let index = open_index(layout, id, is_suspect)?;
    let confirmed = confirmed(layout, index.as_ref())?;
    let start = segments.start()?;
    let fits = |index: &Index| index.cursor().is_none_or(|last| last.start >= start && segments.has_frame(last));
    let mut index = match index.filter(|index| !rebuild_index && fits(index)) {
        Some(index) => index,
        None => {
            // The index may hold the last copy of what a damaged journal has lost.
            verify_journal(layout, confirmed)?;
            Index::remove(&layout.index)?;
            Index::open(layout, id)?
        }
    };
    // What a killed process wrote and did not sync is about to be trusted.
    if let Some(path) = segments.list()?.pop().map(|last| segments.path(last)) {
        File::open(&path).and_then(|file| file.sync_data()).at(&path)?;
    }
    let from = index.cursor().map_or(start, Place::end);
    match segments.walk(from, Until::End { confirmed }, |found| index.replay(found.frame()?)) {
        Err(Error::Index(cause)) if !rebuild_index => {
            drop(index);
            tracing::warn!(cause, "the index cannot be used; rebuilding it from the archive");
            catch_up(layout, id, true)
        }
        end => Ok((Journal::open(layout, end?)?, index)),
    }
}

/// `None` if it is damaged. With `verify`, every page is read to find out.
pub fn open_index(layout: &Layout, id: StoreId, verify: bool) -> Result<Option<Index>> {
    let verified = |index: Index| {
        if verify {
            entries_in(&index.checkpoints().snapshot())?.try_for_each(|entry| entry.map(drop))?;
        }
        Ok(index)
    };
    match Index::open(layout, id).and_then(verified) {
        Err(Error::Index(error)) => {
            tracing::warn!(error, "the index cannot be opened; rebuilding it from the archive");
            // If the journal turns out to be damaged too, the next start must not trust this index either.
            suspect_index(layout);
            Ok(None)
        }
        opened => opened.map(Some),
    }
}

/// How far the journal is known to have reached.
pub fn confirmed(layout: &Layout, index: Option<&Index>) -> Result<Option<Position>> {
    Ok(mark::read_if_sound(&layout.mark)?.max(index.and_then(Index::cursor).map(Place::end)))
}
