//! NAESB EDM, also known as GISB EDM and NAESB Internet ET: an HTTP form that carries a file signed and encrypted with
//! OpenPGP, answered by a receipt. Both the 1.4 form and the form of 1.6 and later are received and sent.

mod form;
mod frame;
mod lines;
mod notification;
mod probe;
mod receipt;
mod receive;
mod send;
mod server;
mod status;

pub use probe::probe;
pub use send::NaesbCourier;
pub use server::{ROUTE, start};

/// The labels of the evidence that is kept with a file or a message.
const MESSAGE: &str = "naesb-message";
const RECEIPT: &str = "naesb-receipt";
