//! The model of an account. It has services; a service has meters and summaries, which are its sources; and a track
//! is what one set reports of one source in one unit and direction. A track's entries are its readings, placed in time.

use std::ops::Range;

use rust_decimal::Decimal;

use super::reason::Reason;
use super::span::{Cover, HOUR, Span, overlap};
use super::units;
use crate::time::DAY;
use crate::{
    Commodity, Direction, Loop, MeterRole, Number, Quality, Reading, Record, Series, SummaryCovers, Unit, When,
};

/// A rate class, subclass and load profile, and the UIG guide's service point and type of service.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Service<'a>([Option<&'a str>; 5]);

impl<'a> Service<'a> {
    pub(super) fn of(series: &'a Series) -> Self {
        let Series { rate_class, rate_subclass, load_profile, service_point, service_type, .. } = series;
        Self([rate_class, rate_subclass, load_profile, service_point, service_type].map(Option::as_deref))
    }

    /// A value that is left out matches any.
    pub(super) fn matches(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0).all(|(own, other)| own.zip(other).is_none_or(|(own, other)| own == other))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    /// Any metered loop that names no meter.
    Summary,
    Meter,
    /// It comes on top of what meters and their summaries show.
    Unmetered,
}

/// A meter's channel, whatever its service is at the time, or else a whole service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Source<'a> {
    pub level: Level,
    pub meter: Option<&'a str>,
    pub channel: Option<&'a str>,
    service: Service<'a>,
}

impl<'a> Source<'a> {
    pub(super) fn of(series: &'a Series) -> Self {
        let meter = series.meter.as_deref();
        let level = match meter {
            _ if series.is_unmetered() => Level::Unmetered,
            Some(_) => Level::Meter,
            None => Level::Summary,
        };
        let service = if level == Level::Meter { Service::default() } else { Service::of(series) };
        Self { level, meter, channel: series.channel.as_deref(), service }
    }
}

/// What readings must share to be added up, or to stand for one another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Measure {
    pub commodity: Option<Commodity>,
    /// The account's, where the unit that was sent converts to it.
    pub unit: Option<Unit>,
    pub direction: Option<Direction>,
}

impl Measure {
    pub(super) fn adds_up(self) -> bool {
        self.unit.is_some_and(Unit::adds_up)
    }

    /// Energy or volume, in either direction.
    pub(super) fn is_energy(self) -> bool {
        self.unit.and_then(units::preference).is_some()
    }

    /// What the customer used.
    pub(super) fn is_use(self) -> bool {
        self.is_energy() && self.direction == Some(Direction::Delivered)
    }

    pub(super) fn is_demand(self) -> bool {
        matches!(self.unit, Some(Unit::KilowattDemand | Unit::Kilowatt)) && self.direction == Some(Direction::Delivered)
    }
}

/// What else is known of an entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum EntryFlag {
    #[default]
    None,
    /// The two readings that a meter which ignores daylight saving has for one instant in spring.
    FirstTwin,
    SecondTwin,
    /// It overlaps the reading before it under another stamp, and both count.
    Overlapping,
    /// Its period lacks a register.
    Short,
    /// At its time, other meters of its service have no readings.
    Partial,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Entry<'a> {
    pub start: i64,
    pub end: i64,
    pub reading: &'a Reading,
    /// Its loop's place in the record.
    pub series: u32,
    pub left_out: Option<Reason>,
    pub mark: EntryFlag,
    /// For a bill: whether its end date is its last day, and not the next bill's first.
    pub includes_end: bool,
}

impl Entry<'_> {
    #[inline]
    pub(super) fn span(&self) -> Span {
        self.start..self.end
    }

    /// Without the hour that bridges a change of the clock.
    #[inline]
    pub(super) fn own_span(&self) -> Span {
        self.reading.start.and_then(When::instant).unwrap_or(self.start)..self.end
    }

    /// Whether it counts and has a quantity.
    #[inline]
    pub(super) fn is_read(&self) -> bool {
        self.left_out.is_none() && self.reading.quantity.is_some()
    }

    /// Whether it counts and has no quantity.
    pub(super) fn is_missing(&self) -> bool {
        self.left_out.is_none() && self.reading.quantity.is_none()
    }

    /// How many meters it says it is for.
    pub(super) fn service_points(&self) -> usize {
        self.reading.service_points.unwrap_or(1) as usize
    }

    /// Whether it was asked for and no newer set has replaced it. It may still be left out for another reason.
    #[inline]
    pub(super) fn is_current(&self) -> bool {
        !matches!(self.left_out, Some(Reason::Superseded | Reason::NotAskedFor))
    }

    pub(super) fn is(&self, quality: Quality) -> bool {
        self.reading.quality == Some(quality)
    }
}

