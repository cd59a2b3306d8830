//! Finding documents and files, newest first. Partner, account, queue, control number and time of arrival use an index.
//! The other conditions are checked against a bounded number of rows per call, so a page may be short
//! without being the last.

use std::collections::BTreeSet;
use std::ops::Range;

use common::Choice;
use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::commit::{INTERCHANGES, MARKS};
use super::documents::{ACCOUNTS, DOCUMENTS, IN_QUEUE};
use super::files::FILES;
use super::replay::REPLAYS;
use crate::queues::ledger::{self, BATCH};
use crate::table::Scan;
use crate::{Document, DocumentId, Id, InboundFile, Interchange, PartnerId, Queue, QueueId, Result, Store};

/// The most rows that one call looks at.
const MAX_SCANNED: usize = 5 * BATCH;

/// A file with this many interchanges has them read apart from the other files', which bounds the memory.
const FEW: usize = 32;

pub struct Found<T, C> {
    pub items: Vec<T>,
    /// Where the next page starts. `None` at the end.
    pub next: Option<C>,
}

/// Each condition that is given must hold.
#[derive(Default)]
pub struct DocumentSearch {
    pub partner: Option<PartnerId>,
    /// The current number or the previous one.
    pub account: Option<String>,
    pub queue: Option<Queue>,
    pub reference: Option<String>,
    pub received: Option<Range<Timestamp>>,
    /// It has readings on or after this day.
    pub from: Option<Date>,
    /// It has readings on or before this day.
    pub to: Option<Date>,
}

#[derive(Default)]
pub struct FileSearch {
    pub partner: Option<PartnerId>,
    /// A part of the name, in any letter case.
    pub name: Option<String>,
    /// ISA13. It finds the file in which an interchange came first, and not its repeats.
    pub control: Option<u32>,
    pub state: Option<FileState>,
    pub received: Option<Range<Timestamp>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FileState {
    Waiting,
    Accepted,
    /// Some or all of it.
    Rejected,
    Replayed,
}

impl Choice for FileState {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("waiting", Self::Waiting),
        ("accepted", Self::Accepted),
        ("rejected", Self::Rejected),
        ("replayed", Self::Replayed),
    ];
}

impl DocumentSearch {
    fn fits(&self, Document { partner, queue, summary, .. }: &Document) -> bool {
        self.partner.as_ref().is_none_or(|wanted| wanted == partner)
            && self.queue.is_none_or(|wanted| wanted == *queue)
            && (self.reference.is_none() || self.reference == summary.reference)
            && self.from.is_none_or(|from| summary.last_day.is_some_and(|last| last >= from))
            && self.to.is_none_or(|to| summary.first_day.is_some_and(|first| first <= to))
    }
}

/// An id is the time at which it was made, so a span of time is a range of ids.
fn ids_of(received: &Option<Range<Timestamp>>) -> Range<Id> {
    let id = |time: Timestamp| Id(time.as_microsecond().max(0) as u64);
    received.as_ref().map_or(Id(0)..Id(u64::MAX), |span| id(span.start)..id(span.end))
}

/// Walks down through `keys`. `page` gives those below a key, and `pick` makes an item of each that fits.
fn walk<T, C: Copy + Ord>(
    keys: Range<C>,
    limit: usize,
    page: impl Fn(C, usize) -> Result<Vec<C>>,
    pick: impl Fn(&[C]) -> Result<Vec<Option<T>>>,
) -> Result<Found<T, C>> {
    let (mut items, mut below, mut seen) = (Vec::new(), keys.end, 0);
    loop {
        let size = if seen == 0 { limit + 1 } else { BATCH };
        let candidates = page(below, size)?;
        let wanted = candidates.iter().take_while(|key| **key >= keys.start).count();
        let mut picked = pick(&candidates[..wanted])?.into_iter();
        for &key in &candidates {
            if key < keys.start {
                return Ok(Found { items, next: None });
            } else if items.len() >= limit || seen >= MAX_SCANNED {
                return Ok(Found { items, next: Some(below) });
            }
            items.extend(picked.next().flatten());
            (below, seen) = (key, seen + 1);
        }
        if candidates.len() < size {
            return Ok(Found { items, next: None });
        }
    }
}

