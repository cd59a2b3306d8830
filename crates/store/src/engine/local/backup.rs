//! Copies an archive, also while a daemon writes to it. The journal only grows, and a large file is in place before
//! any frame names it. So the journal's segments in order, and then the files, are the store as of one moment.
//!
//! A backup's file `extent` says which part of its journal counts. A later backup into the same folder first only adds,
//! then replaces that file, and only then removes what the store no longer has. So it can be cut off anywhere.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::entries::{Position, rows_of};
use super::frame::Frame;
use super::index::end_of_checkpoints;
use super::layout::Layout;
use super::segments::Until;
use super::{large, mark, upgrade};
use crate::blobs::{NamedLarge, row_key};
use crate::disk::{private_file, sync_folder, write_whole};
use crate::error::{At, Error, Result};

/// The part of a backup's journal that counts.
#[derive(Clone, Copy)]
struct Extent {
    first: u32,
    end: Position,
}

impl Extent {
    fn path(backup: &Layout) -> PathBuf {
        backup.root.join("extent")
    }

    /// Format 1 wrote none.
    fn read(backup: &Layout) -> Result<Option<Self>> {
        let path = Self::path(backup);
        if !path.exists() {
            return Ok(None);
        }
        let text = fs::read_to_string(&path).at(&path)?;
        let mut words = text.split_whitespace();
        let mut parse = || {
            let (first, segment) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
            Some(Self { first, end: Position { segment, offset: words.next()?.parse().ok()? } })
        };
        let damaged =
            || Error::Damaged { what: path.display().to_string(), detail: "it lacks its three numbers".into() };
        parse().ok_or_else(damaged).map(Some)
    }

    fn write(self, backup: &Layout) -> Result<()> {
        let (path, Self { first, end }) = (Self::path(backup), self);
        write_whole(&path, format!("{first} {} {}\n", end.segment, end.offset).as_bytes()).at(&path)
    }
}

/// Whether a backup can be written to this folder: it is new, empty, or an earlier backup, finished or not.
pub fn can_hold_backup(folder: &Layout) -> bool {
    let names = |folder: &Path| names_in(folder).unwrap_or_default();
    let is_ours =
        |name: &str| ["archive", "format", "extent", "lost+found"].contains(&name) || name.starts_with(".tmp");
    names(&folder.root).iter().all(|name| is_ours(name))
        && (names(&folder.archive).is_empty() || folder.journal.folder.exists())
}

pub struct BackedUp {
    /// Those that were new.
    pub bytes: u64,
    /// Each large file of which neither the store nor the backup has a sound copy, in words.
    pub damaged: Vec<String>,
}

/// The format file comes last, so a folder that has one is a whole backup.
pub fn back_up(store: &Layout, backup: &Layout) -> Result<BackedUp> {
    let format = format_of(store)?;
    store.refuse_if_salvaging()?;
    let _held = store.hold_archive().ok();
    backup.make_folders()?;
    let _alone = backup.hold_archive()?;
    let earlier = match (backup.read_format()?, Extent::read(backup)?) {
        (None, _) => None,
        (Some(_), Some(extent)) => Some(extent),
        (Some(_), None) => {
            let (start, until) = (backup.journal.start()?, Until::End { confirmed: None });
            let extent = Extent { first: start.segment, end: backup.journal.walk(start, until, |_| Ok(()))? };
            // The release that wrote it would take the frames that follow for damage.
            extent.write(backup).and_then(|()| backup.write_format(format)).map(|()| Some(extent))?
        }
    };
    // As at a start, the index is a witness too: the mark may be lost, and format 1 has none.
    let indexed = end_of_checkpoints(store).max(upgrade::peek_at_old_mark(store, &backup.root)?);
    let confirmed = mark::read_if_sound(&store.mark)?.max(indexed);
    let (start, until) = (store.journal.start()?, Until::End { confirmed });
    let is_same_store = |earlier: Extent| match backup.read_id() {
        Some(id) => Some(id) == store.read_id(),
        None => earlier.end > start,
    };
    if earlier.is_some_and(|earlier| !is_same_store(earlier)) {
        return Err(unrelated(backup));
    }
    let (end, mut bytes) = copy_journal(store, backup, start, until, earlier)?;
    bytes += copy_files(store, backup, earlier.is_some())?;
    let verified = verify_files(store, backup, start, end)?;
    store.read_id().map_or(Ok(()), |id| backup.write_id(id))?;
    let extent = Extent { first: start.segment, end };
    extent.write(backup)?;
    backup.write_format(format)?;
    backup.journal.drop_before(extent.first)?;
    remove_old_files(store, backup, extent).map(|()| BackedUp { bytes: bytes + verified.bytes, ..verified })
}

