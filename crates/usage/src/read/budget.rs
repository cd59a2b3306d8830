//! Bounds what a record holds beside its readings.
//!
//! A segment of three bytes can take a hundred in a record, so `set_size` alone would let one small archive ask for
//! tens of gigabytes. Nothing may be dropped in silence, so a set past this bound is rejected.

use x12::{ElementCode, Limits, Segment, Tag, Unreadable};

/// A low `set_size` must not reject an ordinary set.
const LEAST: usize = 64 << 20;
/// Estimates of memory, in bytes.
const PER_LOOP: usize = 640;
const PER_SEGMENT: usize = 128;
const PER_ELEMENT: usize = 48;

/// The bytes that are left, or `None` once the set is rejected.
pub(super) struct MemoryBudget(Option<usize>);

impl MemoryBudget {
    pub(super) fn new(limits: &Limits) -> Self {
        Self(Some(limits.set_size.max(LEAST)))
    }

    /// `read` puts the segment into the record, and says whether any of it went under `unmapped`.
    #[inline]
    pub(super) fn admit(&mut self, segment: &Segment<'_>, read: impl FnOnce() -> bool) -> Result<(), Unreadable> {
        let Some(left) = self.0 else { return Ok(()) };
        let in_fields = match segment.tag {
            Tag::QTY | Tag::MEA | Tag::DTM => 0,
            Tag::PTD | Tag::N1 | Tag::LIN => PER_LOOP,
            _ => PER_SEGMENT,
        };
        let unmapped = if read() { PER_SEGMENT + PER_ELEMENT * segment.element_count() } else { 0 };
        self.0 = left.checked_sub(in_fields + unmapped);
        self.0.map(drop).ok_or_else(|| Unreadable {
            element: 1,
            code: ElementCode::TooMany,
            message: "the set's loops and unmapped segments need more memory than the set_size limit".to_owned(),
        })
    }
}
