//! Accounts as a Green Button feed (NAESB ESPI 4.0), with each quantity once and none rounded.
//!
//! A meter is a `UsagePoint`, and what it measures in one unit, direction and interval is a `MeterReading`. Readings that
//! ESPI has no room for are counted in the `summary` of the account's first entry.

mod atom;
mod codes;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::Range;

use jiff::civil::Date;
use usage::account::{Row, Usage};
use usage::{Commodity, Direction, Number, Reading, Record, TimeOfUse, Unit, Zones};

use self::atom::{Feed, FeedEntry, Text};
use self::codes::Measure;

pub(super) const END: &[u8] = Feed::END;
const LOCAL_TIME: &str = "LocalTimeParameters/1";
/// A value has 48 bits.
const VALUES: Range<i128> = -(1 << 47)..1 << 47;
/// A duration has 32 bits, and a block adds up to a year to that of its last reading.
const DURATIONS: Range<i64> = 1..3_000_000_000;
const LONGEST_STRING: usize = 256;

/// What the readings of one `UsagePoint` share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Point<'a> {
    commodity: Option<Commodity>,
    unmetered: bool,
    meter: Option<&'a str>,
}

/// What the readings of one `MeterReading` share, besides their power of ten.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Register<'a> {
    unit: Unit,
    direction: Option<Direction>,
    minutes: Option<u32>,
    /// Only a part of the day or the year.
    time_of_use: Option<TimeOfUse>,
    channel: Option<&'a str>,
}

/// A reading, and its value in the power of ten of its `MeterReading`.
type Value<'a> = (&'a Row<'a>, i64);

/// `name` decides the feed's id.
pub(super) fn begin(name: &[u8], updated: Option<Date>, zones: &Zones) -> io::Result<Vec<u8>> {
    let mut out = Vec::new();
    let mut feed = Feed::new(&mut out, updated);
    feed.begin(name)?;
    let title = zones.shown().iana_name().unwrap_or("Local time");
    let entry = FeedEntry { resource: "LocalTimeParameters", path: LOCAL_TIME, title, ..FeedEntry::default() };
    feed.entry(entry, |out| out.write_all(codes::local_time(zones.shown()).as_bytes()))?;
    Ok(out)
}

pub(super) fn account(usage: &Usage, out: &mut Vec<u8>) -> io::Result<()> {
    let Some(heading) = usage.heading() else { return Ok(()) };
    let readings = usage.rows();
    let (mut points, mut left_out) = (BTreeMap::<Point, BTreeMap<Register, Vec<&Row>>>::new(), usage.undated_count());
    let codes = |it: &Reading| (it.unit, it.direction, it.time_of_use);
    let alike = |a: &Row, b: &Row| {
        std::ptr::eq(a.series, b.series)
            && codes(a.reading) == codes(b.reading)
            && a.series.minutes_of(a.reading) == b.series.minutes_of(b.reading)
    };
    for run in readings.chunk_by(alike) {
        let (row, read) = (&run[0], run.iter().filter(|it| it.reading.quantity.is_some()));
        let Some(unit) = row.unit.filter(|unit| codes::measure(*unit).is_some()) else {
            left_out += read.count();
            continue;
        };
        let unmetered = row.series.is_unmetered();
        let register = Register {
            unit,
            direction: row.reading.direction,
            minutes: row.series.minutes_of(row.reading),
            time_of_use: row.reading.time_of_use.filter(|time| !time.is_whole()),
            channel: row.series.channel.as_deref(),
        };
        let point = points.entry(Point { commodity: row.commodity, unmetered, meter: run[0].meter() }).or_default();
        let kept = point.entry(register).or_default();
        for it in read {
            if DURATIONS.contains(&(it.span.end - it.span.start)) { kept.push(it) } else { left_out += 1 }
        }
    }
    if points.is_empty() {
        points.insert(Point { commodity: heading.commodity, unmetered: false, meter: None }, BTreeMap::new());
    }
    let mut summary =
        (left_out > 0).then(|| format!("Readings left out because they have no ESPI unit or no period: {left_out}"));
    let mut feed = Feed::new(out, usage.as_of());
    points.iter().try_for_each(|(point, registers)| usage_point(&mut feed, heading, point, registers, summary.take()))
}