/// The two largest of some readings.
#[derive(Clone, Copy, Default)]
pub(super) struct Largest {
    pub count: usize,
    pub first: f64,
    pub second: f64,
}

impl Largest {
    /// Says whether it is the largest so far.
    #[inline]
    pub(super) fn add(&mut self, size: f64) -> bool {
        self.count += 1;
        let is_first = size > self.first;
        if size > self.second {
            (self.first, self.second) = if is_first { (size, self.first) } else { (self.first, size) };
        }
        is_first
    }
}

/// What the readings of a track have shown as they came. Most tracks are plain, and need no second look.
#[derive(Clone, Copy, Default)]
pub(super) struct Traits {
    /// Some entry does not start where the one before it in the file ends.
    pub has_breaks: bool,
    /// A time of use that is not the total.
    pub has_parts: bool,
    pub has_missing: bool,
    pub has_negative: bool,
    pub largest: Largest,
}

pub(super) struct Track<'a> {
    pub record: &'a Record,
    /// Its record's place in the order of arrival.
    pub set: usize,
    /// Its record's place from the newest on.
    pub rank: usize,
    pub r#loop: Option<Loop>,
    pub source: Source<'a>,
    pub service: Service<'a>,
    pub measure: Measure,
    pub sent_unit: Option<Unit>,
    /// From the unit that was sent to the measure's.
    pub factor: Option<Number>,
    pub role: Option<MeterRole>,
    pub is_intervals: bool,
    pub interval_minutes: Option<u32>,
    /// By start, then end, then the file's order. There is at least one.
    pub entries: Vec<Entry<'a>>,
    pub traits: Traits,
    /// Of all entries.
    pub extent: Span,
    pub longest: i64,
    /// For a summary: how many meters it is known to stand for.
    pub width: usize,
}

impl<'a> Track<'a> {
    #[inline]
    pub(super) fn push(&mut self, entry: Entry<'a>) {
        let (traits, reading) = (&mut self.traits, entry.reading);
        traits.has_breaks |= entry.start != self.extent.end;
        traits.has_parts |= reading.time_of_use.is_some_and(|time| !time.is_whole());
        match reading.quantity.map(Number::approximately) {
            Some(size) => {
                traits.has_negative |= size < 0.0;
                traits.largest.add(size);
            }
            None => traits.has_missing = true,
        }
        self.extent = self.extent.start.min(entry.start)..self.extent.end.max(entry.end);
        self.longest = self.longest.max(entry.end - entry.start);
        self.entries.push(entry);
    }

    /// In the account's unit, and negative for a subtractive meter. `None` also if that has over 28 digits.
    #[inline]
    pub(super) fn quantity(&self, entry: &Entry) -> Option<Number> {
        let sent = entry.reading.quantity?;
        let Number(quantity) = self.factor.map_or(Some(sent), |factor| sent.times(factor))?;
        Some(Number(if self.is_subtractive() { Decimal::ZERO - quantity } else { quantity }))
    }

    #[inline]
    pub(super) fn is_subtractive(&self) -> bool {
        self.role == Some(MeterRole::Subtractive) && self.measure.adds_up()
    }

    pub(super) fn is_metered(&self) -> bool {
        self.source.level != Level::Unmetered
    }

    pub(super) fn is_summary(&self) -> bool {
        self.source.level == Level::Summary
    }