impl Store {
    pub fn search_documents(
        &self,
        search: &DocumentSearch,
        cursor: Option<DocumentId>,
        limit: usize,
    ) -> Result<Found<Document, DocumentId>> {
        let Range { start, end } = ids_of(&search.received);
        let [start, end] = [start, end].map(|file| DocumentId { file, number: 0 });
        let queues = || Queue::NAMES.iter().map(|(_, queue)| *queue).filter(|it| search.queue.is_none_or(|q| q == *it));
        let partners = self.partners_like(&search.partner)?;
        let queue_ids = partners.iter().flat_map(|partner| queues().map(|queue| QueueId::new(partner.clone(), queue)));
        let queue_ids: Vec<QueueId> = queue_ids.collect();
        let page = |below: DocumentId, size: usize| {
            if let Some(account) = &search.account {
                return ACCOUNTS.under(account).backwards().past(Some((account, below))).take(&self.engine, size);
            }
            if search.partner.is_none() && search.queue.is_none() {
                let documents = DOCUMENTS.under(()).backwards().past(Some(below)).take(&self.engine, size)?;
                return Ok(documents.iter().map(|document| document.id).collect());
            }
            let scans =
                queue_ids.iter().map(|queue_id| IN_QUEUE.under(queue_id).backwards().past(Some((queue_id, below))));
            let ids = BTreeSet::from_iter(Scan::take_each(scans, &self.engine, size)?.concat());
            Ok(ids.into_iter().rev().take(size).collect())
        };
        let pick = |ids: &[DocumentId]| {
            Ok(self.documents(ids)?.into_iter().map(|it| it.filter(|it| search.fits(it))).collect())
        };
        walk(start..cursor.map_or(end, |cursor| cursor.min(end)), limit, page, pick)
    }

    pub fn search_files(
        &self,
        search: &FileSearch,
        cursor: Option<Id>,
        limit: usize,
    ) -> Result<Found<(InboundFile, FileState), Id>> {
        let Range { start, end } = ids_of(&search.received);
        let mut numbered = BTreeSet::new();
        if let Some(control) = search.control {
            let scans = self.partners_like(&search.partner)?.into_iter().map(|partner| MARKS.under((partner, control)));
            numbered.extend(Scan::take_each(scans, &self.engine, usize::MAX)?.iter().flatten().map(|mark| mark.file));
        }
        let page = |below: Id, size: usize| {
            if search.control.is_some() {
                return Ok(numbered.range(..below).rev().take(size).copied().collect());
            }
            let files = FILES.under(()).backwards().past(Some(below)).take(&self.engine, size)?;
            Ok(files.iter().map(|file| file.id).collect())
        };
        let name = search.name.as_deref().unwrap_or_default().to_lowercase();
        let fits = |file: &InboundFile| {
            search.partner.as_ref().is_none_or(|it| *it == file.partner) && file.name.to_lowercase().contains(&name)
        };
        let pick = |ids: &[Id]| {
            let files: Vec<_> =
                FILES.get_many(&self.engine, ids.iter())?.into_iter().map(|file| file.filter(fits)).collect();
            let mut states = self.file_states(&Vec::from_iter(files.iter().flatten()))?.into_iter();
            let with_states = files.into_iter().map(|file| Some((file?, states.next()?)));
            Ok(with_states
                .map(|it| it.filter(|(_, state)| search.state.is_none_or(|wanted| wanted == *state)))
                .collect())
        };
        walk(start..cursor.map_or(end, |cursor| cursor.min(end)), limit, page, pick)
    }

    pub fn file_state(&self, file: &InboundFile) -> Result<FileState> {
        Ok(self.file_states(&[file])?[0])
    }

    fn file_states(&self, files: &[&InboundFile]) -> Result<Vec<FileState>> {
        let first = Scan::take_each(files.iter().map(|file| INTERCHANGES.under(file.id)), &self.engine, FEW)?;
        let replays = REPLAYS.get_many(&self.engine, files.iter().map(|file| file.id))?;
        let state = |((file, first), replay): ((&&InboundFile, Vec<Interchange>), Option<Id>)| {
            if file.processed.is_none() {
                return Ok(FileState::Waiting);
            }
            let interchanges = if first.len() < FEW { first } else { self.interchanges(file.id)? };
            // A commit that is not an interchange is a rejection.
            let clean = interchanges.iter().filter(|interchange| interchange.heading.clean).count();
            Ok(match clean == file.commits as usize {
                true => FileState::Accepted,
                false => replay.map_or(FileState::Rejected, |_| FileState::Replayed),
            })
        };
        files.iter().zip(first).zip(replays).map(state).collect()
    }

    /// In the file's order.
    pub fn interchanges(&self, file: Id) -> Result<Vec<Interchange>> {
        INTERCHANGES.under(file).all(&self.engine)
    }

    /// In the file's order.
    pub fn documents_of(&self, file: Id, after: Option<DocumentId>, limit: usize) -> Result<Vec<Document>> {
        let page = |after, limit| DOCUMENTS.under(file).past(after).take(&self.engine, limit);
        ledger::committed(&self.engine, after, limit, |document: &Document| document.id, page)
    }

    /// The one that is asked for, or else each that ever sent or was queued anything.
    pub(super) fn partners_like(&self, asked: &Option<PartnerId>) -> Result<BTreeSet<PartnerId>> {
        if let Some(partner) = asked {
            return Ok([partner.clone()].into());
        }
        let queued = ledger::queue_ids(&self.engine)?.into_iter().map(|depth| depth.queue_id.partner);
        Ok(queued.chain(self.contacts()?.into_iter().map(|contact| contact.partner)).collect())
    }
}
