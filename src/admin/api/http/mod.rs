//! What all routes share, in the order in which a request meets it: `auth` and `audited`, which follow the `rules`;
//! `extract`, `selection` and `upload`; and then a `download` or a `problem`.

pub mod audited;
pub mod auth;
pub mod download;
pub mod extract;
pub mod problem;
pub mod rules;
pub mod selection;
pub mod upload;

pub use self::auth::Caller;
pub use self::extract::{App, Json, Path, Query};
pub use self::problem::Problem;
