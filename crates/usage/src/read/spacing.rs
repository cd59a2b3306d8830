//! Completes the periods of a series whose readings came with one stamp each, from those stamps in order of time.

use std::collections::BTreeMap;

use super::lengths::{self, Length};
use crate::time::{Clocks, DAY, Step, TimeCode};
use crate::{Reading, When};

/// For each unit and direction, its readings' ends and indexes, in order of time.
pub(super) struct Spacing(Vec<Vec<(i64, usize)>>);

/// What is known of how a series was stamped.
pub(super) struct Stamping<'a> {
    pub step: Step,
    /// Whether REF*MT gave the step.
    pub is_stated: bool,
    /// Whether what stands as a reading's end is its start.
    pub marks_starts: bool,
    pub code: TimeCode,
    /// The readings whose periods stand as they are, in rising order.
    pub settled: &'a [usize],
}

/// The position and the minutes of the first reading whose length is neither the stated one nor that of a run.
pub(super) type Irregularity = Option<(u32, i64)>;

impl Spacing {
    pub(super) fn of(readings: &[Reading]) -> Self {
        let mut registers: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (index, reading) in readings.iter().enumerate() {
            let Some(end) = reading.end else { continue };
            let register = registers.entry((reading.unit, reading.direction, end.instant().is_some())).or_default();
            register.push((end.instant().unwrap_or_else(|| end.local()), index));
        }
        registers.values_mut().for_each(|register| register.sort_unstable());
        Self(registers.into_values().collect())
    }

    /// From the readings' own lengths, or else from the distances between their ends.
    pub(super) fn commonest(&self, readings: &[Reading]) -> Option<Step> {
        Step::of_spacings(self.0.iter().flat_map(|register| {
            register.iter().enumerate().filter_map(|(at, &(_, index))| {
                let previous = || Some(register.get(at.checked_sub(1)?)?.0);
                let Reading { start, end, .. } = readings[index];
                Some(end?.instant()? - start.and_then(When::instant).or_else(previous)?)
            })
        }))
    }

    pub(super) fn complete(&self, readings: &mut [Reading], stamping: &Stamping, clocks: &mut Clocks) -> Irregularity {
        let Stamping { step, is_stated, marks_starts, code, settled } = *stamping;
        let mut irregularity = None;
        for register in &self.0 {
            let is_timed = matches!(readings[register[0].1].end, Some(When::Time(_)));
            let usual = step.minutes().filter(|_| is_timed).map(|minutes| i64::from(minutes) * 60);
            // Starts are the ends of time that runs backward.
            let is_mirrored = marks_starts && is_timed;
            let mut stamps: Vec<_> = register.chunk_by(|a, b| a.0 == b.0).collect();
            let sign = if is_mirrored { -1 } else { 1 };
            if is_mirrored {
                stamps.reverse();
            }
            let ends = Vec::from_iter(stamps.iter().map(|same| sign * same[0].0));
            let lengths = usual.map(|usual| lengths::of_ends(&ends, usual, is_stated)).unwrap_or_default();
            let mut neighbor = None;
            for (at, same) in stamps.iter().enumerate() {
                let Some(stamp) = readings[same[0].1].end else { continue };
                let unusual = lengths.get(at).filter(|length| Some(length.seconds) != usual);
                let other = match unusual {
                    Some(Length { joins: true, .. }) => neighbor,
                    Some(length) => clocks.show(sign * (ends[at] - length.seconds)),
                    None if !is_mirrored => step.start(stamp, neighbor, code, clocks),
                    None if usual == Some(DAY) && lengths[at].joins => neighbor,
                    None => step.end(stamp, code, clocks),
                };
                for (_, index) in same.iter().filter(|(_, index)| settled.binary_search(index).is_err()) {
                    let reading = &mut readings[*index];
                    if is_mirrored {
                        (reading.start, reading.end) = (Some(stamp), other);
                    } else if at > 0 || unusual.is_some() || reading.start.is_none() {
                        // The first may have joined the meter's loop before this one.
                        reading.start = other;
                    }
                    let odd = unusual.filter(|length| is_stated || length.is_stray);
                    irregularity = irregularity.or(odd.map(|length| (reading.segment, length.seconds / 60)));
                }
                neighbor = Some(stamp);
            }
        }
        irregularity
    }
}
