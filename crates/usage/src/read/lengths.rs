//! How long each interval is, where only one stamp of each was sent and their spacing is uneven.
//!
//! A wider spacing is a gap unless it lasts, because to take a gap for a long interval would hide lost energy. A
//! narrower one is always a short interval, because two readings of one meter cannot cover the same time.

use crate::time::{DAY, whole_day};

const HOUR: i64 = 3600;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Length {
    /// A day of any length is `DAY`.
    pub seconds: i64,
    /// Whether it reaches to the stamp before it.
    pub joins: bool,
    /// Whether no run of readings has this length.
    pub is_stray: bool,
}

/// Whether so many equal spacings in a row are the meter's interval.
fn is_settled(run: &[i64], usual: i64) -> bool {
    match run[0] {
        // Where many readings are lost, it is soon every other one a few times in a row.
        spacing if spacing == 2 * usual => DAY % spacing == 0 && run.len() >= 12,
        spacing if spacing <= usual || HOUR % spacing == 0 => run.len() >= 4,
        spacing => DAY % spacing == 0 && run.len() >= 12,
    }
}

/// One length for each of some distinct instants, in rising order, that end intervals. `usual` is in seconds, and
/// `is_stated` if REF*MT gave it.
pub(super) fn of_ends(ends: &[i64], usual: i64, is_stated: bool) -> Vec<Length> {
    let spacings: Vec<i64> = ends.windows(2).map(|pair| whole_day(pair[1] - pair[0])).collect();
    let runs: Vec<&[i64]> = spacings.chunk_by(|a, b| a == b).collect();
    // At either end of the loop, even a short run may be the interval that was stated.
    let is_interval = |at: usize| {
        is_settled(runs[at], usual) || is_stated && runs[at][0] == usual && (at == 0 || at + 1 == runs.len())
    };
    let mut settled = (0..runs.len()).filter(|&at| is_interval(at)).peekable();
    let longest_run = runs.iter().filter(|run| run.len() > 1).max_by_key(|run| (run.len(), -run[0]));
    let otherwise = longest_run.map_or(usual, |run| run[0].min(usual));
    let first = settled.peek().map_or(otherwise, |&at| runs[at][0]);

    let mut lengths = Vec::with_capacity(ends.len());
    lengths.push(Length { seconds: first, joins: false, is_stray: false });
    let mut before = None;
    for (at, run) in runs.iter().enumerate() {
        if settled.next_if_eq(&at).is_some() {
            before = Some(run[0]);
        }
        let expected = settled.peek().map(|&next| runs[next][0]).or(before).unwrap_or(otherwise);
        for &spacing in *run {
            let index = lengths.len() - 1;
            let is_known = Some(spacing) == before || spacing == expected;
            // A stamp that is early or late takes from one interval what it gives to the next.
            let mut neighbors = [index.wrapping_sub(1), index + 1].into_iter().filter_map(|at| spacings.get(at));
            let joins = is_known || spacing < expected || neighbors.any(|other| spacing + other == 2 * expected);
            lengths.push(Length {
                seconds: if joins { spacing } else { expected },
                joins,
                is_stray: joins && !is_known,
            });
        }
    }
    lengths
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lengths that follow from some spacings, all in minutes.
    fn lengths(spacings: &[i64], usual: i64, is_stated: bool) -> Vec<i64> {
        let ends = [0].iter().chain(spacings).scan(0, |end, minutes| {
            *end += minutes * 60;
            Some(*end)
        });
        of_ends(&Vec::from_iter(ends), usual * 60, is_stated).iter().map(|length| length.seconds / 60).collect()
    }

    #[test]
    fn a_lasting_spacing_is_the_interval() {
        for (usual, is_stated) in [(15, true), (60, true), (15, false), (60, false), (20, true)] {
            let shorter = lengths(&[60, 60, 60, 60, 15, 15, 15, 15], usual, is_stated);
            assert_eq!(shorter, [60, 60, 60, 60, 60, 15, 15, 15, 15]);
            let longer = lengths(&[15, 15, 15, 15, 60, 60, 60, 60], usual, is_stated);
            assert_eq!(longer, [15, 15, 15, 15, 15, 60, 60, 60, 60]);
        }
        assert_eq!(lengths(&[60, 15, 15, 15, 15], 60, true), [60, 60, 15, 15, 15, 15]);
        assert_eq!(lengths(&[30; 12], 15, true), [30; 13]);
        assert_eq!(lengths(&[15, 15], 60, true), [15; 3]);
    }

    #[test]
    fn missing_readings_stay_gaps() {
        assert_eq!(lengths(&[15, 30, 30, 30, 30, 30, 15, 60, 15], 15, true), [15; 10]);
        assert_eq!(lengths(&[15, 15, 15, 15, 60, 15, 30, 15, 15, 15, 15], 60, true), [15; 12]);
        assert_eq!(lengths(&[60, 120, 120, 120, 120, 120, 60], 60, true), [60; 8]);
        assert_eq!(lengths(&[15, 15, 15, 15, 75, 60, 60, 60, 60], 15, true)[5], 60);
    }

    #[test]
    fn a_stray_stamp_moves_only_its_neighbors() {
        assert_eq!(lengths(&[60, 20, 40, 60], 60, true), [60, 60, 20, 40, 60]);
        assert_eq!(lengths(&[60, 67, 53, 60], 60, true), [60, 60, 67, 53, 60]);
    }
}
