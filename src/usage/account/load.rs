//! Use, peak demand and load factor, as `docs/formats.md` defines them. What the readings cannot support is `None`.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use rust_decimal::{Decimal, RoundingStrategy};

use super::calendar::{Placed, Stretches};
use crate::usage::time::DAY;
use crate::usage::{Direction, Loop, Number, Quality, TimeOfUse, Unit};

const HOUR: i64 = 3600;
/// A twelfth of 365.25 days.
const MONTH: i64 = 2_629_800;
/// Twelve bills seldom make exactly a year.
const YEAR_DAYS: Range<u32> = 350..381;
const RATIO_PLACES: u32 = 4;
/// The units of use, the preferred first. Megawatt hours count as kilowatt hours.
const UNITS: [Unit; 10] = {
    use Unit::*;
    [KilowattHour, Therm, MillionBtu, Btu, Ccf, Mcf, CubicFoot, Gallon, ThousandPounds, Pound]
};

#[derive(Default)]
pub(crate) struct Load {
    pub unit: Option<Unit>,
    pub start: Option<Date>,
    pub end: Option<Date>,
    pub days_covered: u32,
    pub months_covered: u32,
    pub total_use: Option<Number>,
    pub annual_use: Option<Number>,
    pub annual_days: Option<u32>,
    pub peak_demand_kw: Option<Number>,
    pub load_factor: Option<Number>,
    pub estimated_share: Option<Number>,
}

type Rows<'r> = [&'r Placed<'r>];

impl Load {
    /// `rows` are those of one commodity.
    pub(super) fn of<'r>(rows: impl Iterator<Item = &'r Placed<'r>>, zone: &TimeZone) -> Self {
        let delivered: Vec<_> = rows.filter(|it| it.row.reading.direction == Some(Direction::Delivered)).collect();
        let unit = UNITS.into_iter().find(|unit| delivered.iter().any(|it| unit_of(it) == Some(*unit)));
        let (mut read, missing): (Vec<&Placed>, Vec<&Placed>) =
            delivered.iter().filter(|it| unit.is_some() && unit_of(it) == unit).partition(|it| is_read(it));
        read.sort_by_key(|it| it.span.start);
        let covered = cover(&read);
        let Some(extent) = covered.extent() else { return Self { unit, ..Self::default() } };

        let zoned = |instant| Timestamp::from_second(instant).ok().map(|at| at.to_zoned_datetime(zone.clone()));
        let year_ago = zoned(extent.end).map_or(extent.end, |end| end.saturating_sub(1.year()).timestamp().as_second());
        // A reading is never divided, so its middle decides.
        let in_year = |it: &&Placed| (year_ago..extent.end).contains(&it.span.start.midpoint(it.span.end));
        let [year, missing, delivered] =
            [&read, &missing, &delivered].map(|rows| rows.iter().copied().filter(in_year).collect::<Vec<_>>());
        let year_covered = cover(&year);
        let is_whole = missing.is_empty() && year_covered.gaps().next().is_none() && !has_meter_gap(&year);

        let metered: Vec<_> = year.iter().copied().filter(|it| is_metered(it)).collect();
        let metered_cover = cover(&metered);
        // Unmetered service alone does not make a year of an account that also has meters.
        let days = rounded(if metered.is_empty() { &year_covered } else { &metered_cover }.seconds(), DAY);
        let is_year = is_whole && metered_cover.gaps().next().is_none() && YEAR_DAYS.contains(&days);
        let annual_use = sum(&year).filter(|_| is_year);
        let peak = peak(&metered, &metered_cover, &delivered).filter(|_| unit == Some(Unit::KilowattHour));
        Self {
            unit,
            start: zoned(extent.start).map(|start| start.date()),
            end: zoned(extent.end).map(|end| end.date()),
            days_covered: rounded(covered.seconds(), DAY),
            months_covered: rounded(covered.seconds(), MONTH),
            total_use: sum(&read),
            annual_use,
            annual_days: annual_use.and(Some(days)),
            peak_demand_kw: peak,
            load_factor: peak.filter(|_| is_whole).and_then(|peak| load_factor(&metered, &metered_cover, peak)),
            estimated_share: estimated_share(&year),
        }
    }
}

fn unit_of(it: &Placed) -> Option<Unit> {
    it.row.reading.unit.map(|unit| if unit == Unit::MegawattHour { Unit::KilowattHour } else { unit })
}

fn is_read(it: &Placed) -> bool {
    it.row.reading.quantity.is_some()
}

fn is_metered(it: &Placed) -> bool {
    it.row.series.r#loop != Some(Loop::Unmetered)
}

fn used(it: &Placed) -> Option<Number> {
    let quantity = it.row.quantity()?;
    match it.row.reading.unit {
        Some(Unit::MegawattHour) => quantity.times(Number(Decimal::ONE_THOUSAND)),
        _ => Some(quantity),
    }
}

fn sum(rows: &Rows) -> Option<Number> {
    rows.iter().try_fold(Number(Decimal::ZERO), |sum, it| sum.plus(used(it)?))
}

fn cover(rows: &Rows) -> Stretches {
    rows.iter().map(|it| it.span.clone()).collect()
}

