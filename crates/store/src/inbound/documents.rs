//! Documents: what was found in a file. A document holds no readings; it points into the archived original.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize, Serializer};
use x12::Location;

use crate::engine::{Rows, Tx};
use crate::table::{Name, Table};
use crate::{Content, DocumentId, Error, Id, PartnerId, Queue, QueueId, Result, Store};

pub(crate) const DOCUMENTS: Table<Document> = Table::new(Name::Documents);
pub(crate) const STAGED: Table<Staged> = Table::new(Name::Staged);
/// By account and document.
pub(crate) const ACCOUNTS: Table<DocumentId> = Table::new(Name::Accounts);
/// In `ACCOUNTS`, this starts the `joined_form` of a number, which keeps it apart from the numbers that were sent.
pub(crate) const JOINED: char = '\n';
/// Follows the hash in the fingerprint of test data that `testing` routes as production data.
pub const ROUTED_TEST: &str = " test";
/// By queue and document.
pub(crate) const IN_QUEUE: Table<DocumentId> = Table::new(Name::InQueue);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Document {
    pub id: DocumentId,
    /// Whose queue it is in: the sender's, or the hosted receiver's.
    pub partner: PartnerId,
    pub sender: PartnerId,
    pub queue: Queue,
    pub received: Timestamp,
    pub part: Part,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub set: Option<SetHeading>,
    pub summary: Summary,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<Flag>,
    /// Why it is in `rejected`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
    /// Of the set's content. A rejected set has none, so that its corrected repeat is not a duplicate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fingerprint: Option<String>,
    /// Why its own row cannot be read. Only its id and its queue are true then.
    #[serde(skip)]
    pub damage: Option<String>,
}

/// The bytes of `InboundFile::text` that a document stands for.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Set(#[serde(serialize_with = "without_names")] Location),
    Interchange(Range<u64>),
    File,
}

/// The names would be an eighth of a document's row. Both forms are read.
fn without_names<S: Serializer>(Location { isa, gs, set }: &Location, serializer: S) -> Result<S::Ok, S::Error> {
    [isa, gs, set].map(|range| (range.start, range.end)).serialize(serializer)
}

