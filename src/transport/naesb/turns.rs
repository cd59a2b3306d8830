//! Bounds the memory and disk that go to opening messages whose sender nothing has proven yet.
//!
//! Opening one takes a fixed amount of memory, and disk for two layers. So only a few are opened at once, and the rest
//! wait without a thread. Small messages have turns of their own, so that a large one does not hold them up.

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::transport::pgp_files::{EXPANSION, FREE_EXPANSION};

pub struct Turns {
    small: Semaphore,
    /// For messages that may expand to `file_size`.
    large: Semaphore,
}

impl Default for Turns {
    fn default() -> Self {
        Self { small: Semaphore::new(2), large: Semaphore::new(1) }
    }
}

impl Turns {
    pub async fn wait(&self, size: u64) -> SemaphorePermit<'_> {
        let turns = if size <= FREE_EXPANSION / EXPANSION { &self.small } else { &self.large };
        turns.acquire().await.expect("the semaphores are never closed")
    }
}
