//! Sorts documents into families before any set is read. A family has all documents of some account numbers that
//! REF*45 ties together, from every sender, so each account lies within one. Memory is 40 bytes for a document.

use std::collections::{BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};

use store::{Document, DocumentId, PartnerId, Queue, Result, Store, joined_form};

/// Documents in one call to the store.
pub(super) const BATCH: usize = 1000;
/// Past so many numbers, reading every document's row is cheaper than looking each number up.
const MOST_LOOKUPS: usize = 4000;

pub(in crate::gateway::accounts) const USAGE: &[Queue] = &[Queue::Hu, Queue::Hiu, Queue::Mu];

/// Which documents are looked at.
pub(in crate::gateway::accounts) struct Scope {
    pub partner: Option<PartnerId>,
    pub sender: Option<PartnerId>,
    pub queues: &'static [Queue],
}

impl Scope {
    fn has(&self, document: &Document) -> bool {
        self.queues.contains(&document.queue)
            && document.set.as_ref().is_some_and(|set| set.id == "867")
            && self.partner.as_ref().is_none_or(|it| *it == document.partner)
            && self.sender.as_ref().is_none_or(|it| *it == document.sender)
    }
}

/// A hash of an account number. Two that collide only share a family.
type Key = u64;

fn key(value: impl Hash) -> Key {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

pub(in crate::gateway::accounts) struct Entry {
    pub id: DocumentId,
    number: Key,
    /// Of its X12.
    pub(super) size: u64,
    pub(super) family: usize,
}

#[derive(Default)]
pub(in crate::gateway::accounts) struct Plan {
    /// By family, and both in the order of arrival.
    entries: Vec<Entry>,
    /// From a former number to one that followed it.
    links: Vec<(Key, Key)>,
    /// Each number that was sent with hyphens or spaces, after the key of its joined form.
    in_groups: BTreeSet<(Key, String)>,
}

impl Plan {
    pub(in crate::gateway::accounts) fn of_all(store: &Store, scope: &Scope) -> Result<Self> {
        let mut plan = Self::default();
        for ids in store.ids_in(&scope.partner, scope.queues)?.chunks(BATCH) {
            plan.add(store, scope, ids, |_| ())?;
        }
        Ok(plan.grouped())
    }

    /// At least the whole families of these documents, which are sorted, and of these numbers.
    pub(in crate::gateway::accounts) fn around(
        store: &Store,
        scope: &Scope,
        ids: &[DocumentId],
        numbers: impl Iterator<Item = String>,
    ) -> Result<Self> {
        let (mut plan, mut open) = (Self::default(), BTreeSet::from_iter(numbers.take(MOST_LOOKUPS + 1)));
        if ids.len() > MOST_LOOKUPS {
            return Self::of_all(store, scope);
        }
        let asked_for = open.clone();
        let (mut new, mut known, mut looked_up) = (ids.to_vec(), BTreeSet::from_iter(ids.to_vec()), BTreeSet::new());
        while !(new.is_empty() && open.is_empty()) {
            new.sort_unstable();
            for ids in std::mem::take(&mut new).chunks(BATCH) {
                plan.add(store, scope, ids, |number| {
                    open.extend((!looked_up.contains(number)).then(|| number.clone()))
                })?;
                if looked_up.len() + open.len() > MOST_LOOKUPS {
                    break;
                }
            }
            if looked_up.len() + open.len() > MOST_LOOKUPS {
                return Self::of_all(store, scope);
            }
            for number in std::mem::take(&mut open) {
                let mut ids = store.ids_naming(&number)?;
                if asked_for.contains(&number) {
                    ids.extend(store.ids_naming_in_groups(&number)?);
                }
                new.extend(ids.into_iter().filter(|id| known.insert(*id)));
                looked_up.insert(number);
            }
        }
        Ok(plan.grouped())
    }

    /// `named` is told each number that the documents have.
    fn add(&mut self, store: &Store, scope: &Scope, ids: &[DocumentId], mut named: impl FnMut(&String)) -> Result<()> {
        let found = store.many_documents(ids)?;
        let mut add = |id: DocumentId, own: Option<&String>, former: Option<&String>, size: u64| {
            // Nothing says that two sets without a number are of one account.
            let number = own.map_or_else(|| key(id), key);
            self.entries.push(Entry { id, number, size, family: 0 });
            self.links.extend(former.map(|former| (key(former), number)));
            for sent in own.into_iter().chain(former) {
                self.in_groups.extend(joined_form(sent).map(|joined| (key(joined), sent.clone())));
                named(sent);
            }
        };
        for document in found.whole.iter().filter(|document| scope.has(document)) {
            let size = document.size().unwrap_or(0);
            add(document.id, document.summary.account.as_ref(), document.summary.previous_account.as_ref(), size);
        }
        for damaged in &found.damaged {
            add(damaged.id, damaged.accounts.first(), damaged.accounts.get(1), 0);
        }
        Ok(())
    }

    /// A former number that has no documents joins nothing: some senders put the same filler in every REF*45.
    fn grouped(mut self) -> Self {
        self.entries.sort_unstable_by_key(|entry| entry.id);
        let mut first = HashMap::new();
        for (at, entry) in self.entries.iter_mut().enumerate() {
            entry.family = *first.entry(entry.number).or_insert(at);
        }
        let links = self.links.iter().filter_map(|(former, next)| Some((*first.get(former)?, *first.get(next)?)));
        let families = common::groups(self.entries.len(), links);
        self.entries.iter_mut().for_each(|entry| entry.family = families[entry.family]);
        self.entries.sort_unstable_by_key(|entry| (entry.family, entry.id));
        self
    }

    pub(in crate::gateway::accounts) fn families(&self) -> impl Iterator<Item = &[Entry]> {
        self.entries.chunk_by(|a, b| a.family == b.family)
    }

    /// The ways in which senders write this number with hyphens or spaces.
    pub(super) fn spellings(&self, joined: &str) -> Vec<String> {
        let wanted = key(joined);
        let from = self.in_groups.range((wanted, String::new())..);
        from.take_while(|(found, _)| *found == wanted).map(|(_, sent)| sent.clone()).collect()
    }

    /// Gives the families that may have the account of a number: its own or, without documents, its successors'.
    pub(super) fn finder(&self) -> impl Fn(&str) -> BTreeSet<usize> {
        let family: HashMap<Key, usize> = self.entries.iter().map(|entry| (entry.number, entry.family)).collect();
        let mut successors = HashMap::<Key, BTreeSet<usize>>::new();
        for (former, next) in self.links.iter().filter(|(former, _)| !family.contains_key(former)) {
            successors.entry(*former).or_default().extend(family.get(next));
        }
        move |number| {
            let own = family.get(&key(number)).map(|own| BTreeSet::from([*own]));
            own.or_else(|| successors.get(&key(number)).cloned()).unwrap_or_default()
        }
    }
}
