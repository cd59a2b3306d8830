//! The units of use, and which of them convert exactly.

use rust_decimal::Decimal;

use crate::{Commodity, Number, Unit};

/// Each unit, the preferred first, with the unit that it converts to and the power of ten that converts it.
const UNITS: [(Unit, Unit, i32); 11] = {
    use Unit::*;
    [
        (KilowattHour, KilowattHour, 0),
        (MegawattHour, KilowattHour, 3),
        (Therm, Therm, 0),
        (MillionBtu, Therm, 1),
        (Btu, Therm, -5),
        (Ccf, Ccf, 0),
        (Mcf, Ccf, 1),
        (CubicFoot, Ccf, -2),
        (Gallon, Gallon, 0),
        (ThousandPounds, ThousandPounds, 0),
        (Pound, ThousandPounds, -3),
    ]
};

/// A unit of use's place in the order of preference. Demand and reactive energy have none.
pub(super) fn preference(unit: Unit) -> Option<usize> {
    UNITS.iter().position(|(own, ..)| *own == unit)
}

/// The unit that an account shows `unit` in, given all that it has, and the factor that converts to it.
pub(super) fn conversion(unit: Unit, present: &[Unit]) -> Option<(Unit, Number)> {
    let (_, base, power) = UNITS[preference(unit)?];
    let is_shown = |own: Unit| own == Unit::KilowattHour || present.contains(&own);
    let &(shown, _, own_power) = UNITS.iter().find(|(own, of, _)| *of == base && is_shown(*own))?;
    let factor = match power - own_power {
        0 => return None,
        up @ 1.. => Decimal::from(10i64.pow(up.unsigned_abs())),
        down => Decimal::new(1, down.unsigned_abs()),
    };
    Some((shown, Number(factor)))
}

/// Whether no such commodity is measured in this unit.
pub(super) fn is_foreign(unit: Unit, commodity: Commodity) -> bool {
    use Unit::*;
    let is_electric = matches!(
        unit,
        KilowattHour
            | MegawattHour
            | KilowattDemand
            | Kilowatt
            | KilovarDemand
            | Kilovar
            | KilovarHour
            | KilovoltAmpere
    );
    match commodity {
        Commodity::Electric => !is_electric && preference(unit).is_some(),
        Commodity::Other(_) => false,
        _ => is_electric,
    }
}
