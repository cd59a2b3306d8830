//! Reads families on every core, and divides each into accounts by the rules of `history`.
//!
//! A worker takes a batch of families, and reads their sets in the order of the files, so that it opens each file once
//! and decompresses each block once.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;

use anyhow::{Context, ensure};
use store::{DamagedDocument, Document, DocumentId, Error, PartnerId, Queue};
use usage::Record;
use usage::account::{Account, LaterReport, Renumbering, Selection};
use x12::{Pool, StoredSets};

use super::left_out::{LeftOutAccount, Omission};
use super::plan::{BATCH, Entry};
use crate::config::Site;
use crate::gateway::Gateway;
use crate::gateway::accounts::history::{History, MAX_DOCUMENTS, MAX_READINGS, number, read_record, renumbered};
use crate::gateway::delivery::render::set_in;

/// Families go to a worker once they have this much X12.
const BATCH_BYTES: u64 = 384 << 10;

/// A family's accounts.
pub(in crate::gateway::accounts) type Accounts = Vec<Result<History, LeftOutAccount>>;

/// One family's documents from one sender for one partner. Accounts of different places are never mixed.
type Places = BTreeMap<(PartnerId, PartnerId), Vec<Document>>;

pub(in crate::gateway::accounts) struct FamilyReader<'g> {
    pub gateway: &'g Gateway,
    /// The same throughout, even if the config is reloaded.
    pub site: &'g Site,
    /// Whether test data stands in for an account that has nothing else.
    pub with_test_data: bool,
}

