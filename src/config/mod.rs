//! The gateway's settings and its partners' profiles. Loading gives a whole, usable site or a list of every problem.

pub mod admin;
pub mod alerts;
pub mod as2;
mod certificate_files;
pub mod certificates;
mod choice;
pub mod database;
pub mod deliver;
pub mod folder;
pub mod guide;
pub mod http;
pub mod keys;
pub mod log;
pub mod naesb;
pub mod outbound;
pub mod partner;
pub mod pgp;
mod problem;
mod queue;
pub mod restart;
mod section;
pub mod settings;
pub mod sftp;
mod site;
mod source;
mod value;

pub use choice::Choice;
pub use partner::{IsaId, Partner, PartnerId, Role, Via};
pub use problem::{Problem, Problems};
pub use queue::Queue;
pub use section::Section;
pub use settings::Settings;
pub use site::Site;
pub use value::{Secret, Size};
