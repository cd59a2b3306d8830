//! How far the background scrub has come, so that a daemon that restarts often still reaches the end of the store.

use serde::{Deserialize, Serialize};

use crate::engine::Tx;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Id, Result, Store};

const REACHED: Table<Reached> = Table::new(Name::ScrubProgress);
/// A kill costs no more of the work than this many bytes.
const SAVE_EVERY: u64 = 8 << 20;

/// All before it was sound. The variants are in the order of a pass.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Reached {
    Segment(u32),
    FileAfter(Option<Id>),
    MessageAfter(Option<Id>),
}

pub(super) struct Progress<'s> {
    /// `None` if the pass is not to be resumed.
    store: Option<&'s Store>,
    pub reached: Reached,
    saved: Reached,
    unsaved_bytes: u64,
}

impl<'s> Progress<'s> {
    pub fn unkept() -> Self {
        Self { store: None, reached: Reached::Segment(0), saved: Reached::Segment(0), unsaved_bytes: 0 }
    }

    pub fn resume(store: &'s Store) -> Result<Self> {
        let reached = REACHED.get(&store.engine, ())?.unwrap_or(Reached::Segment(0));
        Ok(Self { store: Some(store), reached, saved: reached, unsaved_bytes: 0 })
    }

    /// After so many more bytes.
    pub fn reach(&mut self, reached: Reached, bytes: u64) {
        (self.reached, self.unsaved_bytes) = (reached, self.unsaved_bytes + bytes);
        if self.unsaved_bytes >= SAVE_EVERY {
            self.save();
        }
    }

    /// If the store cannot write, some of the work is only done again.
    pub fn save(&mut self) {
        if let Some(store) = self.store.filter(|_| self.reached != self.saved) {
            store.write(Scope::Named("scrub"), |tx| REACHED.put(tx, (), &self.reached)).ok();
        }
        (self.saved, self.unsaved_bytes) = (self.reached, 0);
    }

    /// The next pass starts from the beginning.
    pub fn forget(tx: &mut Tx) -> Result<()> {
        if REACHED.get(tx, ())?.is_some() {
            REACHED.delete(tx, ());
        }
        Ok(())
    }
}
