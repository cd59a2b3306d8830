//! Frees the journal's oldest segments. The rows in one that still count are written again at the journal's end, and
//! then it is deleted. Its deletions need no copy, because nothing older is left for them to hide.

use std::fs;
use std::time::SystemTime;

use bytes::Bytes;

use super::Local;
use super::frame::Position;
use super::index::Index;
use super::journal::{self, segment_path};
use crate::engine::{Durable, Engine, Rows, lock};
use crate::error::{At, Result};

pub fn compact(local: &Local, before: SystemTime) -> Result<()> {
    let folder = &local.layout.journal;
    // A quiet site would never fill a segment, and so never free one.
    let current = lock(&local.journal).start_segment()?;
    for segment in journal::first_segment(folder)?..current {
        let path = segment_path(folder, segment);
        let file = fs::metadata(&path).at(&path)?;
        if file.modified().at(&path)? >= before {
            break;
        }
        let end = journal::read_frames(&path, Position { segment, offset: 0 }, |frame| {
            local.transact(Durable::Soon, &mut |tx| {
                for change in frame.changes() {
                    if let Some((value, _)) = change.value
                        && tx.get(change.key)?.is_some_and(|current| current == value)
                    {
                        tx.set(change.key.to_vec(), Some(Bytes::copy_from_slice(value)));
                    }
                }
                Ok(())
            })?;
            // Each copy is durable before the next is made, so none can be lost unseen.
            local.transact(Durable::Now, &mut |_| Ok(()))
        })?;
        if end.offset < file.len() {
            return Err(journal::damaged_frame(&path, end));
        }
        let _held = local.layout.hold_archive()?;
        // No row points into the segment any more, and after this the index will never need it to catch up.
        local.change_index(Index::flush)?;
        journal::drop_segment(folder, segment)?;
    }
    Ok(())
}
