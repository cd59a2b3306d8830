//! Message disposition notifications (RFC 4130, 7): what a sender asks for, the one that we write, and whether one
//! that we get proves delivery.

mod judge;
mod request;
mod write;

pub(super) use judge::{NotDelivered, Report, Sent};
pub(super) use request::Request;
pub(super) use write::Mdn;
