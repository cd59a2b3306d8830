//! Archives a large file from where it lies, so that its bytes are written once, compressed.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use tempfile::NamedTempFile;

use super::list::BlockList;
use super::pack;
use crate::borrowed::Borrowed;
use crate::spool::{Content, Scratch};

/// As `Store::pack`.
pub fn pack(original: &Borrowed, scratch: &Scratch) -> io::Result<(NamedTempFile, BlockList, u32)> {
    let kept = scratch.watch(NamedTempFile::new_in(&scratch.folder))?;
    let packed = pack_into(&original.file, original.size(), &mut Watched { file: kept.as_file(), scratch });
    original.require_unchanged().and(packed).map(|(list, crc32)| (kept, list, crc32))
}

fn pack_into(original: &File, size: u64, kept: &mut Watched) -> io::Result<(BlockList, u32)> {
    if pack::is_compressible(original, size)? {
        return pack::pack(&|buffer, at| original.read_exact_at(buffer, at), size, Some(kept));
    }
    io::copy(&mut Content::of_file(original.try_clone()?)?, kept)?;
    pack::pack(&|buffer, at| kept.file.read_exact_at(buffer, at), size, None)
}

/// A write that fails is the store's failure. A read of the borrowed file is not.
struct Watched<'a> {
    file: &'a File,
    scratch: &'a Scratch,
}

impl Write for Watched<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.scratch.watch(self.file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
