//! NAESB EDM, also known as GISB EDM and NAESB Internet ET: an HTTP form that carries a file signed and encrypted with
//! OpenPGP, answered by a receipt. Both the 1.4 form and the form of 1.6 and later are received and sent.
//!
//! 1. `server` spools a request, and `receive` opens it and writes the receipt. `notification`
//!    handles error reports.
//! 2. `send` posts our messages, and `probe` runs `partner test`.

mod notification;
mod probe;
mod receive;
mod send;
mod server;

pub use self::probe::probe;
pub use self::send::NaesbSender;
pub use self::server::{ROUTE, start};

use protocols::naesb::status::{Code, Fault};

/// The labels of the evidence that is kept with a file or a message.
const MESSAGE: &str = "naesb-message";
const RECEIPT: &str = "naesb-receipt";

/// The store is at fault, so the partner may try again.
fn storage_fault(error: impl std::fmt::Display) -> Fault {
    Code::System.because(error)
}
