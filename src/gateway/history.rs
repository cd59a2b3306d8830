//! One account's history: finds its documents, under its earlier numbers too, and reads them for `usage::history`.

use std::collections::{BTreeMap, BTreeSet};

use jiff::ToSpan;
use jiff::civil::Date;

use super::Gateway;
use crate::config::PartnerId;
use crate::store::{self, Document, DocumentId, DocumentSearch, Queue};
use crate::usage::history::{self, Grain, Row, Version};
use crate::usage::{Purpose, Record};
use crate::x12::{self, Event};

/// What one history may be made of. They bound its memory.
const MOST_DOCUMENTS: usize = 50_000;
const MOST_READINGS: u64 = 1_000_000;
/// A billing period that lies outside the days asked for can still displace a reading inside them.
const MARGIN_DAYS: i32 = 100;

#[derive(Clone, Default)]
pub struct HistoryQuery {
    pub account: String,
    /// Whose queues to look in.
    pub partner: Option<PartnerId>,
    pub sender: Option<PartnerId>,
    /// The first and the last day on which a reading may start.
    pub from: Option<Date>,
    pub to: Option<Date>,
    pub grain: Grain,
}

#[derive(Debug, thiserror::Error)]
pub enum HistoryError {
    #[error("no usage has come for this account")]
    Unknown,
    #[error("this number is in use in several places, which are never mixed; choose one of: {0}")]
    Ambiguous(String),
    #[error(
        "the history has over {MOST_READINGS} readings or {MOST_DOCUMENTS} documents; narrow it with `from` and `to`"
    )]
    TooLarge,
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Unreadable(#[from] anyhow::Error),
}

pub struct History {
    pub partner: PartnerId,
    pub sender: PartnerId,
    /// Every number that the account has had.
    pub accounts: BTreeSet<String>,
    /// In the order of their arrival. `Row::version` is a place in both of these.
    pub documents: Vec<Document>,
    pub versions: Vec<Version>,
    query: HistoryQuery,
}

impl History {
    /// Each quantity once, in the order of time.
    pub fn rows(&self) -> Vec<Row<'_>> {
        let HistoryQuery { from, to, grain, .. } = self.query;
        let mut rows = history::merge(&self.versions, grain);
        rows.retain(|row| (from.unwrap_or(Date::MIN)..=to.unwrap_or(Date::MAX)).contains(&row.start.date()));
        rows
    }
}

impl Gateway {
    /// Blocks.
    pub fn history(&self, query: HistoryQuery) -> Result<History, HistoryError> {
        let first = self.usage_of(&query.account, &query.partner, &query.sender)?;
        // Each utility numbers its accounts by itself, and each hosted partner has only what was sent to it.
        let places: BTreeSet<_> = first.iter().map(|it| (it.partner.clone(), it.sender.clone())).collect();
        if places.len() > 1 {
            let places = places.iter().map(|(partner, sender)| format!("partner={partner}&sender={sender}"));
            return Err(HistoryError::Ambiguous(Vec::from_iter(places).join(", ")));
        }
        let (partner, sender) = places.into_iter().next().ok_or(HistoryError::Unknown)?;
        let (accounts, documents) = self.linked(&query.account, &partner, &sender)?;

        let from = query.from.map(|day| day.saturating_sub(MARGIN_DAYS.days()));
        let to = query.to.map(|day| day.saturating_add(MARGIN_DAYS.days()));
        let matters = |Document { summary, .. }: &Document| {
            let early = from.zip(summary.last_day).is_some_and(|(from, last)| last < from);
            let late = to.zip(summary.first_day).is_some_and(|(to, first)| first > to);
            let revisions = [Purpose::Cancellation, Purpose::Replacement];
            !(early || late) || revisions.iter().any(|purpose| summary.purpose.as_deref() == Some(purpose.name()))
        };
        let wanted: Vec<Document> = documents.into_values().filter(matters).collect();
        if wanted.iter().map(|document| document.summary.readings).sum::<u64>() > MOST_READINGS {
            return Err(HistoryError::TooLarge);
        }
        let site = self.site();
        let testing = [&partner, &sender].iter().any(|id| site.partner(id.as_str()).is_some_and(|it| it.testing));
        let (mut documents, mut versions) = (Vec::new(), Vec::new());
        for document in wanted {
            // What was routed as usual during a certification is test data again once that is over.
            let counts = |record: &Record| testing || !record.envelope.as_ref().is_some_and(|envelope| envelope.test);
            if let Some(record) = self.record_of(&document)?.filter(counts) {
                versions
                    .push(Version { record, received: site.settings.time_zone.to_datetime(document.received).date() });
                documents.push(document);
            }
        }
        Ok(History { partner, sender, accounts, documents, versions, query })
    }

    /// Follows REF*45 to the account's latest number, and from there back through all that it had. An account that was
    /// split has no one latest number, and its parts stay apart.
    fn linked(
        &self,
        account: &str,
        partner: &PartnerId,
        sender: &PartnerId,
    ) -> Result<(BTreeSet<String>, BTreeMap<DocumentId, Document>), HistoryError> {
        let naming = |account: &str| self.usage_of(account, &Some(partner.clone()), &Some(sender.clone()));
        let (mut open, mut latest) = (Vec::new(), Some(account.to_owned()));
        while let Some(account) = latest.take().filter(|account| !open.contains(account)) {
            let others = naming(&account)?.into_iter().filter_map(|it| it.summary.account).filter(|it| *it != account);
            let mut successors = BTreeSet::from_iter(others);
            latest = successors.pop_first().filter(|_| successors.is_empty());
            open.push(account);
        }
        let (mut accounts, mut documents) = (BTreeSet::new(), BTreeMap::new());
        while let Some(account) = open.pop() {
            if accounts.insert(account.clone()) {
                for document in naming(&account)?.into_iter().filter(|it| it.summary.account.as_ref() == Some(&account))
                {
                    open.extend(document.summary.previous_account.clone());
                    documents.insert(document.id, document);
                }
            }
            if documents.len() > MOST_DOCUMENTS {
                return Err(HistoryError::TooLarge);
            }
        }
        Ok((accounts, documents))
    }

    /// The accepted 867s that name an account, as theirs or as its previous number.
    fn usage_of(
        &self,
        account: &str,
        partner: &Option<PartnerId>,
        sender: &Option<PartnerId>,
    ) -> Result<Vec<Document>, HistoryError> {
        let search = DocumentSearch { account: Some(account.into()), partner: partner.clone(), ..Default::default() };
        let fits = |it: &Document| {
            matches!(it.queue, Queue::Hu | Queue::Hiu | Queue::Mu) && sender.as_ref().is_none_or(|id| *id == it.sender)
        };
        let (mut documents, mut cursor) = (Vec::new(), None);
        while documents.len() <= MOST_DOCUMENTS {
            let found = self.store.search_documents(&search, cursor, 1000)?;
            documents.extend(found.items.into_iter().filter(fits));
            cursor = found.next;
            if cursor.is_none() {
                return Ok(documents);
            }
        }
        Err(HistoryError::TooLarge)
    }

    fn record_of(&self, document: &Document) -> anyhow::Result<Option<Record>> {
        let (site, mut record) = (self.site(), None);
        let reading = site.read_options(&document.sender);
        let options = x12::Options { limits: site.settings.limits, bare_sets: false };
        let keep = |event| {
            if let Event::Set(_, read) = event {
                record = read;
            }
            anyhow::Ok(())
        };
        x12::read(self.document_as_x12(document)?, &options, |set| reading.read(set), keep)??;
        Ok(record)
    }
}
