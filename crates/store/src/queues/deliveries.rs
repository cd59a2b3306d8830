//! What each delivery target is owed, and what came of each try. A target is known only by its name in its queue.

use std::collections::BTreeSet;

use common::Choice;
use jiff::Timestamp;

use super::entry::{ENTRIES, OWED};
use super::ledger::{self, BATCH, Ledger, Sweep};
use crate::engine::Rows;
use crate::scope::Scope;
use crate::{
    Document, DocumentId, LeaseState, NewMessage, PartnerId, Progress, QueueEntry, QueueId, Result, Stage, Store,
};

/// What came of one try.
#[derive(Clone, Debug)]
pub enum Attempt {
    Done,
    TryAgain(String),
    /// It waits for an operator.
    Parked(String),
}

impl QueueEntry {
    pub fn progress(&self, target: &str) -> Progress {
        self.targets.get(target).cloned().unwrap_or_default()
    }

    fn settle(&mut self, target: &str, attempt: &Attempt, now: Timestamp) {
        let Some(progress) = self.targets.get_mut(target).filter(|it| it.is_owed()) else { return };
        let failed = |stage, problem: &String| Progress {
            stage,
            failures: progress.failures.saturating_add(1),
            failing_since: progress.failing_since.or(Some(now)),
            problem: Some(problem.chars().take(300).collect()),
        };
        *progress = match attempt {
            Attempt::Done => Progress { stage: Stage::Delivered, ..Progress::default() },
            Attempt::TryAgain(problem) => failed(Stage::Failing, problem),
            Attempt::Parked(problem) => failed(Stage::Parked, problem),
        };
    }

    fn is_stuck(&self) -> bool {
        self.lease_state == LeaseState::Parked || self.targets.values().any(Progress::is_stuck)
    }

    fn unstick(&mut self) {
        if self.lease_state == LeaseState::Parked {
            (self.lease_state, self.attempts, self.damage) = (LeaseState::Ready, 0, None);
        }
        self.targets.values_mut().filter(|it| it.is_stuck()).for_each(|progress| *progress = Progress::default());
    }
}

impl Progress {
    fn is_stuck(&self) -> bool {
        matches!(self.stage, Stage::Failing | Stage::Parked)
    }
}

impl Store {
    /// Brings a batch of each queue's entries in line with its targets. Returns whether more are left.
    pub fn sweep_targets(&self) -> Result<bool> {
        let mut more = false;
        for depth in ledger::queue_ids(&self.engine)?.iter().filter(|depth| depth.sweep.is_some()) {
            let queue_id = &depth.queue_id;
            // An entry that moves to a lease state behind the sweep is brought in line by that move.
            more |= self.in_queue(queue_id, |ledger| {
                let Some(Sweep { after }) = ledger.depth.sweep else { return Ok(false) };
                let after = after.map(|(lease_state, id)| (queue_id, lease_state.name(), id));
                let entries = ENTRIES.under(queue_id).past(after).take(ledger.tx, BATCH)?;
                entries.iter().try_for_each(|entry| ledger.change(entry, |_| {}))?;
                let last = entries.get(BATCH - 1).map(|last| (last.lease_state, last.id));
                (ledger.depth.sweep, ledger.changed) = (last.map(|_| Sweep { after: last }), true);
                Ok(last.is_some())
            })?;
        }
        Ok(more)
    }

    /// The documents that are at this stage for a target, oldest first.
    pub fn owed(&self, queue_id: &QueueId, target: &str, stage: Stage, limit: usize) -> Result<Vec<DocumentId>> {
        owed(&self.engine, queue_id, target, stage, None, limit)
    }

    /// Those of these documents that are still in the queue.
    pub fn entries(&self, queue_id: &QueueId, ids: &[DocumentId]) -> Result<Vec<(QueueEntry, Document)>> {
        let entries = ledger::find_all(&self.engine, ids.iter().map(|id| (queue_id, *id)))?;
        ledger::with_documents(&self.engine, queue_id, entries)
    }

    /// Like `peek`, for the entries that are parked for anyone, or that a target keeps failing on.
    pub fn stuck(
        &self,
        queue_id: &QueueId,
        after: Option<DocumentId>,
        limit: usize,
    ) -> Result<Vec<(QueueEntry, Document)>> {
        self.entries(queue_id, &stuck(&self.engine, queue_id, &self.depth(queue_id)?.targets, after, limit)?)
    }

