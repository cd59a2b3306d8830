//! An outbound set's way to its partner.
//!
//! 1. `send` or `requests` (814s) submits an input's sets. For `send`, `check` goes through them first: `permission`
//!    says whether the partner may have each history, and `ready` ties a ready-made 814 to its request. `preview` stops there.
//! 2. `envelope` puts them in interchanges, which enter the outbox.
//! 3. `outbox` hands each message to the `sender` for its partner, which calls a `transport`. `claims` tracks
//!    the messages that senders hold, `cancel` withdraws one, and `resend` puts one back.
//! 4. `outcomes` follows the deadlines, and the partner's answers.

pub mod cancel;
mod check;
mod claims;
pub mod envelope;
pub mod outbox;
pub mod outcomes;
mod permission;
pub mod preview;
mod ready;
pub mod requests;
mod resend;
pub mod send;
pub mod sender;
pub mod transport;
