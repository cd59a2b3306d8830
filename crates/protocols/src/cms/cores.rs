//! Runs the operations with our private key, which are half of a small message's cost, on one thread for each core.
//!
//! With a thread for each connection, those that hold the store would wait behind them for the processor. And the kernel
//! tends to wake threads on the core that wakes them, so without a queue that every core draws on, some stand idle.

use std::sync::LazyLock;
use std::thread;

use crossbeam_channel::{SendError, Sender, bounded, unbounded};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

type Job = Box<dyn FnOnce() + Send>;

static JOBS: LazyLock<Sender<Job>> = LazyLock::new(|| {
    let (jobs, queue) = unbounded::<Job>();
    let count = common::cores();
    let allowed = sched_getaffinity(None).unwrap_or_default();
    // Under a quota the process has a share of many cores, and none of them is its own.
    let mut own = (0..CpuSet::MAX_CPU).filter(|&core| allowed.count() as usize == count && allowed.is_set(core));
    for _ in 0..count {
        let (queue, core) = (queue.clone(), own.next());
        let serve = move || {
            core.into_iter().for_each(stay_on);
            queue.iter().for_each(|job| job());
        };
        thread::Builder::new().name("private-key".into()).spawn(serve).ok();
    }
    jobs
});

fn stay_on(core: usize) {
    let mut only = CpuSet::new();
    only.set(core);
    sched_setaffinity(None, &only).ok();
}

/// Blocks until the operation has had its turn.
pub(super) fn run<T: Send + 'static>(operation: impl FnOnce() -> T + Send + 'static) -> T {
    let (reply, result) = bounded(1);
    // If no thread could be started, it runs here.
    if let Err(SendError(job)) = JOBS.send(Box::new(move || drop(reply.send(operation())))) {
        job();
    }
    result.recv().expect("an operation with the private key panicked")
}
