//! The queues. A document has one entry, which leaves when everyone who is owed it has it: each delivery target of its
//! queue that chooses it, or without one, whoever acks it. No step depends on a queue's length.
//!
//! Entries change only through a `Ledger`, which keeps the look-ups and the counts in step.

use std::collections::{BTreeMap, BTreeSet};

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::entry::{ENTRIES, LEASES};
use crate::engine::{Rows, Tx};
use crate::inbound::documents::{DOCUMENTS, StagedAmong, is_staged};
use crate::table::{Key, Name, Scan, Table};
use crate::{Document, DocumentId, Error, LeaseState, QueueEntry, QueueId, Result, Stage, Store};

const DEPTHS: Table<Depth> = Table::new(Name::Depths);

/// The most entries that one transaction walks through.
pub(crate) const BATCH: usize = 1000;

/// Each entry is counted in one of `ready`, `leased` and `parked`. One that only a target waits for is `ready`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Depth {
    #[serde(rename = "lane")]
    pub queue_id: QueueId,
    pub ready: u64,
    pub leased: u64,
    pub parked: u64,
    /// The names of the current targets.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub targets: BTreeSet<String>,
    /// By target: the types of set that it chooses, if not all.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub choices: BTreeMap<String, BTreeSet<String>>,
    /// The entries that no target chooses.
    #[serde(default)]
    pub unchosen: u64,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    tallies: BTreeMap<String, Tally>,
    /// Present from a change of `targets` until every entry knows of it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) sweep: Option<Sweep>,
}

/// How many of a queue's entries are past `Stage::Waiting` for one target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    pub failing: u64,
    pub parked: u64,
    pub delivered: u64,
    #[serde(default)]
    pub not_chosen: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sweep {
    pub after: Option<(LeaseState, DocumentId)>,
}

impl Depth {
    fn of(rows: &dyn Rows, queue_id: &QueueId) -> Result<Self> {
        let (targets, choices, tallies) = Default::default();
        let empty = || Self {
            queue_id: queue_id.clone(),
            ready: 0,
            leased: 0,
            parked: 0,
            targets,
            choices,
            unchosen: 0,
            tallies,
            sweep: None,
        };
        Ok(DEPTHS.get(rows, queue_id)?.unwrap_or_else(empty))
    }

    pub fn entries(&self) -> u64 {
        self.ready + self.leased + self.parked
    }

    pub fn tally(&self, target: &str) -> Tally {
        self.tallies.get(target).copied().unwrap_or_default()
    }

    fn count(&mut self, entry: &QueueEntry, step: i64) {
        let add = |count: &mut u64| *count = count.saturating_add_signed(step);
        add(match entry.lease_state {
            LeaseState::Ready | LeaseState::Acked => &mut self.ready,
            LeaseState::Leased => &mut self.leased,
            LeaseState::Parked => &mut self.parked,
        });
        self.count_for_targets(entry, step);
    }

    fn count_for_targets(&mut self, entry: &QueueEntry, step: i64) {
        let add = |count: &mut u64| *count = count.saturating_add_signed(step);
        if entry.is_unchosen() {
            add(&mut self.unchosen);
        }
        for (name, progress) in &entry.targets {
            let tally = self.tallies.entry(name.clone()).or_default();
            match progress.stage {
                Stage::Waiting => {}
                Stage::Failing => add(&mut tally.failing),
                Stage::Parked => add(&mut tally.parked),
                Stage::Delivered => add(&mut tally.delivered),
                Stage::NotChosen => add(&mut tally.not_chosen),
            }
        }
        self.tallies.retain(|_, tally| *tally != Tally::default());
    }

    /// Brings an entry in line with the current targets. Its document is read only if one of them chooses by type.
    fn owe(&self, rows: &dyn Rows, entry: &mut QueueEntry) -> Result<()> {
        let is_chosen_by_type = self.targets.iter().any(|name| self.choices.contains_key(name));
        let document = if is_chosen_by_type { Document::of_entry(rows, &self.queue_id, entry.id)? } else { None };
        let chooses = |name: &str| {
            self.choices.get(name).is_none_or(|sets| document.as_ref().is_some_and(|it| it.is_among(sets)))
        };
        entry.owe(&self.targets, chooses);
        Ok(())
    }
}

