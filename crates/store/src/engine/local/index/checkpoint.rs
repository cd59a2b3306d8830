//! One checkpoint: rows in key order, in a file that is synced once and never changes.
//!
//! Rows are in pages. After up to 64 of them comes a directory page, with a filter of their keys (under the empty key)
//! and each one's place under its last key. The root page lists the directories in the same way, and the footer has
//! the root's place. Opening reads only those two. Every page is compressed, and verified each time that it is read.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Bound;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use super::filter::{KeyHash, empty_filter};
use super::page::{Cache, Page};
use crate::engine::Bounds;
use crate::engine::local::entries::{Pair, Place, Position, number, push, unpack};
use crate::engine::local::layout::StoreId;
use crate::error::{Error, Result};
use crate::packing::compress_fast;

const PAGE: usize = if cfg!(test) { 200 } else { 8 << 10 };
const DIRECTORY_PAGES: usize = if cfg!(test) { 3 } else { 64 };
const DIRECTORY_ROWS: usize = 4096;
const FOOTER: usize = 2 * Place::SIZE + 16 + 16 + 4;

pub struct Caches {
    directories: Cache,
    pages: Cache,
}

impl Default for Caches {
    fn default() -> Self {
        Self { directories: Cache::new(1024), pages: Cache::new(512) }
    }
}

#[derive(Clone, Copy)]
pub struct Footer {
    pub store: StoreId,
    /// The last frame whose changes are here.
    pub cursor: Place,
    pub rows: u64,
    pub deletions: u64,
}

pub struct Checkpoint {
    pub path: PathBuf,
    pub footer: Footer,
    file: File,
    root: Page,
    number: u64,
    caches: Arc<Caches>,
}

pub struct Writer<'a> {
    file: BufWriter<&'a File>,
    written: u64,
    footer: Footer,
    page: Vec<u8>,
    last_key: Bytes,
    directory: Vec<u8>,
    pages: usize,
    hashes: Vec<KeyHash>,
    root: Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(file: &'a File, store: StoreId, cursor: Place) -> Self {
        let (page, last_key, directory, hashes, root) = Default::default();
        let (file, footer) = (BufWriter::with_capacity(1 << 17, file), Footer { store, cursor, rows: 0, deletions: 0 });
        Self { file, written: 0, footer, page, last_key, directory, pages: 0, hashes, root }
    }

    pub fn add(&mut self, (key, entry): Pair) -> io::Result<()> {
        push(&mut self.page, &key, &[&entry]);
        self.hashes.push(KeyHash::of(&key));
        self.footer.rows += 1;
        self.footer.deletions += u64::from(entry.is_empty());
        self.last_key = key;
        if self.page.len() >= PAGE {
            self.end_page()?;
            if self.pages >= DIRECTORY_PAGES || self.hashes.len() >= DIRECTORY_ROWS {
                self.end_directory()?;
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.end_page().and_then(|()| self.end_directory())?;
        let (root, Footer { store, cursor, rows, deletions }) = (self.write(&compress_fast(&self.root)?)?, self.footer);
        let footer = [&root[..], &cursor.to_bytes(), &store, &rows.to_le_bytes(), &deletions.to_le_bytes()].concat();
        self.file.write_all(&footer)?;
        self.file.write_all(&crc32fast::hash(&footer).to_le_bytes())?;
        self.file.flush()
    }

    fn end_page(&mut self) -> io::Result<()> {
        if !self.page.is_empty() {
            let place = self.write(&compress_fast(&self.page)?)?;
            push(&mut self.directory, &self.last_key, &[&place]);
            self.page.clear();
            self.pages += 1;
        }
        Ok(())
    }

    fn end_directory(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.pages) > 0 {
            let (mut filter, mut rows) = (empty_filter(self.hashes.len()), Vec::new());
            self.hashes.drain(..).for_each(|hash| hash.add_to(&mut filter));
            push(&mut rows, &[], &[&filter]);
            rows.append(&mut self.directory);
            let place = self.write(&compress_fast(&rows)?)?;
            push(&mut self.root, &self.last_key, &[&place]);
        }
        Ok(())
    }

    /// Returns the page's place.
    fn write(&mut self, packed: &[u8]) -> io::Result<Vec<u8>> {
        let place = Place::of(Position { segment: 0, offset: self.written }, packed);
        self.written = place.end().offset;
        self.file.write_all(packed).map(|()| place.to_bytes())
    }
}

impl Checkpoint {
    pub fn open(path: &Path, caches: Arc<Caches>) -> Result<Self> {
        static OPENED: AtomicU64 = AtomicU64::new(0);
        let (file, mut bytes) = (File::open(path).map_err(|error| damaged(path, error))?, [0; FOOTER]);
        let size = file.metadata().map_err(|error| damaged(path, error))?.len();
        file.read_exact_at(&mut bytes, size.saturating_sub(FOOTER as u64)).map_err(|error| damaged(path, error))?;
        let read = || {
            number(&bytes, FOOTER - 4).filter(|checksum| *checksum == crc32fast::hash(&bytes[..FOOTER - 4]))?;
            let (store, counts) = bytes[2 * Place::SIZE..].split_first_chunk()?;
            let count = |at: usize| counts[at..].first_chunk().copied().map(u64::from_le_bytes);
            let cursor = Place::from_bytes(&bytes[Place::SIZE..])?;
            Some(Footer { store: *store, cursor, rows: count(0)?, deletions: count(8)? })
        };
        let footer = read().ok_or_else(|| damaged(path, "its footer fails its checksum"))?;
        let (root, number) = (read_page(path, &file, &bytes)?, OPENED.fetch_add(1, Ordering::Relaxed));
        Ok(Self { path: path.to_owned(), footer, file, root, number, caches })
    }

