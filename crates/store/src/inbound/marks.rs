//! The marks by which a set is known when it comes again, and by which a reused reference is noticed.

use serde::{Deserialize, Serialize};

use crate::engine::Tx;
use crate::table::{Name, Table};
use crate::{Document, DocumentId, Flag, FlagCode, PartnerId, Queue, Result};

/// By `scope` and the set's fingerprint, for a document that is not in `REFERENCES` with it. These keys are scattered,
/// which makes them the dearest rows to write.
const SET_MARKS: Table<DocumentId> = Table::new(Name::SetMarks);
/// By `scope` and BPT02: the first document with that reference.
const REFERENCES: Table<FirstUse> = Table::new(Name::References);
/// For so many documents, it pays to ask first whether their scope has any row in `SET_MARKS`. Most have none.
const MANY: usize = if cfg!(debug_assertions) { 2 } else { 32 };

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

/// What came before a document.
enum Earlier {
    Nothing,
    SameReference(DocumentId),
    SameSet(DocumentId),
}

/// The marks, as one transaction knows them. The default knows nothing.
#[derive(Default)]
pub(crate) struct Marks {
    has_no_set_marks: bool,
}

impl Marks {
    /// Good for these documents alone.
    pub fn prefetch(tx: &Tx, documents: &[Document]) -> Result<Self> {
        let has_no_set_marks = match documents {
            [first, rest @ ..] if documents.len() >= MANY && rest.iter().all(|it| scope(it) == scope(first)) => {
                SET_MARKS.under(scope(first)).first(tx)?.is_none()
            }
            _ => false,
        };
        if !has_no_set_marks {
            SET_MARKS.prefetch(tx, documents.iter().filter_map(set_key))?;
        }
        REFERENCES.prefetch(tx, documents.iter().filter_map(reference_key))?;
        Ok(Self { has_no_set_marks })
    }

    /// The document of which this one is a duplicate.
    pub fn first_copy(&self, tx: &Tx, document: &Document) -> Result<Option<DocumentId>> {
        Ok(if let Earlier::SameSet(first) = self.earlier(tx, document)? { Some(first) } else { None })
    }

    /// Stores a document with its marks, or returns its `first_copy`.
    pub fn add(&mut self, tx: &mut Tx, document: &mut Document) -> Result<Option<DocumentId>> {
        match (self.earlier(tx, document)?, reference_key(document).zip(document.fingerprint.clone())) {
            (Earlier::SameSet(first), _) => return Ok(Some(first)),
            (Earlier::Nothing, Some((key, fingerprint))) => {
                REFERENCES.put(tx, key, &FirstUse::Marked(document.id, fingerprint))?
            }
            (earlier, _) => {
                mark_as_seen(tx, document)?;
                self.has_no_set_marks &= document.fingerprint.is_none();
                if let Earlier::SameReference(first) = earlier {
                    let message = format!("the sender used this reference before, for other content: document {first}");
                    document.flags.push(Flag { code: FlagCode::ReferenceReused, message });
                }
            }
        }
        document.put(tx).map(|()| None)
    }

    fn earlier(&self, tx: &Tx, document: &Document) -> Result<Earlier> {
        let Some(key @ (_, fingerprint)) = set_key(document) else { return Ok(Earlier::Nothing) };
        let by_reference = match reference_key(document).map_or(Ok(None), |key| REFERENCES.get(tx, key))? {
            Some(FirstUse::Marked(first, same)) if same == *fingerprint => return Ok(Earlier::SameSet(first)),
            Some(first) => Earlier::SameReference(first.document()),
            None => Earlier::Nothing,
        };
        let marked = if self.has_no_set_marks { None } else { SET_MARKS.get(tx, key)? };
        Ok(marked.map_or(by_reference, Earlier::SameSet))
    }
}

/// Makes the same set a duplicate from now on, even if this document is gone.
pub(crate) fn mark_as_seen(tx: &mut Tx, document: &Document) -> Result<()> {
    set_key(document).map_or(Ok(()), |key| SET_MARKS.put(tx, key, &document.id))
}

/// Undoes `Marks::add`.
pub(crate) fn remove_document(tx: &mut Tx, document: &Document) -> Result<()> {
    // The mark of a staged cure is still its damaged copy's.
    if let Some(key) = set_key(document)
        && SET_MARKS.get(tx, key)? == Some(document.id)
    {
        SET_MARKS.delete(tx, key);
    }
    if let Some(key) = reference_key(document)
        && REFERENCES.get(tx, key)?.is_some_and(|first| first.document() == document.id)
    {
        REFERENCES.delete(tx, key);
    }
    document.delete(tx);
    Ok(())
}

type MarkScope<'a> = (&'a PartnerId, &'a PartnerId, u8);

/// Duplicates are looked for among one sender's documents for one receiver. Test data is kept separate, and so is the
/// test data that is routed as production data.
fn scope(document: &Document) -> MarkScope<'_> {
    let data = if document.queue == Queue::Test { 1 } else { 2 * u8::from(document.is_test()) };
    (&document.sender, &document.partner, data)
}

fn set_key(document: &Document) -> Option<(MarkScope<'_>, &String)> {
    Some((scope(document), document.fingerprint.as_ref()?))
}

/// With the type of the set, because a sender may number its 814s and its 867s alike.
fn reference_key(document: &Document) -> Option<(MarkScope<'_>, (&str, &String))> {
    let kind = document.set.as_ref().map_or("", |set| &set.id);
    Some((scope(document), (kind, document.summary.reference.as_ref()?)))
}
