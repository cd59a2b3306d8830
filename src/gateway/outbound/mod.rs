//! An outbound set's way to its partner.
//!
//! 1. `send` or `requests` (814s) submits an input's sets. For `send`, `check` goes through them first: `permission`
//!    says whether the partner may have each history, `misaddressed` and `repeats` find a file that is someone else's
//!    or holds a set twice, and `ready` ties a ready-made 814 to its request. `preview` stops there.
//! 2. `envelope` puts them in interchanges, which enter the outbox.
//! 3. `outbox` hands each message to the `sender` for its partner, whose every `attempt` calls a `transport`. `claims`
//!    tracks the messages that senders hold, `cancel` withdraws one, and `resend` puts one back or holds it.
//! 4. `outcomes` follows the deadlines, and the partner's answers.

mod attempt;
pub mod cancel;
mod check;
mod claims;
pub mod envelope;
mod misaddressed;
pub mod outbox;
pub mod outcomes;
mod permission;
pub mod preview;
mod ready;
mod repeats;
pub mod requests;
mod resend;
pub mod send;
pub mod sender;
pub mod transport;
