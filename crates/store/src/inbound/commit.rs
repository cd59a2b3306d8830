//! The commit of one interchange: its documents, its duplicate marks, its effects, its answer and that answer's control
//! number become visible in one step. A large one is staged in batches first, which nobody sees.
//!
//! These steps reach the disk with the next `sync`, so that small files share one. Each checks that the step before it
//! is there, and fails with `Error::Stale` if not. One sender's files must be processed one at a time.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::cure::Cures;
use super::documents::{STAGED, Staged, in_a_row};
use super::effects::Effect;
use super::files::FILES;
use super::marks::{Marks, remove_document};
use crate::engine::Tx;
use crate::outbound::messages::MESSAGES;
use crate::queues::ledger;
use crate::requests::awaits_any;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{
    Document, DocumentId, Error, Flag, FlagCode, Id, InboundFile, MessageKind, Part, PartnerId, PendingEffect, Queue,
    QueueId, Result, Route, SetHeading, Store, Summary,
};

/// By file and commit.
pub(crate) const INTERCHANGES: Table<Interchange> = Table::new(Name::Interchanges);
/// By sender, control number, receiver and digest.
pub(crate) const MARKS: Table<DuplicateMark> = Table::new(Name::InterchangeMarks);
/// By sender and receiver.
const HIGHEST: Table<u32> = Table::new(Name::HighestNumbers);

/// A document before it has an id.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Draft {
    pub partner: PartnerId,
    pub queue: Queue,
    pub part: Part,
    pub set: Option<SetHeading>,
    pub summary: Summary,
    pub problem: Option<String>,
    pub fingerprint: Option<String>,
    #[serde(rename = "cue")]
    pub pending_effect: Option<PendingEffect>,
}

/// What identifies an inbound interchange.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Heading {
    pub control: u32,
    /// ISA08, with `test` after it for test data, which senders number separately.
    pub receiver: String,
    pub span: Range<u64>,
    /// Of the content and of our verdicts on it. Equal digests make a repeat.
    pub digest: String,
    /// Nothing in it was rejected.
    pub clean: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Interchange {
    /// Which of its file's commits it was, from 1.
    commit: u32,
    pub heading: Heading,
    pub documents: Range<u32>,
    /// Sets that were acknowledged, and not queued because they had been before.
    pub duplicate_sets: u32,
    /// The file in which the same interchange came first.
    pub repeat_of: Option<Id>,
    pub answer: Option<Id>,
    pub flags: Vec<Flag>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DuplicateMark {
    pub file: Id,
    pub answer: Option<Id>,
    clean: bool,
}

/// The 997 or TA1 to an interchange.
pub struct Answer<'a> {
    pub kind: MessageKind,
    pub groups: u32,
    /// Given the interchange's control number and that of its first group.
    pub render: &'a dyn Fn(u32, u32) -> Vec<u8>,
}

/// A commit in progress.
pub struct Staging<'a> {
    file: &'a InboundFile,
    commit: u32,
    heading: Option<Heading>,
    earlier: Option<DuplicateMark>,
    flags: Vec<Flag>,
    documents: Range<u32>,
    duplicate_sets: u32,
    added: BTreeMap<QueueId, u64>,
    has_effects: bool,
    cures: Cures,
}

impl<'a> Staging<'a> {
    fn new(tx: &Tx, file: &'a InboundFile, commit: u32) -> Result<Self> {
        let (first, (heading, earlier, flags, added, cures)) =
            (FILES.expect(tx, file.id)?.documents, Default::default());
        let documents = first..first;
        Ok(Self {
            file,
            commit,
            heading,
            earlier,
            flags,
            documents,
            duplicate_sets: 0,
            added,
            has_effects: false,
            cures,
        })
    }

    /// For one that `Store::begin_early` made.
    pub fn with_heading(self, heading: Heading) -> Self {
        Self { heading: Some(heading), ..self }
    }

    /// The drafts of a repeat can only cure damage. A replayed one has its rejected sets listed again.
    pub fn is_repeat(&self) -> bool {
        self.earlier.is_some() && self.file.replay_of.is_none()
    }

