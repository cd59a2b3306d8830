//! Message disposition notifications (RFC 4130, 7): what a sender asks for, the one that we write, and whether one
//! that we get proves delivery.

mod request;
mod verify;
mod write;

pub use self::request::Request;
pub use self::verify::{NotDelivered, Report, Sent};
pub use self::write::Mdn;