    pub fn settle_deliveries(
        &self,
        queue_id: &QueueId,
        target: &str,
        tries: &[(DocumentId, Attempt)],
        now: Timestamp,
    ) -> Result<()> {
        self.in_queue(queue_id, |ledger| {
            ledger::prefetch(ledger.tx, tries.iter().map(|(id, _)| (queue_id, *id)))?;
            tries.iter().try_for_each(|(id, attempt)| {
                ledger.change_each(&[*id], |_| true, |entry| entry.settle(target, attempt, now)).map(drop)
            })
        })
    }

    /// Counts these as delivered to a target that does not have them.
    pub fn skip(&self, queue_id: &QueueId, target: &str, ids: &[DocumentId], now: Timestamp) -> Result<()> {
        self.change_entries(queue_id, ids, |_| true, |entry| entry.settle(target, &Attempt::Done, now)).map(drop)
    }

    /// The next interchange and group numbers of a partner's series. If they go unused, that leaves a gap.
    pub fn reserve_control_numbers(&self, partner: &PartnerId) -> Result<(u32, u32)> {
        self.write(partner, |tx| self.take_control_numbers(tx, partner, 1))
    }

    /// Delivers a document by putting a message in the outbox: both in one step, and only if it is still owed.
    pub fn deliver_as_message(
        &self,
        document: &Document,
        target: &str,
        message: NewMessage,
        control: Option<u32>,
        now: Timestamp,
    ) -> Result<()> {
        let mut message = self.prepare_message(message)?;
        message.control = control;
        let deliver = |ledger: &mut Ledger| {
            let is_owed = |entry: &QueueEntry| entry.targets.get(target).is_some_and(Progress::is_owed);
            if !ledger.change_each(&[document.id], is_owed, |it| it.settle(target, &Attempt::Done, now))?.is_empty() {
                self.add_message(ledger.tx, &message, None, now)?;
            }
            Ok(())
        };
        let scope = Scope::partners([&document.partner, &message.partner]);
        self.write(scope, |tx| Ledger::with(tx, &document.queue_id(), deliver))
    }

    /// Gives stuck entries a fresh start: these, or all of the queue's. Returns how many there were.
    pub fn retry(&self, queue_id: &QueueId, ids: Option<&[DocumentId]>) -> Result<usize> {
        let retry = |ids: &[DocumentId]| {
            self.change_entries(queue_id, ids, QueueEntry::is_stuck, QueueEntry::unstick).map(|ids| ids.len())
        };
        if let Some(ids) = ids {
            return retry(ids);
        }
        let (targets, mut after, mut count) = (self.depth(queue_id)?.targets, None, 0);
        loop {
            let ids = stuck(&self.engine, queue_id, &targets, after, BATCH)?;
            let Some(last) = ids.last() else { return Ok(count) };
            after = Some(*last);
            count += retry(&ids)?;
        }
    }
}

fn owed(
    rows: &dyn Rows,
    queue_id: &QueueId,
    target: &str,
    stage: Stage,
    after: Option<DocumentId>,
    limit: usize,
) -> Result<Vec<DocumentId>> {
    let list = (queue_id, target, stage.name());
    let page = |after: Option<DocumentId>, limit| OWED.under(list).past(after.map(|id| (list, id))).take(rows, limit);
    ledger::committed(rows, after, limit, |id| *id, page)
}

fn stuck(
    rows: &dyn Rows,
    queue_id: &QueueId,
    targets: &BTreeSet<String>,
    after: Option<DocumentId>,
    limit: usize,
) -> Result<Vec<DocumentId>> {
    let parked = ledger::in_state(rows, queue_id, LeaseState::Parked, after, limit)?;
    let mut ids: BTreeSet<DocumentId> = parked.iter().map(|entry| entry.id).collect();
    for target in targets {
        for stage in [Stage::Failing, Stage::Parked] {
            ids.extend(owed(rows, queue_id, target, stage, after, limit)?);
        }
    }
    Ok(ids.into_iter().take(limit).collect())
}