impl Part {
    /// Reads its bytes, which fails if they are damaged.
    pub(crate) fn verify(&self, text: &mut Content) -> io::Result<()> {
        let whole = 0..text.size();
        let ranges = match self {
            Self::Set(location) => vec![&location.isa, &location.gs, &location.set],
            Self::Interchange(range) => vec![range],
            Self::File => vec![&whole],
        };
        ranges.into_iter().try_for_each(|range| {
            text.seek(SeekFrom::Start(range.start))?;
            io::copy(&mut text.by_ref().take(range.end - range.start), &mut io::sink()).map(drop)
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SetHeading {
    /// ST01.
    pub id: String,
    /// ST02.
    pub control: String,
    pub group: u32,
    pub interchange: u32,
}

/// What lists and searches show without reading the set again.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_account: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commodity: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purpose: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_day: Option<Date>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_day: Option<Date>,
    pub readings: u64,
    pub findings: u64,
}

/// A finding that depends on what the gateway received or sent before.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flag {
    pub code: FlagCode,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FlagCode {
    ControlNumberReused,
    ControlNumberGap,
    ReferenceReused,
    /// A 997, TA1 or 814 response that answers nothing of ours.
    Unmatched,
}

/// The documents of a file from number `from` on are written but not committed, and nobody may see them.
#[derive(Serialize, Deserialize)]
pub(crate) struct Staged {
    pub file: Id,
    pub sender: PartnerId,
    pub from: u32,
    pub next: u32,
}

impl Document {
    /// The document of a queue's entry. A damaged row is a value, so that it can be parked and holds up no other.
    pub(crate) fn of_entry(rows: &dyn Rows, queue_id: &QueueId, id: DocumentId) -> Result<Option<Self>> {
        match DOCUMENTS.get(rows, id) {
            Err(damage @ Error::Damaged { .. }) => Ok(Some(Self {
                id,
                partner: queue_id.partner.clone(),
                sender: queue_id.partner.clone(),
                queue: queue_id.queue,
                received: Timestamp::from_microsecond(id.file.0 as i64).unwrap_or_default(),
                part: Part::File,
                set: None,
                summary: Summary::default(),
                flags: Vec::new(),
                problem: None,
                fingerprint: None,
                damage: Some(damage.to_string()),
            })),
            found => found,
        }
    }

    /// How many bytes of its file it stands for, unless that is the whole file.
    pub fn size(&self) -> Option<u64> {
        match &self.part {
            Part::Set(Location { set: bytes, .. }) | Part::Interchange(bytes) => Some(bytes.end - bytes.start),
            Part::File => None,
        }
    }

    pub(crate) fn queue_id(&self) -> QueueId {
        QueueId::new(self.partner.clone(), self.queue)
    }

    /// Whether it was accepted with ISA15 T.
    pub fn is_test(&self) -> bool {
        self.queue == Queue::Test || self.fingerprint.as_ref().is_some_and(|it| it.contains(ROUTED_TEST))
    }

    /// Stores it without its `marks`.
    pub(super) fn put(&self, tx: &mut Tx) -> Result<()> {
        for account in self.account_keys() {
            ACCOUNTS.put(tx, (&account, self.id), &self.id)?;
        }
        IN_QUEUE.put(tx, (self.queue_id(), self.id), &self.id)?;
        DOCUMENTS.put(tx, self.id, self)
    }

    /// Undoes `put`.
    pub(super) fn delete(&self, tx: &mut Tx) {
        self.account_keys().for_each(|account| ACCOUNTS.delete(tx, (&account, self.id)));
        IN_QUEUE.delete(tx, (self.queue_id(), self.id));
        DOCUMENTS.delete(tx, self.id);
    }

    fn account_keys(&self) -> impl Iterator<Item = String> {
        let sent = || self.summary.account.iter().chain(&self.summary.previous_account);
        sent().cloned().chain(sent().filter_map(|it| joined_form(it)).map(|it| format!("{JOINED}{it}")))
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || matches!(c, '-' | '\u{2010}'..='\u{2015}')
}

/// A number as a utility's bill may print it, as its EDI should have it.
pub fn without_separators(number: &str) -> String {
    number.chars().filter(|c| !is_separator(*c)).collect()
}

/// How our requests and lists write a number that a sender writes in groups. `None` if it has no groups.
pub fn joined_form(number: &str) -> Option<String> {
    number.contains(is_separator).then(|| without_separators(number).to_ascii_uppercase())
}

/// Up to `count` of a file's documents from `first` on. One scan finds neighbors faster than a look-up for each.
pub(crate) fn in_a_row(rows: &dyn Rows, first: DocumentId, count: usize) -> Result<Vec<Document>> {
    let before = first.number.checked_sub(1).map(|number| DocumentId { number, ..first });
    DOCUMENTS.under(first.file).past(before).take(rows, count)
}

pub(crate) fn is_staged(rows: &dyn Rows, id: DocumentId) -> Result<bool> {
    Ok(STAGED.get(rows, id.file)?.is_some_and(|staged| id.number >= staged.from))
}

/// Which documents of some files are staged.
pub(crate) struct StagedAmong(Vec<Staged>);

impl StagedAmong {
    /// Read the documents first: what is staged later is then not among them.
    pub fn read(rows: &dyn Rows, ids: impl Iterator<Item = DocumentId>) -> Result<Self> {
        let mut files: Vec<Id> = ids.map(|id| id.file).collect();
        files.dedup();
        STAGED.existing(rows, files.iter()).map(Self)
    }

    pub fn has(&self, id: DocumentId) -> bool {
        self.0.iter().any(|staged| staged.file == id.file && id.number >= staged.from)
    }
}

impl Store {
    /// `document` for each of these.
    pub fn documents(&self, ids: &[DocumentId]) -> Result<Vec<Option<Document>>> {
        let documents = DOCUMENTS.get_many(&self.engine, ids.iter())?;
        let staged = StagedAmong::read(&self.engine, ids.iter().copied())?;
        Ok(documents.into_iter().map(|document| document.filter(|it| !staged.has(it.id))).collect())
    }

    pub fn document(&self, id: DocumentId) -> Result<Option<Document>> {
        let document = DOCUMENTS.get(&self.engine, id)?;
        Ok(if is_staged(&self.engine, id)? { None } else { document })
    }
}
