//! One thread for each core, for short work that never waits.
//!
//! With a thread for each connection, those that hold the store would wait behind the others for the processor. And the
//! kernel tends to wake threads on the core that wakes them, so without a queue that every core draws on, some stand idle.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::thread;

use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

type Job = Box<dyn FnOnce() + Send>;

/// The jobs of unproven senders and of proven ones. The two take turns, so a flood of strangers starves no partner
/// that logs in.
static QUEUES: Mutex<[VecDeque<Job>; 2]> = Mutex::new([VecDeque::new(), VecDeque::new()]);
static QUEUED: Condvar = Condvar::new();

static THREADS: LazyLock<usize> = LazyLock::new(|| {
    let count = common::cores();
    let allowed = sched_getaffinity(None).unwrap_or_default();
    // Under a quota the process has a share of many cores, and none of them is its own.
    let mut own = (0..CpuSet::MAX_CPU).filter(|&core| allowed.count() as usize == count && allowed.is_set(core));
    let start = |core| thread::Builder::new().name("open-request".into()).spawn(move || serve(core));
    (0..count).filter(|_| start(own.next()).is_ok()).count()
});

/// A job must start no thread, which would be held to its core too.
pub(super) fn spawn(is_proven: bool, job: impl FnOnce() + Send + 'static) {
    if *THREADS == 0 {
        return job();
    }
    QUEUES.lock().unwrap_or_else(PoisonError::into_inner)[usize::from(is_proven)].push_back(Box::new(job));
    QUEUED.notify_one();
}

fn serve(core: Option<usize>) {
    if let Some(core) = core {
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only).ok();
    }
    for first in [0, 1].into_iter().cycle() {
        // The job's owner learns of a panic when its reply is dropped.
        catch_unwind(AssertUnwindSafe(next_job(first))).ok();
    }
}

fn next_job(first: usize) -> Job {
    let mut queues = QUEUES.lock().unwrap_or_else(PoisonError::into_inner);
    loop {
        if let Some(job) = queues[first].pop_front().or_else(|| queues[1 - first].pop_front()) {
            return job;
        }
        queues = QUEUED.wait(queues).unwrap_or_else(PoisonError::into_inner);
    }
}
