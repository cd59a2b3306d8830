//! Copies an archive, also while a daemon writes to it. The journal only grows, and a large file is in place before
//! any frame names it. So the journal's segments in order, and then the files, are the store as of one moment.

use std::fs::{self, File};
use std::path::Path;

use super::frame::Position;
use super::journal::{self, segment_path};
use super::layout::Layout;
use crate::disk::{make_private_folder, private_file, sync_folder};
use crate::error::{At, Result};

/// Returns the bytes copied. The format file comes last, so a copy that has one is whole.
pub fn copy(from: &Layout, to: &Layout) -> Result<u64> {
    from.check_format()?;
    // A backup on a read-only disk cannot be locked, and need not be.
    let _held = from.hold_archive().ok();
    let mut bytes = 0;
    make_private_folder(&to.journal).and_then(|()| make_private_folder(&to.files)).at(&to.archive)?;

    let (first, last) = (journal::first_segment(&from.journal)?, journal::last_segment(&from.journal)?);
    journal::set_first_segment(&to.journal, first)?;
    for segment in first..=last.unwrap_or(0) {
        let (source, copy) = (segment_path(&from.journal, segment), segment_path(&to.journal, segment));
        let size = copy_file(&source, &copy)?;
        let end = journal::read_frames(&copy, Position { segment, offset: 0 }, |_| Ok(()))?;
        if end.offset < size {
            let file = private_file().open(&copy).at(&copy)?;
            journal::require_torn(&source, &file, end, Some(segment) == last)?;
            file.set_len(end.offset).and_then(|()| file.sync_all()).at(&copy)?;
        }
        bytes += end.offset;
    }
    for entry in fs::read_dir(&from.files).at(&from.files)? {
        let entry = entry.at(&from.files)?;
        bytes += copy_file(&entry.path(), &to.files.join(entry.file_name()))?;
    }
    sync_folder(&to.journal).and_then(|()| sync_folder(&to.files)).at(&to.archive)?;
    copy_file(&from.format, &to.format)?;
    sync_folder(to.format.parent().unwrap_or(Path::new(""))).at(&to.format)?;
    Ok(bytes)
}

fn copy_file(from: &Path, to: &Path) -> Result<u64> {
    let mut source = File::open(from).at(from)?;
    let mut copy = private_file().create(true).truncate(true).open(to).at(to)?;
    let size = std::io::copy(&mut source, &mut copy).at(to)?;
    // Retention goes by a segment's age.
    copy.set_modified(source.metadata().and_then(|file| file.modified()).at(from)?).at(to)?;
    copy.sync_all().at(to).map(|()| size)
}
