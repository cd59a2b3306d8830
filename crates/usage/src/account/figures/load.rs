//! Use, peak demand and load factor. What the readings cannot support is `None`, and a note says why.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::{Decimal, RoundingStrategy};

use super::estimate;
use super::notes::Notes;
use super::peak::{self, Demand};
use super::unit::{self, Choice};
use super::year::{Effect, Year};
use crate::account::doubt::{Affected, period};
use crate::account::reason::Reason;
use crate::account::resolve::Usage;
use crate::account::span::{Cover, HOUR, Span, middle};
use crate::account::track::{Entry, EntryFlag, Measure, Source, Track};
use crate::account::units;
use crate::time::DAY;
use crate::{Commodity, Direction, Number, Quality, Unit, When};

/// A twelfth of 365.25 days.
const MONTH: i64 = 2_629_800;
const RATIO_PLACES: u32 = 4;
/// Energy from the customer may be read so long before the use is, as with bimonthly reads.
const RECEIVED_LAG: i64 = 65 * DAY;

#[derive(Default)]
pub struct Load {
    pub unit: Option<Unit>,
    pub start: Option<Date>,
    pub end: Option<Date>,
    pub days_covered: u32,
    pub months_covered: u32,
    pub total_use: Option<Number>,
    pub annual_use: Option<Number>,
    pub annual_days: Option<u32>,
    pub annual_use_estimate: Option<Number>,
    pub coverage: Option<Number>,
    pub annual_received: Option<Number>,
    pub peak_demand_kw: Option<Number>,
    pub peak_at: Option<When>,
    pub peak_interval_minutes: Option<u32>,
    pub load_factor: Option<Number>,
    pub estimated_share: Option<Number>,
    /// The last tracks of the lines that run to the end.
    pub(super) running: Vec<usize>,
}

/// What cannot be trusted within the year.
#[derive(Default)]
struct Distrust {
    /// A quantity may be wrong, so that nothing can be built on the others.
    quantities: bool,
    /// A period is short of something, and filling it still gives an estimate.
    completeness: bool,
    peak: bool,
    received: bool,
}

const ANNUAL: Option<&str> = Some("annual_use");
const PEAK: Option<&str> = Some("peak_demand_kw");

impl Load {
    pub(super) fn of(usage: &Usage, commodity: Option<Commodity>, notes: &mut Notes) -> Self {
        let has_stray_use = note_stray_use(usage, commodity, notes);
        let Some(Choice { measure, tracks: own, unconverted }) = unit::choose(usage, commodity) else {
            return Self::default();
        };
        let (tracks, unit) = (&usage.tracks, measure.unit);
        let read = || tracks[own.clone()].iter().flat_map(|track| track.read().map(move |entry| (track, entry)));
        let covered: Cover = read().map(|(_, entry)| entry.span()).collect();
        let (Some(extent), Some(year)) = (covered.extent(), Year::of(usage, measure, own.clone())) else {
            notes.add(Some("total_use"), "every read is missing".to_owned());
            return Self { unit, ..Self::default() };
        };
        let mut distrust = assess_doubts(usage, measure, &year, notes);
        distrust.quantities |= has_stray_use;
        let mut total_use = sum(read());
        if total_use.is_none() {
            notes.add(Some("total_use"), "the sum has over 28 digits".to_owned());
        }
        if let Some((end, track)) = unconverted {
            let is_in_year = end > year.window.start + 15 * DAY;
            let name = unit.as_ref().map_or("", Unit::name);
            notes.add(
                Some(if is_in_year { "total_use and annual_use" } else { "total_use" }),
                format!("{} does not convert to {name}", tracks[track].subject()),
            );
            (total_use, distrust.quantities, distrust.peak) =
                (None, distrust.quantities || is_in_year, distrust.peak || is_in_year);
        }
        for fault in &year.faults {
            notes.add(ANNUAL.filter(|_| fault.effect > Effect::None), fault.message.clone());
        }

        let is_whole = year.effect() <= Effect::NoYear && !distrust.quantities && !distrust.completeness;
        let year_use = sum(year.entries(tracks));
        let annual_use = year_use.filter(|_| is_whole && year.effect() == Effect::None);
        let (coverage, filled) = match annual_use {
            Some(_) => (Some(Number(Decimal::ONE)), annual_use),
            None => estimate::fill(usage, &year, year_use),
        };
        let metered = || year.entries(tracks).filter(|(track, _)| track.is_metered());
        let metered_cover: Cover = metered().map(|(_, entry)| entry.span()).collect();
        let peak = peak_of(usage, own.clone(), &year, &metered_cover, distrust.peak, notes);
        let load_factor = peak.as_ref().filter(|peak| is_whole && !peak.kw.0.is_zero()).and_then(|peak| {
            let seconds = if annual_use.is_some() { year.seconds } else { metered_cover.seconds() };
            let factor = ratio(sum(metered())?.0.checked_mul(HOUR.into())?, peak.kw.0.checked_mul(seconds.into())?)?;
            let is_possible = (Decimal::ZERO..=Decimal::ONE).contains(&factor.0);
            if !is_possible {
                notes.add(
                    Some("load_factor"),
                    format!("the use and the peak do not belong together, and would give {factor}"),
                );
            }
            is_possible.then_some(factor)
        });
        Self {
            unit,
            start: Some(usage.day(extent.start)),
            end: Some(usage.day(extent.end)),
            days_covered: rounded(covered.seconds(), DAY),
            months_covered: rounded(covered.seconds(), MONTH),
            total_use,
            annual_use,
            annual_days: annual_use.map(|_| rounded(year.seconds, DAY)),
            annual_use_estimate: filled.filter(|_| !distrust.quantities),
            coverage,
            annual_received: annual_use.and_then(|_| received(usage, measure, &year, distrust.received, notes)),
            peak_demand_kw: peak.as_ref().map(|peak| peak.kw),
            peak_at: peak.as_ref().and_then(|peak| Some(peak.interval?.0)),
            peak_interval_minutes: peak.and_then(|peak| Some(peak.interval?.1)),
            load_factor,
            estimated_share: estimated_share(year.entries(tracks)),
            running: year.running,
        }
    }
}