fn usage_point(
    feed: &mut Feed,
    heading: &Record,
    point: &Point,
    registers: &BTreeMap<Register, Vec<&Row>>,
    summary: Option<String>,
) -> io::Result<()> {
    let account = heading.account.as_deref();
    let name = (
        heading.utility_id(),
        account.ok_or(&heading.reference),
        point.commodity.as_ref().map(Commodity::name),
        point.unmetered,
        point.meter,
    );
    let id = atom::uuid(&serde_json::to_vec(&name)?);
    let (path, service) = (format!("UsagePoint/{id}"), point.commodity.and_then(codes::service));
    let collection = format!("{path}/MeterReading");
    let title = match (account.unwrap_or("unknown"), point.meter) {
        (account, _) if point.unmetered => format!("Account {account}, unmetered"),
        (account, Some(meter)) => format!("Account {account}, meter {meter}"),
        (account, None) => format!("Account {account}"),
    };
    let last = registers.values().filter_map(|readings| readings.last()).max_by_key(|it| it.span.end);
    let rate_class = last.and_then(|it| it.series.rate_class.as_deref());
    let (related, summary) = (&[collection.as_str(), LOCAL_TIME][..], summary.as_deref());
    feed.entry(FeedEntry { resource: "UsagePoint", path: &path, related, title: &title, summary }, |out| {
        if let Some((kind, _)) = service {
            write!(out, "<ServiceCategory><kind>{kind}</kind></ServiceCategory>")?;
        }
        out.write_all(b"<serviceDeliveryPoint>")?;
        for (name, text) in [("name", point.meter), ("tariffProfile", rate_class), ("customerAgreement", account)] {
            if let Some(text) = text.filter(|text| text.chars().count() <= LONGEST_STRING) {
                write!(out, "<{name}>{}</{name}>", Text(text))?;
            }
        }
        out.write_all(b"</serviceDeliveryPoint>")
    })?;

    for (register, readings) in registers {
        let Some(measure) = codes::measure(register.unit) else { continue };
        let title = register.title();
        for (power, values) in by_power(readings, measure.power) {
            let own = atom::uuid(format!("{id} {power} {title}").as_bytes());
            let (path, type_path) = (format!("{collection}/{own}"), format!("ReadingType/{own}"));
            let blocks = format!("{path}/IntervalBlock");
            let entry = |resource, path| FeedEntry { resource, path, title: &title, ..FeedEntry::default() };
            let related = [blocks.as_str(), type_path.as_str()];
            feed.entry(FeedEntry { related: &related, ..entry("MeterReading", path.as_str()) }, |_| Ok(()))?;
            feed.entry(entry("ReadingType", type_path.as_str()), |out| {
                register.reading_type(measure, service.map(|(_, commodity)| commodity), power, out);
                Ok(())
            })?;
            interval_blocks(feed, &blocks, &values)?;
        }
    }
    Ok(())
}

impl Register<'_> {
    fn title(&self) -> String {
        let parts = [
            Some(self.unit.name().to_owned()),
            self.direction.map(|direction| direction.name().to_owned()),
            self.minutes.map(|minutes| format!("{minutes} minutes")),
            self.time_of_use.map(|time| time.name().to_owned()),
            self.channel.map(|channel| format!("channel {channel}")),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join(", ")
    }

    fn reading_type(&self, measure: Measure, commodity: Option<u16>, power: i32, out: &mut Vec<u8>) {
        let (delta, indicating, maximum, normal, valid) = (4, 6, 8, 12, 0);
        let seconds = self.minutes.and_then(|minutes| minutes.checked_mul(60));
        let fields = [
            ("accumulationBehaviour", Some(if self.unit.adds_up() { delta } else { indicating })),
            ("commodity", commodity.map(i64::from)),
            ("dataQualifier", Some(if measure.is_peak { maximum } else { normal })),
            ("defaultQuality", Some(valid)),
            ("flowDirection", Some(codes::flow(self.direction).into())),
            ("intervalLength", seconds.map(i64::from)),
            ("kind", measure.kind.map(i64::from)),
            ("powerOfTenMultiplier", Some(power.into())),
            ("uom", Some(measure.uom.into())),
        ];
        for (name, value) in fields {
            if let Some(value) = value {
                put(out, &["<", name, ">", itoa::Buffer::new().format::<i64>(value), "</", name, ">"]);
            }
        }
    }
}

