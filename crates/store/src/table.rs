//! Typed tables over the engine's rows. A key is the table's byte and then its parts; a value is JSON.
//!
//! Stored rows outlive releases: a new field needs `#[serde(default)]`, and none is renamed.

use std::marker::PhantomData;
use std::ops::Bound;

use common::Choice;
use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::engine::{Bounds, Row, Rows, Tx};
use super::error::{Error, Result};
use super::{DocumentId, Id};
use crate::{PartnerId, Via};

/// Every table. The numbers are part of the store's format.
#[derive(Clone, Copy)]
pub(super) enum Name {
    LastId = 1,
    Blobs = 2,
    Files = 3,
    Unprocessed = 4,
    Repeats = 5,
    Contacts = 6,
    Documents = 7,
    Staged = 8,
    Accounts = 9,
    SetMarks = 10,
    References = 11,
    Interchanges = 12,
    InterchangeMarks = 13,
    HighestNumbers = 14,
    ControlNumbers = 15,
    Entries = 16,
    Leases = 17,
    Owed = 18,
    Depths = 19,
    Messages = 20,
    Outbox = 21,
    MessageKeys = 22,
    ReceiptsDue = 23,
    MessageCounts = 24,
    Problems = 25,
    PartnerOutbox = 26,
    SkippedNumbers = 27,
    BlobShares = 28,
    MessageStates = 30,
    Submissions = 31,
    UnfinishedSubmissions = 32,
    SubmissionKeys = 33,
    SubmissionMessages = 34,
    SentSets = 35,
    SentInterchanges = 36,
    SentGroups = 37,
    Effects = 38,
    Requests = 39,
    RequestStates = 40,
    RequestCounts = 41,
    RequestAccounts = 42,
    OpenRequests = 43,
    RequestsDue = 44,
    RequestReferences = 45,
    RequestDocuments = 46,
    InQueue = 50,
    Replays = 51,
    IsaIds = 60,
    Rename = 61,
    Lists = 62,
    ListEntries = 63,
    ListNames = 64,
    PastRenames = 65,
    AlertBooks = 70,
    Audit = 80,
    EndedSessions = 81,
    KnownDamage = 90,
    WrittenOffBlobs = 91,
    ScrubProgress = 92,
    AccountAnswers = 115,
    RejectionsAdopted = 116,
    MissingTargets = 105,
    MessageKinds = 110,
    MessageNames = 111,
    FormSecret = 125,
    Dismissals = 126,
}

/// The tables whose keys start with the partner that owns the row, as a set of bits.
const BY_PARTNER: u128 = {
    use Name::*;
    let tables = [
        Repeats,
        Contacts,
        SetMarks,
        References,
        InterchangeMarks,
        HighestNumbers,
        ControlNumbers,
        Entries,
        Leases,
        Owed,
        Depths,
        MessageKeys,
        MessageCounts,
        Problems,
        PartnerOutbox,
        MessageStates,
        UnfinishedSubmissions,
        SubmissionKeys,
        SentInterchanges,
        SentGroups,
        Effects,
        RequestStates,
        RequestCounts,
        OpenRequests,
        RequestReferences,
        AccountAnswers,
        InQueue,
        MissingTargets,
        IsaIds,
    ];
    let (mut bits, mut place) = (0, 0);
    while place < tables.len() {
        bits |= 1 << tables[place] as u8;
        place += 1;
    }
    bits
};

/// The id of the partner that owns a row, if its key tells.
pub(super) fn owner(key: &[u8]) -> Option<&[u8]> {
    let (table, parts) = key.split_first()?;
    BY_PARTNER.checked_shr(u32::from(*table)).filter(|bits| bits & 1 == 1)?;
    parts.iter().position(|byte| *byte == 0).map(|end| &parts[..end])
}

/// A part of a key, written so that keys sort as their parts do.
pub(super) trait Key {
    fn write(&self, key: &mut Vec<u8>);
}

impl Key for str {
    fn write(&self, key: &mut Vec<u8>) {
        // Partners choose some of this text. A long one is hashed, and one with a NUL cannot end the part early.
        match self.len() > 96 || self.contains('\0') {
            true => key.extend_from_slice(blake3::hash(self.as_bytes()).to_hex().as_bytes()),
            false => key.extend_from_slice(self.as_bytes()),
        }
        key.push(0);
    }
}

macro_rules! keys {
    ($($part:ty: |$value:pat_param, $key:ident| $write:expr;)*) => {$(
        impl Key for $part {
            fn write(&self, $key: &mut Vec<u8>) {
                let $value = self;
                $write
            }
        }
    )*};
}

