//! The drafts of one interchange, held until its trailer says whether they count. Past one batch they go to disk.

use std::io::{self, BufRead, Write};
use std::sync::mpsc::sync_channel;
use std::thread;

use store::{Draft, Spool, Store};

const BATCH: usize = 500;

pub struct Drafts {
    earlier: Spool,
    latest: Vec<Draft>,
    count: usize,
}

impl Drafts {
    pub fn new(store: &Store) -> Self {
        Self { earlier: store.spool(u64::MAX), latest: Vec::new(), count: 0 }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn push(&mut self, draft: Draft) -> io::Result<()> {
        if self.latest.len() == BATCH {
            let mut line = serde_json::to_vec(&self.latest)?;
            line.push(b'\n');
            self.earlier.write_all(&line)?;
            self.latest.clear();
        }
        self.latest.push(draft);
        self.count += 1;
        Ok(())
    }

    /// Gives `stage` the full batches in order, and returns the last one.
    ///
    /// Staging is the one step that cannot use several cores. So one thread reads the next batch meanwhile, and another
    /// has the store write the one before.
    pub fn stage_full_batches(
        self,
        store: &Store,
        mut stage: impl FnMut(Vec<Draft>) -> anyhow::Result<()>,
    ) -> anyhow::Result<Vec<Draft>> {
        if self.count <= BATCH {
            return Ok(self.latest);
        }
        let lines = self.earlier.into_content()?.lines();
        thread::scope(|scope| {
            let ((read, batches), (staged, unwritten)) = (sync_channel(2), sync_channel(1));
            let parse = |line: io::Result<String>| io::Result::Ok(serde_json::from_str::<Vec<Draft>>(&line?)?);
            thread::Builder::new()
                .spawn_scoped(scope, move || lines.map(parse).all(|batch| read.send(batch).is_ok()))?;
            // If a write fails, so does the next step.
            thread::Builder::new().spawn_scoped(scope, move || unwritten.iter().all(|()| store.sync().is_ok()))?;
            for batch in batches {
                stage(batch?)?;
                staged.try_send(()).ok();
            }
            anyhow::Ok(())
        })?;
        Ok(self.latest)
    }
}
