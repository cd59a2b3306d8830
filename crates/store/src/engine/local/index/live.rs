//! What has changed since the last checkpoint. Once that is enough it is frozen, and a thread writes it as the next
//! checkpoint while commits go on.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::blocks::{Blocks, catch_sled_panic};
use super::checkpoints::Checkpoints;
use super::merge::merged;
use crate::engine::Bounds;
use crate::engine::local::entries::{Pairs, Place};
use crate::error::Result;

#[derive(Default)]
pub struct Live {
    pub(super) memory: BTreeMap<Bytes, Bytes>,
    pub(super) sled: Option<Blocks>,
    /// After bulk work, which soon makes the next checkpoint due, and after a failure of sled.
    pub(super) skips_sled: bool,
    pub(super) bytes_in_memory: usize,
    pub(super) changes: usize,
    pub(super) frame_bytes: usize,
    pub(super) failed_checkpoints: usize,
}

impl Live {
    pub(super) fn entry(&self, key: &[u8]) -> Result<Option<Bytes>> {
        match (self.memory.get(key), &self.sled) {
            (None, Some(sled)) => sled.get(key),
            (entry, _) => Ok(entry.cloned()),
        }
    }
}

/// The rows of these, which come newest first.
pub(super) fn layers<'a>(
    lives: impl Iterator<Item = &'a Live>,
    bounds: &Bounds,
    backwards: bool,
) -> Result<Vec<Pairs<'a>>> {
    let range = (bounds.0.as_ref().map(Vec::as_slice), bounds.1.as_ref().map(Vec::as_slice));
    let mut layers: Vec<Pairs> = Vec::new();
    for live in lives {
        let memory = live.memory.range::<[u8], _>(range).map(|(key, entry)| Ok((key.clone(), entry.clone())));
        layers.push(if backwards { Box::new(memory.rev()) } else { Box::new(memory) });
        if let Some(sled) = &live.sled {
            layers.push(Box::new(sled.scan(bounds, backwards)?));
        }
    }
    Ok(layers)
}

/// Adds one checkpoint with the rows of these, which come newest first and reach to `cursor`.
pub(super) fn write<'a>(lives: impl Iterator<Item = &'a Live>, checkpoints: &Checkpoints, cursor: Place) -> Result<()> {
    let everything = (Bound::Unbounded, Bound::Unbounded);
    catch_sled_panic(|| checkpoints.add(merged(layers(lives, &everything, false)?, false)?, cursor))
}

pub struct Frozen {
    live: Arc<Live>,
    /// Whether its checkpoint was written, once the thread has ended.
    outcome: Arc<OnceLock<bool>>,
}

impl Frozen {
    /// If the writing fails, the rows stay here, and go into the next checkpoint.
    pub(super) fn write(live: Live, checkpoints: Arc<Checkpoints>, cursor: Place) -> Self {
        let frozen = Self { live: Arc::new(live), outcome: Arc::default() };
        let (live, outcome) = (frozen.live.clone(), frozen.outcome.clone());
        let work = move || {
            let written = write([&*live].into_iter(), &checkpoints, cursor);
            // Whoever waits may open the folder again.
            drop((live, checkpoints));
            outcome.get_or_init(|| written.inspect_err(warn_of_failure).is_ok());
        };
        if std::thread::Builder::new().name("index-write".into()).spawn(work).is_err() {
            frozen.outcome.get_or_init(|| false);
        }
        frozen
    }

    pub(super) fn live(&self) -> &Live {
        &self.live
    }

    pub(super) fn is_written(&self) -> bool {
        self.outcome.get() == Some(&true)
    }

    /// Waits for the thread.
    pub(super) fn has_failed(&self) -> bool {
        !self.outcome.wait()
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        self.outcome.wait();
    }
}

pub(super) fn warn_of_failure(error: &crate::Error) {
    tracing::warn!(%error, "cannot write a checkpoint of the index; until one succeeds, a start takes longer");
}
