//! The queues. An entry is ready, or leased until a time, and leaves when it is acked. No step depends on a queue's length.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::documents::{DOCUMENTS, is_staged};
use super::engine::Tx;
use super::table::{Key, Name, Table};
use super::{Document, DocumentId, Result, Store};
use crate::config::{Choice, PartnerId};

/// By lane and document.
const READY: Table<Entry> = Table::new(Name::Ready);
/// By lane and document.
const HELD: Table<Held> = Table::new(Name::Held);
/// By lane, end of the lease and document.
const HELD_UNTIL: Table<Held> = Table::new(Name::HeldUntil);
const DEPTHS: Table<Depth> = Table::new(Name::Depths);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Queue {
    Hu,
    Hiu,
    Mu,
    Requests,
    Other,
    Test,
    Rejected,
}

impl Choice for Queue {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("hu", Self::Hu),
        ("hiu", Self::Hiu),
        ("mu", Self::Mu),
        ("requests", Self::Requests),
        ("other", Self::Other),
        ("test", Self::Test),
        ("rejected", Self::Rejected),
    ];
}

impl fmt::Display for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One queue of one partner.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Lane {
    pub partner: PartnerId,
    pub queue: Queue,
}

impl Lane {
    pub fn new(partner: PartnerId, queue: Queue) -> Self {
        Self { partner, queue }
    }

    pub(super) fn of(document: &Document) -> Self {
        Self::new(document.partner.clone(), document.queue)
    }
}

impl Key for Lane {
    fn write(&self, key: &mut Vec<u8>) {
        (&self.partner, self.queue.name()).write(key);
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Depth {
    pub lane: Lane,
    pub ready: u64,
    pub leased: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Entry {
    id: DocumentId,
    attempts: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Held {
    entry: Entry,
    until: Timestamp,
}

pub struct Leased {
    pub document: Document,
    /// 1 the first time that it is offered.
    pub attempt: u32,
}

impl Store {
    /// Takes up to `max` of the oldest entries until the time `until`.
    pub fn lease(&self, lane: &Lane, max: usize, now: Timestamp, until: Timestamp) -> Result<Vec<Leased>> {
        self.write(|tx| {
            for held in expired(tx, lane, now)? {
                release(tx, lane, held);
                READY.put(tx, (lane, held.entry.id), &held.entry)?;
                count(tx, lane, |depth| (depth.ready, depth.leased) = (depth.ready + 1, depth.leased - 1))?;
            }
            let mut leased = Vec::new();
            for entry in oldest(tx, lane, max)? {
                let held = Held { entry: Entry { attempts: entry.attempts.saturating_add(1), ..entry }, until };
                READY.delete(tx, (lane, entry.id));
                HELD.put(tx, (lane, entry.id), &held)?;
                HELD_UNTIL.put(tx, (lane, until, entry.id), &held)?;
                leased.push(Leased { document: DOCUMENTS.expect(tx, entry.id)?, attempt: held.entry.attempts });
            }
            if let taken @ 1.. = leased.len() as u64 {
                count(tx, lane, |depth| (depth.ready, depth.leased) = (depth.ready - taken, depth.leased + taken))?;
            }
            Ok(leased)
        })
    }

    /// Removes entries for good, leased or not. One that is gone already is no error, so an ack can be repeated.
    pub fn ack(&self, lane: &Lane, ids: &[DocumentId]) -> Result<()> {
        self.write(|tx| ids.iter().try_for_each(|id| remove(tx, lane, *id)))
    }

    /// Every lane that ever held something. An entry whose lease has run out counts as ready.
    pub fn depths(&self, now: Timestamp) -> Result<Vec<Depth>> {
        let mut depths = DEPTHS.under(()).all(&self.engine)?;
        for depth in depths.iter_mut().filter(|depth| depth.leased > 0) {
            let over = (expired(&self.engine, &depth.lane, now)?.len() as u64).min(depth.leased);
            (depth.ready, depth.leased) = (depth.ready + over, depth.leased - over);
        }
        Ok(depths)
    }
}

fn oldest(tx: &Tx, lane: &Lane, max: usize) -> Result<Vec<Entry>> {
    let (mut found, mut after) = (Vec::new(), None);
    while found.len() < max {
        let page = READY.under(lane).past(after.map(|id| (lane, id))).take(tx, max - found.len())?;
        if page.is_empty() {
            break;
        }
        for entry in page {
            if is_staged(tx, entry.id)? {
                after = Some(DocumentId { number: u32::MAX, ..entry.id });
                break;
            }
            after = Some(entry.id);
            found.push(entry);
        }
    }
    Ok(found)
}

fn expired(rows: &dyn super::engine::Rows, lane: &Lane, now: Timestamp) -> Result<Vec<Held>> {
    HELD_UNTIL.under(lane).backwards().past(Some((lane, now))).all(rows)
}

fn release(tx: &mut Tx, lane: &Lane, held: Held) {
    HELD.delete(tx, (lane, held.entry.id));
    HELD_UNTIL.delete(tx, (lane, held.until, held.entry.id));
}

pub(super) fn remove(tx: &mut Tx, lane: &Lane, id: DocumentId) -> Result<()> {
    if let Some(held) = HELD.get(tx, (lane, id))? {
        release(tx, lane, held);
        count(tx, lane, |depth| depth.leased -= 1)
    } else if READY.get(tx, (lane, id))?.is_some() && !is_staged(tx, id)? {
        READY.delete(tx, (lane, id));
        count(tx, lane, |depth| depth.ready -= 1)
    } else {
        Ok(())
    }
}

/// A staged entry is counted by the commit that makes it visible.
pub(super) fn add_uncounted(tx: &mut Tx, lane: &Lane, id: DocumentId) -> Result<()> {
    READY.put(tx, (lane, id), &Entry { id, attempts: 0 })
}

pub(super) fn remove_uncounted(tx: &mut Tx, lane: &Lane, id: DocumentId) {
    READY.delete(tx, (lane, id));
}

pub(super) fn count(tx: &mut Tx, lane: &Lane, change: impl FnOnce(&mut Depth)) -> Result<()> {
    let mut depth = DEPTHS.get(tx, lane)?.unwrap_or_else(|| Depth { lane: lane.clone(), ready: 0, leased: 0 });
    change(&mut depth);
    DEPTHS.put(tx, lane, &depth)
}
