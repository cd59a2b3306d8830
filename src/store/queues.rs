//! The queues. A document has one entry, which leaves when everyone who is owed it has it: each delivery target of its
//! lane, or without one, whoever acks it. No step depends on a queue's length.
//!
//! Entries change only through a `Ledger`, which keeps the look-ups and the counts in step.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::documents::{DOCUMENTS, is_staged};
use super::engine::{Rows, Tx};
use super::entry::{ENTRIES, LEASES};
use super::table::{Key, Name, Table};
use super::{Document, DocumentId, Entry, Result, Shelf, Stage, Store};
pub use crate::config::Queue;
use crate::config::{Choice, PartnerId};

const DEPTHS: Table<Depth> = Table::new(Name::Depths);

/// The most entries that one transaction walks through.
pub(super) const BATCH: usize = 1000;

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

/// Each entry is counted in one of `ready`, `leased` and `parked`. One that only a target waits for is `ready`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Depth {
    pub lane: Lane,
    pub ready: u64,
    pub leased: u64,
    pub parked: u64,
    /// The names of today's targets.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub targets: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    tallies: BTreeMap<String, Tally>,
    /// Present from a change of `targets` until every entry knows of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) sweep: Option<Sweep>,
}

/// How many of a lane's entries are past `Stage::Waiting` for one target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub failing: u64,
    pub parked: u64,
    pub delivered: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Sweep {
    pub after: Option<(Shelf, DocumentId)>,
}

impl Depth {
    fn of(rows: &dyn Rows, lane: &Lane) -> Result<Self> {
        let (targets, tallies) = Default::default();
        let empty = || Self { lane: lane.clone(), ready: 0, leased: 0, parked: 0, targets, tallies, sweep: None };
        Ok(DEPTHS.get(rows, lane)?.unwrap_or_else(empty))
    }

    pub fn entries(&self) -> u64 {
        self.ready + self.leased + self.parked
    }

    pub fn tally(&self, target: &str) -> Tally {
        self.tallies.get(target).copied().unwrap_or_default()
    }

    fn count(&mut self, entry: &Entry, step: i64) {
        let add = |count: &mut u64| *count = count.saturating_add_signed(step);
        add(match entry.shelf {
            Shelf::Ready | Shelf::Acked => &mut self.ready,
            Shelf::Leased => &mut self.leased,
            Shelf::Parked => &mut self.parked,
        });
        for (name, progress) in &entry.targets {
            let tally = self.tallies.entry(name.clone()).or_default();
            match progress.stage {
                Stage::Waiting => {}
                Stage::Failing => add(&mut tally.failing),
                Stage::Parked => add(&mut tally.parked),
                Stage::Delivered => add(&mut tally.delivered),
            }
        }
        self.tallies.retain(|_, tally| *tally != Tally::default());
    }
}

/// One lane within a transaction.
pub(super) struct Ledger<'a, 't> {
    pub tx: &'a mut Tx<'t>,
    pub depth: Depth,
    pub changed: bool,
}

impl<'a, 't> Ledger<'a, 't> {
    pub fn with<T>(tx: &'a mut Tx<'t>, lane: &Lane, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut ledger = Self { depth: Depth::of(tx, lane)?, tx, changed: false };
        let value = work(&mut ledger)?;
        if ledger.changed {
            DEPTHS.put(ledger.tx, lane, &ledger.depth)?;
        }
        Ok(value)
    }

    pub fn add(&mut self, id: DocumentId) -> Result<()> {
        self.changed = true;
        self.depth.ready += 1;
        add_for(self.tx, &self.depth, id)
    }

    pub fn remove(&mut self, entry: &Entry) {
        self.changed = true;
        self.depth.count(entry, -1);
        entry.erase(self.tx, &self.depth.lane);
    }

    /// Also brings the entry in line with today's targets, and removes it if nobody is owed it any more.
    pub fn change(&mut self, old: &Entry, change: impl FnOnce(&mut Entry)) -> Result<()> {
        let mut new = old.clone();
        new.owe(&self.depth.targets);
        change(&mut new);
        let waits_for_ack = self.depth.targets.is_empty() && new.shelf != Shelf::Acked;
        if new.owed().next().is_none() && !waits_for_ack {
            self.remove(old);
        } else if new != *old {
            // Up before down, because a staged entry is not in the count yet.
            self.depth.count(&new, 1);
            self.remove(old);
            new.write(self.tx, &self.depth.lane)?;
        }
        Ok(())
    }

    /// Changes those of these entries that exist and that `fits` picks, and returns their ids.
    pub fn change_each(
        &mut self,
        ids: &[DocumentId],
        fits: impl Fn(&Entry) -> bool,
        change: impl Fn(&mut Entry),
    ) -> Result<Vec<DocumentId>> {
        let mut changed = Vec::new();
        for &id in ids {
            if let Some(entry) = find(self.tx, &self.depth.lane, id)?.filter(&fits) {
                self.change(&entry, &change)?;
                changed.push(id);
            }
        }
        Ok(changed)
    }
}

impl Store {
    /// Every lane that ever had an entry or a target. An entry whose lease has run out counts as ready.
    pub fn depths(&self, now: Timestamp) -> Result<Vec<Depth>> {
        let mut depths = lanes(&self.engine)?;
        for depth in depths.iter_mut().filter(|depth| depth.leased > 0) {
            let over = (expired(&self.engine, &depth.lane, now, BATCH)?.len() as u64).min(depth.leased);
            (depth.ready, depth.leased) = (depth.ready + over, depth.leased - over);
        }
        Ok(depths)
    }

