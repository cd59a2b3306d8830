//! Error notifications: a partner that decrypts after it has answered `ok` tells us that it could not.
//!
//! The message that the notification names goes to the failed state, from which an operator can resend it. One that
//! names none of ours is kept in `rejected`, so that a person still sees it.

use jiff::Timestamp;
use protocols::naesb::lines::Lines;
use protocols::naesb::status::Fault;
use store::{Arrival, Proof, Refusal, Repeat, Settlement, Via};

use super::send::key_of;
use super::storage_fault;
use crate::gateway::Gateway;

/// `arrival` holds the notification, which starts with `text`. Anyone who has seen one can post it again, so a repeat
/// stores nothing.
pub fn take(gateway: &Gateway, text: &[u8], arrival: Arrival) -> Result<(), Fault> {
    let lines = Lines::of_entity(text);
    let status = lines.get("request-status").unwrap_or_default();
    let trans_id = lines.get("resp-trans-id").unwrap_or_default();
    let problem = format!("the partner's error notification for its trans-id {trans_id:?} says: {status}");

    // After a resend the message has another key, and a repeat of this notification no longer speaks of it.
    let key = key_of(&trans_id);
    let named = gateway
        .message_by_key(&arrival.partner, &key)
        .map_err(storage_fault)?
        .filter(|message| message.key == Some(key));
    match named {
        Some(message) if message.problem.as_ref() == Some(&problem) => {}
        Some(message) => {
            tracing::error!(partner = %message.partner, name = message.file_name(), problem, "not delivered; it waits for a resend");
            let evidence =
                arrival.evidence.into_iter().take(1).map(|(_, spool)| ("naesb-error-notification", spool)).collect();
            let proof = Proof { evidence, ..Proof::default() };
            gateway
                .settle(message.id, Via::Naesb, Settlement::Returned(problem), proof, Timestamp::now())
                .map_err(storage_fault)?;
        }
        None => {
            let reason = format!("{problem}; none of our messages has that trans-id now");
            let repeat = Some(Repeat { key: format!("notification {}", blake3::hash(text)), reply: Vec::new() });
            gateway
                .accept(Arrival { repeat, refusal: Some(Refusal { reason, replayable: false }), ..arrival })
                .map_err(storage_fault)?;
        }
    }
    Ok(())
}
