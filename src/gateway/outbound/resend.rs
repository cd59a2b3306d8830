//! An account may be blocked after its history was queued. This stops that history as it leaves, and when it is resent.

use jiff::Timestamp;
use store::{Block, Id, Message, MessageKind, Proof, Settlement, Via};

use super::permission::refusal;
use super::send::SendError;
use crate::gateway::Gateway;

/// A set's number in its message, its account, and the block on that.
type Blocked = (u32, String, Block);

impl Gateway {
    /// Returns the message, and the blocked accounts in it that `force` lets through. `None` if there is no such message.
    pub fn resend(&self, id: Id, force: bool) -> Result<Option<(Message, Vec<String>)>, SendError> {
        let Some(message) = self.store.message(id)? else { return Ok(None) };
        let blocked = self.blocked_sets(&message)?;
        if let Some((set, account, block)) = blocked.first().filter(|_| !force) {
            let when = format!("at {:.0}", block.at);
            let cause = refusal(&message.partner, account, &block.account, &block.reason, &when);
            let advice = "send the other accounts again from their file, or resend with --force (`force` in the API)";
            return Err(SendError::Refused(format!("message {id}, set {set:04}: {cause}; {advice}")));
        }
        let forced = blocked.into_iter().map(|(_, account, _)| account).collect();
        Ok(self.store.resend(id, Timestamp::now())?.map(|message| (message, forced)))
    }

    /// Fails a queued message that must not leave after all, and says whether it did. A block from before it was queued
    /// was overridden by force.
    pub fn hold_if_blocked(&self, message: &Message, via: Via) -> store::Result<bool> {
        let blocked = self.blocked_sets(message)?;
        let unsent = message.tracking.as_ref().filter(|_| !blocked.is_empty() && message.ticket == message.id);
        let submission = unsent.map_or(Ok(None), |tracking| self.store.submission(tracking.submission))?;
        let queued = submission.map_or(message.changed, |submission| submission.created);
        let Some((set, _, Block { reason, at, .. })) = blocked.iter().find(|(.., block)| block.at > queued) else {
            return Ok(false);
        };
        // It is logged and mailed, so it does not name the account.
        let problem = format!(
            "it is held back, because we answered {reason} at {at:.0} for the account of set {set:04}; cancel it and \
             send its other accounts again, or resend it with --force"
        );
        let (partner, name) = (&message.partner, message.file_name());
        tracing::error!(%partner, %via, name, problem, "failed; it waits for an operator");
        self.settle_sending(message, via, Settlement::Failed(problem), Proof::default(), Timestamp::now()).map(|_| true)
    }

    fn blocked_sets(&self, message: &Message) -> store::Result<Vec<Blocked>> {
        if message.kind != MessageKind::Usage {
            return Ok(Vec::new());
        }
        let sets = self.store.sent_sets(message.id)?;
        let history = sets.iter().filter(|set| !set.is_report);
        let numbers = history.flat_map(|set| set.account.iter().chain(&set.previous_account).map(move |it| (set, it)));
        let numbers = Vec::from_iter(numbers);
        let blocks = self.store.blocks(&message.partner, numbers.iter().map(|(_, number)| number.as_str()))?;
        let mut blocked = Vec::from_iter(numbers.into_iter().zip(blocks).filter_map(|((set, number), block)| {
            block.map(|block| (set.number, set.account.as_ref().unwrap_or(number).clone(), block))
        }));
        blocked.dedup_by_key(|(set, ..)| *set);
        Ok(blocked)
    }
}