    /// The sender, and the hosted partners whose queues get its documents.
    fn scope(&self, drafts: &[Draft]) -> Scope {
        let receivers = self.added.keys().map(|queue_id| &queue_id.partner).chain(drafts.iter().map(|it| &it.partner));
        Scope::partners(std::iter::once(&self.file.partner).chain(receivers).chain(self.cures.partners()))
    }

    fn check(&self, tx: &Tx) -> Result<InboundFile> {
        let file = FILES.expect(tx, self.file.id)?;
        let next = STAGED.get(tx, file.id)?.map_or(file.documents, |staged| staged.next);
        if (file.commits, next) == (self.commit, self.documents.end) { Ok(file) } else { Err(Error::Stale) }
    }

    fn add(&mut self, store: &Store, tx: &mut Tx, drafts: Vec<Draft>) -> Result<()> {
        let to_document = |Draft { partner, queue, part, set, summary, problem, fingerprint, pending_effect }| {
            let id = DocumentId { file: self.file.id, number: self.documents.end };
            let (sender, received, flags) = (self.file.partner.clone(), self.file.received, self.flags.clone());
            (
                Document {
                    id,
                    partner,
                    sender,
                    queue,
                    received,
                    part,
                    set,
                    summary,
                    flags,
                    problem,
                    fingerprint,
                    damage: None,
                },
                pending_effect,
            )
        };
        let (documents, pending_effects): (Vec<_>, Vec<_>) = drafts.into_iter().map(to_document).unzip();
        let mut marks = Marks::prefetch(tx, &documents)?;
        PendingEffect::prefetch(tx, &self.file.partner, &pending_effects)?;
        // Without an open request, no account needs to be looked up.
        let is_history = |effect: &PendingEffect| matches!(effect, PendingEffect::History(_));
        let is_awaiting = pending_effects.iter().flatten().any(is_history) && awaits_any(tx, &self.file.partner)?;
        let mut queued: Vec<(QueueId, Vec<DocumentId>)> = Vec::new();
        for (mut document, pending_effect) in documents.into_iter().zip(pending_effects) {
            // A duplicate takes no number.
            document.id.number = self.documents.end;
            let pending_effect = pending_effect.filter(|effect| is_awaiting || !is_history(effect));
            let effect =
                pending_effect.map_or(Ok(None), |pending_effect| pending_effect.match_to_sent(tx, &mut document))?;
            let first =
                if self.is_repeat() { marks.first_copy(tx, &document)? } else { marks.add(tx, &mut document)? };
            let (is_queued, effect) = if first.is_none() && !self.is_repeat() {
                (!effect.as_ref().is_some_and(Effect::consumes), effect)
            } else if let Some(first) = first
                && let Some(is_queued) = self.cures.try_with(store, tx, first, &document)?
            {
                (is_queued, None)
            } else {
                self.duplicate_sets += u32::from(!self.is_repeat());
                continue;
            };
            if is_queued {
                match queued.iter_mut().find(|(it, _)| it.queue == document.queue && it.partner == document.partner) {
                    Some((_, ids)) => ids.push(document.id),
                    None => queued.push((document.queue_id(), vec![document.id])),
                }
            }
            if let Some(effect) = effect {
                effect.note(tx, &document)?;
                self.has_effects = true;
            }
            self.documents.end += 1;
        }
        for (queue_id, ids) in queued {
            ledger::add_uncounted(tx, &queue_id, &ids)?;
            *self.added.entry(queue_id).or_default() += ids.len() as u64;
        }
        Ok(())
    }
}

impl Store {
    /// The highest ISA13 that a sender has used for a `Heading::receiver`.
    pub fn highest_received(&self, sender: &PartnerId, receiver: &str) -> Result<Option<u32>> {
        HIGHEST.get(&self.engine, (sender, receiver))
    }

