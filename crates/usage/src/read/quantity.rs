//! A QTY loop of a series. After QTY*FL, which counts service points, each MEA is a reading. Any other QTY is itself
//! the reading, and its MEAs describe it. A code that no guide explains leaves its column empty rather than guessed.

use jiff::civil::Date;
use x12::Tag;

use super::elements::CompositeUnit;
use super::timeline::{Stamps, Timeline};
use super::{Elements, Mapped, Reader, fill};
use crate::guide::Guide;
use crate::time::{Stamp, TimeCode};
use crate::{
    Coded, Direction, Event, EventKind, Market, Measured, Measurement, MeasurementKind, Number, Place, Quality,
    Reading, Series, TimeOfUse, Unit,
};

/// The QTY loop being read. Its dates come last, and hold for all of its readings.
#[derive(Default)]
pub(super) struct OpenQuantity {
    /// The index of its first reading. `None` if there is nothing to date.
    first: Option<usize>,
    /// After QTY*FL, how many MEAs have become readings.
    consumptions: Option<u32>,
    stamps: Stamps,
    /// A reporting cycle stands in for the period, and a meter exchange for the end of it that was not sent.
    cycle: Stamps,
    exchange: Option<Stamp>,
    /// Whether an MEA describes its one reading.
    is_measured: bool,
}

impl Reader {
    #[inline]
    pub(super) fn open_quantity(&mut self, elements: &mut Elements) -> Mapped {
        self.close_quantity();
        let index = self.record.series.len() - 1;
        let series = &mut self.record.series[index];
        let mut reading = Reading { segment: elements.segment.position, ..Reading::default() };
        self.quantity.consumptions = elements.is(1, b"FL").then_some(0);
        if self.quantity.consumptions.is_some() {
            reading.service_points = elements.count(2);
        } else {
            quantity(&mut reading, elements, series, self.guide);
        }
        self.quantity.first = Some(series.readings.len());
        self.place = Place::Reading(index, series.readings.len());
        series.readings.push(reading);
        Some(())
    }

    #[inline]
    pub(super) fn in_quantity(&mut self, elements: &mut Elements) -> Mapped {
        if elements.segment.tag != Tag::DTM {
            return self.describe_quantity(elements);
        }
        let (stamp, until) = elements.stamps(self.version)?;
        if !stamp.is_in_range() {
            self.quantity.first = None;
            return None;
        }
        let stamps = &mut self.quantity.stamps;
        match (elements.qualifier(), until) {
            (code @ (b"582" | b"194"), None)
                if code == b"582" || matches!(self.guide.market, Market::Texas | Market::Unknown) =>
            {
                fill(&mut stamps.end, Some(stamp))?;
                if stamp.date().is_none() {
                    self.timeline.has_interval_stamp();
                }
            }
            (b"150", None) => fill(&mut stamps.start, Some(stamp))?,
            (b"151", None) => fill(&mut stamps.end, Some(stamp))?,
            (b"150" | b"151" | b"582", Some(_)) if stamps.is_empty() => {
                (stamps.start, stamps.end) = (Some(stamp), until)
            }
            _ => return self.event(elements, stamp, until),
        }
        stamps.segment = elements.segment.position;
        Some(())
    }

    fn event(&mut self, elements: &mut Elements, at: Stamp, until: Option<Stamp>) -> Mapped {
        match elements.code(1)? {
            EventKind::Other(_) => return None,
            EventKind::ReportingCycle if until.is_some() => {
                self.quantity.cycle = Stamps { start: Some(at), end: until, ..Stamps::default() };
            }
            EventKind::MeterExchanged => self.quantity.exchange = Some(at),
            _ => {}
        }
        let (at, until) = (self.timeline.alone(at)?, until.and_then(|until| self.timeline.alone(until)));
        let reading = self.record.series.last_mut()?.readings.last_mut()?;
        reading.detail.get_or_insert_default().events.push(Event { kind: elements.code(1), at: Some(at), until });
        Some(())
    }

    fn describe_quantity(&mut self, elements: &mut Elements) -> Mapped {
        let index = self.record.series.len() - 1;
        let readings = &mut self.record.series[index].readings;
        let last = readings.last_mut()?;
        match (elements.segment.tag, &mut self.quantity.consumptions) {
            (Tag::MEA, Some(count)) if elements.is(2, b"PRQ") || elements.is(2, b"") => {
                let reading = Reading { service_points: last.service_points, ..consumption(elements, self.guide) };
                if *count == 0 {
                    *last = Reading { detail: last.detail.take().or(reading.detail), ..reading };
                } else {
                    self.place = Place::Reading(index, readings.len());
                    readings.push(reading);
                }
                *count += 1;
                Some(())
            }
            (Tag::MEA, consumptions) => {
                self.quantity.is_measured = consumptions.is_none();
                measurement(last, elements, self.guide)
            }
            (Tag::REF, _) if elements.is(1, b"ESN") => {
                let detail = last.detail.get_or_insert_default();
                (detail.estimate_reason.is_none() && detail.estimate_description.is_none()).then(|| {
                    (detail.estimate_reason, detail.estimate_description) = (elements.text(2), elements.text(3))
                })
            }
            _ => None,
        }
    }

