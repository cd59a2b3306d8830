//! Counts how often the daemon has died while it processed a large file.
//!
//! The file's row counts up before the processing and down after it, so what is left is the number of deaths. A store
//! that is down cannot count down. An empty file in the data folder then says that the last try was no crash: it needs
//! neither the database nor a free block, and it outlasts a restart.

use std::fs::{self, File};
use std::path::PathBuf;

use store::InboundFile;

use crate::gateway::Gateway;

pub(super) struct Crashes<'a> {
    gateway: &'a Gateway,
    file: &'a InboundFile,
    survived: PathBuf,
    pub count: u32,
}

impl<'a> Crashes<'a> {
    pub fn of(gateway: &'a Gateway, file: &'a InboundFile) -> Self {
        let survived = gateway.site().settings.data_dir.join(format!("survived-{}", file.id));
        let count = file.starts.saturating_sub((file.starts > 0 && survived.exists()).into());
        Self { gateway, file, survived, count }
    }

    /// Counts one more if the process dies during `work`.
    pub fn watch<T>(&self, work: impl FnOnce() -> T) -> store::Result<T> {
        // A small file cannot exhaust the memory, and nothing else that it could do kills the process.
        if self.file.content.size <= store::SMALL as u64 {
            return Ok(work());
        }
        self.store(self.count + 1)?;
        fs::remove_file(&self.survived).ok();
        let value = work();
        self.store(self.count).map(|()| value)
    }

    /// A write that fails may have been committed all the same, so either way the row may now be one too high.
    fn store(&self, starts: u32) -> store::Result<()> {
        self.gateway.store.set_starts(self.file, starts).inspect_err(|_| drop(File::create(&self.survived)))
    }
}