/// Makes a store's archive from a backup.
pub fn restore(backup: &Layout, store: &Layout) -> Result<()> {
    let format = format_of(backup)?;
    // A backup on a read-only disk cannot be locked, and need not be.
    let _held = backup.hold_archive().ok();
    let (start, until) = match Extent::read(backup)? {
        Some(Extent { first, end }) => (Position::start_of(first), Until::Exactly(end)),
        None => (backup.journal.start()?, Until::End { confirmed: None }),
    };
    store.make_folders()?;
    copy_journal(backup, store, start, until, None)?;
    copy_files(backup, store, false)?;
    store.journal.drop_before(start.segment)?;
    backup.read_id().map_or(Ok(()), |id| store.write_id(id))?;
    store.write_format(format)
}

fn format_of(layout: &Layout) -> Result<u32> {
    layout.read_format()?.ok_or_else(|| io::ErrorKind::NotFound.into()).at(&layout.format)
}

fn unrelated(backup: &Layout) -> Error {
    Error::Refused(format!(
        "{} holds a backup of another store, or of what this one held before it was restored; use a new folder",
        backup.root.display()
    ))
}

/// Verifies every frame, and writes those that the copy lacks or has damaged. Returns the end and the bytes written.
fn copy_journal(
    from: &Layout,
    to: &Layout,
    start: Position,
    until: Until,
    earlier: Option<Extent>,
) -> Result<(Position, u64)> {
    let (mut copy, mut bytes) = (None::<SegmentCopy>, 0);
    let is_earlier = |at: Position| earlier.is_some_and(|earlier| at.segment >= earlier.first && at < earlier.end);
    let finish = |copy: SegmentCopy| {
        let goes_on =
            copy.before.len() as u64 > copy.end && is_earlier(Position { segment: copy.segment, offset: copy.end });
        if goes_on { Err(unrelated(to)) } else { copy.finish(from) }
    };
    let end = from.journal.walk(start, until, |found| {
        let frame = found.frame()?;
        let at = frame.place.start;
        copy.take_if(|copy| copy.segment != at.segment).map_or(Ok(()), finish)?;
        let copy = match &mut copy {
            Some(copy) => copy,
            none => none.insert(SegmentCopy::open(to, at.segment)?),
        };
        let there = copy.before.slice(copy.before.len().min(at.offset as usize)..);
        if !there.starts_with(frame.bytes()) {
            let has_ended = there.is_empty() && at.offset > 0;
            if is_earlier(at) && (has_ended || Frame::intact(at, &there).is_some()) {
                return Err(unrelated(to));
            }
            copy.file.write_all_at(frame.bytes(), at.offset).at(&copy.path)?;
            bytes += frame.bytes().len() as u64;
        }
        copy.end = frame.place.end().offset;
        Ok(())
    })?;
    if earlier.is_some_and(|earlier| end < earlier.end) {
        return Err(unrelated(to));
    }
    copy.map_or(Ok(()), finish)?;
    if end.offset == 0 && from.journal.path(end.segment).exists() {
        finish(SegmentCopy::open(to, end.segment)?)?;
    }
    sync_folder(&to.journal.folder).at(&to.journal.folder).map(|()| (end, bytes))
}

struct SegmentCopy {
    segment: u32,
    path: PathBuf,
    file: File,
    before: bytes::Bytes,
    end: u64,
}

impl SegmentCopy {
    fn open(to: &Layout, segment: u32) -> Result<Self> {
        let path = to.journal.path(segment);
        let file = private_file().create(true).open(&path).at(&path)?;
        Ok(Self { segment, before: fs::read(&path).at(&path)?.into(), path, file, end: 0 })
    }