keys! {
    (): |_, _key| ();
    u8: |number, key| key.push(*number);
    u32: |number, key| key.extend_from_slice(&number.to_be_bytes());
    u64: |number, key| key.extend_from_slice(&number.to_be_bytes());
    bool: |flag, key| key.push(u8::from(*flag));
    String: |text, key| text.as_str().write(key);
    Id: |id, key| id.0.write(key);
    DocumentId: |id, key| (id.file, id.number).write(key);
    Timestamp: |time, key| (time.as_microsecond().max(0) as u64).write(key);
    PartnerId: |id, key| id.as_str().write(key);
    Via: |via, key| via.name().write(key);
}

impl<K: Key + ?Sized> Key for &K {
    fn write(&self, key: &mut Vec<u8>) {
        (**self).write(key);
    }
}

macro_rules! tuple_keys {
    ($(($($part:ident $index:tt),*))*) => {$(
        impl<$($part: Key),*> Key for ($($part,)*) {
            fn write(&self, key: &mut Vec<u8>) {
                $(self.$index.write(key);)*
            }
        }
    )*};
}
tuple_keys!((A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3));

impl Name {
    pub fn key(self, parts: impl Key) -> Vec<u8> {
        let mut key = Vec::with_capacity(56);
        key.push(self as u8);
        parts.write(&mut key);
        key
    }
}

pub(super) struct Table<V>(Name, PhantomData<fn() -> V>);

impl<V: Serialize + DeserializeOwned> Table<V> {
    pub const fn new(name: Name) -> Self {
        Self(name, PhantomData)
    }

    pub fn get(&self, rows: &dyn Rows, key: impl Key) -> Result<Option<V>> {
        Ok(rows.get(&self.0.key(key))?.map(|bytes| decode(&bytes)).transpose()?)
    }

    /// See `Rows::get_many`.
    pub fn get_many(&self, rows: &dyn Rows, keys: impl Iterator<Item = impl Key>) -> Result<Vec<Option<V>>> {
        let found = rows.get_many(&Vec::from_iter(keys.map(|key| self.0.key(key))))?;
        found.into_iter().map(|row| Ok(row.map(|bytes| decode(&bytes)).transpose()?)).collect()
    }

    /// See `Rows::prefetch`.
    pub fn prefetch(&self, rows: &dyn Rows, keys: impl Iterator<Item = impl Key>) -> Result<()> {
        rows.prefetch(&mut keys.map(|key| self.0.key(key)))
    }

    /// The same for the first `limit` rows under each of these prefixes.
    pub fn prefetch_under(
        &self,
        rows: &dyn Rows,
        prefixes: impl Iterator<Item = impl Key>,
        limit: usize,
    ) -> Result<()> {
        rows.prefetch_ranges(&mut prefixes.filter_map(|prefix| self.under(prefix).bounds()), false, limit)
    }

    /// Those of these rows that exist, in this order.
    pub fn existing(&self, rows: &dyn Rows, keys: impl Iterator<Item = impl Key>) -> Result<Vec<V>> {
        Ok(self.get_many(rows, keys)?.into_iter().flatten().collect())
    }

    /// A row that another row refers to.
    pub fn expect(&self, rows: &dyn Rows, key: impl Key) -> Result<V> {
        self.get(rows, key)?.ok_or_else(|| Error::Row(format!("a row of table {} is missing", self.0 as u8)))
    }

    pub fn put(&self, tx: &mut Tx, key: impl Key, value: &V) -> Result<()> {
        tx.set_json(self.0.key(key), value)
    }

    pub fn delete(&self, tx: &mut Tx, key: impl Key) {
        tx.set(self.0.key(key), None);
    }

    /// The next rows of the whole table, with their keys.
    pub fn page(&self, rows: &dyn Rows, after: Option<Vec<u8>>, limit: usize) -> Result<Vec<(Vec<u8>, V)>> {
        let from = after.map_or_else(|| Bound::Included(self.0.key(())), Bound::Excluded);
        let found = rows.scan((from, Bound::Excluded(vec![self.0 as u8 + 1])), false, limit)?;
        found.into_iter().map(|(key, bytes)| Ok((key, decode(&bytes)?))).collect()
    }

    /// Goes through the whole table a page at a time. `visit` may run transactions.
    pub fn for_each(&self, rows: &dyn Rows, visit: impl FnMut(V) -> Result<()>) -> Result<()> {
        self.for_each_past(rows, None, visit)
    }

