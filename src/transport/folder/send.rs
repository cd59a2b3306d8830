//! A file in a partner's send folder. It is removed only after its sets are accepted, under a key that makes a second
//! try after a crash send nothing. A file that cannot be sent moves to `failed`, beside a file with its errors.

use std::fs;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use jiff::Timestamp;
use store::{publish, sync_folder};

use super::candidate::{Candidate, State};
use crate::gateway::{Input, SendError, SendTerms};
use crate::transport::finished;

const FAILED: &str = "failed";
const ERRORS: &str = ".errors.txt";

impl Candidate<'_> {
    pub(super) fn send(&self) -> anyhow::Result<Option<State>> {
        let unfinished = |cause: String| Ok(Some(State::Unfinished(cause)));
        if finished::has_temporary_name(&self.name()) {
            return unfinished(finished::TEMPORARY_NAME.into());
        }
        if self.size == 0 {
            return unfinished("it is empty".into());
        }
        if let Some(cause) = self.over_limit() {
            return self.set_aside(&cause);
        }
        let file = match self.open() {
            Ok(file) => file,
            Err(error) => return unfinished(format!("it cannot be read: {error}")),
        };
        let Some(mut payload) = self.copy(file)? else { return Ok(None) };
        let key = Some(format!("file {}", self.identity()));
        let input = Input { name: payload.name, content: payload.content.reader()?, key };
        match self.gateway.send(&self.partner.id, input, &SendTerms::default()) {
            Ok(queued) => {
                for warning in queued.warnings {
                    tracing::warn!(partner = %self.partner.id, name = self.name(), warning, "sent with a warning");
                }
                self.remove()
            }
            Err(error @ (SendError::Refused(_) | SendError::KeyReused(_))) => self.set_aside(&error.to_string()),
            // It stays, and each scan tries it again.
            Err(error) => Err(error.into()),
        }
    }

    /// The errors are written first, so that a crash cannot leave the file without them.
    pub(super) fn set_aside(&self, errors: &str) -> anyhow::Result<Option<State>> {
        let failed = self.path.with_file_name(FAILED);
        let mut name = self.name().trim_start_matches('.').to_owned();
        name.truncate(name.floor_char_boundary(200));
        if failed.join(&name).symlink_metadata().is_ok() || name.is_empty() || name.ends_with(ERRORS) {
            name = format!("{name}.{}", Timestamp::now().strftime("%Y%m%dT%H%M%S%.6fZ"));
        }
        publish(&failed.join(format!("{name}{ERRORS}")), |file| writeln!(file, "{}", errors.trim_end()))
            .and_then(|()| fs::rename(self.path, failed.join(&name)))
            .and_then(|()| sync_folder(&failed))
            .with_context(|| format!("it cannot be sent, nor moved to {}", failed.display()))?;
        tracing::error!(partner = %self.partner.id, name, folder = %failed.display(), "a file cannot be sent");
        Ok(None)
    }
}

/// Fails for as long as a file lies in `failed`, so that `status` shows it.
pub(super) fn check_failed(folder: &Path) -> anyhow::Result<()> {
    let failed = folder.join(FAILED);
    let names = fs::read_dir(&failed).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let count = names
        .filter(|name| !name.to_string_lossy().ends_with(ERRORS) && !name.as_encoded_bytes().starts_with(b"."))
        .count();
    ensure!(
        count == 0,
        "files that were not sent: {count} in {}, each with its errors in NAME{ERRORS}",
        failed.display()
    );
    Ok(())
}