    pub(super) fn series(&self, entry: &Entry) -> &'a Series {
        &self.record.series[entry.series as usize]
    }

    /// The entries, in runs that are of one loop each.
    pub(super) fn by_loop(&self) -> impl Iterator<Item = &[Entry<'a>]> {
        let mut rest = &self.entries[..];
        std::iter::from_fn(move || {
            let series = rest.first()?.series;
            let is_own = |entry: &Entry| entry.series == series;
            // Without breaks, the entries are still in the order of the file.
            let length = if self.is_intervals && !self.traits.has_breaks {
                rest.partition_point(is_own)
            } else {
                rest.iter().take_while(|it| is_own(it)).count()
            };
            rest.split_off(..length)
        })
    }

    /// The entries that count and have a quantity.
    pub(super) fn read(&self) -> impl Iterator<Item = &Entry<'a>> {
        self.entries.iter().filter(|entry| entry.is_read())
    }

    pub(super) fn cover(&self) -> Cover {
        self.read().map(Entry::span).collect()
    }

    /// The places of the entries that may overlap a span.
    pub(super) fn near(&self, span: &Span) -> Range<usize> {
        let before = |instant: i64| self.entries.partition_point(|entry| entry.start < instant);
        let after = before(span.end);
        // A change of the clock may lengthen an interval by an hour.
        before(span.start.saturating_sub(self.longest + HOUR)).min(after)..after
    }

    /// The latest instant at which the next entry may start and leave no gap. A bill may start on the day after the
    /// end date of the one before it, and a day may have 25 hours.
    #[inline]
    pub(super) fn reach(&self, entry: &Entry) -> i64 {
        if self.is_intervals || entry.includes_end { entry.end } else { entry.end + DAY + HOUR }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        overlap(&self.extent, &other.extent)
    }

    /// Loops of one kind in one set are of one service only if they agree in everything.
    pub(super) fn is_of_service(&self, other: &Self) -> bool {
        if (self.set, self.r#loop, self.is_intervals) == (other.set, other.r#loop, other.is_intervals) {
            return self.service == other.service;
        }
        let covers_all = |it: &Self| it.is_summary() && it.record.dialect.summary_covers == SummaryCovers::Account;
        self.service.matches(&other.service) || covers_all(self) || covers_all(other)
    }

    /// Whether the two report the same meter, or the same service at the same level.
    pub(super) fn is_same_source(&self, other: &Self) -> bool {
        let (own, its) = (&self.source, &other.source);
        let is_one_kind = (self.set, self.r#loop) == (other.set, other.r#loop);
        own.level == its.level
            && (own.meter == its.meter || own.level == Level::Unmetered && own.meter.and(its.meter).is_none())
            && own.channel.zip(its.channel).is_none_or(|(own, its)| own == its)
            && (own.level == Level::Meter && !is_one_kind || self.is_of_service(other))
    }

    /// Whether the two measure the same energy, or one a part of the other's.
    pub(super) fn is_related(&self, other: &Self) -> bool {
        self.is_same_source(other)
            || self.is_metered()
                && other.is_metered()
                && self.is_summary() != other.is_summary()
                && self.is_of_service(other)
    }

    /// What findings and notes call it.
    pub(super) fn subject(&self) -> String {
        let unit = self.measure.unit.as_ref().map_or("usage", Unit::name);
        let received = if self.measure.direction == Some(Direction::Received) { " received" } else { "" };
        let class = self.service.0[0].map(|class| format!(" for {}", quoted(class))).unwrap_or_default();
        match (self.source.meter, &self.r#loop) {
            (Some(meter), _) => format!("{unit}{received} of meter {}", quoted(meter)),
            (None, Some(r#loop)) => format!("{unit}{received} of the {} loop{class}", r#loop.name()),
            (None, None) => format!("{unit}{received}"),
        }
    }
}

/// A partner's text, short and on one line.
pub(super) fn quoted(text: &str) -> String {
    format!("{:.30}", text.escape_debug().to_string())
}

/// The next two or more entries that overlap in a chain.
pub(super) fn next_cluster(entries: &[Entry], at: &mut usize) -> Option<Range<usize>> {
    while let Some(first) = entries.get(*at) {
        let (start, mut end) = (*at, first.end);
        *at += 1;
        while let Some(next) = entries.get(*at).filter(|next| next.start < end) {
            (end, *at) = (end.max(next.end), *at + 1);
        }
        if *at - start > 1 {
            return Some(start..*at);
        }
    }
    None
}