    /// The same after one id, in a table that is by id.
    pub fn for_each_past(&self, rows: &dyn Rows, id: Option<Id>, mut visit: impl FnMut(V) -> Result<()>) -> Result<()> {
        let mut page = self.page(rows, id.map(|id| self.0.key(id)), 1000)?;
        while let Some(last) = page.last().map(|(key, _)| key.clone()) {
            page.into_iter().try_for_each(|(_, row)| visit(row))?;
            page = self.page(rows, Some(last), 1000)?;
        }
        Ok(())
    }

    /// The rows whose keys start with these parts.
    pub fn under(&self, prefix: impl Key) -> Scan<V> {
        Scan { name: self.0, prefix: self.0.key(prefix), past: None, end: None, backwards: false, row: PhantomData }
    }
}

/// The newest ids in several lists of an index, whose keys are a list's prefix and then the id.
pub(super) fn newest<K: Key>(
    index: &Table<Id>,
    rows: &dyn Rows,
    lists: impl IntoIterator<Item = K>,
    before: Option<Id>,
    limit: usize,
) -> Result<Vec<Id>> {
    let scans = lists.into_iter().map(|list| index.under(&list).backwards().past(before.map(|id| (&list, id))));
    let mut ids = Scan::take_each(scans, rows, limit)?.concat();
    ids.sort_unstable_by(|a, b| b.cmp(a));
    ids.truncate(limit);
    Ok(ids)
}

pub(super) struct Scan<V> {
    name: Name,
    prefix: Vec<u8>,
    past: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
    backwards: bool,
    row: PhantomData<fn() -> V>,
}

impl<V: DeserializeOwned> Scan<V> {
    pub fn backwards(self) -> Self {
        Self { backwards: true, ..self }
    }

    /// Goes on from the row with this whole key, without it.
    pub fn past(self, key: Option<impl Key>) -> Self {
        Self { past: key.map(|key| self.name.key(key)), ..self }
    }

    /// Only the rows whose keys are lower than these parts, which start with the prefix.
    pub fn short_of(self, parts: impl Key) -> Self {
        Self { end: Some(self.name.key(parts)), ..self }
    }

    pub fn take(self, rows: &dyn Rows, limit: usize) -> Result<Vec<V>> {
        let backwards = self.backwards;
        self.bounds().map_or(Ok(Vec::new()), |bounds| values(&rows.scan(bounds, backwards, limit)?))
    }

    /// `take` for several scans that go the same way, in their order. A database is asked once for all.
    pub fn take_each(scans: impl IntoIterator<Item = Self>, rows: &dyn Rows, limit: usize) -> Result<Vec<Vec<V>>> {
        let mut backwards = false;
        let bounds: Vec<_> = scans.into_iter().inspect(|scan| backwards = scan.backwards).map(Self::bounds).collect();
        let mut found = rows.scan_many(bounds.iter().flatten().cloned().collect(), backwards, limit)?.into_iter();
        bounds.iter().map(|bounds| values(&bounds.as_ref().and_then(|_| found.next()).unwrap_or_default())).collect()
    }

    /// `None` if no key is left.
    fn bounds(self) -> Option<Bounds> {
        let mut end = self.prefix.clone();
        while end.pop_if(|byte| *byte == u8::MAX).is_some() {}
        // The first byte is a table's, which is below the maximum.
        end.last_mut().into_iter().for_each(|byte| *byte += 1);
        let end = self.end.unwrap_or(end);
        Some(match self.past {
            Some(past) if self.backwards && past <= self.prefix || !self.backwards && past >= end => return None,
            Some(past) if self.backwards => (Bound::Included(self.prefix), Bound::Excluded(past.min(end))),
            Some(past) if past >= self.prefix => (Bound::Excluded(past), Bound::Excluded(end)),
            _ => (Bound::Included(self.prefix), Bound::Excluded(end)),
        })
    }

    pub fn all(self, rows: &dyn Rows) -> Result<Vec<V>> {
        self.take(rows, usize::MAX)
    }

    pub fn first(self, rows: &dyn Rows) -> Result<Option<V>> {
        Ok(self.take(rows, 1)?.pop())
    }
}

fn values<V: DeserializeOwned>(rows: &[Row]) -> Result<Vec<V>> {
    Ok(rows.iter().map(|(_, bytes)| decode(bytes)).collect::<Result<_, _>>()?)
}

/// Checking the whole row for UTF-8 at once is faster than checking each of its strings.
fn decode<V: DeserializeOwned>(row: &[u8]) -> serde_json::Result<V> {
    serde_json::from_str(str::from_utf8(row).map_err(serde::de::Error::custom)?)
}
