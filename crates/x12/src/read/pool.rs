//! Runs a function over batches on every core, and hands the results back in the batches' order.
//!
//! What is in flight is bounded in number and in bytes. A panic in a worker reaches the caller when the scope ends.

use std::collections::VecDeque;
use std::thread::{self, Scope};

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};

/// Input bytes in flight. Results are often three times as large, and all must stay well within 128 MiB.
const IN_FLIGHT: usize = 10 << 20;

type Queue<T> = (Sender<T>, Receiver<T>);

pub struct Pool<'scope, 'env, Job, Done> {
    scope: &'scope Scope<'scope, 'env>,
    work: &'env (dyn Fn(Job) -> Done + Sync),
    /// Made with the first job, because small work submits none.
    queue: Option<Queue<(Job, Sender<Done>)>>,
    workers: usize,
    /// Oldest first, each with its size.
    pending: VecDeque<(Receiver<Done>, usize)>,
    in_flight: usize,
}

impl<'scope, 'env, Job: Send + 'env, Done: Send + 'env> Pool<'scope, 'env, Job, Done> {
    /// Starts no thread yet.
    pub fn new(scope: &'scope Scope<'scope, 'env>, work: &'env (dyn Fn(Job) -> Done + Sync)) -> Self {
        Self { scope, work, queue: None, workers: 0, pending: VecDeque::new(), in_flight: 0 }
    }

    pub fn submit(&mut self, job: Job, size: usize) {
        let (jobs, queue) = self.queue.get_or_insert_with(unbounded);
        if self.workers <= self.pending.len() && self.workers < common::cores() {
            let (queue, work) = (queue.clone(), self.work);
            // A reply that nobody waits for any more is dropped.
            let serve = move || queue.iter().for_each(|(job, reply)| drop(reply.send(work(job))));
            self.workers += usize::from(thread::Builder::new().spawn_scoped(self.scope, serve).is_ok());
        }
        let (reply, result) = bounded(1);
        if self.workers == 0 {
            drop(reply.send((self.work)(job)));
        } else {
            drop(jobs.send((job, reply)));
        }
        self.pending.push_back((result, size));
        self.in_flight += size;
    }

    /// Whether the oldest result should be taken before more is read: it is ready, or too much is in flight.
    pub fn is_due(&self) -> bool {
        self.pending.front().is_some_and(|(oldest, _)| !oldest.is_empty())
            || self.pending.len() > 2 * self.workers + 1
            || self.in_flight > IN_FLIGHT
    }

    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// Waits for the oldest result. There is none if its worker panicked.
    pub fn next_result(&mut self) -> Option<Done> {
        let (result, size) = self.pending.pop_front()?;
        self.in_flight -= size;
        result.recv().ok()
    }
}
