//! Error notifications: a partner that decrypts after it has answered `ok` tells us that it could not.
//!
//! The message that the notification names goes to the failed state, from which an operator can resend it. One that
//! names none of ours is kept in `rejected`, so that a person still sees it.

use std::io::Read;

use jiff::Timestamp;
use protocols::naesb::lines::Lines;
use protocols::naesb::status::{Code, Fault};
use store::{Arrival, Proof, Refusal, Settlement, Via};

use super::send::key_of;
use super::storage_fault;
use crate::gateway::Gateway;

const MAX_TEXT: u64 = 64 * 1024;

/// `arrival` holds the verified text of the notification.
pub fn take(gateway: &Gateway, mut arrival: Arrival) -> Result<(), Fault> {
    let mut text = Vec::new();
    arrival.payloads[0].content.reader()?.take(MAX_TEXT).read_to_end(&mut text)?;
    let lines = Lines::of_entity(&text);
    let status = lines.get("request-status");
    let status = status.ok_or_else(|| Code::UnknownFormat.because("an error notification has no request-status"))?;
    let trans_id = lines.get("resp-trans-id").unwrap_or_default();
    let problem = format!("the partner's error notification for its trans-id {trans_id:?} says: {status}");

    // After a resend the message has another key, and a repeat of this notification no longer speaks of it.
    let key = key_of(&trans_id);
    let named = gateway
        .message_by_key(&arrival.partner, &key)
        .map_err(storage_fault)?
        .filter(|message| message.key == Some(key));
    match named {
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
            gateway
                .accept(Arrival { refusal: Some(Refusal { reason, replayable: false }), ..arrival })
                .map_err(storage_fault)?;
        }
    }
    Ok(())
}
