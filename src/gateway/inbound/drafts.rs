//! The drafts of one interchange, held until its trailer says whether they count. Past one batch they go to disk.

use std::io::{self, BufRead, Write};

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
            serde_json::to_writer(&mut self.earlier, &self.latest)?;
            self.earlier.write_all(b"\n")?;
            self.latest.clear();
        }
        self.latest.push(draft);
        self.count += 1;
        Ok(())
    }

    /// The full batches in order, and the last one.
    pub fn into_batches(mut self) -> io::Result<(impl Iterator<Item = io::Result<Vec<Draft>>>, Vec<Draft>)> {
        let earlier = self.earlier.reader()?.lines().map(|line| Ok(serde_json::from_str(&line?)?));
        Ok((earlier, self.latest))
    }
}