    #[inline]
    pub(super) fn close_quantity(&mut self) {
        if let Some(series) = self.record.series.last_mut() {
            self.quantity.close(series, &mut self.timeline);
        }
    }
}

impl OpenQuantity {
    /// The time code, if this is a reading whose one date so far is an end time in the segment at `position`.
    pub(super) fn interval_ending_at(&self, position: u32) -> Option<TimeCode> {
        let Stamps { start: None, end: Some(Stamp::Time { code, .. }), segment } = self.stamps else { return None };
        (segment == position && self.consumptions.is_none()).then_some(code)
    }

    /// Whether this is `count` consumptions between two dates, of which the later came in the segment at `position`.
    pub(super) fn is_period_ending_at(&self, position: u32, count: usize) -> bool {
        let Stamps { start: Some(Stamp::Date(_)), end: Some(Stamp::Date(_)), segment } = self.stamps else {
            return false;
        };
        segment == position && self.first.is_some() && self.consumptions == Some(count as u32)
    }

    /// Opens one more such loop, after `close`. Its readings start at the index `first`.
    #[inline]
    pub(super) fn open_period(&mut self, first: usize, [start, end]: [Date; 2], segment: u32) {
        self.first = Some(first);
        self.stamps = Stamps { start: Some(Stamp::Date(start)), end: Some(Stamp::Date(end)), segment };
    }

    /// Dates the loop's readings, which are the last of `series`.
    pub(super) fn close(&mut self, series: &mut Series, timeline: &mut Timeline) {
        let (mut stamps, cycle, exchange) =
            (std::mem::take(&mut self.stamps), std::mem::take(&mut self.cycle), self.exchange.take());
        if std::mem::take(&mut self.is_measured)
            && let Some(reading) = series.readings.last_mut()
        {
            reading.time_of_use = register(reading);
        }
        let Some(first) = self.first.take() else { return };
        if stamps.is_empty() {
            stamps = cycle;
        } else if let Some(Stamp::Date(_)) = stamps.start.xor(stamps.end) {
            (stamps.start, stamps.end) = (stamps.start.or(exchange), stamps.end.or(exchange));
        }
        timeline.date(series, first, &stamps);
    }
}

/// `push` would put the reading together elsewhere and then copy it, which takes longer than all the rest. For the
/// same reason, `make` should build the times and the number too.
#[inline(always)]
pub(super) fn append(readings: &mut Vec<Reading>, make: impl FnOnce() -> Reading) {
    readings.extend(std::iter::once_with(make));
}

#[inline]
fn quantity(reading: &mut Reading, elements: &mut Elements, series: &Series, guide: &Guide) {
    use Direction::*;
    use Quality::*;
    let meaning = elements.take(1, |qualifier| match qualifier {
        b"QD" => Some((Actual, Some(Delivered))),
        b"KA" => Some((Estimated, Some(Delivered))),
        b"20" => Some((Missing, Some(Delivered))),
        b"87" => Some((Actual, Some(Received))),
        b"DY" => Some((Actual, None)),
        _ => None,
    });
    (reading.quality, reading.direction) = meaning.map_or((None, None), |(quality, way)| (Some(quality), way));
    if guide.market != Market::Texas || devices(reading, elements).is_none() {
        amount(reading, elements, 2);
    }
    if meaning == Some((Actual, None)) {
        if reading.unit.replace(Unit::Day).is_some_and(|sent| sent != Unit::Day) {
            elements.leave(3);
        }
    } else if reading.unit.is_none() && elements.segment.bytes(3).is_empty() {
        reading.unit = match series.meter_type.as_deref() {
            None if guide.market == Market::Texas && series.metered == Some(false) => Some(Unit::KilowattHour),
            // A meter of several units leaves each to its MEA.
            None | Some("COMBO") => None,
            Some(meter_type) => meter_type.as_bytes().get(..2).and_then(Unit::from_code),
        };
    }
    // The zero that X12 wants in a missing read is not a quantity. Any other number there is kept, under `unmapped`.
    if reading.quality == Some(Missing) && reading.quantity.take().is_some_and(|sent| !sent.0.is_zero()) {
        elements.leave(2);
    }
}