    pub(super) fn in_lane<T>(&self, lane: &Lane, work: impl FnOnce(&mut Ledger) -> Result<T>) -> Result<T> {
        self.write(|tx| Ledger::with(tx, lane, work))
    }

    /// `Ledger::change_each`, a batch at a time, so that a caller's long list holds up nobody else.
    pub(super) fn change_entries(
        &self,
        lane: &Lane,
        ids: &[DocumentId],
        fits: impl Fn(&Entry) -> bool,
        change: impl Fn(&mut Entry),
    ) -> Result<Vec<DocumentId>> {
        let batches = ids.chunks(BATCH).map(|ids| self.in_lane(lane, |ledger| ledger.change_each(ids, &fits, &change)));
        Ok(batches.collect::<Result<Vec<_>>>()?.concat())
    }

    pub fn depth(&self, lane: &Lane) -> Result<Depth> {
        Depth::of(&self.engine, lane)
    }

    /// A lane's entries on any shelf, oldest first, with their documents. Nothing changes.
    pub fn peek(&self, lane: &Lane, after: Option<DocumentId>, limit: usize) -> Result<Vec<(Entry, Document)>> {
        let mut entries = Vec::new();
        for (_, shelf) in Shelf::NAMES {
            entries.extend(on_shelf(&self.engine, lane, *shelf, after, limit)?);
        }
        entries.sort_by_key(|entry| entry.id);
        // Between two of those reads an entry may have changed its shelf.
        entries.dedup_by_key(|entry| entry.id);
        entries.truncate(limit);
        with_documents(&self.engine, entries)
    }
}

pub(super) fn lanes(rows: &dyn Rows) -> Result<Vec<Depth>> {
    DEPTHS.under(()).all(rows)
}

pub(super) fn with_documents(rows: &dyn Rows, entries: Vec<Entry>) -> Result<Vec<(Entry, Document)>> {
    let join = |entry: Entry| DOCUMENTS.get(rows, entry.id).map(|document| Some((entry, document?))).transpose();
    entries.into_iter().filter_map(join).collect()
}

/// A document's entry, while anyone is owed it.
pub(super) fn find(rows: &dyn Rows, lane: &Lane, id: DocumentId) -> Result<Option<Entry>> {
    for (shelf, _) in Shelf::NAMES {
        if let Some(entry) = ENTRIES.get(rows, (lane, shelf, id))? {
            return Ok((!is_staged(rows, id)?).then_some(entry));
        }
    }
    Ok(None)
}

pub(super) fn on_shelf(
    rows: &dyn Rows,
    lane: &Lane,
    shelf: Shelf,
    after: Option<DocumentId>,
    limit: usize,
) -> Result<Vec<Entry>> {
    let shelf = (lane, shelf.name());
    let page =
        |after: Option<DocumentId>, limit| ENTRIES.under(shelf).past(after.map(|id| (shelf, id))).take(rows, limit);
    committed(rows, after, limit, |entry: &Entry| entry.id, page)
}

/// The first rows that `page` gives in the order of their documents, leaping over those that are only staged.
pub(super) fn committed<T>(
    rows: &dyn Rows,
    mut after: Option<DocumentId>,
    limit: usize,
    id_of: impl Fn(&T) -> DocumentId,
    page: impl Fn(Option<DocumentId>, usize) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    let mut found = Vec::new();
    'pages: while found.len() < limit {
        for row in page(after, limit - found.len())? {
            if is_staged(rows, id_of(&row))? {
                after = Some(DocumentId { number: u32::MAX, ..id_of(&row) });
                continue 'pages;
            }
            found.push(row);
        }
        break;
    }
    Ok(found)
}

/// The entries whose leases ended before `now`, the earliest first.
pub(super) fn expired(rows: &dyn Rows, lane: &Lane, now: Timestamp, limit: usize) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    // Most often there is none, and one row tells.
    for page in [1, limit] {
        entries.clear();
        for id in LEASES.under(lane).take(rows, page)? {
            match ENTRIES.get(rows, (lane, Shelf::Leased.name(), id))? {
                Some(entry) if entry.lease.is_some_and(|lease| lease.until < now) => entries.push(entry),
                _ => return Ok(entries),
            }
        }
    }
    Ok(entries)
}

fn add_for(tx: &mut Tx, depth: &Depth, id: DocumentId) -> Result<()> {
    let mut entry = Entry::new(id);
    entry.owe(&depth.targets);
    entry.write(tx, &depth.lane)
}

/// A staged entry is counted by the commit that makes it visible.
pub(super) fn add_uncounted(tx: &mut Tx, lane: &Lane, id: DocumentId) -> Result<()> {
    let depth = Depth::of(tx, lane)?;
    add_for(tx, &depth, id)
}

pub(super) fn remove_uncounted(tx: &mut Tx, lane: &Lane, id: DocumentId) -> Result<()> {
    ENTRIES.get(tx, (lane, Shelf::Ready.name(), id))?.iter().for_each(|entry| entry.erase(tx, lane));
    Ok(())
}

pub(super) fn count(tx: &mut Tx, lane: &Lane, change: impl FnOnce(&mut Depth)) -> Result<()> {
    let mut depth = Depth::of(tx, lane)?;
    change(&mut depth);
    DEPTHS.put(tx, lane, &depth)
}
