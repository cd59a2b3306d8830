//! Inbound files: accepting them, and keeping count of how far each has been processed.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::blobs::{self, NewBlob, release, share_new};
use crate::engine::Tx;
use crate::evidence::put_evidence;
use crate::outbound::messages::Prepared;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Blob, Cursor, Evidence, Facts, Id, NewMessage, PartnerId, Result, Spool, Store, Via, Wrapper};

pub(crate) const FILES: Table<InboundFile> = Table::new(Name::Files);
pub(crate) const UNPROCESSED: Table<(Id, PartnerId)> = Table::new(Name::Unprocessed);
/// By partner, transport and repeat key: the first file, and the reply that it got.
pub(crate) const REPEATS: Table<(Id, Blob)> = Table::new(Name::Repeats);
const CONTACTS: Table<Contact> = Table::new(Name::Contacts);

/// What a partner sent in one message.
pub struct Arrival {
    pub partner: PartnerId,
    pub via: Via,
    /// Each becomes a file of its own.
    pub payloads: Vec<Payload>,
    /// Kept with the files under these labels, such as the message as it came and our receipt.
    pub evidence: Vec<(&'static str, Spool)>,
    /// Spares keeping the payload a second time, inside the evidence.
    pub wrapper: Option<Wrapper>,
    pub facts: Facts,
    pub repeat: Option<Repeat>,
    /// A receipt that goes out on its own, queued in the same step.
    pub owed: Option<NewMessage>,
    /// Sends the payloads to `rejected` unread.
    pub refusal: Option<Refusal>,
}

pub struct Payload {
    /// The partner's name for it: text, never a path.
    pub name: String,
    pub content: Spool,
}

/// Makes accepting idempotent: a second arrival with this key stores nothing and gets the first one's reply.
pub struct Repeat {
    pub key: String,
    pub reply: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refusal {
    pub reason: String,
    /// False if nothing proves that the partner sent it. It must then never reach a queue.
    pub replayable: bool,
}

#[derive(Debug)]
pub enum Accepted {
    New(Vec<Id>),
    Repeat { reply: Vec<u8> },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InboundFile {
    pub id: Id,
    pub partner: PartnerId,
    pub via: Via,
    pub name: String,
    pub received: Timestamp,
    pub content: Blob,
    /// The content unpacked and in a one-byte encoding, if it was not. Documents point into this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decoded: Option<Blob>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub evidence: Vec<Evidence>,
    #[serde(default, skip_serializing_if = "Facts::is_empty")]
    pub facts: Facts,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub repeat_key: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refusal: Option<Refusal>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replay_of: Option<Id>,
    /// How often the processing of a large file began and never ended.
    pub starts: u32,
    /// The commits so far: one for each interchange, and one for each piece that is not one.
    pub commits: u32,
    pub documents: u32,
    pub processed: Option<Timestamp>,
}

impl InboundFile {
    /// The X12 that documents point into.
    pub fn text(&self) -> &Blob {
        self.decoded.as_ref().unwrap_or(&self.content)
    }

    /// Whether it was refused with nothing to show that the partner sent it.
    pub fn is_unproven(&self) -> bool {
        self.refusal.as_ref().is_some_and(|refusal| !refusal.replayable)
    }

    pub(crate) fn blobs(&self) -> impl Iterator<Item = &Blob> {
        std::iter::once(&self.content).chain(&self.decoded).chain(self.evidence.iter().map(|evidence| &evidence.blob))
    }
}

/// When a partner last sent something.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contact {
    pub partner: PartnerId,
    pub via: Via,
    pub at: Timestamp,
}

impl Arrival {
    pub fn new(partner: PartnerId, via: Via, payloads: Vec<Payload>) -> Self {
        Self {
            partner,
            via,
            payloads,
            evidence: Vec::new(),
            wrapper: None,
            facts: Facts::new(),
            repeat: None,
            owed: None,
            refusal: None,
        }
    }
}

/// An arrival whose large blobs are kept, and which only waits for its transaction.
struct Ready {
    payloads: Vec<(String, NewBlob)>,
    evidence: Vec<(&'static str, NewBlob)>,
    owed: Option<Prepared>,
    /// Without the three above.
    rest: Arrival,
}

impl Store {
    /// Archives arrivals in their order, all or none. Only after `Ok` may the transport confirm them.
    pub fn accept(&self, arrivals: Vec<Arrival>, now: Timestamp) -> Result<Vec<Accepted>> {
        let ready: Vec<Ready> = arrivals.into_iter().map(|arrival| self.make_ready(arrival)).collect::<Result<_>>()?;
        let partners = ready
            .iter()
            .flat_map(|it| std::iter::once(&it.rest.partner).chain(it.owed.as_ref().map(|owed| &owed.partner)));
        let accepted: Vec<_> = self.write(Scope::partners(partners), |tx| {
            let keys = ready
                .iter()
                .filter_map(|Ready { rest, .. }| Some((&rest.partner, rest.via, &rest.repeat.as_ref()?.key)));
            REPEATS.prefetch(tx, keys)?;
            ready.iter().map(|ready| self.add_arrival(tx, ready, now)).collect()
        })?;
        for (Ready { payloads, evidence, .. }, accepted) in ready.into_iter().zip(&accepted) {
            if let Accepted::Repeat { .. } = accepted {
                payloads.into_iter().for_each(|(_, blob)| self.discard(blob));
                evidence.into_iter().for_each(|(_, blob)| self.discard(blob));
            }
        }
        Ok(accepted)
    }