/// Texas' unmetered use, as in `120*EA>>3>KH>>40`. The quantity is already that of all the devices.
fn devices(reading: &mut Reading, elements: &mut Elements) -> Mapped {
    let mut parts = elements.segment.components(3).map(str::as_bytes);
    let [b"EA", b"", count, unit, b"", each, b""] = std::array::from_fn(|_| parts.next().unwrap_or_default()) else {
        return None;
    };
    (reading.unit, reading.quantity) = (Some(Unit::from_code(unit)?), Some(elements.number(2)?));
    let detail = reading.detail.get_or_insert_default();
    (detail.devices, detail.per_device) = (Number::parse(count), Number::parse(each));
    elements.take(3, |_| Some(()))
}

/// The label of a quantity that MEAs describe. The total of several registers is none of them.
fn register(reading: &Reading) -> Option<TimeOfUse> {
    let measurements = &reading.detail.as_ref()?.measurements;
    let mut registers = measurements.iter().filter_map(|it| Some((it.significance.filter(|it| it.is_register())?, it)));
    let Some((first, measurement)) = registers.next() else { return reading.time_of_use };
    if first == TimeOfUse::Total || registers.clone().any(|(other, _)| other == TimeOfUse::Total) {
        return Some(TimeOfUse::Total);
    }
    let uses = || measurements.iter().filter(|it| it.of == Some(Measured::Consumption));
    let is_less = measurement.of == Some(Measured::Consumption)
        && uses().count() == 1
        && measurement.unit.is_none_or(|unit| Some(unit) == reading.unit)
        && measurement.value.zip(reading.quantity).is_some_and(|(part, whole)| part.0 < whole.0);
    (!is_less && registers.all(|(other, _)| other == first)).then_some(first)
}

/// A number and the unit after it.
#[inline]
fn amount(reading: &mut Reading, elements: &mut Elements, position: usize) {
    let number = elements.number(position);
    match elements.unit(position + 1) {
        Some(CompositeUnit { unit, exponent: None, multiplier: None, gas_factor: None, .. }) => {
            (reading.quantity, reading.unit) = (number, unit);
        }
        Some(CompositeUnit { unit, exponent, multiplier, gas_factor, .. }) => {
            (reading.quantity, reading.unit) = (multiplier.map_or(number, |factor| number?.times(factor)), unit);
            let detail = reading.detail.get_or_insert_default();
            (detail.exponent, detail.multiplier) = (exponent, multiplier);
            if gas_factor.is_some() {
                elements.leave(position + 1);
            }
        }
        None => {}
    }
    if reading.quantity.is_none() {
        elements.leave(position);
        reading.quality = Some(Quality::Missing);
    }
}

fn consumption(elements: &mut Elements, guide: &Guide) -> Reading {
    let quality = elements.take(1, |code| match code {
        b"AN" => Some(Quality::Actual),
        b"EN" => Some(Quality::Estimated),
        b"BR" => Some(Quality::Billed),
        b"CQ" => Some(Quality::Calculated),
        _ => None,
    });
    let mut reading = Reading {
        quality,
        time_of_use: elements.take(7, |code| guide.time_of_use(code)),
        direction: Some(Direction::Delivered),
        segment: elements.segment.position,
        ..Reading::default()
    };
    amount(&mut reading, elements, 3);
    reading
}

fn measurement(reading: &mut Reading, elements: &mut Elements, guide: &Guide) -> Mapped {
    let CompositeUnit { unit, exponent, multiplier, gas_factor_exponent, gas_factor } = elements.unit(4)?;
    let measurement = Measurement {
        kind: elements.code(1),
        of: elements.code(2),
        value: elements.number(3),
        unit,
        exponent,
        multiplier,
        gas_factor,
        gas_factor_exponent,
        begin_read: elements.number(5),
        end_read: elements.number(6),
        significance: elements.take(7, |code| guide.time_of_use(code)),
    };
    // QTY*QD and QTY*87 say which way the energy went. How well it is known, only the meter reads say.
    if reading.quality == Some(Quality::Actual) {
        reading.quality = Some(quality_of(&measurement));
    }
    reading.time_of_use = reading.time_of_use.or(measurement.significance);
    if measurement.end_read.is_some() || measurement.of == Some(Measured::Consumption) {
        reading.unit = reading.unit.or(unit);
    }
    reading.detail.get_or_insert_default().measurements.push(measurement);
    Some(())
}

fn quality_of(measurement: &Measurement) -> Quality {
    use MeasurementKind::*;
    match (measurement.kind, measurement.significance) {
        (Some(ActualEstimated | EstimatedActual | EstimatedEstimated), _) => Quality::Estimated,
        (_, Some(TimeOfUse::Estimated | TimeOfUse::Approximately)) => Quality::Estimated,
        (Some(BilledActual | BilledMinimum | AsBilled | BilledHistory), _) => Quality::Billed,
        (_, Some(TimeOfUse::Calculated)) => Quality::Calculated,
        _ => Quality::Actual,
    }
}
