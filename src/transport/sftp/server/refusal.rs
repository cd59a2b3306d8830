//! Why the server turns a request down. The text goes to the partner, so it names no path of ours.

use std::io;

use protocols::sftp::{Code, Malformed, Reply};

use super::extents::MAX_PIECES;
use super::path::MAX_NAME;

#[derive(Debug, thiserror::Error)]
pub(super) enum Refusal {
    #[error("no such file")]
    NoSuchFile,
    #[error("the file exists")]
    Exists,
    #[error("upload to /inbox; fetch and delete from /outbox")]
    Denied,
    #[error("this server has no links and no other folders")]
    Unsupported,
    #[error("the handle is not open for that")]
    BadHandle,
    #[error(transparent)]
    Malformed(#[from] Malformed),
    #[error("a file name has at most {MAX_NAME} bytes and no control character")]
    BadName,
    #[error("the file was removed, or opened again by another session")]
    Superseded,
    #[error("the file was already accepted for processing: send it again from the start")]
    AlreadyTaken,
    #[error("the file is larger than the limit `file_size` of {0} bytes")]
    TooLarge(u64),
    #[error("max_unfinished_size ({0} bytes) is reached")]
    UnfinishedSize(u64),
    #[error("max_unfinished_files ({0}) is reached")]
    UnfinishedFiles(usize),
    #[error("your quota of undelivered files is reached; try again later")]
    Undelivered,
    #[error("max_open_files ({0}) is reached")]
    OpenFiles(usize),
    #[error("the file was written in over {MAX_PIECES} separate pieces")]
    Scattered,
    #[error("the file was not accepted: the bytes from offset {0} never arrived")]
    Hole(u64),
    #[error("the file was not accepted, because a write failed: {0}")]
    Spoiled(String),
    #[error("the gateway cannot use its storage; try again later")]
    Storage(#[from] anyhow::Error),
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::Storage(error.into())
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        Self::Storage(error.into())
    }
}

impl Refusal {
    /// The same with its cause, for our own log.
    pub(super) fn in_full(&self) -> String {
        match self {
            Self::Storage(cause) => format!("{cause:#}"),
            _ => self.to_string(),
        }
    }
}

impl From<Refusal> for Reply {
    fn from(refusal: Refusal) -> Self {
        let code = match refusal {
            Refusal::NoSuchFile => Code::NoSuchFile,
            Refusal::Denied => Code::PermissionDenied,
            Refusal::Unsupported => Code::Unsupported,
            Refusal::Malformed(_) => Code::BadMessage,
            _ => Code::Failure,
        };
        Self::Status(code, refusal.to_string())
    }
}
