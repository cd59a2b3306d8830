//! A PTD loop that holds readings. Each reading gets a QTY loop of its own, in one of two forms: New York's billing
//! period, where QTY*FL counts service points and an MEA has the quantity, or a QTY that is itself the quantity.

use std::borrow::Cow;

use rust_decimal::Decimal;
use x12::{Tag, Version};

use super::heading::{code, either, number, spell, text};
use super::{Out, departs, is_billing};
use crate::{Direction, Measurement, Number, Place, Quality, Reading, Series, TimeOfUse, Unit, When};

impl<'a> Out<'a, '_> {
    pub(super) fn series(&mut self, index: usize, series: &'a Series) {
        self.product(Place::Series(index), code(&series.r#loop), series.commodity);
        self.when("150", series.start.map(When::Date));
        self.when("151", series.end.map(When::Date));
        // Texas names the meter in the PTD itself.
        let is_named = |own: &crate::Unmapped| {
            own.within == Place::Series(index)
                && own.tag == "PTD"
                && own.elements.get(3).is_some_and(|kind| kind == "MG")
        };
        let named = self.loops.has_partial("PTD", code(&series.r#loop)) && self.record.unmapped.iter().any(is_named);
        let references = [
            ("MG", if named { "" } else { text(&series.meter) }),
            ("NH", text(&series.rate_class)),
            ("PR", text(&series.rate_subclass)),
            ("LO", text(&series.load_profile)),
            ("MT", text(&series.meter_type)),
            ("46", text(&series.previous_meter)),
            ("6W", text(&series.channel)),
            ("IX", text(&series.dials)),
            ("JH", code(&series.meter_role)),
            ("LU", text(&series.service_point)),
            ("P5", text(&series.meter_position)),
            ("PRT", text(&series.service_type)),
            ("SC", either(series.metered, "M", "U")),
            ("SU", code(&series.life_support)),
            ("YT", text(&series.amr_device)),
        ];
        for (qualifier, value) in references {
            self.described(qualifier, value, &series.descriptions);
        }
        for (at, location) in series.locations.iter().enumerate() {
            self.party(Place::Location(index, at), "MQ", location);
            self.contacts(location);
        }
        self.stamper.series = Some(series);
        let by_the_guide = self.version == Version::V4010 && is_billing(series) && !departs(self.record);
        for (at, reading) in series.readings.iter().enumerate() {
            self.loops.enter(Place::Reading(index, at));
            if by_the_guide || reading.service_points.is_some() || self.loops.has_partial("QTY", "FL") {
                self.consumption(reading);
            } else {
                self.quantity(reading);
            }
            self.describe(series, reading);
        }
    }

    fn consumption(&mut self, reading: &Reading) {
        if reading.service_points.is_none() && !self.loops.has_partial("QTY", "FL") {
            self.loops.refuse("service_points", "QTY*FL (number of service points) is missing");
        }
        // The refused set gets a count too, so that the rest of it is still checked.
        self.loops.put(Tag::QTY, &["FL", &reading.service_points.unwrap_or(1).to_string()]);
        let quality = match reading.quality {
            Some(Quality::Actual) => "AN",
            Some(Quality::Estimated) => "EN",
            Some(Quality::Billed) => "BR",
            Some(Quality::Calculated) => "CQ",
            Some(Quality::Missing) | None => "",
        };
        if reading.quantity.is_some() {
            let (amount, unit) = amount(reading);
            let time_of_use = self.time_of_use(&reading.time_of_use);
            self.loops.put(Tag::MEA, &[quality, "PRQ", spell(amount, &mut self.digits), &unit, "", "", time_of_use]);
        } else if !departs(self.record) {
            self.loops
                .refuse("quantity", "a billing period has no quantity; the guide has missing reads only for intervals");
        }
    }

    fn quantity(&mut self, reading: &Reading) {
        let qualifier = match (reading.quality, reading.direction, reading.unit) {
            (_, Some(Direction::Received), _) => "87",
            (Some(Quality::Actual), None, Some(Unit::Day)) => "DY",
            (Some(Quality::Missing), ..) => "20",
            (Some(Quality::Estimated), ..) => "KA",
            (Some(_), ..) => "QD",
            (None, ..) => "",
        };
        let (amount, unit) = amount(reading);
        self.loops
            .put(Tag::QTY, &[qualifier, if qualifier == "20" { "0" } else { spell(amount, &mut self.digits) }, &unit]);
    }

    /// What follows the quantity in its loop.
    fn describe(&mut self, series: &Series, reading: &Reading) {
        let Some(detail) = &reading.detail else { return self.reading_period(series, reading) };
        detail.measurements.iter().for_each(|measurement| self.measurement(measurement));
        self.reference("ESN", text(&detail.estimate_reason), text(&detail.estimate_description));
        self.reading_period(series, reading);
        for event in &detail.events {
            match (event.at, event.until) {
                (Some(When::Date(from)), Some(When::Date(until))) => self.range(code(&event.kind), from, until),
                (at, _) => self.when(code(&event.kind), at),
            }
        }
    }

    fn measurement(&mut self, measurement: &Measurement) {
        let Measurement { kind, of, unit, exponent, multiplier, gas_factor, gas_factor_exponent, .. } = measurement;
        let gas = if gas_factor.is_some() { "ZZ" } else { "" };
        let [exponent, multiplier, gas_exponent, gas_factor] =
            [exponent, multiplier, gas_factor_exponent, gas_factor].map(|value| number(*value));
        let unit = [code(unit), &exponent, &multiplier, gas, &gas_exponent, &gas_factor].join(">");
        let [value, begin, end] = [measurement.value, measurement.begin_read, measurement.end_read].map(number);
        let significance = self.time_of_use(&measurement.significance);
        self.loops.put(Tag::MEA, &[code(kind), code(of), &value, &unit, &begin, &end, significance]);
    }

    fn time_of_use<'t>(&mut self, time_of_use: &'t Option<TimeOfUse>) -> &'t str {
        let Some(time_of_use) = time_of_use else { return "" };
        self.guide.code_of(time_of_use).unwrap_or_else(|| {
            self.loops.refuse("time_of_use", &format!("{} has no code for {}", self.guide.name, time_of_use.name()));
            ""
        })
    }
}

/// The number as it is sent, without the multiplier that the record's quantity includes, and its unit.
fn amount(reading: &Reading) -> (Option<Number>, Cow<'_, str>) {
    let unit = code(&reading.unit);
    let Some(detail) = reading.detail.as_ref().filter(|detail| detail.exponent.or(detail.multiplier).is_some()) else {
        return (reading.quantity, unit.into());
    };
    let sent =
        reading.quantity.map(|quantity| detail.multiplier.and_then(|by| divided(quantity, by)).unwrap_or(quantity));
    (sent, [unit, &number(detail.exponent), &number(detail.multiplier)].join(">").into())
}

/// The inverse of `Number::times`, down to the decimal places.
fn divided(product: Number, factor: Number) -> Option<Number> {
    let factor = factor.0.normalize();
    let mut quotient: Decimal = product.0.checked_div(factor)?.normalize();
    quotient.rescale(product.0.scale().saturating_sub(factor.scale()).max(quotient.scale()));
    Some(Number(quotient))
}