/// Quantities that may be use, and that no total has. Says whether there are any without a place in time.
fn note_stray_use(usage: &Usage, commodity: Option<Commodity>, notes: &mut Notes) -> bool {
    let may_be_use = |unit: Option<Unit>| {
        unit.is_none_or(|unit| matches!(unit, Unit::Other(_)) || units::preference(unit).is_some())
    };
    let undated = usage.aside.iter().filter(|it| {
        matches!(it.reason, Reason::Undated | Reason::Backward)
            && it.series.commodity.is_none_or(|own| Some(own) == commodity)
            && it.reading.quantity.is_some_and(|quantity| !quantity.0.is_zero())
            && may_be_use(it.reading.unit)
    });
    let undated = undated.count();
    if undated > 0 {
        notes.add(ANNUAL, format!("readings without a period that runs forward are in no figure: {undated}"));
    }
    let unknown = usage.tracks.iter().filter(|track| {
        let Measure { unit, direction, .. } = track.measure;
        track.measure.commodity == commodity
            && may_be_use(unit)
            && (direction.is_none() || !track.measure.is_energy())
            && track.read().next().is_some()
    });
    unknown.for_each(|track| {
        notes.add(None, format!("{} has an unknown unit or kind of quantity, and is in no figure", track.subject()))
    });
    undated > 0
}

fn assess_doubts(usage: &Usage, measure: Measure, year: &Year, notes: &mut Notes) -> Distrust {
    let (tracks, mut distrust) = (&usage.tracks, Distrust::default());
    let is_in_year = |track: &Track, entry: &Entry| middle(&entry.span()) >= year.window_of(track, tracks).start;
    // Like doubts of a track share the note of the latest.
    let mut noted = BTreeMap::new();
    for doubt in usage.doubts.iter().rev().filter(|it| tracks[it.track].measure.commodity == measure.commodity) {
        let (track, Some(entry)) = (&tracks[doubt.track], doubt.standing(tracks).last()) else { continue };
        let empty = match track.measure {
            _ if doubt.affected == Affected::None || !is_in_year(track, entry) => None,
            own if own.is_use() => {
                *(if entry.mark == EntryFlag::Short { &mut distrust.completeness } else { &mut distrust.quantities }) =
                    true;
                distrust.peak |= doubt.affected == Affected::All;
                ANNUAL
            }
            own if own.is_demand() => {
                distrust.peak = true;
                PEAK
            }
            own => {
                distrust.received |= own.is_energy();
                None
            }
        };
        let key = (doubt.track, doubt.code.ok_or(&doubt.message), empty);
        noted.entry(key).or_insert((&doubt.message, 0)).1 += 1;
    }
    for ((.., empty), (message, count)) in noted {
        // A message that ends in a parenthesis has its count already.
        notes.add(
            empty,
            if count > 1 && !message.ends_with(')') {
                format!("{message} (and {} more like it)", count - 1)
            } else {
                message.clone()
            },
        );
    }
    // Any other missing read leaves a gap, or lies outside the time that was read.
    for track in tracks.iter().filter(|track| track.measure == measure && track.traits.has_missing) {
        let is_missing = |it: &&Entry| it.is_missing();
        if let Some((first, last)) = track.entries.iter().find(is_missing).zip(track.entries.iter().rfind(is_missing)) {
            let window = year.window_of(track, tracks);
            let is_inside = track.entries.iter().filter(is_missing).any(|it| window.contains(&middle(&it.span())));
            distrust.completeness |= is_inside;
            notes.add(
                ANNUAL.filter(|_| is_inside),
                format!("{} has missing reads {}", track.subject(), period(first, last)),
            );
        }
    }
    distrust
}

