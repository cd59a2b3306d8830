//! Which bytes of an upload have arrived. Writes come in any order, so a file can end in an IEA and still have a hole.

use std::ops::Range;

/// The most separate pieces of one file. Clients that write out of order stay far below it.
pub(super) const MAX_PIECES: usize = 4096;

/// Sorted ranges that neither overlap nor touch.
#[derive(Debug, Default)]
pub(super) struct Extents(Vec<Range<u64>>);

impl Extents {
    pub(super) fn add(&mut self, new: Range<u64>) {
        if new.is_empty() {
            return;
        }
        let first = self.0.partition_point(|piece| piece.end < new.start);
        let past = self.0.partition_point(|piece| piece.start <= new.end);
        let merged =
            self.0[first..past].iter().fold(new, |all, piece| all.start.min(piece.start)..all.end.max(piece.end));
        self.0.splice(first..past, [merged]);
    }

    pub(super) fn truncate(&mut self, size: u64) {
        self.0.retain(|piece| piece.start < size);
        if let Some(last) = self.0.last_mut() {
            last.end = last.end.min(size);
        }
    }

    /// How many bytes have arrived from the start without a hole.
    pub(super) fn prefix(&self) -> u64 {
        self.0.first().filter(|piece| piece.start == 0).map_or(0, |piece| piece.end)
    }

    pub(super) fn arrived(&self) -> u64 {
        self.0.iter().map(|piece| piece.end - piece.start).sum()
    }

    pub(super) fn pieces(&self) -> usize {
        self.0.len()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn agrees_with_a_flag_per_byte(steps in prop::collection::vec((0..40usize, 0..12usize, 0..8u8), 0..30)) {
            let (mut extents, mut arrived) = (Extents::default(), [false; 64]);
            for (start, length, choice) in steps {
                if choice == 0 {
                    extents.truncate(start as u64);
                    arrived[start..].fill(false);
                } else {
                    extents.add(start as u64..(start + length) as u64);
                    arrived[start..start + length].fill(true);
                }
                prop_assert_eq!(extents.prefix(), arrived.iter().take_while(|byte| **byte).count() as u64);
                prop_assert_eq!(extents.pieces(), arrived.split(|byte| !byte).filter(|run| !run.is_empty()).count());
            }
        }
    }
}
