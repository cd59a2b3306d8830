//! Where a command's data goes. A file named by `-o` appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::Exit;

/// Gives `fill` the file at `path`, which may be none of the `inputs`, or else standard output.
pub(super) fn write(
    path: Option<&Path>,
    inputs: &[PathBuf],
    fill: impl FnOnce(&File) -> anyhow::Result<Exit>,
) -> anyhow::Result<Exit> {
    match path.filter(|&path| path != Path::new("-")) {
        // Through the descriptor, because `Stdout` searches all that it is given for line ends.
        None => fill(&io::stdout().as_fd().try_clone_to_owned()?.into()),
        Some(path) => {
            ensure!(!inputs.iter().any(|file| is_same_file(file, path)), "{} is also an input", path.display());
            replace(path, fill)
        }
    }
}

/// Writes beside the file and renames, so that a failed run leaves what was there before.
fn replace(path: &Path, write: impl FnOnce(&File) -> anyhow::Result<Exit>) -> anyhow::Result<Exit> {
    let unwritable = || format!("cannot write {}", path.display());
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A device or a pipe is written to, never replaced.
        return write(&File::options().write(true).open(path).with_context(unwritable)?);
    }
    // A link stays a link.
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).with_context(unwritable)?;
    let part = tempfile::Builder::new()
        .prefix(".meterpost-")
        .suffix(".part")
        .permissions(existing.map_or(Permissions::from_mode(0o666), |existing| existing.permissions()))
        .tempfile_in(target.parent().with_context(unwritable)?)
        .with_context(unwritable)?;
    let exit = write(part.as_file())?;
    part.persist(&target).with_context(unwritable)?;
    Ok(exit)
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}
