//! Sends a message again. Its accounts may have been blocked since it was first sent.

use jiff::Timestamp;
use store::{Id, Message, MessageKind};

use super::permission::refusal;
use super::send::SendError;
use crate::gateway::Gateway;

impl Gateway {
    /// Returns the message, and the blocked accounts in it that `force` lets through. `None` if there is no such message.
    pub fn resend(&self, id: Id, force: bool) -> Result<Option<(Message, Vec<String>)>, SendError> {
        let Some(message) = self.store.message(id)? else { return Ok(None) };
        let sets = if message.kind == MessageKind::Usage { self.store.sent_sets(id)? } else { Vec::new() };
        let mut forced = Vec::new();
        for set in sets.iter().filter(|set| !set.is_report) {
            let numbers: Vec<&str> = set.account.iter().chain(&set.previous_account).map(String::as_str).collect();
            let Some(block) = self.store.block(&message.partner, &numbers)? else { continue };
            if !force {
                let when = format!("at {:.0}", block.at);
                let cause = refusal(&message.partner, numbers[0], &block.account, &block.reason, &when);
                let advice =
                    "send the other accounts again from their file, or resend with --force (`force` in the API)";
                return Err(SendError::Refused(format!("message {id}, set {:04}: {cause}; {advice}", set.number)));
            }
            forced.push(numbers[0].to_owned());
        }
        Ok(self.store.resend(id, Timestamp::now())?.map(|message| (message, forced)))
    }
}
