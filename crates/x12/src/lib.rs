//! X12 itself: bytes to segments to envelopes, the syntax tables, the 997, 999 and TA1, and the writer.
//!
//! [`decode`] undoes compression and wide encodings. [`read`] frames the result into sets, and runs a caller's function
//! on each. That function makes one [`Set::walk`], which splits and checks the segments as it hands them over. Each
//! interchange ends in an [`Outcome`], from which the answer is written. Nothing here knows a clock or a socket.

mod acknowledgment;
mod answer;
mod codes;
mod copy;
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

pub use self::acknowledgment::{Acknowledgment, MOST_SETS, ReportedError, SetAck, Ta1};
pub use self::codes::{ElementCode, InterchangeCode, Verdict};
pub use self::copy::{Clash, Copier, is_prose};
pub use self::decode::{SNIFF, decode, encode_like, is_complete, needs_decoding, text};
pub use self::delimiters::{Delimiter, Delimiters};
pub use self::envelope::{ControlNumber, Fault, Interchange, Party, Version};
pub use self::excerpt::{Excerpt, Place};
pub use self::forward::Forwarding;
pub use self::limits::{Limits, ReadError};
pub use self::location::Location;
pub use self::outcome::Outcome;
pub use self::read::{Editable, Editor, Event, Options, Pool, StoredSets, read, rewrite, survey};
pub use self::segment::{Segment, Tag};
pub use self::set::{Set, SetReport};
pub use self::syntax::{Period, Periods, Repeat, Repeats, Syntax, SyntaxError, Unreadable, Visitor, elements_in_usage};
pub use self::value::date;
pub use self::writer::{Body, GroupHeader, InterchangeHeader, SetHeader, Writer};