    pub fn get(&self, key: &[u8], hash: KeyHash) -> Result<Option<Bytes>> {
        let Some(directory) = self.directory_with(key, hash)? else { return Ok(None) };
        let Some((_, place)) = directory.row(directory.seek(key).max(1)) else { return Ok(None) };
        let page = self.page(Some(&self.caches.pages), place)?;
        Ok(page.pair(page.seek(key)).filter(|(found, _)| found == key).map(|(_, entry)| entry))
    }

    pub fn may_have(&self, key: &[u8], hash: KeyHash) -> Result<bool> {
        Ok(self.directory_with(key, hash)?.is_some())
    }

    /// Every row, read from the disk and not from the cache.
    pub fn all(self: Arc<Self>) -> impl Iterator<Item = Result<Pair>> {
        self.rows((Bound::Unbounded, Bound::Unbounded), false, false)
    }

    pub fn scan(self: Arc<Self>, bounds: Bounds, backwards: bool) -> impl Iterator<Item = Result<Pair>> {
        self.rows(bounds, backwards, true)
    }

    fn rows(self: Arc<Self>, bounds: Bounds, backwards: bool, cached: bool) -> impl Iterator<Item = Result<Pair>> {
        let start = match if backwards { &bounds.1 } else { &bounds.0 } {
            Bound::Included(key) | Bound::Excluded(key) => key.clone(),
            Bound::Unbounded => vec![if backwards { u8::MAX } else { 0 }],
        };
        // Past the page in which the scan starts, this is each page's first or last row. Stepping off one wraps.
        let enter = move |page: &Page, lowest: usize| match page.seek(&start).max(lowest) {
            at if backwards => at.min(page.len().wrapping_sub(1)),
            at => at,
        };
        let step = if backwards { usize::MAX } else { 1 };
        let advance = move |at: &mut usize| std::mem::replace(at, at.wrapping_add(step));
        let mut in_root = enter(&self.root, 0);
        let (mut directory, mut page) = (None::<(Arc<Page>, usize)>, None::<(Arc<Page>, usize)>);
        let mut next = move || loop {
            let caches = Some(&self.caches).filter(|_| cached);
            if let Some(pair) = page.as_mut().and_then(|(page, at)| page.pair(advance(at))) {
                let (to_start, to_end) = if backwards { (&bounds.1, &bounds.0) } else { (&bounds.0, &bounds.1) };
                if is_beyond(&pair.0, to_end, !backwards) {
                    return Ok(None);
                } else if !is_beyond(&pair.0, to_start, backwards) {
                    return Ok(Some(pair));
                }
            } else if let Some((directory, at)) = &mut directory
                && *at > 0
                && let Some((_, place)) = directory.row(advance(at))
            {
                let next = self.page(caches.map(|it| &it.pages), place)?;
                page = Some((next.clone(), enter(&next, 0)));
            } else if let Some((_, place)) = self.root.row(advance(&mut in_root)) {
                let next = self.page(caches.map(|it| &it.directories), place)?;
                (directory, page) = (Some((next.clone(), enter(&next, 1))), None);
            } else {
                return Ok(None);
            }
        };
        std::iter::from_fn(move || next().transpose()).fuse()
    }

    fn directory_with(&self, key: &[u8], hash: KeyHash) -> Result<Option<Arc<Page>>> {
        let Some((_, place)) = self.root.row(self.root.seek(key)) else { return Ok(None) };
        let directory = self.page(Some(&self.caches.directories), place)?;
        Ok(directory.row(0).is_some_and(|(_, filter)| hash.may_be_in(filter)).then_some(directory))
    }

    fn page(&self, cache: Option<&Cache>, place: &[u8]) -> Result<Arc<Page>> {
        let read = || read_page(&self.path, &self.file, place);
        match cache.zip(Position::from_bytes(place)) {
            Some((cache, start)) => cache.get((self.number, start.offset), read),
            None => read().map(Arc::new),
        }
    }
}

fn is_beyond(key: &[u8], bound: &Bound<Vec<u8>>, is_upper: bool) -> bool {
    match bound {
        Bound::Unbounded => false,
        Bound::Included(bound) | Bound::Excluded(bound) if key != bound => (key > bound.as_slice()) == is_upper,
        equal => matches!(equal, Bound::Excluded(_)),
    }
}

fn read_page(path: &Path, file: &File, place: &[u8]) -> Result<Page> {
    let place = Place::from_bytes(place).ok_or_else(|| damaged(path, "a page has no place"))?;
    let mut packed = vec![0; place.length as usize];
    file.read_exact_at(&mut packed, place.start.offset).map_err(|error| damaged(path, error))?;
    let rows = Some(&packed[..]).filter(|packed| crc32fast::hash(packed) == place.checksum).and_then(unpack);
    rows.map(Page::new)
        .ok_or_else(|| damaged(path, format!("the page at byte {} fails its checksum", place.start.offset)))
}

fn damaged(path: &Path, detail: impl std::fmt::Display) -> Error {
    Error::Index(format!("{} is damaged: {detail}", path.display()))
}