    fn finish(self, from: &Layout) -> Result<()> {
        let original = from.journal.path(self.segment);
        let modified = fs::metadata(&original).and_then(|file| file.modified()).at(&original)?;
        if self.before.len() as u64 > self.end {
            self.file.set_len(self.end).at(&self.path)?;
        }
        // Retention goes by a segment's age.
        self.file.set_modified(modified).and_then(|()| self.file.sync_all()).at(&self.path)
    }
}

/// A large file never changes, so one that is there at its full length is not copied again.
fn copy_files(from: &Layout, to: &Layout, keep_earlier: bool) -> Result<u64> {
    let mut bytes = 0;
    for name in names_in(&from.files)? {
        let (original, path) = (from.files.join(&name), to.files.join(&name));
        let mut source = match File::open(&original) {
            // It was never confirmed, and the daemon has just moved it aside.
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            opened => opened.at(&original)?,
        };
        let file = source.metadata().at(&original)?;
        if name.starts_with('.') || keep_earlier && fs::metadata(&path).is_ok_and(|copy| copy.len() >= file.len()) {
            continue;
        }
        bytes += copy_file(&mut source, &to.files, &path).at(&path)?;
    }
    sync_folder(&to.files).at(&to.files).map(|()| bytes)
}

fn copy_file(source: &mut File, folder: &Path, path: &Path) -> io::Result<u64> {
    let mut part = tempfile::NamedTempFile::new_in(folder)?;
    let bytes = io::copy(source, part.as_file_mut())?;
    part.as_file().set_modified(source.metadata()?.modified()?)?;
    part.as_file().sync_all()?;
    part.persist(path)?;
    Ok(bytes)
}

/// Verifies the backup's large files, the earlier ones too, and replaces a damaged one if the store's is sound. If not,
/// the copy stays for the documents in it that can still be read.
fn verify_files(store: &Layout, backup: &Layout, start: Position, end: Position) -> Result<BackedUp> {
    let (mut named, mut found) = (NamedLarge::default(), BackedUp { bytes: 0, damaged: Vec::new() });
    backup.journal.walk(start, Until::Exactly(end), |found| {
        let frame = found.frame()?;
        rows_of(&frame.rows()?).for_each(|(key, entry)| named.note(key, frame.value(entry)));
        Ok(())
    })?;
    for file in named.files() {
        let damage_in = |layout: &Layout| match large::open(layout, file.id()).and_then(|stored| file.verify(stored)) {
            Err(damage @ Error::Damaged { .. }) => Ok(Some(damage.to_string())),
            verified => verified.map(|()| None),
        };
        if damage_in(backup)?.is_none() {
            continue;
        }
        if let Some(damage) = damage_in(store)? {
            found.damaged.push(damage);
            continue;
        }
        let [original, path] = [store, backup].map(|layout| large::path_of(layout, file.id()));
        found.bytes += copy_file(&mut File::open(&original).at(&original)?, &backup.files, &path).at(&path)?;
        found.damaged.extend(damage_in(backup)?);
    }
    sync_folder(&backup.files).at(&backup.files).map(|()| found)
}

/// A file that the store has lost but still names stays, because this may be its last copy.
fn remove_old_files(store: &Layout, backup: &Layout, extent: Extent) -> Result<()> {
    let gone = &names_in(&backup.files)? - &names_in(&store.files)?;
    let key_of = |name: &String| name.parse().ok().map(row_key);
    let mut is_named = BTreeMap::from_iter(gone.iter().filter_map(key_of).map(|key| (key, false)));
    if !is_named.is_empty() {
        backup.journal.walk(Position::start_of(extent.first), Until::Exactly(extent.end), |found| {
            for (key, entry) in rows_of(&found.frame()?.rows()?) {
                is_named.get_mut(key).into_iter().for_each(|is_named| *is_named = !entry.is_empty());
            }
            Ok(())
        })?;
    }
    let old = gone.iter().filter(|name| key_of(name).is_none_or(|key| !is_named[&key]));
    old.map(|name| backup.files.join(name)).try_for_each(|path| fs::remove_file(&path).at(&path))
}

fn names_in(folder: &Path) -> Result<BTreeSet<String>> {
    let names = fs::read_dir(folder).at(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    names.collect::<io::Result<_>>().at(folder)
}
