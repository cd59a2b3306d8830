//! Everything durable, behind the methods of `Store`. Each method is one transaction, and is on disk when it returns
//! unless it says otherwise. Every call blocks. Times are arguments: the store reads the clock only to make ids.

mod blobs;
mod borrowed;
mod cursor;
mod disk;
mod engine;
mod error;
mod evidence;
pub mod fail;
mod id;
mod inbound;
mod open;
mod operations;
mod outbound;
mod packing;
mod partner;
mod queues;
mod requests;
mod schemas;
mod scope;
mod spool;
mod table;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::Timestamp;
use tokio::sync::watch;

pub use self::blobs::{Blob, Wrapper};
pub use self::cursor::Cursor;
pub use self::disk::{Unpublished, make_private_folder, publish, publish_together, sync_folder};
pub use self::engine::postgres::claims::node::{Node, Offer, PartnerOffer};
pub use self::engine::postgres::claims::{Claim, HandOver, has_been_missed};
pub use self::engine::postgres::database::{ConnectError, Database};
pub use self::engine::postgres::usage_database::{Rewrite, UsageDatabaseError, UsageTable};
use self::engine::{Durable, Engine, Tx, Watchers};
use self::error::At;
pub use self::error::{Error, Result};
pub use self::evidence::{Evidence, Facts};
pub use self::id::{DocumentId, Id};
pub use self::inbound::commit::{Answer, Draft, Heading, Interchange, Staging};
pub use self::inbound::documents::{
    Document, Flag, FlagCode, Part, ROUTED_TEST, SetHeading, Summary, joined_form, without_separators,
};
pub use self::inbound::effects::PendingEffect;
pub use self::inbound::files::{Accepted, Arrival, InboundFile, Payload, Refusal, Repeat};
pub use self::inbound::many::{DamagedDocument, ManyDocuments};
pub use self::inbound::replay::Replay;
pub use self::inbound::search::{DocumentSearch, FileSearch, FileState, Found};
pub use self::operations::alerts::{Alert, AlertBook, Concern, Kind, LastNotified, Severity};
pub use self::operations::dismissals::Dismissal;
pub use self::operations::partners::Rename;
pub use self::operations::problems::PartnerProblem;
pub use self::operations::scrub::{Checked, KnownDamage};
pub use self::operations::{audit, backup, salvage};
pub use self::outbound::conventions::Conventions;
pub use self::outbound::file_name::FileNamePattern;
pub use self::outbound::kind::MessageKind;
pub use self::outbound::messages::{Message, MessageFilter, MessageState, NewMessage, Route, Waiting};
pub use self::outbound::outbox::{Proof, Settlement};
pub use self::outbound::sent::AckResult;
pub use self::outbound::style::{EnvelopeStyle, LineEnd};
pub use self::outbound::submissions::{
    Enveloped, IdempotencyKey, Label, SendOptions, SetPurpose, Submission, Submitted,
};
pub use self::outbound::tracking::{SentSet, Tracking};
pub use self::partner::{IsaId, PartnerId, Via};
pub use self::queues::choices::SetChoice;
pub use self::queues::deliveries::Attempt;
pub use self::queues::entry::{LeaseState, Progress, QueueEntry, Stage};
pub use self::queues::leases::{Leased, PULL};
pub use self::queues::ledger::{Depth, Tally};
pub use self::queues::name::{Queue, QueueId};
pub use self::queues::targets::MissingTarget;
pub use self::requests::{
    Block, Delivery, Direction, ListEntry, NamedList, Reply, Request, RequestCount, RequestDetails, RequestFilter,
    RequestOrigin, RequestState, UsageKind, bare_account,
};
use self::scope::Scope;
use self::spool::Scratch;
pub use self::spool::{Content, SMALL, Spool};
use self::table::{Name, Table};

#[cfg(feature = "fuzzing")]
pub mod fuzzing {
    pub use super::blobs::fuzzing::*;
    pub use super::engine::local::fuzzing::*;
}

const FORMAT: u32 = 2;
const LAST_ID: Table<Id> = Table::new(Name::LastId);

pub struct Store {
    engine: Box<dyn Engine>,
    scratch: Arc<Scratch>,
    last_id: AtomicU64,
    recoveries: AtomicU64,
    unlisted: blobs::Unlisted,
    /// The large blobs that retention has released, and has yet to remove.
    released: std::sync::Mutex<std::collections::BTreeSet<Id>>,
    conventions: std::sync::RwLock<std::collections::HashMap<PartnerId, Conventions>>,
    _lock: File,
}

/// Work that a worker can wait for.
#[derive(Clone, Copy)]
pub enum Topic<'a> {
    Files,
    Outbox,
    Queue(&'a QueueId),
    /// This node has gained work, or a node has come, gone or reloaded.
    Claims,
    /// An outbound message is new or has changed.
    Messages,
}

