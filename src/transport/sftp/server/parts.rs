//! The uploads of one partner that the gateway has not taken yet, and the names that it took a moment ago.
//!
//! Each part is one file, `NUMBER.NAME`, so the folder alone restores the table after a restart. The number keeps two
//! uploads of one name apart.

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};
use std::{fs, io};

use protocols::sftp::Attributes;

use super::extents::Extents;
use super::listing;
use super::refusal::Refusal;
use crate::transport::finished::{TEMPORARY_NAME, has_temporary_name};

/// How long a taken name still answers `stat`, `chmod`, `rename` and `remove`, and how many do.
const TAKEN_FOR: Duration = Duration::from_secs(300);
const MAX_TAKEN: usize = 1000;

/// Numbers parts and the handles that write them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Number(u64);

pub(super) struct Part {
    pub number: Number,
    pub name: String,
    pub size: u64,
    pub extents: Extents,
    pub changed: SystemTime,
    /// The one handle that may write.
    pub writer: Option<Number>,
    /// Another part has the name now.
    pub hidden: bool,
    /// Why it was not taken, if it was closed.
    pub cause: Option<String>,
    /// Why a write failed. Until it is opened again, a rename does not get it taken either.
    pub spoiled: Option<String>,
}

pub(super) struct Taken {
    pub name: String,
    pub attributes: Attributes,
    since: Instant,
}

#[derive(Default)]
pub(super) struct Parts {
    pub all: BTreeMap<Number, Part>,
    taken: VecDeque<Taken>,
    last_number: u64,
}

impl Part {
    pub(super) fn new(number: Number, name: &str, size: u64, changed: SystemTime) -> Self {
        let mut extents = Extents::default();
        extents.add(0..size);
        Self {
            number,
            name: name.to_owned(),
            size,
            extents,
            changed,
            writer: None,
            hidden: false,
            cause: None,
            spoiled: None,
        }
    }

    pub(super) fn path(&self, folder: &Path) -> PathBuf {
        self.path_as(folder, &self.name)
    }

    pub(super) fn path_as(&self, folder: &Path, name: &str) -> PathBuf {
        folder.join(format!("{}.{name}", self.number.0))
    }

    /// What keeps the part from being taken as `name`, whatever it holds.
    pub(super) fn obstacle(&self, name: &str) -> Option<String> {
        if self.extents.prefix() < self.size {
            Some(format!("the bytes from offset {} never arrived", self.extents.prefix()))
        } else {
            has_temporary_name(name).then(|| TEMPORARY_NAME.to_owned())
        }
    }

    pub(super) fn has_expired(&self, after: Duration) -> bool {
        self.writer.is_none() && self.changed.elapsed().is_ok_and(|age| age >= after)
    }

    /// The size stops at the first hole, because a client resumes from there.
    pub(super) fn attributes(&self) -> Attributes {
        listing::file(self.extents.prefix(), self.changed)
    }
}

impl Parts {
    pub(super) fn load(folder: &Path) -> io::Result<Self> {
        let mut found = BTreeMap::new();
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let (file_name, metadata) = (entry.file_name(), entry.metadata()?);
            if let Some((number, name)) = file_name.to_str().and_then(|name| name.split_once('.'))
                && let Ok(number) = number.parse()
            {
                let mut part = Part::new(Number(number), name, metadata.len(), metadata.modified()?);
                // Which bytes came is forgotten, but the file system still knows the blocks that were never written.
                let first_hole = rustix::fs::seek(fs::File::open(entry.path())?, rustix::fs::SeekFrom::Hole(0));
                part.extents.truncate(first_hole.unwrap_or(part.size));
                found.insert(number, part);
            }
        }
        let mut parts = Self { last_number: found.keys().next_back().copied().unwrap_or(0), ..Self::default() };
        found.into_values().rev().for_each(|part| parts.put_back(part));
        Ok(parts)
    }

    pub(super) fn next_number(&mut self) -> Number {
        self.last_number += 1;
        Number(self.last_number)
    }

    pub(super) fn named(&mut self, name: &str) -> Option<&mut Part> {
        self.all.values_mut().find(|part| !part.hidden && part.name == name)
    }

    pub(super) fn written_by(&mut self, part: Number, writer: Number) -> Result<&mut Part, Refusal> {
        self.all.get_mut(&part).filter(|part| part.writer == Some(writer)).ok_or(Refusal::Superseded)
    }

    pub(super) fn total_size(&self) -> u64 {
        self.all.values().map(|part| part.size).sum()
    }

    /// Adds a part. If its name is in use, the other keeps it.
    pub(super) fn put_back(&mut self, mut part: Part) {
        part.hidden |= self.named(&part.name).is_some();
        self.all.insert(part.number, part);
    }

    pub(super) fn taken(&self, name: &str) -> Option<&Taken> {
        self.taken.iter().find(|taken| taken.name == name && taken.since.elapsed() < TAKEN_FOR)
    }

    pub(super) fn note_taken(&mut self, name: &str, attributes: Attributes) {
        self.forget_taken(name);
        self.taken.truncate(MAX_TAKEN - 1);
        self.taken.push_front(Taken { name: name.to_owned(), attributes, since: Instant::now() });
    }

    /// Returns what `stat` showed of the name.
    pub(super) fn forget_taken(&mut self, name: &str) -> Option<Attributes> {
        let attributes = self.taken(name).map(|taken| taken.attributes);
        self.taken.retain(|taken| taken.name != name && taken.since.elapsed() < TAKEN_FOR);
        attributes
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    fn a_hole_is_still_one_after_a_restart() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("1.whole.edi"), vec![1; 5000]).unwrap();
        let holed = fs::File::create(folder.path().join("2.holed.edi")).unwrap();
        holed.write_all_at(&vec![1; 1 << 16], 0).and_then(|()| holed.write_all_at(b"IEA", 8 << 20)).unwrap();
        let mut parts = Parts::load(folder.path()).unwrap();
        assert_eq!(parts.named("whole.edi").unwrap().obstacle("whole.edi"), None);
        assert!(parts.named("holed.edi").unwrap().obstacle("holed.edi").unwrap().contains("never arrived"));
    }
}
