//! X12 itself: bytes to segments to envelopes, the syntax tables, the 997 and TA1, and the writer.
//!
//! [`decode`] undoes compression and wide encodings. [`read`] frames the result into sets, and runs a caller's function
//! on each. That function makes one [`Set::walk`], which splits and checks the segments as it hands them over. Each
//! interchange ends in an [`Outcome`], from which the answer is written. Nothing here knows a clock or a socket.

mod acknowledgment;
mod answer;
mod codes;
mod decode;
mod delimiters;
mod envelope;
mod excerpt;
mod fingerprint;
mod forward;
mod limits;
mod location;
mod outcome;
mod read;
mod segment;
mod set;
mod syntax;
#[cfg(test)]
mod tests;
mod value;
mod writer;

pub use acknowledgment::{Acknowledgment, Judgment, MOST_SETS, Objection, Ta1};
pub use codes::{ElementCode, InterchangeCode, Verdict};
pub use decode::{SNIFF, decode, encode_like, is_complete, needs_decoding, text};
pub use delimiters::{Delimiter, Delimiters};
pub use envelope::{ControlNumber, Fault, Interchange, Party, Version};
pub use excerpt::{Excerpt, Place};
pub use forward::Forwarding;
pub use limits::{Limits, ReadError};
pub use location::Location;
pub use outcome::Outcome;
pub use read::{Editable, Editor, Event, Options, Pool, read, rewrite, survey};
pub use segment::{Segment, Tag};
pub use set::{Set, SetReport};
pub use syntax::{Repeat, Repeats, Syntax, SyntaxError, Unreadable, Visitor, elements_in_usage, is_plain_text};
pub use value::date;
pub use writer::{Body, GroupHeader, InterchangeHeader, Writer};