    fn make_ready(&self, mut arrival: Arrival) -> Result<Ready> {
        let (mut payloads, mut evidence) = (Vec::new(), Vec::new());
        // With several payloads, the evidence would outlive some.
        if let Some(Wrapper { label, encryption }) = arrival.wrapper.take().filter(|_| arrival.payloads.len() == 1)
            && arrival.evidence.last().is_some_and(|(last, _)| *last == label)
            && let Some((Payload { name, content }, (_, message))) = arrival.payloads.pop().zip(arrival.evidence.pop())
        {
            let (content, message) = self.new_wrapped(content, message, encryption)?;
            payloads.push((name, content));
            evidence.push((label, message));
        }
        for Payload { name, content } in arrival.payloads.drain(..) {
            payloads.push((name, self.new_blob(content)?));
        }
        evidence.splice(..0, self.new_evidence(std::mem::take(&mut arrival.evidence))?);
        Ok(Ready {
            payloads,
            evidence,
            owed: arrival.owed.take().map(|message| self.prepare_message(message)).transpose()?,
            rest: arrival,
        })
    }

    fn add_arrival(&self, tx: &mut Tx, ready: &Ready, now: Timestamp) -> Result<Accepted> {
        let &Arrival { ref partner, via, ref facts, ref repeat, ref refusal, .. } = &ready.rest;
        if let Some(repeat) = repeat
            && let Some((_, reply)) = REPEATS.get(tx, (partner, via, &repeat.key))?
        {
            return Ok(Accepted::Repeat { reply: self.read_blob_in(tx, &reply)? });
        }
        let evidence = put_evidence(tx, &ready.evidence);
        let mut ids = Vec::new();
        for (name, content) in &ready.payloads {
            let file = InboundFile {
                id: self.new_id(),
                partner: partner.clone(),
                via,
                name: name.chars().take(255).collect(),
                received: now,
                content: content.put(tx),
                decoded: None,
                evidence: evidence.clone(),
                facts: facts.clone(),
                repeat_key: repeat.as_ref().map(|repeat| repeat.key.clone()),
                refusal: refusal.clone(),
                replay_of: None,
                starts: 0,
                commits: 0,
                documents: 0,
                processed: None,
            };
            add_file(tx, &file)?;
            if !ids.is_empty() {
                evidence.iter().try_for_each(|evidence| share_new(tx, &evidence.blob, ids.len()))?;
            }
            ids.push(file.id);
        }
        let first = ids.first().copied();
        if let Some(Repeat { key, reply }) = repeat {
            // The receipt is usually among the evidence, and is then kept once.
            let reply = match ready.evidence.iter().find(|(_, new)| first.is_some() && new.holds(reply)) {
                Some((_, kept)) => share_new(tx, &kept.blob, ids.len()).map(|()| kept.blob)?,
                None => self.blob_of(reply.clone()).put(tx),
            };
            REPEATS.put(tx, (partner, via, key), &(first.unwrap_or_default(), reply))?;
        }
        if let Some(message) = &ready.owed {
            self.add_message(tx, message, first, now)?;
        }
        if refusal.as_ref().is_none_or(|refusal| refusal.replayable) {
            CONTACTS.put(tx, partner, &Contact { partner: partner.clone(), via, at: now })?;
        }
        Ok(Accepted::New(ids))
    }

    /// The reply that an arrival with this repeat key got, if there was one.
    pub fn earlier_reply(&self, partner: &PartnerId, via: Via, key: &str) -> Result<Option<Vec<u8>>> {
        let earlier = REPEATS.get(&self.engine, (partner, via, key))?;
        earlier.map(|(_, reply)| self.engine.vouch(partner).and_then(|()| self.read_blob(&reply))).transpose()
    }

