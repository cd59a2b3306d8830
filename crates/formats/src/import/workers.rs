//! Makes an input's sets on every core, with the same sets and problems as one thread would give.

use std::io;
use std::thread;

use x12::Pool;

use super::batch::Batch;

/// Small records or accounts are gathered into jobs of about this many bytes.
pub(super) const JOB: usize = 256 << 10;
/// The pool takes jobs until they pass this many bytes. That lets in two accounts of two years of intervals, each of
/// which needs about 40 MiB.
const ROOM: usize = 10 << 20;

/// What a job counts for in the pool. One that is a little too large, as with indented JSON, still gets a second.
fn weight(size: usize) -> usize {
    size.min(ROOM).max(size / 3 * 2)
}

/// `fill` replaces a job's content with the input's next part, and returns its size, or 0 at the end.
/// `work` adds that part's sets and problems to a batch.
pub(super) fn run<Job: Default + Send>(
    batch: &mut Batch,
    mut fill: impl FnMut(&mut Job) -> io::Result<usize>,
    work: impl Fn(&Job, &mut Batch) -> io::Result<()> + Sync,
) -> io::Result<()> {
    let writer = batch.writer;
    let apart = |job: Job| {
        let mut part = Batch::part(writer);
        let part = work(&job, &mut part).map(|()| part);
        (job, part)
    };
    thread::scope(|scope| {
        let mut pool = Pool::new(scope, &apart);
        // Memory that is used again costs no page faults.
        let mut spare = None;
        loop {
            let mut job = spare.take().unwrap_or_default();
            let size = fill(&mut job)?;
            if size > 0 {
                pool.submit(job, weight(size));
            }
            while !pool.is_empty() && (size == 0 || pool.is_due()) {
                let (job, part) = pool.next_result().ok_or_else(|| io::Error::other("a worker thread failed"))?;
                match part? {
                    part if part.errors.is_empty() => batch.append(part)?,
                    // Whether an error is listed depends on those before it, which the worker did not have.
                    _ => work(&job, batch)?,
                }
                spare = Some(job);
            }
            if size == 0 {
                return Ok(());
            }
        }
    })
}
