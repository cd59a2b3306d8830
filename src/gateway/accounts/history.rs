//! One account's history: finds its documents, under its earlier numbers too, and reads them for the resolver.

use std::collections::{BTreeMap, BTreeSet};

use jiff::ToSpan;
use jiff::civil::Date;
use store::{Document, DocumentId, DocumentSearch, PartnerId, Queue};
use usage::account::{Account, Grain, LaterReport, Renumbering, Selection, Usage};
use usage::{Purpose, ReadOptions, Record, Zones};
use x12::Set;

use crate::gateway::Gateway;
use crate::gateway::delivery::render::{Renderer, flags};

/// Limits on one history, which bound its memory.
pub(super) const MAX_DOCUMENTS: usize = 50_000;
pub(super) const MAX_READINGS: u64 = 1_000_000;
/// A billing period that lies outside the days asked for can still displace a reading inside them.
const MARGIN_DAYS: i32 = 100;

#[derive(Clone, Default)]
pub struct HistoryQuery {
    pub account: String,
    /// Whose queues to look in.
    pub partner: Option<PartnerId>,
    pub sender: Option<PartnerId>,
    /// The id of the utility whose number it is.
    pub utility: Option<String>,
    /// The first and the last day on which a reading may start.
    pub from: Option<Date>,
    pub to: Option<Date>,
    /// Whether those days choose whole calendar months instead.
    pub is_by_month: bool,
    pub grain: Grain,
    /// Whether test data stands in for an account that has nothing else.
    pub with_test_data: bool,
}

/// Where a number is in use.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AccountPlace {
    pub partner: PartnerId,
    pub sender: PartnerId,
    /// Only if the sender speaks for several.
    pub utility: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum HistoryError {
    #[error("no usage has been received for this account")]
    Unknown,
    #[error("this number is in use in several places, which are never mixed; choose one of: {}", choices(.0))]
    Ambiguous(Vec<AccountPlace>),
    #[error(
        "the history has over {MAX_READINGS} readings or {MAX_DOCUMENTS} documents; narrow it with `from` and `to`"
    )]
    TooLarge,
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(transparent)]
    Unreadable(#[from] anyhow::Error),
}

pub(super) fn choices(places: &[AccountPlace]) -> String {
    let query = |AccountPlace { partner, sender, utility }: &AccountPlace| {
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.append_pair("partner", partner.as_str()).append_pair("sender", sender.as_str());
        query.extend_pairs(utility.iter().map(|id| ("utility", id))).finish()
    };
    Vec::from_iter(places.iter().map(query)).join(", ")
}

pub struct History {
    pub partner: PartnerId,
    pub sender: PartnerId,
    /// Every number that the account has had.
    pub numbers: BTreeSet<String>,
    /// In the order of their arrival. The resolver's `set` is a place in this.
    pub documents: Vec<Document>,
    pub zones: Zones,
    pub(super) account: Account,
    pub(super) selection: Selection,
}

impl History {
    pub fn usage(&self) -> Usage<'_> {
        self.account.resolve(&self.zones, &self.selection)
    }

    /// The whole calendar months that the days asked for touch.
    pub fn by_month(&self) -> Usage<'_> {
        self.account.resolve(&self.zones, &Selection { is_by_month: true, ..self.selection.clone() })
    }

    /// Says so if it was split, and its parts may repeat its use.
    pub fn overlap_warning(&self) -> Option<String> {
        self.account.overlap_warning(&self.zones)
    }

    /// Also those that a bill stands in for.
    pub fn intervals(&self) -> Usage<'_> {
        self.account.resolve(&self.zones, &Selection { grain: Grain::Intervals, ..self.selection.clone() })
    }
}

/// A utility's id and one of its numbers.
type Number = (Option<String>, String);

pub(super) fn number(record: &Record, account: &str) -> Number {
    (record.utility_id().map(str::to_owned), account.to_owned())
}

/// A record's former number and its own, if it has both.
pub(super) fn renumbered(record: &Record) -> Option<(Number, Number)> {
    Some((number(record, record.former_account()?), number(record, record.account.as_deref()?)))
}

