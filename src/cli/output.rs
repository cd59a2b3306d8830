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
    let folder = target.parent().with_context(unwritable)?;
    let permissions = existing.map_or(Permissions::from_mode(0o666), |existing| existing.permissions());
    let mut names = tempfile::Builder::new();
    names.prefix(".meterpost-").suffix(".part");
    #[cfg(target_os = "linux")]
    if let Some(part) = nameless::File::create(folder, permissions.mode()) {
        let exit = write(&part.file)?;
        let named = names.make_in(folder, |name| part.link(name)).with_context(unwritable)?;
        named.persist(&target).with_context(unwritable)?;
        return Ok(exit);
    }
    let part = names.permissions(permissions).tempfile_in(folder).with_context(unwritable)?;
    let exit = write(part.as_file())?;
    part.persist(&target).with_context(unwritable)?;
    Ok(exit)
}

/// A file that has no name until it is whole, so that even a killed run leaves nothing behind.
#[cfg(target_os = "linux")]
mod nameless {
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};
    use std::{fs, io};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    pub struct File {
        pub file: fs::File,
        handle: PathBuf,
    }

    impl File {
        /// `None` where the file system cannot make one, or `/proc` is not there to name it by.
        pub fn create(folder: &Path, mode: u32) -> Option<Self> {
            let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
            let file = fs::File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(mode)).ok()?);
            let handle = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
            handle.exists().then_some(Self { file, handle })
        }

        pub fn link(&self, name: &Path) -> io::Result<()> {
            Ok(rustix::fs::linkat(CWD, &self.handle, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
        }
    }
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}
