//! The sets that were sent, and what the partner's 997, 999 or TA1 says of each.
//!
//! An answer counts only if it comes from the partner that the interchange went to. The best verdict on a set stands:
//! an acceptance lifts an earlier rejection, and no rejection takes an acceptance back, since partners reject the
//! second copy of what they already have. So the order in which answers arrive does not matter.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use x12::{Acknowledgment, ReportedError, SetAck, Ta1, Verdict};

use super::messages::MESSAGES;
use super::tracking::{SentSet, Tally};
use crate::engine::{Rows, Tx};
use crate::table::{Name, Table};
use crate::{DocumentId, Id, Message, MessageState, PartnerId, Result, Store, requests};

/// By message and number.
const SETS: Table<SentSet> = Table::new(Name::SentSets);
/// By partner and ISA13.
const BY_INTERCHANGE: Table<Id> = Table::new(Name::SentInterchanges);
/// By partner and GS06.
const BY_GROUP: Table<Id> = Table::new(Name::SentGroups);

/// How many of the latest answers a message names.
const ANSWERS_KEPT: usize = 8;

/// A partner's acknowledgment of something that we sent.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AckResult {
    Group(Acknowledgment),
    Interchange(Ta1),
}

impl SentSet {
    pub(crate) fn put(&self, tx: &mut Tx, message: Id) -> Result<()> {
        SETS.put(tx, (message, self.number), self)
    }
}

pub(crate) fn index(tx: &mut Tx, message: &Message) -> Result<()> {
    let Some((control, tracking)) = message.control.zip(message.tracking.as_ref()) else { return Ok(()) };
    BY_INTERCHANGE.put(tx, (&message.partner, control), &message.id)?;
    BY_GROUP.put(tx, (&message.partner, tracking.group), &message.id)
}

/// Prepares for `forget`.
pub(crate) fn prefetch_forget(tx: &Tx, messages: &[&Message]) -> Result<()> {
    let tracked = || messages.iter().filter_map(|it| Some((&it.partner, it.control?, it.tracking.as_ref()?.group)));
    BY_INTERCHANGE.prefetch(tx, tracked().map(|(partner, control, _)| (partner, control)))?;
    BY_GROUP.prefetch(tx, tracked().map(|(partner, _, group)| (partner, group)))
}

/// Goes with the removal of a message.
pub(crate) fn forget(tx: &mut Tx, message: &Message) -> Result<()> {
    let Some((control, tracking)) = message.control.zip(message.tracking.as_ref()) else { return Ok(()) };
    for (table, number) in [(BY_INTERCHANGE, control), (BY_GROUP, tracking.group)] {
        if table.get(tx, (&message.partner, number))? == Some(message.id) {
            table.delete(tx, (&message.partner, number));
        }
    }
    (1..=tracking.sets).for_each(|number| SETS.delete(tx, (message.id, number)));
    Ok(())
}

/// Goes with a message's entering or leaving the state `Canceled`.
pub(super) fn set_canceled(tx: &mut Tx, message: &Message, is_canceled: bool, now: Timestamp) -> Result<()> {
    let sets = SETS.under(message.id).all(tx)?;
    requests::prefetch(tx, sets.iter().flat_map(|set| &set.requests))?;
    sets.iter().try_for_each(|set| requests::set_canceled(tx, message, set, is_canceled, now))
}

impl AckResult {
    pub fn rejects_any(&self) -> bool {
        match self {
            Self::Group(acknowledgment) => acknowledgment.rejects_any(),
            Self::Interchange(ta1) => ta1.rejection.is_some(),
        }
    }