impl Gateway {
    /// Blocks.
    pub fn history(&self, query: HistoryQuery) -> Result<History, HistoryError> {
        let (partner, sender, queues) = self.place_of(&query)?;
        let documents = self.linked(&query.account, &partner, &sender, queues)?;
        let renumbering = self.renumbering(documents.values())?;
        let utilities = || renumbering.numbers().map(|(utility, _)| utility.clone());
        let latest =
            |utility: Option<String>, account: &str| renumbering.latest(&(utility, account.to_owned())).clone();
        // Only a document that is read says whose number it has, so this keeps those of any utility.
        let may_be_own = |account: &str| {
            account == query.account
                || utilities().any(|utility| latest(utility.clone(), account) == latest(utility, &query.account))
        };
        let accounts = BTreeSet::from_iter(documents.values().filter_map(|it| it.summary.account.clone()));
        let accounts = BTreeSet::from_iter(accounts.into_iter().filter(|it| may_be_own(it)));
        let (documents, others): (BTreeMap<_, _>, BTreeMap<_, _>) = documents
            .into_iter()
            .partition(|(_, it)| it.summary.account.as_ref().is_some_and(|account| accounts.contains(account)));

        let (site, mut found) = (self.site(), BTreeMap::<Option<String>, Vec<(Document, Record)>>::new());
        let testing = [&partner, &sender].iter().any(|id| site.partner(id.as_str()).is_some_and(|it| it.testing));
        for document in within(documents, &query)? {
            let Some(record) = self.record_of(&document)? else { continue };
            let (utility, account) = number(&record, record.account.as_deref().unwrap_or_default());
            let is_own = latest(utility.clone(), &account) == latest(utility.clone(), &query.account);
            if is_own && (query.utility.is_none() || query.utility == utility) {
                found.entry(utility).or_default().push((document, record));
            }
        }
        if found.values().flatten().any(|(_, record)| !record.is_test()) {
            found.values_mut().for_each(|own| own.retain(|(_, record)| !record.is_test()));
            found.retain(|_, own| !own.is_empty());
        }
        if found.len() > 1 {
            let place = |utility| AccountPlace { partner: partner.clone(), sender: sender.clone(), utility };
            return Err(HistoryError::Ambiguous(found.into_keys().map(place).collect()));
        }
        let (utility, mut own) = found.pop_first().ok_or(HistoryError::Unknown)?;
        // What was routed as usual during a certification is test data again once that is over.
        own.retain(|(_, record)| !record.is_test() || testing || query.with_test_data);
        let end = latest(utility, &query.account);
        let former =
            renumbering.numbers().filter(|it| *renumbering.latest(it) == end).map(|(_, account)| account.clone());
        let numbers = former.chain([query.account]).collect();
        let (documents, records) = own.into_iter().unzip();
        let days = query.from.or(query.to).map(|_| query.from.unwrap_or(Date::MIN)..=query.to.unwrap_or(Date::MAX));
        let (zones, selection) =
            (site.read_options(&sender).zones, Selection { grain: query.grain, days, is_by_month: query.is_by_month });
        let mut account = Account::new(records);
        account.later = later_reports(&end, &renumbering, others.into_values());
        Ok(History { partner, sender, numbers, documents, zones, account, selection })
    }

    /// Each utility numbers its accounts by itself, and each hosted partner has only what was sent to it.
    fn place_of(&self, query: &HistoryQuery) -> Result<(PartnerId, PartnerId, &'static [Queue]), HistoryError> {
        let all: [&[Queue]; 2] = [&[Queue::Hu, Queue::Hiu, Queue::Mu], &[Queue::Test]];
        for queues in all.into_iter().take(1 + usize::from(query.with_test_data)) {
            let found = self.usage_of(&query.account, &query.partner, &query.sender, queues)?;
            let mut places = BTreeSet::from_iter(found.into_iter().map(|it| AccountPlace {
                partner: it.partner,
                sender: it.sender,
                utility: None,
            }));
            if places.len() > 1 {
                return Err(HistoryError::Ambiguous(Vec::from_iter(places)));
            }
            if let Some(AccountPlace { partner, sender, .. }) = places.pop_first() {
                return Ok((partner, sender, queues));
            }
        }
        Err(HistoryError::Unknown)
    }

