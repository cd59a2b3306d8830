//! Why the store could not do what was asked. After any of these, nothing may be confirmed to a partner.

use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", path.display())]
    Disk { path: PathBuf, cause: io::Error },
    #[error("the index cannot be used: {0}")]
    Index(String),
    #[error("the store cannot write: {0}")]
    Unavailable(String),
    #[error("the database: {0}")]
    Database(String),
    #[error("{what} is damaged: {detail}")]
    Damaged { what: String, detail: String },
    #[error("a stored row cannot be read ({0}); `meterpost rebuild` rebuilds the index from the archive")]
    Row(String),
    #[error("{} is in use by another meterpost process", .0.display())]
    Locked(PathBuf),
    #[error("{store} has store format {found}, and this release reads format {known}; use a newer meterpost")]
    Newer { store: String, found: String, known: u32 },
    /// The operation would do harm. The text says what to do instead.
    #[error("{0}")]
    Refused(String),
    #[error("an earlier step of this work was not stored, so it has to start again")]
    Stale,
}

impl Error {
    /// The damage that caused an error, if any did. A reader's error holds it inside an `io::Error`.
    pub fn damage_in<'a>(error: &'a (dyn std::error::Error + 'static)) -> Option<&'a Self> {
        match (error.downcast_ref(), error.downcast_ref::<io::Error>()) {
            (Some(damage @ Self::Damaged { .. }), _) => Some(damage),
            (Some(Self::Disk { cause, .. }), _) => Self::damage_in(cause),
            (_, Some(error)) => Self::damage_in(error.get_ref()?),
            _ => Self::damage_in(error.source()?),
        }
    }
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        Self::Index(error.to_string())
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Row(error.to_string())
    }
}

/// Names the file in an I/O error.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::Disk { path: path.to_owned(), cause })
    }
}