impl Store {
    /// Saves the index, so that the next start has nothing to read again. Every later call fails.
    pub fn close(&self) -> Result<()> {
        self.engine.close()
    }

    /// An empty spool that takes up to `limit` bytes.
    pub fn spool(&self, limit: u64) -> Spool {
        Spool::new(self.scratch.clone(), limit)
    }

    /// Changes whenever there may be new work of this kind.
    pub fn watch(&self, topic: Topic) -> watch::Receiver<()> {
        let table = match topic {
            Topic::Files => Name::Unprocessed,
            Topic::Outbox => Name::Outbox,
            Topic::Messages => Name::Messages,
            Topic::Queue(queue_id) => return self.engine.watchers().subscribe_to_queue(queue_id),
            Topic::Claims => return self.engine.watchers().subscribe(Watchers::CLAIMS),
        };
        self.engine.watchers().subscribe(table as u8)
    }

    /// Waits until every change so far is on disk.
    pub fn sync(&self) -> Result<()> {
        self.engine.sync(None)
    }

    /// The same for one partner's changes, so that it need not wait for the others'.
    pub fn sync_partner(&self, partner: &PartnerId) -> Result<()> {
        self.engine.sync(Some(partner))
    }

    /// Why the last write failed, until `recover` has seen one succeed.
    pub fn failure(&self) -> Option<String> {
        self.engine.failure().or_else(|| self.scratch.failure.lock().ok()?.clone())
    }

    /// After a failure, tries whether the disk takes writes again. Does nothing otherwise.
    pub fn recover(&self) -> Result<()> {
        if self.failure().is_none() {
            return Ok(());
        }
        let mut probe = tempfile::tempfile_in(&self.scratch.folder).at(&self.scratch.folder)?;
        probe.write_all(&vec![0; 2 * SMALL]).and_then(|()| probe.sync_all()).at(&self.scratch.folder)?;
        drop(probe);
        self.scratch.failure.lock().iter_mut().for_each(|failure| **failure = None);
        self.recoveries.fetch_add(1, Ordering::SeqCst);
        self.engine.recover()
    }

    /// If this changes between a step that waits for `sync` and that `sync`, the step may be lost.
    pub fn recoveries(&self) -> u64 {
        self.recoveries.load(Ordering::SeqCst)
    }

    /// Unique among all nodes. Inside a transaction it is also higher than every earlier id of the scope.
    fn new_id(&self) -> Id {
        if let Some(ids) = self.engine.ids() {
            return ids.next();
        }
        let now = Timestamp::now().as_microsecond().max(0) as u64;
        let next = |last: u64| now.max(last + 1);
        let (Ok(last) | Err(last)) =
            self.last_id.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |last| Some(next(last)));
        Id(next(last))
    }

    /// One transaction on the rows of `scope`: a `&PartnerId`, or any other `Scope`. It runs alone among those that
    /// share a partner or a name with it, on all nodes, and sees all of them that came before.
    ///
    /// It may change only its scope's rows, and fails if it changes a row whose key starts with another partner. It may
    /// read any row, but another scope's can change meanwhile. On PostgreSQL a read can cost a round trip, so call
    /// `Table::prefetch` before a loop of them. Never start a transaction inside another.
    fn write<T>(&self, scope: impl Into<Scope>, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        self.transact(&scope.into(), Durable::Now, change)
    }

    /// See `Durable::Soon`.
    fn write_soon<T>(&self, scope: impl Into<Scope>, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        self.transact(&scope.into(), Durable::Soon, change)
    }

    /// Unless the engine sees to that, the last id is stored with the rows that use it, so that a clock set back repeats none.
    fn transact<T>(&self, scope: &Scope, durable: Durable, change: impl FnOnce(&mut Tx) -> Result<T>) -> Result<T> {
        let (mut change, mut value) = (Some(change), None);
        self.engine.transact_in(scope, durable, &mut |tx| {
            value = change.take().map(|change| change(tx)).transpose()?;
            if let Some(key) = tx.changed_keys().find(|key| table::owner(key).is_some_and(|id| !scope.has_partner(id)))
            {
                return Err(Error::Refused(format!(
                    "a transaction for {scope:?} changed another's row in table {}",
                    key[0]
                )));
            }
            let last = Id(self.last_id.load(Ordering::SeqCst));
            if self.engine.ids().is_none() && tx.has_changes() && last > LAST_ID.get(tx, ())?.unwrap_or_default() {
                LAST_ID.put(tx, (), &last)?;
            }
            Ok(())
        })?;
        value.ok_or(Error::Stale)
    }
}