/// One queue within a transaction.
pub(crate) struct Ledger<'a, 't> {
    pub tx: &'a mut Tx<'t>,
    pub depth: Depth,
    pub changed: bool,
}

impl<'a, 't> Ledger<'a, 't> {
    pub fn with<T>(tx: &'a mut Tx<'t>, queue_id: &QueueId, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut ledger = Self { depth: Depth::of(tx, queue_id)?, tx, changed: false };
        let value = work(&mut ledger)?;
        if ledger.changed {
            DEPTHS.put(ledger.tx, queue_id, &ledger.depth)?;
        }
        Ok(value)
    }

    pub fn add(&mut self, id: DocumentId) -> Result<()> {
        self.changed = true;
        self.depth.ready += 1;
        add_for(self.tx, &mut self.depth, id)
    }

    /// Counts an entry as it is, and writes its look-ups.
    pub fn enter(&mut self, entry: &QueueEntry) -> Result<()> {
        self.changed = true;
        self.depth.count(entry, 1);
        entry.write(self.tx, &self.depth.queue_id)
    }

    pub fn remove(&mut self, entry: &QueueEntry) {
        self.changed = true;
        self.depth.count(entry, -1);
        entry.erase(self.tx, &self.depth.queue_id);
    }

    /// Also brings the entry in line with the current targets, and removes it if nobody is owed it any more.
    pub fn change(&mut self, old: &QueueEntry, change: impl FnOnce(&mut QueueEntry)) -> Result<()> {
        let mut new = old.clone();
        self.depth.owe(self.tx, &mut new)?;
        change(&mut new);
        let is_for_no_target = self.depth.targets.iter().all(|name| new.progress(name).stage == Stage::NotChosen);
        let waits_for_ack = is_for_no_target && new.lease_state != LeaseState::Acked;
        if new.owed().next().is_none() && !waits_for_ack {
            self.remove(old);
        } else if new != *old {
            // Up before down, because a staged entry is not in the count yet.
            self.depth.count(&new, 1);
            self.remove(old);
            new.write(self.tx, &self.depth.queue_id)?;
        }
        Ok(())
    }

    /// Changes those of these entries that exist and that `fits` picks, and returns their ids.
    pub fn change_each(
        &mut self,
        ids: &[DocumentId],
        fits: impl Fn(&QueueEntry) -> bool,
        change: impl Fn(&mut QueueEntry),
    ) -> Result<Vec<DocumentId>> {
        prefetch(self.tx, ids.iter().map(|id| (&self.depth.queue_id, *id)))?;
        let (mut changed, mut likely) = (Vec::new(), LeaseState::Ready);
        for &id in ids {
            if let Some(entry) = find_likely(self.tx, &self.depth.queue_id, id, likely)?.filter(&fits) {
                likely = entry.lease_state;
                self.change(&entry, &change)?;
                changed.push(id);
            }
        }
        Ok(changed)
    }
}

impl Store {
    /// Every queue that ever had an entry or a target. An entry whose lease has run out counts as ready.
    pub fn depths(&self, now: Timestamp) -> Result<Vec<Depth>> {
        let mut depths = queue_ids(&self.engine)?;
        let leasing: Vec<&mut Depth> = depths.iter_mut().filter(|depth| depth.leased > 0).collect();
        let ended = leasing.iter().map(|depth| ended_leases(&depth.queue_id, now));
        let ended = Scan::take_each(ended, &self.engine, BATCH)?;
        for (depth, ended) in leasing.into_iter().zip(ended) {
            let over = (ended.len() as u64).min(depth.leased);
            (depth.ready, depth.leased) = (depth.ready + over, depth.leased - over);
        }
        Ok(depths)
    }

    pub(crate) fn in_queue<T>(&self, queue_id: &QueueId, work: impl FnOnce(&mut Ledger) -> Result<T>) -> Result<T> {
        self.write(&queue_id.partner, |tx| Ledger::with(tx, queue_id, work))
    }