    pub fn file(&self, id: Id) -> Result<Option<InboundFile>> {
        FILES.get(&self.engine, id)
    }

    /// Files that wait to be processed, oldest first.
    pub fn unprocessed(&self, after: Option<Id>, limit: usize) -> Result<Vec<(Id, PartnerId)>> {
        UNPROCESSED.under(()).past(after).take(&self.engine, limit)
    }

    /// The waiting files that are new to the cursor.
    pub fn newly_accepted(&self, cursor: &mut Cursor, limit: usize) -> Result<Vec<(Id, PartnerId)>> {
        self.follow(Name::Unprocessed, cursor, limit, |(id, partner): &(Id, PartnerId)| (*id, partner))
    }

    pub fn contacts(&self) -> Result<Vec<Contact>> {
        CONTACTS.under(()).all(&self.engine)
    }

    fn scope_of_file(&self, id: Id) -> Result<Scope> {
        Ok(self.file(id)?.map_or(Scope::Named("removed files"), |file| Scope::from(&file.partner)))
    }

    /// A file with the steps of processing that are not on disk yet.
    pub fn file_in_progress(&self, id: Id) -> Result<Option<InboundFile>> {
        self.write_soon(self.scope_of_file(id)?, |tx| FILES.get(tx, id))
    }

    /// The same for several of one sender.
    pub fn files_in_progress(&self, sender: &PartnerId, ids: &[Id]) -> Result<Vec<Option<InboundFile>>> {
        self.write_soon(sender, |tx| {
            FILES.prefetch(tx, ids.iter())?;
            ids.iter().map(|id| FILES.get(tx, id)).collect()
        })
    }

    /// See `InboundFile::starts`.
    pub fn set_starts(&self, file: &InboundFile, starts: u32) -> Result<()> {
        self.write(&file.partner, |tx| update_file(tx, file.id, |file| file.starts = starts)).map(drop)
    }

    pub fn keep_decoded(&self, file: Id, decoded: Spool) -> Result<InboundFile> {
        let decoded = self.new_blob(decoded)?;
        self.write(self.scope_of_file(file)?, |tx| {
            let blob = decoded.put(tx);
            update_file(tx, file, |file| file.decoded = Some(blob))
        })
    }

    /// Ends the processing of a file after `commits` commits. On disk with the next `sync`.
    pub fn finish(&self, file: &InboundFile, commits: u32, now: Timestamp) -> Result<()> {
        self.write_soon(&file.partner, |tx| {
            UNPROCESSED.delete(tx, file.id);
            let file = update_file(tx, file.id, |file| file.processed = Some(now))?;
            if file.commits == commits { Ok(()) } else { Err(crate::Error::Stale) }
        })
    }
}

pub(crate) fn add_file(tx: &mut Tx, file: &InboundFile) -> Result<()> {
    UNPROCESSED.put(tx, file.id, &(file.id, file.partner.clone()))?;
    FILES.put(tx, file.id, file)
}

/// Prepares for `remove_file`, and for releasing these files' blobs.
pub(crate) fn prefetch_removal(tx: &Tx, files: &[&InboundFile]) -> Result<()> {
    FILES.prefetch(tx, files.iter().map(|file| file.id))?;
    let repeats =
        REPEATS.existing(tx, files.iter().filter_map(|it| Some((&it.partner, it.via, it.repeat_key.as_ref()?))))?;
    blobs::prefetch(tx, files.iter().flat_map(|file| file.blobs()).chain(repeats.iter().map(|(_, reply)| reply)))
}

pub(crate) fn remove_file(tx: &mut Tx, file: &InboundFile, large: &mut Vec<Id>) -> Result<()> {
    // A remote mailbox may keep its files forever, and only these keys tell that they were fetched.
    if let Some(key) = file.repeat_key.as_ref().filter(|_| file.via != Via::Sftp)
        && let Some((_, reply)) =
            REPEATS.get(tx, (&file.partner, file.via, key))?.filter(|(first, _)| *first == file.id)
    {
        REPEATS.delete(tx, (&file.partner, file.via, key));
        release(tx, &reply, large)?;
    }
    FILES.delete(tx, file.id);
    Ok(())
}

fn update_file(tx: &mut Tx, id: Id, change: impl FnOnce(&mut InboundFile)) -> Result<InboundFile> {
    let mut file = FILES.expect(tx, id)?;
    change(&mut file);
    FILES.put(tx, id, &file).map(|()| file)
}
