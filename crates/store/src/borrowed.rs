//! Somebody else's file that is read where it lies. It may change meanwhile, and then must not be archived.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;

/// The size, and the times of the last changes to content and metadata.
type Version = (u64, [i64; 4]);

pub struct Borrowed {
    pub file: File,
    version: Version,
}

fn version_of(file: &File) -> io::Result<Version> {
    let it = file.metadata()?;
    Ok((it.len(), [it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()]))
}

impl Borrowed {
    pub fn new(file: File) -> io::Result<Self> {
        Ok(Self { version: version_of(&file)?, file })
    }

    pub fn size(&self) -> u64 {
        self.version.0
    }

    /// Call this after the reading, since what was read may be a mix of two versions.
    pub fn require_unchanged(&self) -> io::Result<()> {
        match version_of(&self.file)? == self.version {
            true => Ok(()),
            false => Err(io::Error::other("the file changed while it was archived")),
        }
    }
}
