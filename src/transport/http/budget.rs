//! Bounds the memory and the disk that requests use before anything proves who sent them, over AS2 and NAESB together.
//!
//! - **Disk.** The oldest request may always grow to `file_size`, and all others share as much again. One that finds no
//!   room waits, and then drops the oldest, so nobody can keep the room by sending slowly.
//! - **Memory.** A few requests gather their bytes in memory. The others write them to disk as they come.
//! - **Opening** decompresses before it verifies, so requests take turns. Small ones never wait for large ones.

use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

/// So that a low `file_size` leaves room for ordinary traffic.
const LEAST_SHARED: u64 = 16 << 20;
const PATIENCE: Duration = Duration::from_secs(2);
const BUFFERS: usize = 32;
/// Above this, a request may decompress to more than the 32 MiB that any may.
pub(super) const LARGE: u64 = 64 << 10;
const SMALL_TURNS: usize = 4;
const LARGE_TURNS: usize = 2;

static BUDGET: LazyLock<Budget> = LazyLock::new(Budget::new);

struct Budget {
    ledger: Mutex<Ledger>,
    freed: Notify,
    buffers: Semaphore,
    small_turns: Semaphore,
    large_turns: Semaphore,
}

#[derive(Default)]
struct Ledger {
    next: u64,
    total: u64,
    /// The oldest first: the bytes of each request, and what drops it.
    requests: BTreeMap<u64, (u64, CancellationToken)>,
}

/// What one unproven request holds of the budget, until it is dropped.
pub struct Share {
    budget: &'static Budget,
    number: u64,
    weight: u32,
    pub(super) evicted: CancellationToken,
    buffer: Option<SemaphorePermit<'static>>,
    turn: Mutex<Option<SemaphorePermit<'static>>>,
}

impl Budget {
    fn new() -> Self {
        Self {
            ledger: Mutex::default(),
            freed: Notify::new(),
            buffers: Semaphore::new(BUFFERS),
            small_turns: Semaphore::new(SMALL_TURNS),
            large_turns: Semaphore::new(LARGE_TURNS),
        }
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn share(&'static self, weight: u32) -> Share {
        let (mut ledger, evicted) = (self.ledger(), CancellationToken::new());
        let number = ledger.next;
        ledger.next += 1;
        ledger.requests.insert(number, (0, evicted.clone()));
        Share { budget: self, number, weight, evicted, buffer: None, turn: Mutex::default() }
    }
}

impl Share {
    pub fn for_as2() -> Self {
        BUDGET.share(1)
    }

    /// OpenPGP holds far more in memory than CMS does, so it takes two turns.
    pub fn for_naesb() -> Self {
        BUDGET.share(2)
    }

    /// Waits until there is room for `bytes` more.
    pub(super) async fn grow(&self, bytes: u64, file_size: u64) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let freed = self.budget.freed.notified();
            let Some(oldest) = self.blocked_by(bytes, file_size.max(LEAST_SHARED)) else { return };
            if Instant::now() < deadline {
                let _ = timeout_at(deadline, freed).await;
            } else {
                // One that has arrived whole ignores this, and soon ends by itself.
                oldest.cancel();
                freed.await;
            }
        }
    }

    /// Takes the room, or gives what drops the oldest request.
    fn blocked_by(&self, bytes: u64, shared: u64) -> Option<CancellationToken> {
        let mut ledger = self.budget.ledger();
        let (&oldest, (held, evict)) = ledger.requests.first_key_value()?;
        if oldest != self.number && ledger.total - held + bytes > shared {
            return Some(evict.clone());
        }
        ledger.total += bytes;
        ledger.requests.get_mut(&self.number)?.0 += bytes;
        None
    }

    /// Whether this request may gather its bytes in memory.
    pub(super) fn has_buffer(&mut self) -> bool {
        self.buffer = self.buffer.take().or_else(|| self.budget.buffers.try_acquire().ok());
        self.buffer.is_some()
    }

    /// Waits until a request of this size may be opened.
    pub async fn take_turn(&self, size: u64) {
        let turns = if size > LARGE { &self.budget.large_turns } else { &self.budget.small_turns };
        let turn = turns.acquire_many(self.weight).await.ok();
        *self.turn.lock().unwrap_or_else(PoisonError::into_inner) = turn;
    }

    /// Lets the next request be opened while this one is stored and answered.
    pub fn end_turn(&self) {
        self.turn.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut ledger = self.budget.ledger();
        ledger.total -= ledger.requests.remove(&self.number).map_or(0, |(held, _)| held);
        self.budget.freed.notify_waiters();
    }
}