    /// Starts a file's commit number `commit`. Without a heading it is for a piece that is not an interchange.
    pub fn begin<'a>(&self, file: &'a InboundFile, commit: u32, heading: Option<Heading>) -> Result<Staging<'a>> {
        self.write_soon(&file.partner, |tx| {
            let mut staging = Staging::new(tx, file, commit)?;
            if let Some(Heading { control, receiver, digest, .. }) = &heading {
                staging.earlier = MARKS.get(tx, (&file.partner, control, receiver, digest))?;
                if staging.earlier.is_none() {
                    staging.flags.extend(number_flag(tx, file, *control, receiver)?);
                }
            }
            Ok(Staging { heading, ..staging })
        })
    }

    /// `begin` before the interchange's end is known, which `Staging::with_heading` tells later. `None` if its number
    /// came before, since it may be a repeat.
    pub fn begin_early<'a>(
        &self,
        file: &'a InboundFile,
        commit: u32,
        control: u32,
        receiver: &str,
    ) -> Result<Option<Staging<'a>>> {
        self.write_soon(&file.partner, |tx| {
            if MARKS.under((&file.partner, control, receiver)).first(tx)?.is_some() {
                return Ok(None);
            }
            let flags = Vec::from_iter(number_flag(tx, file, control, receiver)?);
            Ok(Some(Staging { flags, ..Staging::new(tx, file, commit)? }))
        })
    }

    pub fn stage(&self, staging: &mut Staging, drafts: Vec<Draft>) -> Result<()> {
        self.write_soon(staging.scope(&drafts), |tx| {
            let file = staging.check(tx)?;
            staging.add(self, tx, drafts)?;
            let Range { start: from, end: next } = staging.documents;
            STAGED.put(tx, file.id, &Staged { file: file.id, sender: file.partner, from, next })
        })
    }

    /// Adds the last drafts and makes everything visible. A repeat gets its earlier answer again, not `answer`.
    pub fn commit(
        &self,
        mut staging: Staging,
        drafts: Vec<Draft>,
        answer: Option<Answer>,
        now: Timestamp,
    ) -> Result<Option<Interchange>> {
        let (sender, mut effects_left) = (&staging.file.partner, false);
        let interchange = self.write_soon(staging.scope(&drafts), |tx| {
            let mut file = staging.check(tx)?;
            staging.add(self, tx, drafts)?;
            staging.cures.apply(tx)?;
            for (queue_id, count) in &staging.added {
                ledger::count(tx, queue_id, |depth| depth.ready += count)?;
            }
            (file.commits, file.documents) = (staging.commit + 1, staging.documents.end);
            FILES.put(tx, file.id, &file)?;
            if STAGED.get(tx, file.id)?.is_some() {
                STAGED.delete(tx, file.id);
            }
            effects_left = staging.has_effects && self.apply_effects(tx, sender)?;
            let Some(heading) = staging.heading else { return Ok(None) };

            let answer = match (&staging.earlier, answer) {
                (Some(_), _) if file.replay_of.is_some() => None,
                (Some(earlier), _) => {
                    earlier.answer.map(|first| self.answer_again(tx, &file, first, now)).transpose()?
                }
                (None, answer) => answer.map(|answer| self.add_answer(tx, &file, &answer, now)).transpose()?,
            };
            if staging.earlier.is_none() {
                let mark = DuplicateMark { file: file.id, answer, clean: heading.clean };
                MARKS.put(tx, (&file.partner, heading.control, &heading.receiver, &heading.digest), &mark)?;
                let highest = HIGHEST.get(tx, (&file.partner, &heading.receiver))?.unwrap_or(0);
                HIGHEST.put(tx, (&file.partner, &heading.receiver), &highest.max(heading.control))?;
            }
            let Staging { documents, duplicate_sets, flags, earlier, .. } = staging;
            let repeat_of = earlier.map(|earlier| earlier.file);
            let interchange =
                Interchange { commit: file.commits, heading, documents, duplicate_sets, repeat_of, answer, flags };
            INTERCHANGES.put(tx, (file.id, file.commits), &interchange).map(|()| Some(interchange))
        })?;
        while effects_left {
            effects_left = self.write_soon(sender, |tx| self.apply_effects(tx, sender))?;
        }
        Ok(interchange)
    }

    fn add_answer(&self, tx: &mut Tx, file: &InboundFile, answer: &Answer, now: Timestamp) -> Result<Id> {
        let (control, group) = self.take_control_numbers(tx, &file.partner, answer.groups)?;
        self.queue_answer(tx, file, answer.kind, control, (answer.render)(control, group), now)
    }

    fn answer_again(&self, tx: &mut Tx, file: &InboundFile, first: Id, now: Timestamp) -> Result<Id> {
        let first = MESSAGES.expect(tx, first)?;
        let bytes = self.read_blob_in(tx, &first.content)?;
        self.queue_answer(tx, file, first.kind, first.control.unwrap_or_default(), bytes, now)
    }

    fn queue_answer(
        &self,
        tx: &mut Tx,
        file: &InboundFile,
        kind: MessageKind,
        control: u32,
        bytes: Vec<u8>,
        now: Timestamp,
    ) -> Result<Id> {
        let message = crate::outbound::messages::Prepared {
            partner: file.partner.clone(),
            route: Route::Back(file.via),
            kind,
            control: Some(control),
            content: self.blob_of(bytes),
            facts: BTreeMap::new(),
        };
        self.add_message(tx, &message, Some(file.id), now)
    }

    /// Removes what an interrupted commit of this sender staged. Its marks would hide the sets when they come again.
    /// It also finishes the effects of a commit that was not interrupted.
    pub fn discard_staged(&self, sender: &PartnerId) -> Result<()> {
        while self.write_soon(sender, |tx| self.apply_effects(tx, sender))? {}
        let next_batch = |tx: &mut Tx| {
            let staged = STAGED.under(()).all(tx)?;
            let Some(Staged { file, from, .. }) = staged.into_iter().find(|staged| staged.sender == *sender) else {
                return Ok(None);
            };
            Ok(Some((file, in_a_row(tx, DocumentId { file, number: from }, 500)?)))
        };
        let step = |tx: &mut Tx| {
            let Some((file, documents)) = next_batch(tx)? else { return Ok(()) };
            Marks::prefetch(tx, &documents)?;
            ledger::prefetch(tx, documents.iter().map(|it| (it.queue_id(), it.id)))?;
            for document in &documents {
                remove_document(tx, document)?;
                ledger::remove_uncounted(tx, &document.queue_id(), document.id)?;
            }
            if documents.is_empty() {
                STAGED.delete(tx, file);
            }
            Ok(())
        };
        while let Some((_, documents)) = self.write_soon(sender, next_batch)? {
            self.write_soon(
                Scope::partners(std::iter::once(sender).chain(documents.iter().map(|it| &it.partner))),
                step,
            )?;
        }
        Ok(())
    }
}

