//! An account's readings as the charts need them: where they are missing or estimated, and the load on an even grid.
//! Times are seconds since 1970. Floats only place things in a picture; every total that is shown is exact.

use std::ops::Range;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rust_decimal::prelude::ToPrimitive;
use usage::account::Row;
use usage::{Number, Quality};

pub const HOUR: i64 = 3_600;
pub const DAY: i64 = 24 * HOUR;
/// With the shortest step, these bound a grid's memory.
const MOST_DAYS: i32 = 3 * 366;
const SHORTEST_STEP: i64 = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Highlight {
    Estimated,
    Gap,
}

impl Highlight {
    pub fn name(self) -> &'static str {
        match self {
            Self::Estimated => "estimated",
            Self::Gap => "gap",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stretch {
    pub mark: Highlight,
    pub span: Range<i64>,
}

pub fn midnight(day: Date, zone: &TimeZone) -> i64 {
    zone.to_timestamp(day.into()).map_or(0, Timestamp::as_second)
}

pub fn local(second: i64, zone: &TimeZone) -> DateTime {
    zone.to_datetime(Timestamp::from_second(second).unwrap_or_default())
}

pub fn float(number: Option<Number>) -> f64 {
    number.and_then(|Number(exact)| exact.to_f64()).unwrap_or_default()
}

/// Where rows, which are in the order of time, leave a hole, have no quantity, or are estimated.
pub fn stretches(rows: &[Row]) -> Vec<Stretch> {
    let (mut found, mut covered) = (Vec::new(), None::<(i64, bool)>);
    for row in rows {
        let (span, is_period) = (row.span.clone(), !row.is_interval());
        if let Some((until, was_period)) = covered {
            // A billing period may start on the day after the last one's end.
            let slack = if is_period || was_period { DAY + HOUR } else { 0 };
            found.extend(
                (span.start > until + slack).then_some(Stretch { mark: Highlight::Gap, span: until..span.start }),
            );
        }
        covered = covered.max(Some((span.end, is_period)));
        if row.reading.quantity.is_none() {
            found.push(Stretch { mark: Highlight::Gap, span });
        } else if row.reading.quality == Some(Quality::Estimated) {
            found.push(Stretch { mark: Highlight::Estimated, span });
        }
    }
    joined(found)
}

/// In the order of time, and those of one kind that touch as one.
pub fn joined(mut stretches: Vec<Stretch>) -> Vec<Stretch> {
    stretches.sort_by_key(|it| (it.mark, it.span.start));
    stretches.dedup_by(|next, kept| {
        let touches = next.mark == kept.mark && next.span.start <= kept.span.end;
        if touches {
            kept.span.end = kept.span.end.max(next.span.end);
        }
        touches
    });
    stretches.sort_by_key(|it| it.span.start);
    stretches
}

/// The load of all meters together, over whole days.
pub struct Load {
    pub zone: TimeZone,
    pub first_day: Date,
    pub days: usize,
    pub span: Range<i64>,
    pub step: i64,
    /// The mean of each step: by the hour for a unit that adds up, so kWh become kW.
    pub values: Vec<Option<f64>>,
    pub stretches: Vec<Stretch>,
}

impl Load {
    /// Of the latest three years of these intervals.
    pub fn of(rows: &[Row], adds_up: bool, zone: &TimeZone) -> Option<Self> {
        let last_day = rows.last()?.start.date();
        let first_day = rows.first()?.start.date().max(last_day.saturating_sub(MOST_DAYS.days()));
        let days = (last_day.duration_since(first_day).as_secs() / DAY + 1) as usize;
        let span = midnight(first_day, zone)..midnight(last_day.tomorrow().ok()?, zone);
        if !(1..=(days as i64 + 2) * DAY).contains(&(span.end - span.start)) {
            return None;
        }
        let timed = || rows.iter().map(|row| (row.span.clone(), row)).filter(|(it, _)| !it.is_empty());
        let step = timed().map(|(it, _)| it.end - it.start).min()?.clamp(SHORTEST_STEP, HOUR);
        let mut values = vec![None; ((span.end - span.start + step - 1) / step) as usize];
        for (own, row) in timed().filter(|(_, row)| row.reading.quantity.is_some()) {
            let hours = if adds_up { (own.end - own.start) as f64 / HOUR as f64 } else { 1.0 };
            let rate = float(row.quantity) / hours;
            let (mut at, end) = (own.start.max(span.start) - span.start, own.end.min(span.end) - span.start);
            while at < end {
                let next = ((at / step + 1) * step).min(end);
                *values[(at / step) as usize].get_or_insert(0.0) += rate * (next - at) as f64 / step as f64;
                at = next;
            }
        }
        let clip =
            |Stretch { mark, span: own }| Stretch { mark, span: own.start.max(span.start)..own.end.min(span.end) };
        let stretches = stretches(rows).into_iter().map(clip).filter(|it| !it.span.is_empty()).collect();
        Some(Self { zone: zone.clone(), first_day, days, span, step, values, stretches })
    }

    /// Of hours that are added up already. `estimated` are places among them.
    pub fn of_hours(start: i64, hours: &[Option<f64>], estimated: &[usize], zone: &TimeZone) -> Option<Self> {
        let end = start + hours.len() as i64 * HOUR;
        let (first_day, last_day) = (local(start, zone).date(), local(end - 1, zone).date());
        let days = (last_day.duration_since(first_day).as_secs() / DAY + 1) as usize;
        let span = midnight(first_day, zone)..midnight(last_day.tomorrow().ok()?, zone);
        let mut values = vec![None; usize::try_from((start - span.start) / HOUR).ok()?];
        values.extend_from_slice(hours);
        values.resize(usize::try_from((span.end - span.start) / HOUR).ok()?, None);
        let stretch =
            |mark, at: usize| Stretch { mark, span: start + at as i64 * HOUR..start + (at as i64 + 1) * HOUR };
        let gaps = (0..hours.len()).filter(|at| hours[*at].is_none()).map(|at| stretch(Highlight::Gap, at));
        let stretches = joined(gaps.chain(estimated.iter().map(|at| stretch(Highlight::Estimated, *at))).collect());
        Some(Self { zone: zone.clone(), first_day, days, span, step: HOUR, values, stretches })
    }

    /// Each step that has a value, with its start.
    pub fn known(&self) -> impl Iterator<Item = (i64, f64)> {
        (self.span.start..)
            .step_by(self.step as usize)
            .zip(&self.values)
            .filter_map(|(at, value)| Some((at, (*value)?)))
    }

    pub fn peak(&self) -> Option<(i64, f64)> {
        self.known().max_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn lowest(&self) -> f64 {
        self.known().map(|(_, value)| value).reduce(f64::min).unwrap_or_default()
    }

    /// How far along the span a time is, from 0 to 1.
    pub fn share(&self, second: i64) -> f64 {
        (second - self.span.start) as f64 / (self.span.end - self.span.start) as f64
    }
}
