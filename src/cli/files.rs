//! The files that a command line names, with each folder opened up, and a bar that shows how far they have been read.

use std::fs::{self, Metadata};
use std::io::{self, IsTerminal};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::transport::finished::has_temporary_name;

pub(super) struct InputFile {
    pub path: PathBuf,
    /// `None` for a pipe.
    file: Option<Metadata>,
    pub in_folder: bool,
}

impl InputFile {
    pub fn is(&self, other: &Metadata) -> bool {
        self.file.as_ref().is_some_and(|file| (file.dev(), file.ino()) == (other.dev(), other.ino()))
    }

    fn size(&self) -> Option<u64> {
        self.file.as_ref().map(Metadata::len)
    }
}

/// A path that does not exist fails here, before any work is done.
pub(super) fn list(paths: Vec<PathBuf>) -> anyhow::Result<Vec<InputFile>> {
    let mut sources = Vec::new();
    for path in paths {
        let found = (path != Path::new("-")).then(|| fs::metadata(&path)).transpose();
        match found.with_context(|| format!("cannot open {}", path.display()))? {
            Some(found) if found.is_dir() => walk(&path, &mut sources)?,
            found => sources.push(InputFile { path, file: found.filter(Metadata::is_file), in_folder: false }),
        }
    }
    Ok(sources)
}

/// By name and at any depth. A link to a folder is not followed, since it may lead round in a circle.
fn walk(folder: &Path, sources: &mut Vec<InputFile>) -> anyhow::Result<()> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.retain(|entry| !has_temporary_name(&entry.file_name().to_string_lossy()));
    entries.sort_by_cached_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        let found = fs::metadata(&path).with_context(|| format!("cannot open {}", path.display()))?;
        if found.is_file() {
            sources.push(InputFile { path, file: Some(found), in_folder: true });
        } else if entry.file_type()?.is_dir() {
            walk(&path, sources)?;
        }
    }
    Ok(())
}

/// On standard error, if that is a terminal. It leaves no trace.
pub(super) struct Progress {
    bar: ProgressBar,
    /// The size of the files that are done.
    done: u64,
}

impl Progress {
    /// A bar would get in the way of output that goes to the terminal too.
    pub fn new(sources: &[InputFile], output: &impl IsTerminal) -> anyhow::Result<Self> {
        if output.is_terminal() || !io::stderr().is_terminal() {
            return Ok(Self { bar: ProgressBar::hidden(), done: 0 });
        }
        let (bar, template) = match sources.iter().map(InputFile::size).sum::<Option<u64>>() {
            Some(total) => (ProgressBar::new(total), "{spinner} {wide_bar} {bytes}/{total_bytes}, {eta} left"),
            None => (ProgressBar::no_length(), "{spinner} {bytes}, {bytes_per_sec}"),
        };
        let bar = bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(100));
        Ok(Self { bar, done: 0 })
    }

    /// The offset is in the decoded text, which may be longer than the file.
    pub fn reach(&self, source: &InputFile, offset: u64) {
        self.bar.set_position(self.done + offset.min(source.size().unwrap_or(offset)));
    }

    pub fn pass(&mut self, source: &InputFile) {
        self.done = source.size().map_or(self.bar.position(), |size| self.done + size);
        self.bar.set_position(self.done);
    }
}