    /// The message that it answers, or why there is none.
    pub(crate) fn find(&self, rows: &dyn Rows, sender: &PartnerId, is_test: bool) -> Result<Result<Id, String>> {
        let (id, what) = match self {
            Self::Group(it) => {
                let what = format!("this {} answers {} group {}", it.set_id(), it.kind, it.group);
                (BY_GROUP.get(rows, (sender, it.group))?, what)
            }
            Self::Interchange(it) => {
                let what = format!("this TA1 answers interchange {:09}", it.interchange);
                (BY_INTERCHANGE.get(rows, (sender, it.interchange))?, what)
            }
        };
        let message = id.map_or(Ok(None), |id| MESSAGES.get(rows, id))?;
        let Some(Message { id, kind, tracking: Some(tracking), .. }) = message else {
            return Ok(Err(format!("{what}, which is not among the sets that were sent to {sender}")));
        };
        let mismatch = match self {
            Self::Group(it) if Some(it.kind.as_str()) != tracking.group_type.as_deref().or(kind.group()) => {
                "is of another type"
            }
            Self::Group(it) if !it.fits(tracking.sets) => "does not have the sets that it lists",
            _ if is_test && !tracking.test => "is not test data, as the answer is",
            _ if self.rejects_any() && tracking.is_accepted() => "was already accepted, which overrides this rejection",
            _ => return Ok(Ok(id)),
        };
        Ok(Err(format!("{what}, but message {id} with that number {mismatch}")))
    }

    /// Returns how many sets it went through.
    pub(crate) fn apply(&self, tx: &mut Tx, id: Id, document: DocumentId, now: Timestamp) -> Result<usize> {
        let Some(mut message) = MESSAGES.get(tx, id)? else { return Ok(0) };
        let Some(mut tracking) = message.tracking.take() else { return Ok(0) };
        tracking.answers.push(document);
        tracking.answers.drain(..tracking.answers.len().saturating_sub(ANSWERS_KEPT));
        let judgments = match self {
            Self::Group(acknowledgment) => acknowledgment.per_set(tracking.sets),
            Self::Interchange(Ta1 { rejection: Some(reason), .. }) => {
                let objections = vec![ReportedError::general(reason.clone())];
                vec![SetAck { verdict: Some(Verdict::Rejected), objections }; tracking.sets as usize]
            }
            // It shows that the interchange arrived. The 997 is still to come.
            Self::Interchange(_) => Vec::new(),
        };
        let count = judgments.len();
        if count > 0 {
            tracking.tally = Some(record_set_results(tx, id, judgments, now)?);
        }
        message.tracking = Some(tracking);
        message.mark_sent(tx, MessageState::Received, now.max(message.changed)).map(|()| count)
    }
}

fn record_set_results(tx: &mut Tx, message: Id, judgments: Vec<SetAck>, now: Timestamp) -> Result<Tally> {
    let (mut tally, mut worst) = (Tally::default(), None::<SentSet>);
    // No verdict is the worst of all, so that any verdict replaces it.
    let rank = |judgment: &SetAck| judgment.verdict.map_or(u8::MAX, |verdict| verdict as u8);
    let sets = SETS.under(message).all(tx)?;
    requests::prefetch(tx, sets.iter().flat_map(|set| &set.requests))?;
    let count = sets.len() as u32;
    for (mut set, judgment) in sets.into_iter().zip(judgments) {
        if rank(&judgment) <= rank(&set.judgment) {
            set.judgment = judgment;
            set.put(tx, message)?;
            requests::record_verdict(tx, message, &set, now)?;
        }
        match set.judgment.verdict {
            Some(Verdict::Accepted) => tally.accepted += 1,
            Some(Verdict::AcceptedWithErrors) => tally.accepted_with_errors += 1,
            Some(Verdict::Rejected) => tally.rejected += 1,
            None => {}
        }
        if worst.as_ref().is_none_or(|worst| set.judgment.verdict > worst.judgment.verdict) {
            worst = Some(set);
        }
    }
    let open = count - tally.accepted - tally.accepted_with_errors - tally.rejected;
    let example =
        worst.and_then(|set| Some(format!("; set {:04}: {}", set.number, set.judgment.objections.first()?.message)));
    let example = example.unwrap_or_default();
    tally.problem = match (tally.rejected, open, tally.accepted_with_errors) {
        (0, 0, 0) => None,
        (0, 0, noted) => Some(format!("the partner notes errors in {noted} of {count} sets{example}")),
        (rejected, 0, _) => Some(format!("the partner rejects {rejected} of {count} sets{example}")),
        _ => Some(format!("the partner rejects some of {count} sets, and gives no verdict on {open}{example}")),
    };
    Ok(tally)
}

impl Store {
    /// A message's sets, in order.
    pub fn sent_sets(&self, message: Id) -> Result<Vec<SentSet>> {
        SETS.under(message).all(&self.engine)
    }
}