impl FamilyReader<'_> {
    /// Runs `work` on every core, and gives `take` the results in the order of the families.
    pub(in crate::gateway::accounts) fn run<'p, T: Send>(
        &self,
        families: impl Iterator<Item = &'p [Entry]>,
        work: impl Fn(&[Entry], Accounts) -> T + Sync,
        mut take: impl FnMut(T) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let job = |batch: Vec<&[Entry]>| -> anyhow::Result<Vec<T>> {
            ensure!(!self.gateway.stopping.is_cancelled(), "the gateway is stopping");
            Ok(batch.iter().zip(self.read(&batch)?).map(|(family, accounts)| work(family, accounts)).collect())
        };
        thread::scope(|scope| {
            let (mut pool, mut batch, mut size) = (Pool::new(scope, &job), Vec::new(), 0);
            for family in families {
                if size >= BATCH_BYTES {
                    pool.submit(std::mem::take(&mut batch), std::mem::take(&mut size) as usize);
                    while pool.is_due() {
                        pool.next_result().context("a worker failed")??.into_iter().try_for_each(&mut take)?;
                    }
                }
                size += family.iter().map(|entry| entry.size).sum::<u64>();
                batch.push(family);
            }
            let last = job(batch);
            while !pool.is_empty() {
                pool.next_result().context("a worker failed")??.into_iter().try_for_each(&mut take)?;
            }
            last?.into_iter().try_for_each(take)
        })
    }

    fn read(&self, batch: &[&[Entry]]) -> anyhow::Result<Vec<Accounts>> {
        let family_of = batch.iter().enumerate().flat_map(|(at, family)| family.iter().map(move |it| (it.id, at)));
        let family_of = BTreeMap::from_iter(family_of);
        let mut places = vec![Places::new(); batch.len()];
        let mut accounts = Vec::from_iter(batch.iter().map(|_| Accounts::new()));
        let mut damaged = BTreeMap::new();
        for ids in Vec::from_iter(family_of.keys().copied()).chunks(BATCH) {
            let found = self.gateway.store.many_documents(ids)?;
            for document in found.whole {
                let place = (document.partner.clone(), document.sender.clone());
                places[family_of[&document.id]].entry(place).or_default().push(document);
            }
            damaged.extend(found.damaged.into_iter().map(|it| (family_of[&it.id], it)));
        }
        // Nothing says which place a damaged row was of.
        for (at, DamagedDocument { id, accounts: numbers, damage }) in damaged {
            let documents = Vec::from_iter(std::mem::take(&mut places[at]).into_values().flatten());
            let numbers = numbers.into_iter().chain(documents.into_iter().filter_map(|it| it.summary.account));
            let reason = Omission::Damaged(format!("document {id} cannot be read: {damage}"));
            accounts[at].extend(LeftOutAccount::each(numbers, None, &reason).map(Err));
        }
        for (places, accounts) in places.iter_mut().zip(&mut accounts) {
            places.retain(|_, documents| {
                drop_displaced_tests(documents);
                let readings: u64 = documents.iter().map(|document| document.summary.readings).sum();
                let fits = documents.len() <= MAX_DOCUMENTS && readings <= MAX_READINGS;
                if !fits {
                    accounts.extend(left_out(documents, &Omission::TooLarge));
                }
                fits
            });
        }
        let mut records = self.records(places.iter().flat_map(Places::values).flatten().collect())?;
        for (places, accounts) in places.into_iter().zip(&mut accounts) {
            for documents in places.into_values() {
                let read = documents.iter().map(|document| records.remove(&document.id).transpose());
                match read.collect::<Result<Vec<_>, _>>() {
                    Ok(read) => accounts.extend(self.divide(documents, read).into_iter().map(Ok)),
                    Err(damage) => accounts.extend(left_out(&documents, &Omission::Damaged(damage))),
                }
            }
        }
        Ok(accounts)
    }

    /// Each document's record, or why it cannot be read. One that retention has just removed has neither.
    fn records(&self, mut documents: Vec<&Document>) -> anyhow::Result<BTreeMap<DocumentId, Result<Record, String>>> {
        documents.sort_unstable_by_key(|document| document.id);
        let by_file = Vec::from_iter(documents.chunk_by(|a, b| a.id.file == b.id.file));
        let (files, mut records) = (Vec::from_iter(by_file.iter().map(|own| own[0].id.file)), BTreeMap::new());
        for (own, content) in by_file.iter().zip(self.gateway.store.open_texts(&files)) {
            let mut text = match content {
                Ok(None) => continue,
                Ok(Some(content)) => Ok(StoredSets::new(content, self.site.settings.limits)),
                Err(damage @ (Error::Damaged { .. } | Error::Row(_) | Error::Disk { .. })) => Err(damage.to_string()),
                Err(outage) => return Err(outage.into()),
            };
            let reading = self.site.read_options(&own[0].sender);
            for document in *own {
                let read = |text| {
                    read_record(&reading, document, &set_in(text, self.site, document)?)
                        .context("it holds no 867 that this release accepts")
                };
                let record = match &mut text {
                    Ok(text) => read(text).map_err(|error| format!("{error:#}")),
                    Err(damage) => Err(damage.clone()),
                };
                let id = document.id;
                records.insert(id, record.map_err(|cause| format!("document {id} cannot be read: {cause}")));
            }
        }
        Ok(records)
    }

    /// One place's documents, by utility and latest number.
    fn divide(&self, documents: Vec<Document>, records: Vec<Option<Record>>) -> Vec<History> {
        let renumbering = Renumbering::from_iter(records.iter().flatten().filter_map(renumbered));
        let mut divided = BTreeMap::<_, Vec<(Document, Record)>>::new();
        for (document, record) in documents.into_iter().zip(records).filter_map(|(it, record)| Some((it, record?))) {
            let own = number(&record, record.account.as_deref().unwrap_or_default());
            divided.entry(renumbering.latest(&own).clone()).or_default().push((document, record));
        }
        let mut later = BTreeMap::<_, Vec<_>>::new();
        for old in renumbering.unmerged().filter(|old| divided.contains_key(*old)) {
            for (part, own) in renumbering.parts(old).into_iter().filter_map(|part| divided.get_key_value(part)) {
                let reports = own.iter().filter_map(|(_, record)| LaterReport::of(&part.1, record));
                later.entry(old).or_default().extend(reports);
            }
        }
        let is_testing = |id: &PartnerId| self.site.partner(id.as_str()).is_some_and(|it| it.testing);
        let history = |(latest, mut own): (_, Vec<(Document, Record)>)| {
            let (partner, sender) = (own[0].0.partner.clone(), own[0].0.sender.clone());
            let tests_count = own.iter().all(|(_, record)| record.is_test())
                && (self.with_test_data || is_testing(&partner) || is_testing(&sender));
            own.retain(|(_, record)| tests_count || !record.is_test());
            let former = renumbering.numbers().filter(|it| *renumbering.latest(it) == latest);
            let numbers =
                former.chain([&latest]).map(|(_, number)| number.clone()).filter(|it| !it.is_empty()).collect();
            let (documents, records): (Vec<_>, _) = own.into_iter().unzip();
            let (zones, mut account) = (self.site.read_options(&sender).zones, Account::new(records));
            account.later = later.remove(&latest).unwrap_or_default();
            let selection = Selection::default();
            (!documents.is_empty()).then_some(History {
                partner,
                sender,
                numbers,
                documents,
                zones,
                account,
                selection,
            })
        };
        let mut histories = Vec::from_iter(divided.into_iter().filter_map(history));
        histories.sort_by_key(|history| history.documents[0].id);
        histories
    }
}

/// The test queue stands in only for a number that no other queue names.
fn drop_displaced_tests(documents: &mut Vec<Document>) {
    if documents.iter().any(|document| document.queue == Queue::Test) {
        let others = documents.iter().filter(|it| it.queue != Queue::Test).map(|it| &it.summary);
        let named =
            BTreeSet::from_iter(others.flat_map(|it| [it.account.clone(), it.previous_account.clone()]).flatten());
        documents
            .retain(|it| it.queue != Queue::Test || it.summary.account.as_ref().is_none_or(|it| !named.contains(it)));
    }
}

fn left_out(documents: &[Document], reason: &Omission) -> Accounts {
    let numbers = documents.iter().filter_map(|document| document.summary.account.clone());
    LeftOutAccount::each(numbers, documents.last(), reason).map(Err).collect()
}
