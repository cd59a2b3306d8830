//! Follows a set through its table: order, loops, repeats and mandatory segments.
//!
//! Each table is turned once into the moves that are possible after each of its rows, so a segment costs one short
//! search among integers.

use std::sync::LazyLock;

use super::segments::{self, SegmentRule};
use super::sets::{ANY, SETS, TableRow};
use super::{Cause, Log};
use crate::codes::SegmentCode;
use crate::envelope::Version;
use crate::segment::{Segment, Tag};

struct Grammar {
    id: &'static str,
    version: Version,
    rows: Vec<Row>,
}

struct Row {
    tag: Tag,
    most: u32,
    opens_loop: bool,
    rule: Option<&'static SegmentRule>,
    /// The nearest first, which is the one that X12 means.
    moves: Vec<Move>,
}

#[derive(Clone)]
struct Move {
    tag: Tag,
    to: usize,
    /// Whether this is one more of a segment or loop that is being counted.
    repeats: bool,
    /// The mandatory segments that it passes over.
    missing: Vec<Tag>,
}

static GRAMMARS: LazyLock<Vec<Grammar>> = LazyLock::new(|| {
    let compile = |(id, entries), version| {
        let mut rows = Vec::new();
        add_rows(&mut rows, entries, &[], version);
        Grammar { id, version, rows }
    };
    SETS.into_iter().flat_map(|set| [compile(set, Version::V3070), compile(set, Version::V4010)]).collect()
});

fn row_count(entry: &TableRow) -> usize {
    1 + entry.body.iter().map(row_count).sum::<usize>()
}

/// `outer` are the moves that leave the loop whose body `entries` are.
fn add_rows(rows: &mut Vec<Row>, entries: &[TableRow], outer: &[Move], version: Version) {
    for (index, entry) in entries.iter().enumerate() {
        let (tag, here) = (Tag::new(entry.tag), rows.len());
        let mut leaving = vec![Move { tag, to: here, repeats: true, missing: Vec::new() }];
        leaving.extend(moves(&entries[index + 1..], here + row_count(entry), outer));
        let moves = moves(entry.body, here + 1, &leaving);
        rows.push(Row {
            tag,
            most: entry.most,
            opens_loop: !entry.body.is_empty(),
            rule: segments::rule(tag, version),
            moves,
        });
        add_rows(rows, entry.body, &leaving, version);
    }
}

/// The moves to each of `entries`, whose rows start at `row`, and then those of `beyond`.
fn moves(entries: &[TableRow], mut row: usize, beyond: &[Move]) -> Vec<Move> {
    let (mut moves, mut missing) = (Vec::new(), Vec::new());
    for entry in entries {
        let tag = Tag::new(entry.tag);
        moves.push(Move { tag, to: row, repeats: false, missing: missing.clone() });
        missing.extend(entry.mandatory.then_some(tag));
        row += row_count(entry);
    }
    moves.extend(beyond.iter().map(|next| Move { missing: [&missing[..], &next.missing].concat(), ..next.clone() }));
    moves
}

pub(super) struct Progress {
    grammar: &'static Grammar,
    row: usize,
    /// For each row: how often it has occurred in its loop, and which move was last made from it, which mostly recurs.
    state: Vec<(u32, u8)>,
}

impl Progress {
    /// Starts at the ST, if the set has a table.
    pub fn start(id: &str, version: Version) -> Option<Self> {
        let grammar = GRAMMARS.iter().find(|grammar| grammar.id == id && grammar.version == version)?;
        Some(Self { grammar, row: 0, state: vec![(0, 0); grammar.rows.len()] })
    }

    /// Moves on to `segment`, and returns the rule for its elements if there is one.
    #[inline]
    pub fn step(&mut self, segment: &Segment, log: &mut Log) -> Option<&'static SegmentRule> {
        let rows = &self.grammar.rows;
        let (moves, recent) = (&rows[self.row].moves, &mut self.state[self.row].1);
        let next = match moves.get(usize::from(*recent)) {
            Some(next) if next.tag == segment.tag => next,
            _ => match moves.iter().position(|next| next.tag == segment.tag) {
                Some(at) => {
                    *recent = u8::try_from(at).unwrap_or(0);
                    &moves[at]
                }
                None => return self.misplaced(segment, log),
            },
        };
        let row = &rows[next.to];
        let count = &mut self.state[next.to].0;
        *count = if next.repeats { count.saturating_add(1) } else { 1 };
        if !next.missing.is_empty() || *count - 1 == row.most {
            report(next, row, *count, segment, log);
        }
        self.row = next.to;
        row.rule
    }

    /// That of the last segment that had a place.
    pub fn row(&self) -> usize {
        self.row
    }

    /// Whether the loop that began at the row `opener` may come again from here, any number of times. The same segments
    /// then make the same moves, and nothing needs counting.
    pub fn may_return_to(&self, opener: usize) -> bool {
        let rows = &self.grammar.rows;
        let back = rows[self.row].moves.iter().find(|next| next.tag == rows[opener].tag);
        rows[opener].most == ANY
            && back.is_some_and(|back| back.to == opener && back.repeats && back.missing.is_empty())
    }

    /// A segment that has no place here leaves the position in the table as it is.
    #[cold]
    fn misplaced(&self, segment: &Segment, log: &mut Log) -> Option<&'static SegmentRule> {
        let Grammar { id, version, rows } = self.grammar;
        let (tag, rule) = (segment.tag, segments::rule(segment.tag, *version));
        let is_in = |rows: &[Row]| rows.iter().any(|row| row.tag == tag);
        log.add(segment.position, tag, !tag.is_well_formed(), || {
            let last = rows[self.row].tag;
            let (code, message) = if !tag.is_well_formed() {
                (SegmentCode::Unknown, "this segment has no id of two or three capitals and digits".to_owned())
            } else if is_in(&rows[..self.row]) {
                (SegmentCode::OutOfOrder, format!("{tag} is out of order; it cannot follow {last}"))
            } else if is_in(rows) {
                (SegmentCode::Unexpected, format!("{tag} is outside its loop; it cannot follow {last}"))
            } else {
                let code = if rule.is_some() { SegmentCode::NotInSet } else { SegmentCode::Unknown };
                (code, format!("{tag} is not a segment of the {id}"))
            };
            (Cause::Segment(code), message)
        });
        rule
    }
}

#[cold]
fn report(next: &Move, row: &Row, count: u32, segment: &Segment, log: &mut Log) {
    let Segment { tag, position, .. } = *segment;
    for &missing in &next.missing {
        let describe =
            || (Cause::Segment(SegmentCode::Missing), format!("the mandatory {missing} is missing before {tag}"));
        log.add(position, missing, true, describe);
    }
    if count > row.most {
        let (code, what) =
            if row.opens_loop { (SegmentCode::LoopOverMaximum, "loop") } else { (SegmentCode::OverMaximum, "segment") };
        // Of two beginning segments, nobody can say which is meant.
        let rejects = matches!(tag, Tag::BPT | Tag::BGN | Tag::AK1);
        let describe =
            || (Cause::Segment(code), format!("one {tag} {what} too many; expected at most {} here", row.most));
        log.add(position, tag, rejects, describe);
    }
}
