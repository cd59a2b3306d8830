//! Documents: what was found in a file. A document holds no readings; it points into the archived original.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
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
/// Ends the fingerprint of test data that `testing` routes as production data.
pub const ROUTED_TEST: &str = " test";
/// By queue and document.
pub(crate) const IN_QUEUE: Table<DocumentId> = Table::new(Name::InQueue);
/// By `Document::scope` and the set's fingerprint, for a document that is not in `REFERENCES` with it. These keys are
/// scattered, which makes them the dearest rows to write.
const SET_MARKS: Table<DocumentId> = Table::new(Name::SetMarks);
/// By `Document::scope` and BPT02: the first document with that reference.
const REFERENCES: Table<FirstUse> = Table::new(Name::References);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum FirstUse {
    /// With its fingerprint. A duplicate has the same reference, so this row finds it.
    Marked(DocumentId, String),
    /// Format 1 kept every fingerprint in `SET_MARKS`.
    Unmarked(DocumentId),
}

impl FirstUse {
    fn document(&self) -> DocumentId {
        let (Self::Marked(id, _) | Self::Unmarked(id)) = self;
        *id
    }
}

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
    Set(Location),
    Interchange(Range<u64>),
    File,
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

    /// Duplicates are looked for among one sender's documents for one receiver. Test data is kept separate, and so is
    /// the test data that is routed as production data.
    fn scope(&self) -> (&PartnerId, &PartnerId, u8) {
        (&self.sender, &self.partner, if self.queue == Queue::Test { 1 } else { 2 * u8::from(self.is_test()) })
    }

    /// Prepares for `add`.
    pub(crate) fn prefetch(tx: &Tx, documents: &[Self]) -> Result<()> {
        SET_MARKS.prefetch(tx, documents.iter().filter_map(|it| Some((it.scope(), it.fingerprint.as_ref()?))))?;
        REFERENCES.prefetch(tx, documents.iter().filter_map(|it| Some((it.scope(), it.reference()?))))
    }

    /// Stores a document, unless the same set is there already.
    pub(crate) fn add(&mut self, tx: &mut Tx) -> Result<bool> {
        if let Some(fingerprint) = &self.fingerprint {
            if SET_MARKS.get(tx, (self.scope(), fingerprint))?.is_some() {
                return Ok(false);
            }
            let key = self.reference().map(|reference| (self.scope(), reference));
            match (key, key.map_or(Ok(None), |key| REFERENCES.get(tx, key))?) {
                (_, Some(FirstUse::Marked(_, first))) if first == *fingerprint => return Ok(false),
                (Some(key), None) => REFERENCES.put(tx, key, &FirstUse::Marked(self.id, fingerprint.clone()))?,
                (_, first) => {
                    SET_MARKS.put(tx, (self.scope(), fingerprint), &self.id)?;
                    if let Some(first) = first.map(|first| first.document()) {
                        let message =
                            format!("the sender used this reference before, for other content: document {first}");
                        self.flags.push(Flag { code: FlagCode::ReferenceReused, message });
                    }
                }
            }
        }
        self.put(tx).map(|()| true)
    }

    /// Stores it without the marks by which a duplicate is known.
    pub(super) fn put(&self, tx: &mut Tx) -> Result<()> {
        for account in self.account_keys() {
            ACCOUNTS.put(tx, (&account, self.id), &self.id)?;
        }
        IN_QUEUE.put(tx, (self.queue_id(), self.id), &self.id)?;
        DOCUMENTS.put(tx, self.id, self)
    }

    /// The document of which this one is a duplicate.
    pub(super) fn first_copy(&self, tx: &Tx) -> Result<Option<DocumentId>> {
        let Some(fingerprint) = &self.fingerprint else { return Ok(None) };
        match self.reference().map_or(Ok(None), |reference| REFERENCES.get(tx, (self.scope(), reference)))? {
            Some(FirstUse::Marked(id, first)) if first == *fingerprint => Ok(Some(id)),
            _ => SET_MARKS.get(tx, (self.scope(), fingerprint)),
        }
    }

    /// Makes the same set a duplicate from now on, though this document is gone.
    pub(crate) fn mark_as_seen(&self, tx: &mut Tx) -> Result<()> {
        self.fingerprint.iter().try_for_each(|fingerprint| SET_MARKS.put(tx, (self.scope(), fingerprint), &self.id))
    }

    /// Undoes `add`.
    pub(crate) fn remove(&self, tx: &mut Tx) -> Result<()> {
        // The mark of a staged cure is still its damaged copy's.
        if let Some(fingerprint) = &self.fingerprint
            && SET_MARKS.get(tx, (self.scope(), fingerprint))?.is_some_and(|marked| marked == self.id)
        {
            SET_MARKS.delete(tx, (self.scope(), fingerprint));
        }
        if let Some(reference) = self.reference()
            && REFERENCES.get(tx, (self.scope(), reference))?.is_some_and(|first| first.document() == self.id)
        {
            REFERENCES.delete(tx, (self.scope(), reference));
        }
        self.account_keys().for_each(|account| ACCOUNTS.delete(tx, (&account, self.id)));
        IN_QUEUE.delete(tx, (self.queue_id(), self.id));
        DOCUMENTS.delete(tx, self.id);
        Ok(())
    }

    /// With the type of the set, because a sender may number its 814s and its 867s alike.
    fn reference(&self) -> Option<(&str, &String)> {
        Some((self.set.as_ref().map_or("", |set| &set.id), self.summary.reference.as_ref()?))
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
