//! One function for each parser. It takes any bytes, and panics if the parser does or if a promise is broken.

mod as2;
mod edi;
mod http;
mod import;
mod keys;
mod mime;
mod naesb;
mod pgp;
mod sftp;
mod sheet;
mod stored;
mod trickle;
mod watchdog;

pub use as2::{cms, mdn};
pub use edi::{usage, x12};
pub use http::http;
pub use import::csv;
pub use mime::mime;
pub use naesb::naesb;
pub use sftp::sftp;
pub use sheet::sheet;
pub use stored::journal;
pub use watchdog::watched;
