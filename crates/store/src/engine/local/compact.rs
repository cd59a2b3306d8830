//! Frees the journal's oldest segments. The rows in one that still count are written again at the journal's end, and
//! then it is deleted. Its deletions need no copy, because nothing older is left for them to hide.

use std::fs;
use std::sync::atomic::Ordering;
use std::time::SystemTime;

use bytes::Bytes;

use super::Local;
use super::entries::{Position, rows_of};
use super::frame::Frame;
use super::segments::Until;
use crate::engine::{Changes, Durable, Rows, Tx, lock};
use crate::error::{At, Error, Result};

/// Goes on in a new segment: a quiet site would never fill one, and so never free one.
pub fn close_segment(local: &Local) -> Result<u32> {
    let mut journal = lock(&local.journal);
    local.reserve.cover(|| journal.start_segment())?;
    let end = journal.end();
    if end.offset == 0 && end.segment > 1 {
        // The mark and the index's cursor must not stay in a segment that may go.
        local.append(&mut journal, &Changes::new())?;
    }
    Ok(end.segment)
}

pub fn compact(local: &Local, before: SystemTime) -> Result<()> {
    let segments = &local.layout.journal;
    let current = close_segment(local)?;
    for segment in segments.first()?..current {
        let path = segments.path(segment);
        let file = fs::metadata(&path).at(&path)?;
        if file.modified().at(&path)? >= before {
            break;
        }
        let recoveries = local.recoveries.load(Ordering::SeqCst);
        // The next segment's first frame tells whether this one was cut between two frames.
        let end = Position { segment: segment + 1, offset: segments.first_frame_length(segment + 1) };
        segments.walk(Position::start_of(segment), Until::Exactly(end), |found| match found.frame()? {
            frame if frame.place.start.segment > segment => Ok(()),
            frame => local.run(Durable::Soon, &mut |tx| copy_what_counts(frame, tx)),
        })?;
        local.run(Durable::Now, &mut |_| Ok(()))?;
        if local.recoveries.load(Ordering::SeqCst) != recoveries {
            return Err(Error::Stale);
        }
        // No row points into the segment any more, and after this no start needs it to catch up.
        local.checkpoint(&lock(&local.journal))?;
        let _held = local.layout.hold_archive()?;
        local.reserve.cover(|| segments.drop_before(segment + 1))?;
    }
    let checkpoints = local.read(|index| Ok(index.checkpoints().clone()))?;
    // It needs room for a second copy of the index, which a disk that was just full may lack.
    checkpoints.purge().unwrap_or_else(|error| tracing::warn!(%error, "cannot free the index's deleted rows yet"));
    Ok(())
}

fn copy_what_counts(frame: &Frame, tx: &mut Tx) -> Result<()> {
    for (key, entry) in rows_of(&frame.rows()?) {
        if let Some(value) = frame.value(entry)
            && tx.get(key)?.is_some_and(|current| current == value)
        {
            tx.set(key.to_vec(), Some(Bytes::copy_from_slice(value)));
        }
    }
    Ok(())
}