    /// `Ledger::change_each`, a batch at a time, so that a caller's long list holds up nobody else.
    pub(crate) fn change_entries(
        &self,
        queue_id: &QueueId,
        ids: &[DocumentId],
        fits: impl Fn(&QueueEntry) -> bool,
        change: impl Fn(&mut QueueEntry),
    ) -> Result<Vec<DocumentId>> {
        let batches =
            ids.chunks(BATCH).map(|ids| self.in_queue(queue_id, |ledger| ledger.change_each(ids, &fits, &change)));
        Ok(batches.collect::<Result<Vec<_>>>()?.concat())
    }

    pub fn depth(&self, queue_id: &QueueId) -> Result<Depth> {
        Depth::of(&self.engine, queue_id)
    }

    /// A queue's entries in any lease state, oldest first, with their documents. Nothing changes.
    pub fn peek(
        &self,
        queue_id: &QueueId,
        after: Option<DocumentId>,
        limit: usize,
    ) -> Result<Vec<(QueueEntry, Document)>> {
        let mut entries = Vec::new();
        for (_, lease_state) in LeaseState::NAMES {
            entries.extend(in_state(&self.engine, queue_id, *lease_state, after, limit)?);
        }
        entries.sort_by_key(|entry| entry.id);
        // Between two of those reads an entry may have changed its lease state.
        entries.dedup_by_key(|entry| entry.id);
        entries.truncate(limit);
        with_documents(&self.engine, queue_id, entries)
    }
}

/// Prepares for `Ledger::enter` of every entry. The queues' targets may have changed unseen, so a sweep follows.
pub(crate) fn reset_counts(tx: &mut Tx) -> Result<()> {
    for depth in queue_ids(tx)? {
        let (tallies, sweep) = (BTreeMap::new(), Some(Sweep::default()));
        DEPTHS.put(tx, depth.queue_id.clone(), &Depth { ready: 0, leased: 0, parked: 0, tallies, sweep, ..depth })?;
    }
    Ok(())
}

pub(crate) fn queue_ids(rows: &dyn Rows) -> Result<Vec<Depth>> {
    DEPTHS.under(()).all(rows)
}

pub(crate) fn with_documents(
    rows: &dyn Rows,
    queue_id: &QueueId,
    entries: Vec<QueueEntry>,
) -> Result<Vec<(QueueEntry, Document)>> {
    let documents = match DOCUMENTS.get_many(rows, entries.iter().map(|entry| entry.id)) {
        Err(Error::Damaged { .. }) => {
            entries.iter().map(|entry| Document::of_entry(rows, queue_id, entry.id)).collect()
        }
        read => read,
    };
    Ok(entries.into_iter().zip(documents?).filter_map(|(entry, document)| Some((entry, document?))).collect())
}

fn entry_keys<Q: Key + Clone>(documents: impl Iterator<Item = (Q, DocumentId)>) -> impl Iterator<Item = impl Key> {
    documents.flat_map(|(queue_id, id)| LeaseState::NAMES.iter().map(move |(state, _)| (queue_id.clone(), *state, id)))
}

/// Prepares a transaction for `find`.
pub(crate) fn prefetch<Q: Key + Clone>(tx: &Tx, documents: impl Iterator<Item = (Q, DocumentId)>) -> Result<()> {
    ENTRIES.prefetch(tx, entry_keys(documents))
}

/// `find` for many documents, outside a transaction too.
pub(crate) fn find_all<Q: Key + Clone>(
    rows: &dyn Rows,
    documents: impl Iterator<Item = (Q, DocumentId)>,
) -> Result<Vec<QueueEntry>> {
    let mut entries = ENTRIES.existing(rows, entry_keys(documents))?;
    let staged = StagedAmong::read(rows, entries.iter().map(|entry| entry.id))?;
    // Between two reads an entry may have changed its lease state.
    entries.dedup_by_key(|entry| entry.id);
    entries.retain(|entry| !staged.has(entry.id));
    Ok(entries)
}

/// A document's entry, while anyone is owed it.
pub(crate) fn find(rows: &dyn Rows, queue_id: &QueueId, id: DocumentId) -> Result<Option<QueueEntry>> {
    find_likely(rows, queue_id, id, LeaseState::Ready)
}

