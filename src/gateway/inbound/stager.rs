//! Stages the drafts of a large interchange on threads of its own.
//!
//! Staging is the one step that cannot use several cores. So the caller prepares the next batch meanwhile, and a second
//! thread has the store write the one before.

use std::io;
use std::panic::resume_unwind;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, Scope, ScopedJoinHandle};

use store::{Draft, Staging, Store, fail};

/// The batches that may wait, so that reading goes on while the disk syncs.
const WAITING: usize = 4;

pub struct Stager<'scope, 'env> {
    batches: SyncSender<Vec<Draft>>,
    thread: ScopedJoinHandle<'scope, anyhow::Result<Staging<'env>>>,
}

impl<'scope, 'env> Stager<'scope, 'env> {
    pub fn start(scope: &'scope Scope<'scope, 'env>, store: &'env Store, staging: Staging<'env>) -> io::Result<Self> {
        let (batches, waiting) = sync_channel(WAITING);
        let thread = thread::Builder::new().spawn_scoped(scope, move || stage_all(store, staging, waiting))?;
        Ok(Self { batches, thread })
    }

    /// False after a failure, which `finish` then tells.
    pub fn add(&self, batch: Vec<Draft>) -> bool {
        self.batches.send(batch).is_ok()
    }

    /// Waits until all batches are staged.
    pub fn finish(self) -> anyhow::Result<Staging<'env>> {
        drop(self.batches);
        self.thread.join().unwrap_or_else(|panic| resume_unwind(panic))
    }
}

fn stage_all<'a>(
    store: &Store,
    mut staging: Staging<'a>,
    batches: Receiver<Vec<Draft>>,
) -> anyhow::Result<Staging<'a>> {
    thread::scope(|scope| {
        let (staged, unwritten) = sync_channel(1);
        // If a write fails, so does the next step.
        thread::Builder::new().spawn_scoped(scope, move || unwritten.iter().all(|()| store.sync().is_ok()))?;
        for batch in batches {
            store.stage(&mut staging, batch)?;
            fail::point("commit.stage")?;
            staged.try_send(()).ok();
        }
        Ok(staging)
    })
}
