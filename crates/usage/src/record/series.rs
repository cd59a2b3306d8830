//! The part of the record that holds usage. An ordinary reading owns nothing on the heap.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::object::objects;
use super::{Commodity, EventKind, LifeSupport, Loop, Measured, MeasurementKind, MeterRole, Party, TimeOfUse, Unit};
use crate::time::whole_day;
use crate::{Number, When};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quality {
    Actual,
    Estimated,
    Billed,
    Calculated,
    Missing,
}

impl Quality {
    pub fn name(self) -> &'static str {
        match self {
            Self::Actual => "actual",
            Self::Estimated => "estimated",
            Self::Billed => "billed",
            Self::Calculated => "calculated",
            Self::Missing => "missing",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Delivered,
    /// From the customer.
    Received,
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Received => "received",
        }
    }
}

objects! {
    /// A PTD loop that holds readings.
    struct Series {
        r#loop: Option<Loop>,
        commodity: Option<Commodity>,
        meter: Option<String>,
        previous_meter: Option<String>,
        channel: Option<String>,
        dials: Option<String>,
        meter_role: Option<MeterRole>,
        meter_position: Option<String>,
        amr_device: Option<String>,
        service_point: Option<String>,
        service_type: Option<String>,
        metered: Option<bool>,
        life_support: Option<LifeSupport>,
        rate_class: Option<String>,
        rate_subclass: Option<String>,
        load_profile: Option<String>,
        /// REF*MT as it was sent, such as `KH015`.
        meter_type: Option<String>,
        /// REF03 of the loop's references, by REF01.
        descriptions: BTreeMap<String, String>,
        locations: Vec<Party>,
        interval_minutes: Option<u32>,
        start: Option<Date>,
        end: Option<Date>,
        readings: Vec<Reading>,
    }

    /// One row of the `readings` table.
    struct Reading {
        start: Option<When>,
        end: Option<When>,
        quantity: Option<Number>,
        unit: Option<Unit>,
        quality: Option<Quality>,
        time_of_use: Option<TimeOfUse>,
        direction: Option<Direction>,
        service_points: Option<u32>,
        detail: Option<Box<ReadingDetail>>,
        /// Its position in the set, for findings.
        #[serde(skip)]
        segment: u32,
        /// Minutes east of UTC of the clock that stamped it. Two intervals that end at one instant were sent with the
        /// same stamp only if this is the same too.
        #[serde(skip)]
        sent_offset: i16,
    }

    /// What a UIG or Texas QTY loop may add to its quantity.
    struct ReadingDetail {
        /// The unit's multiplier, which `quantity` already includes.
        multiplier: Option<Number>,
        exponent: Option<Number>,
        /// How many unmetered devices the quantity is for, and what each of them uses.
        devices: Option<Number>,
        per_device: Option<Number>,
        measurements: Vec<Measurement>,
        estimate_reason: Option<String>,
        estimate_description: Option<String>,
        events: Vec<Event>,
    }

    /// An MEA that describes a reading: meter reads, a meter constant, a power factor. Its numbers are as sent.
    struct Measurement {
        kind: Option<MeasurementKind>,
        of: Option<Measured>,
        value: Option<Number>,
        unit: Option<Unit>,
        exponent: Option<Number>,
        multiplier: Option<Number>,
        gas_factor: Option<Number>,
        gas_factor_exponent: Option<Number>,
        begin_read: Option<Number>,
        end_read: Option<Number>,
        significance: Option<TimeOfUse>,
    }

    struct Event {
        kind: Option<EventKind>,
        at: Option<When>,
        /// The end, if a range was sent.
        until: Option<When>,
    }
}

impl Series {
    pub fn is_unmetered(&self) -> bool {
        self.r#loop == Some(Loop::Unmetered) || self.metered == Some(false)
    }

    /// The length of one of its readings, which may not be the series' own. A billing period has none.
    #[inline]
    pub fn minutes_of(&self, reading: &Reading) -> Option<u32> {
        let (usual, end) = (self.interval_minutes?, reading.end?.instant()?);
        let seconds = reading.start.and_then(When::instant).map(|start| end - start);
        if seconds == Some(i64::from(usual) * 60) {
            return Some(usual);
        }
        let own = seconds.map(|seconds| whole_day(seconds) / 60);
        Some(own.and_then(|own| u32::try_from(own).ok()).filter(|&own| own > 0).unwrap_or(usual))
    }
}
