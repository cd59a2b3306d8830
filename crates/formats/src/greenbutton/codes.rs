//! The numbers by which ESPI knows units, commodities, qualities and time zones.

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};
use usage::{Commodity, Direction, Quality, Unit};

/// What a unit is in a `ReadingType`.
#[derive(Clone, Copy)]
pub(super) struct Measure {
    pub uom: u16,
    /// The unit is `uom` times ten to this power.
    pub power: i32,
    pub kind: Option<u16>,
    /// Whether a value is the highest in its period.
    pub is_peak: bool,
}

pub(super) fn measure(unit: Unit) -> Option<Measure> {
    const DEMAND: Option<u16> = Some(8);
    const ENERGY: Option<u16> = Some(12);
    const POWER: Option<u16> = Some(37);
    const VOLTAGE: Option<u16> = Some(54);
    // A volume has no kind, because readers of earlier versions of ESPI refuse its code.
    let (uom, power, kind) = match unit {
        Unit::KilowattHour => (72, 3, ENERGY),
        Unit::MegawattHour => (72, 6, ENERGY),
        Unit::KilovarHour => (73, 3, ENERGY),
        Unit::Therm => (169, 0, ENERGY),
        Unit::Btu => (132, 0, ENERGY),
        Unit::MillionBtu => (132, 6, ENERGY),
        Unit::KilowattDemand => (38, 3, DEMAND),
        Unit::KilovarDemand => (63, 3, DEMAND),
        Unit::KilovoltAmpere => (61, 3, DEMAND),
        Unit::Watt => (38, 0, POWER),
        Unit::Kilowatt => (38, 3, POWER),
        Unit::Kilovar => (63, 3, POWER),
        Unit::BtuPerHour => (133, 0, POWER),
        Unit::Volt => (29, 0, VOLTAGE),
        Unit::CubicFoot => (119, 0, None),
        Unit::Ccf => (119, 2, None),
        Unit::Mcf => (119, 3, None),
        Unit::Gallon => (128, 0, None),
        _ => return None,
    };
    Some(Measure { uom, power, kind, is_peak: kind == DEMAND })
}

/// The kind of service, and the commodity.
pub(super) fn service(commodity: Commodity) -> Option<(u16, u16)> {
    match commodity {
        Commodity::Electric => Some((0, 1)),
        Commodity::Gas => Some((1, 7)),
        Commodity::Propane => Some((1, 8)),
        Commodity::Water => Some((2, 9)),
        Commodity::Steam => Some((4, 10)),
        Commodity::Sewage => Some((6, 11)),
        Commodity::FuelOil | Commodity::Other(_) => None,
    }
}

pub(super) fn flow(direction: Option<Direction>) -> u16 {
    match direction {
        None => 0,
        Some(Direction::Delivered) => 1,
        Some(Direction::Received) => 19,
    }
}

/// `None` for an actual read, which is the default: valid.
pub(super) fn quality(quality: Option<Quality>) -> Option<u16> {
    match quality {
        Some(Quality::Actual) => None,
        Some(Quality::Estimated) => Some(8),
        Some(Quality::Calculated) => Some(11),
        Some(Quality::Billed | Quality::Missing) | None => Some(16),
    }
}

/// The content of `LocalTimeParameters`, which has room for one rule: the one that the zone keeps from now on.
pub(super) fn local_time(zone: &TimeZone) -> String {
    const NO_RULE: u32 = u32::MAX;
    const YEAR_2100: Timestamp = Timestamp::constant(4_102_444_800, 0);
    let mut changes: Vec<_> = zone.following(YEAR_2100).take(2).map(|it| (it.offset(), it.timestamp())).collect();
    changes.sort();
    let (standard, saving, start, end) = match changes[..] {
        [(winter, ends), (summer, starts)] => {
            (winter, summer.seconds() - winter.seconds(), rule(winter, starts), rule(summer, ends))
        }
        _ => (zone.to_offset(YEAR_2100), 0, NO_RULE, NO_RULE),
    };
    format!(
        "<dstEndRule>{end:08X}</dstEndRule><dstOffset>{saving}</dstOffset>\
         <dstStartRule>{start:08X}</dstStartRule><tzOffset>{}</tzOffset>",
        standard.seconds()
    )
}

/// A change as the first to fourth, or the last, of a weekday in its month, by the clock before it.
fn rule(before: Offset, change: Timestamp) -> u32 {
    let at = before.to_datetime(change);
    let week = if at.day() + 7 > at.days_in_month() { 7 } else { 2 + (at.day() - 1) / 7 };
    let fields = [(at.month(), 28), (week, 25), (at.weekday().to_monday_one_offset(), 17), (at.hour(), 12)];
    fields.into_iter().map(|(field, shift)| (field as u32) << shift).sum::<u32>() + at.minute() as u32 * 60
}
