//! The gateway's settings and its partners' profiles. Loading gives a whole, usable site or a list of every problem.
//!
//! `source` parses a file, and `section` and `value` read its keys. `settings` and `partner` build on those, with one
//! file for each table, and `site` checks them against each other. `expiry` and `restart` examine a loaded site.

pub mod access;
pub mod admin;
pub mod alerts;
pub mod as2;
mod certificate_files;
mod database;
pub mod deliver;
mod expiry;
pub mod folder;
pub mod guide;
pub mod http;
mod invisible;
pub mod keys;
pub mod log;
pub mod mailbox;
mod meaning;
mod mount;
pub mod naesb;
mod nodes;
pub mod outbound;
pub mod partner;
pub mod pgp;
mod problem;
pub mod restart;
mod section;
pub mod settings;
pub mod sftp;
pub mod shown;
mod site;
mod source;
pub mod ssh_keys;
mod value;

pub use self::expiry::Expiry;
pub use self::partner::{Partner, Role};
pub use self::problem::{Problem, Problems};
pub use self::section::Section;
pub use self::settings::Settings;
pub use self::site::Site;
pub use self::value::{Secret, Size};