fn rounded(seconds: i64, unit: i64) -> u32 {
    u32::try_from((seconds + unit / 2) / unit).unwrap_or_default()
}

fn ratio(part: Decimal, whole: Decimal) -> Option<Number> {
    let ratio = part.checked_div(whole)?.round_dp_with_strategy(RATIO_PLACES, RoundingStrategy::MidpointAwayFromZero);
    Some(Number(ratio.normalize()))
}

/// What each meter covers. The account's summaries are under `None`.
fn by_meter<'r>(rows: &Rows<'r>) -> BTreeMap<Option<&'r str>, Stretches> {
    let mut spans: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for run in rows.chunk_by(|a, b| std::ptr::eq(a.row.series, b.row.series)).filter(|run| is_metered(run[0])) {
        spans.entry(run[0].meter()).or_default().extend(cover(run).iter());
    }
    spans.into_iter().map(|(meter, spans)| (meter, spans.into_iter().collect())).collect()
}

/// Whether a meter lacks a stretch that no summary makes up for. Other meters would hide that from the whole.
fn has_meter_gap(rows: &Rows) -> bool {
    let mut meters = by_meter(rows);
    let summaries = meters.remove(&None).unwrap_or_default();
    meters.values().flat_map(Stretches::gaps).any(|gap| !summaries.contain(&gap))
}

/// The highest demand of the whole account, if its demand is known whenever its metered use is.
fn peak<'r>(metered: &Rows<'r>, metered_cover: &Stretches, delivered: &Rows<'r>) -> Option<Number> {
    let mut known = interval_demands(metered);
    let mut demands = delivered.iter().filter(|it| is_demand(it)).peekable();
    if demands.peek().is_some() {
        // Meters peak at different times, so one's demand is the account's only while there is no other.
        let shared = shared_time(delivered);
        let of_account = demands.filter(|it| it.meter().is_none() || !shared.overlap(&it.span));
        known.extend(of_account.filter_map(|it| Some((it.span.clone(), it.row.quantity()?))));
    }
    let known_cover: Stretches = known.iter().map(|(span, _)| span.clone()).collect();
    known.iter().map(|(_, kw)| *kw).max().filter(|_| metered_cover.iter().all(|span| known_cover.contain(&span)))
}

fn is_demand(it: &Placed) -> bool {
    let reading = it.row.reading;
    matches!(reading.unit, Some(Unit::KilowattDemand | Unit::Kilowatt))
        && !matches!(reading.time_of_use, Some(TimeOfUse::Ratchet | TimeOfUse::Previous | TimeOfUse::Average))
        && is_metered(it)
}

/// When the account has more than one meter.
fn shared_time(rows: &Rows) -> Stretches {
    let meters = by_meter(rows);
    let mut spans: Vec<_> = meters.iter().filter(|(meter, _)| meter.is_some()).flat_map(|(_, it)| it.iter()).collect();
    spans.sort_by_key(|span| span.start);
    let mut reached = i64::MIN;
    let overlaps = spans.into_iter().map(|span| {
        let overlap = span.start..span.end.min(reached);
        reached = reached.max(span.end);
        overlap
    });
    let is_of_several = |it: &Placed| is_metered(it) && it.meter().is_none() && it.row.reading.service_points > Some(1);
    overlaps.chain(rows.iter().filter(|it| is_of_several(it)).map(|it| it.span.clone())).collect()
}

/// The mean demand of all meters together, in each interval that divides an hour. `rows` are in the order of time.
fn interval_demands(mut rows: &Rows) -> Vec<(Range<i64>, Number)> {
    let mut demands = Vec::new();
    while let Some(first) = rows.first() {
        let (mut span, mut count) = (first.span.clone(), 1);
        while let Some(next) = rows.get(count).filter(|next| next.span.start < span.end) {
            (span.end, count) = (span.end.max(next.span.end), count + 1);
        }
        let together;
        (together, rows) = rows.split_at(count);
        let seconds = span.end - span.start;
        if seconds > 0 && HOUR % seconds == 0 {
            let kw = sum(together).and_then(|kwh| kwh.times(Number(Decimal::from(HOUR / seconds))));
            demands.extend(kw.map(|kw| (span, kw)));
        }
    }
    demands
}

/// A result outside 0 to 1 shows that the demand and the use do not belong together.
fn load_factor(metered: &Rows, cover: &Stretches, peak: Number) -> Option<Number> {
    let kilowatt_seconds = sum(metered)?.0.checked_mul(HOUR.into())?;
    let factor = ratio(kilowatt_seconds, peak.0.checked_mul(cover.seconds().into())?)?;
    (Decimal::ZERO..=Decimal::ONE).contains(&factor.0).then_some(factor)
}

/// By size, so that a credit cannot push the share outside 0 to 1.
fn estimated_share(rows: &Rows) -> Option<Number> {
    let (mut estimated, mut all) = (Number(Decimal::ZERO), Number(Decimal::ZERO));
    for it in rows {
        let size = Number(used(it)?.0.abs());
        all = all.plus(size)?;
        if it.row.reading.quality? == Quality::Estimated {
            estimated = estimated.plus(size)?;
        }
    }
    ratio(estimated.0, all.0)
}
