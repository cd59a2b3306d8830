//! DTM segments. A time is written on New York's clock, with the code of its season, and reads back as its instant.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;
use x12::{Tag, Version};

use super::{Out, is_billing};
use crate::time::{Clocks, DAY, Step, TimeCode, midnight};
use crate::{Loop, Reading, Series, When, Zones};

const HOUR: i64 = 3600;
const STANDARD: i64 = -5 * HOUR;
const DAYLIGHT: i64 = -4 * HOUR;

/// How the readings of a New York interval loop are dated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Periods {
    /// By DTM*582 alone, as the guide has it.
    ByTheirEnds,
    /// With a DTM*150 too.
    Spelled,
}

type Meter<'a> = (Option<Loop>, Option<&'a str>, Option<&'a str>);

pub(super) struct Stamper<'a> {
    clocks: Clocks,
    version: Version,
    /// The series being written.
    pub series: Option<&'a Series>,
    /// Each meter's times so far in the fall's two hours that look alike.
    repeatable: BTreeSet<(Meter<'a>, i64)>,
    /// The last day that a time was written on, counted from 1970, with its date element and its century.
    day: Option<(i64, String, String)>,
}

impl Stamper<'_> {
    pub(super) fn new(zones: &Zones, version: Version) -> Self {
        Self { clocks: Clocks::new(zones), version, series: None, repeatable: BTreeSet::new(), day: None }
    }

    /// A date element. Before 004010 it has no century.
    pub(super) fn day(&self, day: Date) -> String {
        let mut digits = eight_digits(day);
        digits.split_off(if self.version == Version::V3070 { 2 } else { 0 })
    }

    /// The element that holds what 003070's dates lack.
    fn century(&self, day: Date) -> String {
        if self.version == Version::V3070 { format!("{:02}", day.year() / 100) } else { String::new() }
    }

    /// The date element and the century of a local time. Most are on the same day as the one before.
    fn day_at(&mut self, local: i64) -> Option<(&str, &str)> {
        let count = local.div_euclid(DAY);
        if self.day.as_ref().is_none_or(|(last, ..)| *last != count) {
            let day = Offset::UTC.to_datetime(Timestamp::from_second(local).ok()?).date();
            self.day = Some((count, self.day(day), self.century(day)));
        }
        self.day.as_ref().map(|(_, day, century)| (day.as_str(), century.as_str()))
    }

    fn is_daylight(&mut self, instant: i64) -> bool {
        self.clocks.show(instant).is_some_and(|shown| shown.local() - instant == DAYLIGHT)
    }

    /// The time code for an instant, and its offset.
    fn code(&mut self, instant: i64) -> (&'static str, i64) {
        // 2359 is read as midnight, and is 2259 in standard time.
        let mut daylight = self.is_daylight(instant) && (instant + DAYLIGHT).rem_euclid(24 * HOUR) < 24 * HOUR - 60;
        // ED is prevailing time: after a reading that is no earlier, it would be read as the second of the two hours.
        if self.is_daylight(instant - HOUR) && !self.is_daylight(instant + HOUR) {
            let meter = self.series.map(|series| (series.r#loop, series.meter.as_deref(), series.channel.as_deref()));
            let meter = meter.unwrap_or_default();
            daylight &= self.repeatable.range((meter, instant)..(meter, instant + HOUR)).next().is_none();
            self.repeatable.insert((meter, instant));
        }
        if daylight { ("ED", DAYLIGHT) } else { ("ES", STANDARD) }
    }
}

impl Out<'_, '_> {
    /// A DTM, if there is a date or a time.
    pub(super) fn when(&mut self, qualifier: &str, when: Option<When>) {
        match when {
            None => {}
            Some(When::Date(day)) => {
                self.loops.put(Tag::DTM, &[qualifier, &self.stamper.day(day), "", "", &self.stamper.century(day)]);
            }
            Some(When::Time(moment)) => {
                let (code, offset) = self.stamper.code(moment.instant());
                let local = moment.instant() + offset;
                let Some((day, century)) = self.stamper.day_at(local) else { return };
                let second = local.rem_euclid(DAY) as u32;
                let digits = [second / 3600, second / 60 % 60, second % 60].map(|part| pair(part as i16));
                let time = &digits.as_flattened()[..if second.is_multiple_of(60) { 4 } else { 6 }];
                self.loops.put(Tag::DTM, &[qualifier, day, str::from_utf8(time).unwrap_or_default(), code, century]);
            }
        }
    }

    pub(super) fn range(&mut self, qualifier: &str, from: Date, until: Date) {
        self.period(qualifier, "RD8", &format!("{}-{}", eight_digits(from), eight_digits(until)));
    }

    /// A DTM in its other form. In 003070 the century's element comes before the format.
    pub(super) fn period(&mut self, qualifier: &str, format: &str, text: &str) {
        match self.version {
            Version::V3070 => self.loops.put(Tag::DTM, &[qualifier, "", "", "", "", format, text]),
            Version::V4010 => self.loops.put(Tag::DTM, &[qualifier, "", "", "", format, text]),
        }
    }

    pub(super) fn reading_period(&mut self, series: &Series, reading: &Reading) {
        let in_intervals = self.version == Version::V4010 && !is_billing(series);
        let terse = in_intervals && self.periods == Periods::ByTheirEnds;
        let step = || Step::of_meter_type(series.meter_type.as_ref()?.trim().as_bytes());
        match reading.end {
            Some(When::Time(_)) if terse => self.when("582", reading.end),
            // Months from midnight to midnight read back as their dates.
            Some(When::Date(day)) if terse && matches!(step(), Some(Step::Months(_))) => {
                let instant = self.stamper.clocks.resolve(midnight(day), TimeCode::NewYork, None).instant;
                self.when("582", When::at(instant));
            }
            end => {
                self.when("150", reading.start);
                let is_interval = self.version == Version::V4010 && matches!(end, Some(When::Time(_)));
                self.when(if is_interval { "582" } else { "151" }, end);
            }
        }
    }
}

fn eight_digits(day: Date) -> String {
    let mut text = String::with_capacity(8);
    for part in [day.year() / 100, day.year() % 100, day.month().into(), day.day().into()] {
        text.extend(pair(part).map(char::from));
    }
    text
}

fn pair(value: i16) -> [u8; 2] {
    let value = (value.unsigned_abs() % 100) as u8;
    [b'0' + value / 10, b'0' + value % 10]
}