/// Whole values, by their power of ten. Nearly always there is one power: 0, or the first of -3, -6, ... that leaves no
/// fraction. A value too long for that goes under a higher one, in several parts if it must, which add up exactly.
fn by_power<'a>(readings: &[&'a Row<'a>], unit_power: i32) -> BTreeMap<i32, Vec<Value<'a>>> {
    const PART_DIGITS: i32 = 12;
    const PART: i128 = 10i128.pow(PART_DIGITS as u32);
    let exact = |it: &Row| {
        let Number(quantity) = it.quantity?;
        let quantity = if quantity.scale() as i32 > unit_power { quantity.normalize() } else { quantity };
        Some((quantity.mantissa(), unit_power - quantity.scale() as i32))
    };
    let thousands = |exponent: i32| exponent.div_euclid(3) * 3;
    let common = thousands(readings.iter().filter_map(|it| exact(it)).map(|(_, it)| it).min().unwrap_or(0).min(0));
    let (mut usual, mut powers) = (Vec::with_capacity(readings.len()), BTreeMap::<i32, Vec<Value>>::new());
    for &it in readings {
        let Some((digits, exponent)) = exact(it) else { continue };
        let value = 10i128.checked_pow(exponent.abs_diff(common)).and_then(|factor| digits.checked_mul(factor));
        if let Some(value) = value.filter(|value| VALUES.contains(value)) {
            usual.push((it, value as i64));
            continue;
        }
        let mut power = thousands(exponent);
        let mut rest = digits * 10i128.pow(exponent.abs_diff(power));
        while rest != 0 {
            let part = if VALUES.contains(&rest) { rest } else { rest % PART };
            if part != 0 {
                if power == common { &mut usual } else { powers.entry(power).or_default() }.push((it, part as i64));
            }
            (rest, power) = ((rest - part) / PART, power + PART_DIGITS);
        }
    }
    if !usual.is_empty() {
        powers.insert(common, usual);
    }
    powers
}

/// A block for each month of intervals, and for each year of billing periods.
fn interval_blocks(feed: &mut Feed, collection: &str, values: &[Value]) -> io::Result<()> {
    let block_of = |it: &Row| {
        let day = it.start.date();
        (day.year(), if it.is_interval() { day.month() } else { 0 })
    };
    let mut rest = values;
    while let Some((first, _)) = rest.first() {
        let (year, month) = block_of(first);
        let block;
        (block, rest) = rest.split_at(1 + rest[1..].iter().take_while(|(it, _)| block_of(it) == (year, month)).count());
        let widen = |all: Range<i64>, (it, _): &Value| all.start.min(it.span.start)..all.end.max(it.span.end);
        let span = block.iter().fold(first.span.clone(), widen);
        let path = format!("{collection}/{}-{}", span.start, span.end);
        feed.entry(FeedEntry { resource: "IntervalBlock", path: &path, ..FeedEntry::default() }, |out| {
            out.reserve(128 * block.len());
            out.extend_from_slice(b"<interval>");
            period(&span, out);
            out.extend_from_slice(b"</interval>\n");
            block.iter().for_each(|value| interval_reading(value, out));
            Ok(())
        })?;
    }
    Ok(())
}

fn interval_reading((it, value): &Value, out: &mut Vec<u8>) {
    let mut digits = itoa::Buffer::new();
    out.extend_from_slice(b"<IntervalReading>");
    if let Some(quality) = codes::quality(it.reading.quality) {
        put(out, &["<ReadingQuality><quality>", digits.format(quality), "</quality></ReadingQuality>"]);
    }
    out.extend_from_slice(b"<timePeriod>");
    period(&it.span, out);
    put(out, &["</timePeriod><value>", digits.format(*value), "</value></IntervalReading>\n"]);
}

fn period(span: &Range<i64>, out: &mut Vec<u8>) {
    let mut digits = itoa::Buffer::new();
    put(out, &["<duration>", digits.format(span.end - span.start), "</duration><start>"]);
    put(out, &[digits.format(span.start), "</start>"]);
}

#[inline]
fn put(out: &mut Vec<u8>, parts: &[&str]) {
    parts.iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
}
