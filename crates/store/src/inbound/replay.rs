//! Replays. A rejected document's file is read again, with the current profiles and release; any other document goes
//! back in its queue. Sets that were accepted the first time are known by their marks, so none is queued twice.

use common::Choice;
use jiff::Timestamp;

use super::documents::IN_QUEUE;
use super::files::{FILES, add_file};
use crate::engine::Tx;
use crate::queues::entry::ENTRIES;
use crate::queues::ledger::{self, BATCH, Ledger};
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Depth, Document, Id, InboundFile, LeaseState, Queue, QueueId, Result, Store};

/// By file: the copy that replayed it. The two share their blobs.
pub(crate) const REPLAYS: Table<Id> = Table::new(Name::Replays);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    /// The file was accepted again under this id.
    File(Id),
    /// The file had been replayed before, under this id.
    Earlier(Id),
    Queued,
    /// The document is still in its queue.
    Waiting,
    Unprocessed,
    /// Nothing proves that the partner sent it.
    Unproven,
}

impl Store {
    pub fn replay(&self, document: &Document, now: Timestamp) -> Result<Replay> {
        if document.queue != Queue::Rejected {
            let queue_id = document.queue_id();
            return self.in_queue(&queue_id, |ledger| match ledger::find(ledger.tx, &queue_id, document.id)? {
                Some(_) => Ok(Replay::Waiting),
                None => ledger.add(document.id).map(|()| Replay::Queued),
            });
        }
        let id = document.id.file;
        let mut rejected = ledger::queue_ids(&self.engine)?;
        rejected.retain(|depth| depth.queue_id.queue == Queue::Rejected && depth.entries() > 0);
        let mut holding = vec![QueueId::new(document.sender.clone(), Queue::Rejected)];
        for Depth { queue_id, .. } in rejected.into_iter().filter(|depth| depth.queue_id.partner != document.sender) {
            if IN_QUEUE.under((&queue_id, id)).first(&self.engine)?.is_some() {
                holding.push(queue_id);
            }
        }
        let scope = Scope::partners(holding.iter().map(|queue_id| &queue_id.partner));
        let replay = self.write(scope.clone(), |tx| {
            let file = FILES.expect(tx, id)?;
            if file.is_unproven() {
                return Ok(Replay::Unproven);
            } else if file.processed.is_none() {
                return Ok(Replay::Unprocessed);
            } else if let Some(copy) = REPLAYS.get(tx, id)? {
                return Ok(Replay::Earlier(copy));
            }
            let copy = self.add_replay(tx, file, now)?;
            remove_rejected(tx, &holding, id).map(|_| Replay::File(copy))
        })?;
        // Only a file with more rejected sets than one step takes has any left.
        while matches!(replay, Replay::File(_) | Replay::Earlier(_))
            && self.write(scope.clone(), |tx| remove_rejected(tx, &holding, id))?
        {}
        Ok(replay)
    }

    /// Accepts a file again, and returns the id of the copy.
    pub(crate) fn add_replay(&self, tx: &mut Tx, file: InboundFile, now: Timestamp) -> Result<Id> {
        let id = file.id;
        let copy = InboundFile {
            id: self.new_id(),
            received: now,
            repeat_key: None,
            refusal: None,
            replay_of: Some(id),
            starts: 0,
            commits: 0,
            documents: 0,
            processed: None,
            ..file
        };
        add_file(tx, &copy)?;
        copy.blobs().try_for_each(|blob| crate::blobs::share(tx, blob))?;
        REPLAYS.put(tx, id, &copy.id)?;
        Ok(copy.id)
    }

    /// The copy that replayed a file.
    pub fn replayed_as(&self, file: Id) -> Result<Option<Id>> {
        REPLAYS.get(&self.engine, file)
    }
}

/// Removes a batch of a file's entries from `rejected`, the sender's and any hosted partner's. Returns whether it did.
fn remove_rejected(tx: &mut Tx, queue_ids: &[QueueId], file: Id) -> Result<bool> {
    let mut any = false;
    for queue_id in queue_ids {
        any |= Ledger::with(tx, queue_id, |ledger| {
            for (lease_state, _) in LeaseState::NAMES {
                let entries = ENTRIES.under((queue_id, lease_state, file)).take(ledger.tx, BATCH)?;
                entries.iter().for_each(|entry| ledger.remove(entry));
            }
            Ok(ledger.changed)
        })?;
    }
    Ok(any)
}
