//! Why a transfer with a partner's server failed. No text holds a password, and the server's own words are escaped.

use std::io;
use std::time::Duration;

use protocols::sftp::{Code, Malformed};

use crate::transport::sftp::wire::WireError;

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("cannot connect to {place}: {cause}")]
    Connect { place: String, cause: io::Error },
    #[error("the server was silent for the `timeout` of {0:?}")]
    Timeout(Duration),
    #[error("the server shares no algorithm with us; it offers {0:?}. `legacy_algorithms = true` adds SHA-1 and CBC")]
    NoCommonAlgorithm(Vec<String>),
    #[error("the SSH connection failed: {0}")]
    Ssh(russh::Error),
    #[error(
        "the server's host key is {shown}, but the profile pins {pinned}. \
         If the partner confirms that fingerprint, set host_keys = [\"{line}\"]"
    )]
    HostKey { shown: String, pinned: String, line: String },
    #[error("the server refused the login of {0:?}; check `user`, `private_key` and `password`")]
    Login(String),
    #[error("the server accepted the login but offers no SFTP")]
    NoSftp,
    #[error(transparent)]
    Wire(#[from] WireError),
    #[error("the server sent a malformed or unexpected SFTP packet")]
    Protocol,
    #[error("cannot {action} {path:?}: the server says {code:?}, {text:?}")]
    Refused { action: &'static str, path: String, code: Code, text: String },
    #[error("{0}")]
    Local(#[from] io::Error),
}

impl ClientError {
    pub(super) fn is_missing(&self) -> bool {
        matches!(self, Self::Refused { code: Code::NoSuchFile, .. })
    }

    /// The server said no, and the connection is still good.
    pub(super) fn is_refusal(&self) -> bool {
        matches!(self, Self::Refused { .. })
    }

    /// Trying again soon will not help, and may get the account locked.
    pub(super) fn needs_operator(&self) -> bool {
        matches!(self, Self::HostKey { .. } | Self::Login(_) | Self::NoCommonAlgorithm(_) | Self::NoSftp)
    }
}

impl From<russh::Error> for ClientError {
    fn from(error: russh::Error) -> Self {
        match error {
            russh::Error::NoCommonAlgo { theirs, .. } => Self::NoCommonAlgorithm(theirs),
            other => Self::Ssh(other),
        }
    }
}

impl From<Malformed> for ClientError {
    fn from(_: Malformed) -> Self {
        Self::Protocol
    }
}

/// Turns the server's refusal into `None`, and keeps every other failure.
pub(super) fn unless_refused<T>(result: Result<T, ClientError>) -> Result<Option<T>, ClientError> {
    match result {
        Err(error) if error.is_refusal() => Ok(None),
        other => other.map(Some),
    }
}

pub(super) async fn within<T, E: Into<ClientError>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, ClientError> {
    tokio::time::timeout(limit, work).await.map_err(|_| ClientError::Timeout(limit))?.map_err(Into::into)
}