/// Removes up to `limit` of a file's interchanges, with their marks. Returns whether any are left.
pub(crate) fn forget_interchanges(tx: &mut Tx, file: &InboundFile, limit: usize) -> Result<bool> {
    let interchanges = INTERCHANGES.under(file.id).take(tx, limit)?;
    for Interchange { commit, heading, repeat_of, .. } in &interchanges {
        INTERCHANGES.delete(tx, (file.id, commit));
        if repeat_of.is_none() {
            MARKS.delete(tx, (&file.partner, heading.control, &heading.receiver, &heading.digest));
        }
    }
    Ok(interchanges.len() == limit)
}

fn number_flag(tx: &Tx, file: &InboundFile, control: u32, receiver: &str) -> Result<Option<Flag>> {
    if file.replay_of.is_some() {
        return Ok(None);
    }
    let sender = &file.partner;
    // Sending a rejected interchange again, corrected and under its number, is not a reuse.
    let same_number = MARKS.under((sender, control, receiver)).take(tx, 16)?;
    if let Some(mark) = same_number.iter().find(|mark| mark.clean) {
        let message = format!("interchange {control:09} came before with other content, in file {}", mark.file);
        return Ok(Some(Flag { code: FlagCode::ControlNumberReused, message }));
    }
    // Some senders keep one series for all receivers, so the number before may have gone to another.
    match HIGHEST.get(tx, (sender, receiver))? {
        Some(highest) if control > highest + 1 && MARKS.under((sender, control - 1)).first(tx)?.is_none() => {
            let message = format!("interchange {control:09} follows {highest:09}; those between have not arrived");
            Ok(Some(Flag { code: FlagCode::ControlNumberGap, message }))
        }
        _ => Ok(None),
    }
}
