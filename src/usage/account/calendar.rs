//! Puts billing periods and intervals on one line of instants.

use std::ops::Range;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::usage::When;
use crate::usage::history::Row;

/// A reading that counts, with the instants that it covers. A reading that ends before it starts covers none.
pub(crate) struct Placed<'a> {
    pub row: Row<'a>,
    pub span: Range<i64>,
}

impl<'a> Placed<'a> {
    pub(crate) fn meter(&self) -> Option<&'a str> {
        self.row.series.meter.as_deref()
    }

    pub(crate) fn is_interval(&self) -> bool {
        matches!(self.row.start, When::Time(_))
    }
}

/// Some utilities end a period on the next one's first day, and some on the day before. A meter's other periods tell
/// which. Without them, the end date is part of a period only if that makes it one day or whole calendar months.
pub(super) fn place<'a>(rows: Vec<Row<'a>>, zone: &TimeZone) -> Vec<Placed<'a>> {
    let edges = |edge: fn(&Row) -> When| {
        let periods = rows.iter().filter(|row| matches!(row.start, When::Date(_)));
        let mut days: Vec<(Option<&'a str>, Date)> =
            periods.map(|row| (row.series.meter.as_deref(), edge(row).date())).collect();
        days.sort_unstable();
        days
    };
    let (starts, ends) = (edges(|row| row.start), edges(|row| row.end));
    let place = |row: Row<'a>| {
        let until = match (row.start, row.end) {
            (When::Date(start), When::Date(end)) => {
                let meter = row.series.meter.as_deref();
                let (before, after) = (start.yesterday().unwrap_or(start), end.tomorrow().unwrap_or(end));
                let is_start = |day| starts.binary_search(&(meter, day)).is_ok();
                let is_end = |day| ends.binary_search(&(meter, day)).is_ok();
                let whole_months = || start.day() == 1 && after.day() == 1 && !is_end(start);
                let has_end = start == end || !is_start(end) && (is_start(after) || is_end(before) || whole_months());
                When::Date(if has_end { after } else { end })
            }
            (_, end) => end,
        };
        Placed { row, span: row.start.instant_in(zone)..until.instant_in(zone) }
    };
    rows.into_iter().map(place).collect()
}

/// Stretches of time, in order, of which no two touch.
#[derive(Default)]
pub(super) struct Stretches(Vec<Range<i64>>);

impl FromIterator<Range<i64>> for Stretches {
    fn from_iter<I: IntoIterator<Item = Range<i64>>>(spans: I) -> Self {
        let join = |next: &mut Range<i64>, last: &mut Range<i64>| {
            let touches = (last.start..=last.end).contains(&next.start);
            if touches {
                last.end = last.end.max(next.end);
            }
            touches
        };
        // Most spans follow the one before them, so few are left to sort.
        let mut stretches: Vec<Range<i64>> = Vec::new();
        for mut span in spans.into_iter().filter(|span| !span.is_empty()) {
            if !stretches.last_mut().is_some_and(|last| join(&mut span, last)) {
                stretches.push(span);
            }
        }
        stretches.sort_unstable_by_key(|span| span.start);
        stretches.dedup_by(join);
        Self(stretches)
    }
}

impl Stretches {
    pub(super) fn seconds(&self) -> i64 {
        self.0.iter().map(|span| span.end - span.start).sum()
    }

    /// From the first instant to the last.
    pub(super) fn extent(&self) -> Option<Range<i64>> {
        Some(self.0.first()?.start..self.0.last()?.end)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Range<i64>> {
        self.0.iter().cloned()
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = Range<i64>> {
        self.0.windows(2).map(|pair| pair[0].end..pair[1].start)
    }

    fn first_after(&self, instant: i64) -> Option<&Range<i64>> {
        self.0.get(self.0.partition_point(|span| span.end <= instant))
    }

    pub(super) fn contain(&self, span: &Range<i64>) -> bool {
        self.first_after(span.start).is_some_and(|own| own.start <= span.start && span.end <= own.end)
    }

    pub(super) fn overlap(&self, span: &Range<i64>) -> bool {
        self.first_after(span.start).is_some_and(|own| own.start < span.end)
    }
}