    /// The documents of every number that REF*45 ties to this one, in either direction.
    fn linked(
        &self,
        account: &str,
        partner: &PartnerId,
        sender: &PartnerId,
        queues: &[Queue],
    ) -> Result<BTreeMap<DocumentId, Document>, HistoryError> {
        let (mut open, mut seen, mut documents) = (vec![account.to_owned()], BTreeSet::new(), BTreeMap::new());
        while let Some(account) = open.pop() {
            if seen.insert(account.clone()) {
                for document in self.usage_of(&account, &Some(partner.clone()), &Some(sender.clone()), queues)? {
                    let named = document.summary.account.iter().chain(&document.summary.previous_account);
                    open.extend(named.filter(|it| !seen.contains(*it)).cloned());
                    documents.insert(document.id, document);
                }
            }
            if documents.len() > MAX_DOCUMENTS {
                return Err(HistoryError::TooLarge);
            }
        }
        Ok(documents)
    }

    /// Reads the latest document of each pair of numbers, to learn whose they are.
    fn renumbering<'d>(&self, documents: impl Iterator<Item = &'d Document>) -> anyhow::Result<Renumbering<Number>> {
        let pairs = documents.filter_map(|it| Some(((it.summary.previous_account.as_ref()?, &it.summary.account), it)));
        let links = BTreeMap::from_iter(pairs)
            .into_values()
            .map(|document| Ok(self.record_of(document)?.as_ref().and_then(renumbered)));
        links.filter_map(Result::transpose).collect()
    }

    /// The accepted sets in some queues that name an account, as theirs or as its previous number.
    fn usage_of(
        &self,
        account: &str,
        partner: &Option<PartnerId>,
        sender: &Option<PartnerId>,
        queues: &[Queue],
    ) -> Result<Vec<Document>, HistoryError> {
        let search = DocumentSearch { account: Some(account.into()), partner: partner.clone(), ..Default::default() };
        let fits = |it: &Document| queues.contains(&it.queue) && sender.as_ref().is_none_or(|id| *id == it.sender);
        let (mut documents, mut cursor) = (Vec::new(), None);
        while documents.len() <= MAX_DOCUMENTS {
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
        let set = Renderer::new(self).set(document)?;
        Ok(read_record(&self.site().read_options(&document.sender), document, &set))
    }
}

/// What the parts of a split account report, from their documents' rows alone.
fn later_reports(
    latest: &Number,
    renumbering: &Renumbering<Number>,
    others: impl Iterator<Item = Document>,
) -> Vec<LaterReport> {
    let parts = renumbering.parts(latest);
    let report = |Document { summary, .. }: Document| {
        let part = renumbering.latest(&(latest.0.clone(), summary.account?)).clone();
        let counts = parts.contains(&part) && summary.purpose.as_deref() != Some(Purpose::Cancellation.name());
        let (first, last) = summary.first_day.zip(summary.last_day).filter(|_| counts)?;
        Some(LaterReport { account: part.1, commodity: summary.commodity, first, last })
    };
    others.filter(|document| !document.is_test()).filter_map(report).collect()
}

/// From a document's set, with the findings that only the gateway can make.
pub(super) fn read_record(reading: &ReadOptions, document: &Document, set: &Set) -> Option<Record> {
    let mut record = reading.read(set)?;
    record.findings.splice(..0, flags(document, reading));
    Some(record)
}

/// The documents that bear on the days asked for, and the latest, which has the account's details.
fn within(documents: BTreeMap<DocumentId, Document>, query: &HistoryQuery) -> Result<Vec<Document>, HistoryError> {
    let from = query.from.map(|day| day.saturating_sub(MARGIN_DAYS.days()));
    let to = query.to.map(|day| day.saturating_add(MARGIN_DAYS.days()));
    let latest = documents.keys().next_back().copied();
    let matters = |Document { id, summary, .. }: &Document| {
        let early = from.zip(summary.last_day).is_some_and(|(from, last)| last < from);
        let late = to.zip(summary.first_day).is_some_and(|(to, first)| first > to);
        let revisions = [Purpose::Cancellation, Purpose::Replacement];
        !(early || late)
            || Some(*id) == latest
            || revisions.iter().any(|purpose| summary.purpose.as_deref() == Some(purpose.name()))
    };
    let wanted: Vec<Document> = documents.into_values().filter(matters).collect();
    let readings = wanted.iter().map(|document| document.summary.readings).sum::<u64>();
    if readings > MAX_READINGS { Err(HistoryError::TooLarge) } else { Ok(wanted) }
}
