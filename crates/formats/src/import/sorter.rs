//! A stable sort of any amount of data in a fixed amount of memory: sorted runs in a temporary file, then a merge.
//! What fits in one run never touches the disk.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Cursor, Read, Seek, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

const RUN: usize = 8 << 20;
/// What a run keeps in memory during the merge. 5 GiB make 640 of them.
const READ_AHEAD: usize = 32 << 10;

pub(super) struct Sorter {
    run_size: usize,
    /// The open run's entries: a key and then a value, each after its length.
    bytes: Vec<u8>,
    entries: Vec<Extent>,
    file: Option<File>,
    runs: Vec<Range<u64>>,
    /// The key at the file's end.
    last_key: Vec<u8>,
}

/// Where an entry is in the open run's bytes.
struct Extent {
    start: usize,
    key_end: usize,
    end: usize,
}

const LENGTH: usize = size_of::<u32>();

impl Default for Sorter {
    fn default() -> Self {
        Self {
            run_size: RUN,
            bytes: Vec::new(),
            entries: Vec::new(),
            file: None,
            runs: Vec::new(),
            last_key: Vec::new(),
        }
    }
}

impl Sorter {
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        // A large value is not worth a copy in memory.
        if value.len() >= self.run_size / 4 {
            self.spill()?;
            return self.write_to_file(key, key.to_vec(), |_, out| write_entry(key, value, out));
        }
        let start = self.bytes.len();
        write_entry(key, value, &mut self.bytes)?;
        self.entries.push(Extent { start, key_end: start + LENGTH + key.len(), end: self.bytes.len() });
        if self.bytes.len() + self.entries.len() * size_of::<Extent>() >= self.run_size {
            self.spill()?;
        }
        Ok(())
    }

    /// Moves the open run to the file.
    fn spill(&mut self) -> io::Result<()> {
        let keys = || self.entries.iter().map(|entry| &self.bytes[entry.start + LENGTH..entry.key_end]);
        let (Some(first), Some(last)) = (keys().min().map(<[u8]>::to_vec), keys().max().map(<[u8]>::to_vec)) else {
            return Ok(());
        };
        self.write_to_file(&first, last, |sorter, out| sorter.write_run(out))
    }

    /// Adds a run with the keys from `first` to `last`. One that goes on from the run before it becomes part of that.
    fn write_to_file(
        &mut self,
        first: &[u8],
        last: Vec<u8>,
        write: impl FnOnce(&mut Self, &mut BufWriter<&File>) -> io::Result<()>,
    ) -> io::Result<()> {
        let file = self.file.take().map_or_else(tempfile::tempfile, Ok)?;
        let mut out = BufWriter::with_capacity(8 * READ_AHEAD, &file);
        let from = out.stream_position()?;
        write(self, &mut out)?;
        out.flush()?;
        let until = out.stream_position()?;
        drop(out);
        match self.runs.last_mut() {
            Some(run) if self.last_key.as_slice() <= first => run.end = until,
            _ => self.runs.push(from..until),
        }
        (self.file, self.last_key) = (Some(file), last);
        Ok(())
    }

    fn write_run(&mut self, mut out: impl Write) -> io::Result<()> {
        self.entries.sort_by_key(|entry| &self.bytes[entry.start + LENGTH..entry.key_end]);
        self.entries.drain(..).try_for_each(|entry| out.write_all(&self.bytes[entry.start..entry.end]))?;
        self.bytes.clear();
        out.flush()
    }

    pub(super) fn finish(mut self) -> io::Result<Sorted> {
        let mut last = Vec::with_capacity(self.bytes.len());
        self.write_run(&mut last)?;
        let mut sorted = Sorted { runs: Vec::new(), heads: BinaryHeap::new() };
        if let Some(file) = self.file.map(Arc::new) {
            for left in self.runs {
                sorted.runs.push(Box::new(BufReader::with_capacity(READ_AHEAD, Section { file: file.clone(), left })));
            }
        }
        sorted.runs.push(Box::new(Cursor::new(last)));
        (0..sorted.runs.len()).try_for_each(|run| sorted.advance(run))?;
        Ok(sorted)
    }
}

fn write_entry(key: &[u8], value: &[u8], out: &mut impl Write) -> io::Result<()> {
    [key, value].into_iter().try_for_each(|part| {
        out.write_all(&u32::try_from(part.len()).map_err(io::Error::other)?.to_le_bytes())?;
        out.write_all(part)
    })
}

/// The values, by their keys and then in the order in which they were added.
pub(super) struct Sorted {
    runs: Vec<Box<dyn BufRead + Send>>,
    /// Each run's next key. Its value is read only when it is due, because values may be large.
    heads: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
}

impl Sorted {
    fn advance(&mut self, run: usize) -> io::Result<()> {
        if !self.runs[run].fill_buf()?.is_empty() {
            self.heads.push(Reverse((part(&mut self.runs[run])?, run)));
        }
        Ok(())
    }
}

impl Iterator for Sorted {
    type Item = io::Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        let Reverse((_, run)) = self.heads.pop()?;
        Some(part(&mut self.runs[run]).and_then(|value| self.advance(run).map(|()| value)))
    }
}

fn part(run: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut length = [0; LENGTH];
    run.read_exact(&mut length)?;
    let mut bytes = vec![0; u32::from_le_bytes(length) as usize];
    run.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// One run's part of the file.
struct Section {
    file: Arc<File>,
    left: Range<u64>,
}

impl Read for Section {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(usize::try_from(self.left.end - self.left.start).unwrap_or(usize::MAX));
        let read = self.file.read_at(&mut buffer[..most], self.left.start)?;
        self.left.start += read as u64;
        Ok(read)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(usage::testing::seeded(64))]

        #[test]
        fn agrees_with_a_stable_sort_in_memory(mut entries in prop::collection::vec(("[ab]{0,2}", ".{0,9}"), 0..60), run_size in 1..900usize) {
            let mut sorter = Sorter { run_size, ..Sorter::default() };
            for (key, value) in &entries {
                sorter.add(key.as_bytes(), value.as_bytes()).unwrap();
            }
            entries.sort_by(|a, b| a.0.cmp(&b.0));
            let sorted: Vec<_> = sorter.finish().unwrap().map(Result::unwrap).collect();
            prop_assert_eq!(sorted, entries.into_iter().map(|(_, value)| value.into_bytes()).collect::<Vec<_>>());
        }
    }
}
