//! The file that holds the list. Each family has a line with the ids of its documents, and then a line for each row.
//! A file only grows, so readers share it with its writer.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::sync::Arc;

use store::{Content, DocumentId};

/// How a family's line starts. One that could not be read is tried again each time.
const READ: &str = "family";
const UNREAD: &str = "unread";

pub(super) fn family_line(ids: impl Iterator<Item = DocumentId>, was_read: bool) -> String {
    let mut line = String::from(if was_read { READ } else { UNREAD });
    ids.for_each(|id| write!(line, " {id}").unwrap_or_default());
    line + "\n"
}

/// The ids on a family's line, and whether it was read. `None` for a row.
pub(super) fn family_of(line: &str) -> Option<(impl Iterator<Item = DocumentId>, bool)> {
    let (word, ids) = line.strip_prefix('\t').map_or_else(|| line.split_once(' '), |_| None)?;
    Some((ids.split(' ').filter_map(|id| id.parse().ok()), word == READ))
}

#[derive(Clone)]
pub(super) struct Snapshot {
    pub file: Arc<File>,
    /// So much of the file belongs to it.
    pub length: u64,
    /// A hash of the settings that its figures depend on.
    pub settings: u64,
    /// Documents that are known and are in no row yet.
    pub uncounted: usize,
}

impl Snapshot {
    fn open(&self) -> io::Result<Content> {
        Content::of_file(self.file.try_clone()?)
    }

    /// Gives each line without its end, with its place in the file.
    pub(super) fn each_line(&self, mut take: impl FnMut(u64, &str) -> io::Result<()>) -> io::Result<()> {
        let (mut lines, mut line, mut place) = (self.open()?.take(self.length), String::new(), 0);
        while lines.read_line(&mut line)? > 0 {
            take(place, line.trim_end_matches('\n'))?;
            place += line.len() as u64;
            line.clear();
        }
        Ok(())
    }

    pub(super) fn lines_at(&self, places: impl Iterator<Item = u64>) -> io::Result<Vec<String>> {
        let mut content = self.open()?;
        let line = |place| {
            content.seek(SeekFrom::Start(place))?;
            (&mut content).lines().next().unwrap_or_else(|| Err(io::ErrorKind::UnexpectedEof.into()))
        };
        places.map(line).collect()
    }
}