fn peak_of(
    usage: &Usage,
    own: std::ops::Range<usize>,
    year: &Year,
    metered: &Cover,
    is_doubted: bool,
    notes: &mut Notes,
) -> Option<Demand> {
    let Span { start, end } = metered.extent()?;
    let demands = peak::demands(usage, own.clone(), &[start, end]);
    let inside = demands.iter().filter(|demand| (start..end).contains(&middle(&demand.span)));
    let commodity = usage.tracks[own.start].measure.commodity;
    let was_sent = || {
        let has_demand = |track: &&Track| track.measure.commodity == commodity && track.measure.is_demand();
        let mut entries = usage.tracks.iter().filter(has_demand).flat_map(Track::read);
        let is_short = |(track, entry): (&Track, &Entry)| {
            track.is_intervals && entry.own_span().end - entry.own_span().start <= HOUR
        };
        entries.any(|entry| metered.overlaps(&entry.span()))
            || usage.tracks[own.start].measure.unit == Some(Unit::KilowattHour)
                && year.entries(&usage.tracks).any(is_short)
    };
    let why = match peak::highest(inside, metered) {
        Some(_) if is_doubted => "a reading that it rests on is in doubt",
        Some(_) if year.effect() == Effect::Absent => "a meter is missing",
        Some(peak) => return Some(peak.clone()),
        None if !was_sent() => return None,
        None => {
            "the whole account's demand is not known for all of the year, and separate meters or services peak at different times"
        }
    };
    notes.add(Some("peak_demand_kw and load_factor"), why.to_owned());
    None
}

/// What the customer sent back in the same twelve months. It may begin at any time, as solar panels do.
fn received<'a>(usage: &Usage<'a>, used: Measure, year: &Year, is_doubted: bool, notes: &mut Notes) -> Option<Number> {
    let tracks = &usage.tracks;
    let measure = Measure { direction: Some(Direction::Received), ..used };
    let own = usage.tracks_of(measure)?;
    let inside = || {
        tracks[own.clone()].iter().flat_map(|track| {
            let window = year.window_of(track, tracks);
            track
                .entries
                .iter()
                .filter(|it| it.left_out.is_none() && window.contains(&middle(&it.span())))
                .map(move |it| (track, it))
        })
    };
    let cover: Cover = inside().map(|(_, entry)| entry.span()).collect();
    let has_gap = cover.gaps().any(|gap| gap.end - gap.start > DAY + HOUR)
        || Year::of(usage, measure, own.clone())?.faults.iter().any(|it| it.effect == Effect::Gap);
    // One meter's readings must not hide that another's have stopped while its use goes on.
    let (used_until, received_until) = (last_ends(tracks, used), last_ends(tracks, measure));
    let has_stopped = |(source, end): (&Source<'a>, &i64)| {
        *end > year.window.start && used_until.get(source).is_some_and(|until| until - end > RECEIVED_LAG)
    };
    let stops_early = year.window.end - cover.extent()?.end > RECEIVED_LAG || received_until.iter().any(has_stopped);
    let total = sum(inside()).filter(|_| !is_doubted && !has_gap && !stops_early);
    if total.is_none() {
        notes.add(
            Some("annual_received"),
            "the energy from the customer has a gap or a doubtful reading in the year".to_owned(),
        );
    }
    total
}

/// Where each source's last reading of a measure ends.
fn last_ends<'a>(tracks: &[Track<'a>], measure: Measure) -> BTreeMap<Source<'a>, i64> {
    let mut ends = BTreeMap::new();
    for track in tracks.iter().filter(|track| track.measure == measure) {
        if let Some(last) = track.entries.iter().rfind(|entry| entry.is_read()) {
            let end = ends.entry(track.source).or_insert(last.end);
            *end = last.end.max(*end);
        }
    }
    ends
}

pub(super) fn sum<'t, 'a: 't>(mut entries: impl Iterator<Item = (&'t Track<'a>, &'t Entry<'a>)>) -> Option<Number> {
    entries.try_fold(Number::ZERO, |sum, (track, entry)| sum.plus(track.quantity(entry)?))
}

pub(super) fn rounded(seconds: i64, unit: i64) -> u32 {
    u32::try_from((seconds + unit / 2) / unit).unwrap_or_default()
}

pub(super) fn ratio(part: Decimal, whole: Decimal) -> Option<Number> {
    let ratio = part.checked_div(whole)?.round_dp_with_strategy(RATIO_PLACES, RoundingStrategy::MidpointAwayFromZero);
    Some(Number(ratio.normalize()))
}

/// By size, so that a credit cannot push the share outside 0 to 1.
fn estimated_share<'t, 'a: 't>(entries: impl Iterator<Item = (&'t Track<'a>, &'t Entry<'a>)>) -> Option<Number> {
    let (mut estimated, mut all) = (Number::ZERO, Number::ZERO);
    for (track, entry) in entries {
        let size = Number(track.quantity(entry)?.0.abs());
        all = all.plus(size)?;
        if entry.reading.quality? == Quality::Estimated {
            estimated = estimated.plus(size)?;
        }
    }
    ratio(estimated.0, all.0)
}
