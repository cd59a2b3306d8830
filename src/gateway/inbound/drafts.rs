//! The drafts of one interchange, from its first set until its trailer says whether they count.
//!
//! The last batch is in memory. Those before it are staged while the file is still read, on the guess that the trailers
//! will be right. Where that cannot be guessed, or proved wrong, they wait on disk for the trailer.

use std::io::{BufRead, Write};
use std::ops::Range;
use std::thread::Scope;

use store::{Draft, Heading, InboundFile, Queue, Spool, Staging, Store};

use super::stager::Stager;

const BATCH: usize = 500;

/// Sets were staged whose group was then rejected. What is staged has to be discarded, and the file read again.
#[derive(Debug, thiserror::Error)]
#[error("a group was rejected after some of its sets were staged")]
pub struct StagedTooEarly;

/// The commit that the drafts are for.
pub struct Destination<'scope, 'env> {
    pub scope: &'scope Scope<'scope, 'env>,
    pub store: &'env Store,
    pub file: &'env InboundFile,
    pub commit: u32,
    /// As in `Heading`.
    pub control: u32,
    pub receiver: String,
    pub may_stage_early: bool,
}

enum Earlier<'scope, 'env> {
    Staged(Stager<'scope, 'env>),
    Waiting(Spool),
}

pub struct Drafts<'scope, 'env> {
    pub destination: Destination<'scope, 'env>,
    earlier: Option<Earlier<'scope, 'env>>,
    latest: Vec<Draft>,
    count: usize,
    /// Ranges of drafts, in order, with the reason.
    rejected_groups: Vec<(Range<usize>, String)>,
    /// The reason for the first rejection among them.
    pub first_problem: Option<String>,
}

impl<'scope, 'env> Drafts<'scope, 'env> {
    pub fn new(destination: Destination<'scope, 'env>) -> Self {
        let (earlier, latest, rejected_groups, first_problem) = Default::default();
        Self { destination, earlier, latest, count: 0, rejected_groups, first_problem }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    /// One with a problem goes to `rejected`.
    pub fn push(&mut self, mut draft: Draft) -> anyhow::Result<()> {
        if self.latest.len() == BATCH {
            let batch = std::mem::replace(&mut self.latest, Vec::with_capacity(BATCH));
            self.put_aside(batch)?;
        }
        if let Some(reason) = draft.problem.take() {
            self.first_problem.get_or_insert_with(|| reason.clone());
            reject(&mut draft, reason);
        }
        self.latest.push(draft);
        self.count += 1;
        Ok(())
    }

    /// Rejects the drafts from number `first` on.
    pub fn reject_group(&mut self, first: usize, reason: String) {
        if first < self.count {
            self.first_problem.get_or_insert_with(|| reason.clone());
            self.rejected_groups.push((first..self.count, reason));
        }
    }

    /// Ends an interchange that is rejected whole.
    pub fn discard(self, heading: Heading) -> anyhow::Result<Staging<'env>> {
        let Destination { store, file, commit, .. } = self.destination;
        if let Some(Earlier::Staged(stager)) = self.earlier {
            stager.finish()?;
            store.discard_staged(&file.partner)?;
        }
        Ok(store.begin(file, commit, Some(heading))?)
    }

    /// Stages all but the last batch, and returns that.
    pub fn stage(self, heading: Heading) -> anyhow::Result<(Staging<'env>, Vec<Draft>)> {
        let Destination { scope, store, file, commit, .. } = self.destination;
        let (groups, before_latest) = (&self.rejected_groups, self.count - self.latest.len());
        let staging = match self.earlier {
            Some(Earlier::Staged(stager)) => {
                let staging = stager.finish()?;
                anyhow::ensure!(groups.iter().all(|(drafts, _)| drafts.start >= before_latest), StagedTooEarly);
                staging.with_heading(heading)
            }
            Some(Earlier::Waiting(spool)) => {
                let stager = Stager::start(scope, store, store.begin(file, commit, Some(heading))?)?;
                for (number, line) in spool.into_content()?.lines().enumerate() {
                    if !stager.add(reject_groups(serde_json::from_str(&line?)?, number * BATCH, groups)) {
                        break;
                    }
                }
                stager.finish()?
            }
            None => store.begin(file, commit, Some(heading))?,
        };
        Ok((staging, reject_groups(self.latest, before_latest, groups)))
    }

    fn put_aside(&mut self, batch: Vec<Draft>) -> anyhow::Result<()> {
        let earlier = self.earlier.take().map_or_else(|| self.destination.place_for_batches(), Ok)?;
        self.earlier = Some(match earlier {
            Earlier::Staged(stager) => {
                if !stager.add(batch) {
                    return stager.finish().and(Err(store::Error::Stale.into()));
                }
                Earlier::Staged(stager)
            }
            Earlier::Waiting(mut spool) => {
                let mut line = serde_json::to_vec(&batch)?;
                line.push(b'\n');
                spool.write_all(&line)?;
                Earlier::Waiting(spool)
            }
        });
        Ok(())
    }
}

impl<'scope, 'env> Destination<'scope, 'env> {
    fn place_for_batches(&self) -> anyhow::Result<Earlier<'scope, 'env>> {
        if self.may_stage_early
            && let Some(staging) = self.store.begin_early(self.file, self.commit, self.control, &self.receiver)?
        {
            return Ok(Earlier::Staged(Stager::start(self.scope, self.store, staging)?));
        }
        Ok(Earlier::Waiting(self.store.spool(u64::MAX)))
    }
}

fn reject(draft: &mut Draft, reason: String) {
    (draft.queue, draft.fingerprint, draft.problem) = (Queue::Rejected, None, Some(reason));
}

/// `first` is the number of the batch's first draft.
fn reject_groups(mut batch: Vec<Draft>, first: usize, groups: &[(Range<usize>, String)]) -> Vec<Draft> {
    for (number, draft) in (first..).zip(&mut batch) {
        let group = groups.get(groups.partition_point(|(drafts, _)| drafts.end <= number));
        if let Some((_, reason)) = group.filter(|(drafts, _)| drafts.contains(&number)) {
            reject(draft, reason.clone());
        }
    }
    batch
}