fn find_likely(rows: &dyn Rows, queue_id: &QueueId, id: DocumentId, likely: LeaseState) -> Result<Option<QueueEntry>> {
    let others = LeaseState::NAMES.iter().map(|(_, state)| *state).filter(|state| *state != likely);
    for lease_state in std::iter::once(likely).chain(others) {
        if let Some(entry) = ENTRIES.get(rows, (queue_id, lease_state.name(), id))? {
            // Nobody can have leased what is only staged.
            return Ok((lease_state != LeaseState::Ready || !is_staged(rows, id)?).then_some(entry));
        }
    }
    Ok(None)
}

pub(crate) fn in_state(
    rows: &dyn Rows,
    queue_id: &QueueId,
    lease_state: LeaseState,
    after: Option<DocumentId>,
    limit: usize,
) -> Result<Vec<QueueEntry>> {
    let lease_state = (queue_id, lease_state.name());
    let page = |after: Option<DocumentId>, limit| {
        ENTRIES.under(lease_state).past(after.map(|id| (lease_state, id))).take(rows, limit)
    };
    committed(rows, after, limit, |entry: &QueueEntry| entry.id, page)
}

/// The first rows that `page` gives in the order of their documents, skipping those that are only staged.
pub(crate) fn committed<T>(
    rows: &dyn Rows,
    mut after: Option<DocumentId>,
    limit: usize,
    id_of: impl Fn(&T) -> DocumentId,
    page: impl Fn(Option<DocumentId>, usize) -> Result<Vec<T>>,
) -> Result<Vec<T>> {
    let mut found = Vec::new();
    'pages: while found.len() < limit {
        let page = page(after, limit - found.len())?;
        let staged = StagedAmong::read(rows, page.iter().map(&id_of))?;
        for row in page {
            // A file's staged documents are its last.
            if staged.has(id_of(&row)) {
                after = Some(DocumentId { number: u32::MAX, ..id_of(&row) });
                continue 'pages;
            }
            found.push(row);
        }
        break;
    }
    Ok(found)
}

fn ended_leases(queue_id: &QueueId, now: Timestamp) -> Scan<DocumentId> {
    LEASES.under(queue_id).short_of((queue_id, now))
}

/// The entries whose leases ended before `now`, the earliest first.
pub(crate) fn expired(rows: &dyn Rows, queue_id: &QueueId, now: Timestamp, limit: usize) -> Result<Vec<QueueEntry>> {
    let ids = ended_leases(queue_id, now).take(rows, limit)?;
    ENTRIES.existing(rows, ids.iter().map(|id| (queue_id, LeaseState::Leased.name(), id)))
}

fn add_for(tx: &mut Tx, depth: &mut Depth, id: DocumentId) -> Result<()> {
    let mut entry = QueueEntry::new(id);
    depth.owe(tx, &mut entry)?;
    depth.count_for_targets(&entry, 1);
    entry.write(tx, &depth.queue_id)
}

/// A staged entry is counted by the commit that makes it visible. Who does not choose it is counted here.
pub(crate) fn add_uncounted(tx: &mut Tx, queue_id: &QueueId, ids: &[DocumentId]) -> Result<()> {
    let mut depth = Depth::of(tx, queue_id)?;
    ids.iter().try_for_each(|id| add_for(tx, &mut depth, *id))?;
    if depth.choices.is_empty() { Ok(()) } else { DEPTHS.put(tx, queue_id, &depth) }
}

pub(crate) fn remove_uncounted(tx: &mut Tx, queue_id: &QueueId, id: DocumentId) -> Result<()> {
    let Some(entry) = ENTRIES.get(tx, (queue_id, LeaseState::Ready.name(), id))? else { return Ok(()) };
    entry.erase(tx, queue_id);
    let is_counted = entry.targets.values().any(|it| it.stage == Stage::NotChosen);
    if is_counted { count(tx, queue_id, |depth| depth.count_for_targets(&entry, -1)) } else { Ok(()) }
}

pub(crate) fn count(tx: &mut Tx, queue_id: &QueueId, change: impl FnOnce(&mut Depth)) -> Result<()> {
    let mut depth = Depth::of(tx, queue_id)?;
    change(&mut depth);
    DEPTHS.put(tx, queue_id, &depth)
}
