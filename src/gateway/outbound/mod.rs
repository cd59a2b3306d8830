//! An outbound set's way to its partner.
//!
//! 1. `send` or `requests` (814s) checks the input and submits its sets. `ready` ties a ready-made 814 to its request.
//! 2. `envelope` puts them in interchanges, which enter the outbox.
//! 3. `outbox` hands each message to the `sender` for its partner, which calls a `transport`. `claims` tracks
//!    the messages that senders hold, and `cancel` withdraws one.
//! 4. `outcomes` follows the deadlines, and the partner's answers.

pub mod cancel;
mod claims;
pub mod envelope;
pub mod outbox;
pub mod outcomes;
mod ready;
pub mod requests;
pub mod send;
pub mod sender;
pub mod transport;
