//! The bounds on what is read, and the ways in which reading stops.

use std::io;

/// An interchange's answer is made in memory, so its parts are bounded. IEA01 has five digits.
pub(super) const GROUPS_PER_INTERCHANGE: u64 = 99_999;
pub(super) const SETS_PER_INTERCHANGE: u64 = 2_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Bytes in a file, also after decompression.
    pub file_size: u64,
    /// Bytes in a transaction set.
    pub set_size: usize,
    /// Bytes in a segment.
    pub segment_size: usize,
    /// Archives within one another.
    pub nesting: usize,
    /// Errors kept for a set. The rest are counted.
    pub findings: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { file_size: 5 << 30, set_size: 512 << 20, segment_size: 64 << 10, nesting: 8, findings: 1000 }
    }
}

/// Why a file was not read to its end. `Io` is a local failure and worth a retry; the rest are the file's fault.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("not X12: the file is empty")]
    Empty,
    #[error("not X12: the file has no ISA segment")]
    NotX12,
    #[error("not X12: no ISA segment in the first {}, the limit for text before it", size(*.0))]
    NoStart(u64),
    #[error("the file is larger than the file_size limit of {}", size(*.0))]
    FileTooLarge(u64),
    #[error("a transaction set is larger than the set_size limit of {}", size(*.0 as u64))]
    SetTooLarge(usize),
    #[error("a segment is longer than the segment_size limit of {}", size(*.0 as u64))]
    SegmentTooLong(usize),
    #[error("an interchange has more than the limit of {0} {1}")]
    TooMany(u64, &'static str),
    #[error("archives are nested deeper than the nesting limit of {0}")]
    TooDeep(usize),
    #[error("the archive expands past the limit of {0} times its size")]
    Bomb(u64),
    #[error("the {format} archive cannot be read: {cause}")]
    Damaged { format: &'static str, cause: String },
}

fn size(bytes: u64) -> String {
    [(30, "GiB"), (20, "MiB"), (10, "KiB")]
        .into_iter()
        .find(|(shift, _)| bytes != 0 && bytes.trailing_zeros() >= *shift)
        .map_or_else(|| format!("{bytes} bytes"), |(shift, unit)| format!("{} {unit}", bytes >> shift))
}
