//! Places the readings of the fall's repeated hour when a meter's rows or loops are not in order of time.

use std::collections::{BTreeMap, HashMap};

use crate::time::{DAY, Period};
use crate::{Series, When};

/// How far from a reading its neighbors in time may be.
const NEAR: i64 = 2 * 3600;

/// A series and a reading of it, by their indexes.
pub(super) type ReadingIndex = (usize, usize);

/// One of the two things that a reading's stamps can mean.
#[derive(Clone, Copy)]
pub(super) struct Meaning {
    pub period: Period,
    /// The period's end, or else its start.
    pub instant: i64,
    pub sent_offset: i16,
}

/// The earlier meaning and the later, for each reading that has two.
pub(super) type Ambiguities = HashMap<ReadingIndex, [Meaning; 2]>;

#[derive(Clone, Copy)]
struct Row<'d> {
    index: ReadingIndex,
    instant: i64,
    meanings: Option<&'d [Meaning; 2]>,
}

/// `loops` are those of one meter.
pub(super) fn settle(all: &mut [Series], loops: &[usize], ambiguities: &Ambiguities) {
    let mut registers: BTreeMap<_, Vec<Vec<Row>>> = BTreeMap::new();
    for &series in loops {
        for (index, reading) in all[series].readings.iter().enumerate() {
            let Some(instant) = reading.end.or(reading.start).and_then(When::instant) else { continue };
            let row = Row { index: (series, index), instant, meanings: ambiguities.get(&(series, index)) };
            let register = registers.entry((reading.unit, reading.direction)).or_default();
            match register.last_mut() {
                Some(rows) if rows[0].index.0 == series => rows.push(row),
                _ => register.push(vec![row]),
            }
        }
    }
    for register in registers.into_values() {
        for ((series, index), meaning) in choose(in_order(register)) {
            let reading = &mut all[series].readings[index];
            ((reading.start, reading.end), reading.sent_offset) = (meaning.period, meaning.sent_offset);
        }
    }
}

/// The loops oldest first, and each reversed if most of its rows are newest first.
fn in_order(mut loops: Vec<Vec<Row>>) -> Vec<Row> {
    let certain =
        |rows: &[Row]| Vec::from_iter(rows.iter().filter(|row| row.meanings.is_none()).map(|row| row.instant));
    let trend = |instants: &[i64]| instants.windows(2).map(|pair| (pair[1] - pair[0]).signum()).sum::<i64>();
    let overall: i64 = loops.iter().map(|rows| trend(&certain(rows))).sum();
    for rows in &mut loops {
        let own = trend(&certain(rows));
        if own < 0 || own == 0 && overall < 0 {
            rows.reverse();
        }
    }
    // Loops that lie wholly in the repeated hour keep their order, in the direction that the others run.
    if trend(&Vec::from_iter(loops.iter().filter_map(|rows| certain(rows).first().copied()))) < 0 {
        loops.reverse();
    }
    let mut last = i64::MIN;
    let mut keyed = Vec::from_iter(loops.into_iter().map(|rows| {
        last = certain(&rows).first().copied().unwrap_or(last);
        (last, rows)
    }));
    keyed.sort_by_key(|(first, _)| *first);
    keyed.into_iter().flat_map(|(_, rows)| rows).collect()
}

fn choose(mut rows: Vec<Row>) -> Vec<(ReadingIndex, Meaning)> {
    // By the earlier meaning.
    let mut ambiguous = Vec::new();
    for at in 0..rows.len() {
        let Some(meanings @ [early, late]) = rows[at].meanings else { continue };
        let previous = at.checked_sub(1).map_or(i64::MIN, |before| rows[before].instant);
        rows[at].instant = if (early.instant..late.instant).contains(&previous) { late.instant } else { early.instant };
        ambiguous.push((at, meanings));
    }
    ambiguous.sort_by_key(|(_, [early, _])| early.instant);
    let mut certain = Vec::from_iter(rows.iter().filter(|row| row.meanings.is_none()).map(|row| row.instant));
    certain.sort_unstable();

    let mut chosen = Vec::new();
    for fall in ambiguous.chunk_by(|(_, a), (_, b)| b[0].instant - a[0].instant < DAY) {
        let (from, until) = (fall[0].1[0].instant, fall[fall.len() - 1].1[1].instant);
        // Only a meter that names standard time has a certain reading there, so its other code means daylight time.
        let names_seasons = certain.get(certain.partition_point(|&at| at <= from)).is_some_and(|&at| at <= until);
        let follows = |pair: &[Row]| (1..=NEAR).contains(&(pair[1].instant - pair[0].instant));
        let is_in_sequence =
            fall.iter().all(|(at, _)| rows[at.saturating_sub(1)..rows.len().min(at + 2)].windows(2).all(follows));
        let mut taken: HashMap<i64, u32> = HashMap::new();
        for &(at, &[early, late]) in fall {
            let is_late = match (names_seasons, is_in_sequence) {
                (true, _) => false,
                (_, true) => rows[at].instant == late.instant,
                _ => taken.get(&late.instant) < taken.get(&early.instant),
            };
            let meaning = if is_late { late } else { early };
            *taken.entry(meaning.instant).or_default() += 1;
            chosen.push((rows[at].index, meaning));
        }
    }
    chosen
}
