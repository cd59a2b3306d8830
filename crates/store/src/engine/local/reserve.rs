//! Disk space that is set aside, because removing things starts with writing that they are removed.
//!
//! While retention draws on it nobody else may write, or partners' retries would use it up.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread::{self, ThreadId};

use rustix::fs::{FallocateFlags, fallocate, statvfs};
use rustix::io::Errno;

use crate::disk::private_file;
use crate::engine::lock;
use crate::error::{At, Error, Result};

const LARGEST: u64 = 32 << 20;
/// It is filled and given up in this many steps.
const STEPS: u64 = 16;

pub struct Reserve {
    path: PathBuf,
    file: File,
    size: u64,
    drawn_by: Mutex<Option<ThreadId>>,
}

pub fn size_under(folder: &Path) -> u64 {
    let disk = statvfs(folder).ok().filter(|disk| disk.f_blocks > 0);
    disk.map_or(LARGEST, |disk| (disk.f_blocks.saturating_mul(disk.f_frsize) / 8).clamp(1 << 18, LARGEST))
}

/// Whether the disk is known to have fewer than `bytes` free.
pub fn lacks(path: &Path, bytes: u64) -> bool {
    statvfs(path).is_ok_and(|disk| disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < bytes)
}

impl Reserve {
    pub fn open(path: &Path) -> Result<Self> {
        let file = private_file().create(true).open(path).at(path)?;
        let reserve = Self { path: path.to_owned(), file, size: size_under(path), drawn_by: Mutex::default() };
        reserve.refill();
        Ok(reserve)
    }

    pub fn disk_is_short(&self) -> bool {
        lacks(&self.path, 2 * self.size - self.held().min(self.size))
    }

    /// From now on only this thread may write.
    pub fn draw(&self) {
        *lock(&self.drawn_by) = Some(thread::current().id());
    }

    pub fn stop_drawing(&self) {
        let mut drawn_by = lock(&self.drawn_by);
        // Before others may write again.
        self.fill();
        *drawn_by = None;
    }

    pub fn refill(&self) {
        if lock(&self.drawn_by).is_none() {
            self.fill();
        }
    }

    pub fn require_turn(&self) -> Result<()> {
        match *lock(&self.drawn_by) {
            Some(owner) if owner != thread::current().id() => {
                Err(Error::Unavailable("the disk is full, and retention is making room".into()))
            }
            _ => Ok(()),
        }
    }

    /// While retention draws on the reserve, a step that fails is tried again with more of it.
    pub fn cover<T>(&self, mut step: impl FnMut() -> Result<T>) -> Result<T> {
        loop {
            match step() {
                Err(Error::Disk { .. }) if self.release_a_step() => {}
                done => return done,
            }
        }
    }

    fn release_a_step(&self) -> bool {
        let held = self.held();
        let release = || self.file.set_len(held.saturating_sub(self.size / STEPS)).and_then(|()| self.file.sync_all());
        lock(&self.drawn_by).is_some() && held > 0 && release().is_ok()
    }

    fn held(&self) -> u64 {
        self.file.metadata().map_or(0, |file| file.len())
    }

    /// Takes as much as there is.
    fn fill(&self) {
        let (held, step) = (self.held(), self.size / STEPS);
        for at in (held..self.size).step_by(step as usize) {
            let length = step.min(self.size - at);
            let taken = match fallocate(&self.file, FallocateFlags::empty(), at, length) {
                Err(Errno::OPNOTSUPP | Errno::NOSYS) => self.file.write_all_at(&incompressible(at, length), at),
                taken => taken.map_err(Into::into),
            };
            if let Err(error) = taken {
                return tracing::debug!(%error, "the disk has no room for all of the reserve");
            }
        }
    }
}

/// Zeros would take no space on a file system that compresses.
fn incompressible(seed: u64, length: u64) -> Vec<u8> {
    let mut bytes = vec![0; length as usize];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}
