//! What goes out, in the order in which it meets the store.
//!
//! 1. `submissions` accepts sets without envelopes, written in a partner's `style`.
//! 2. `numbers` gives each interchange its control numbers, and `messages` archives it with its `kind`. The partner's
//!    `conventions` say where the numbers start, and give the pattern for its `file_name`.
//! 3. `outbox` holds it until a transport has sent it.
//! 4. `sent` matches the partner's 997, 999 or TA1 to it, and records each set's verdict in its `tracking`.

pub(crate) mod conventions;
pub(crate) mod file_name;
pub(crate) mod kind;
pub(crate) mod messages;
pub(crate) mod numbers;
pub(crate) mod outbox;
pub(crate) mod sent;
pub(crate) mod style;
pub(crate) mod submissions;
pub(crate) mod tracking;
