//! A row for each bill, with a column for each unit and time of use: `kWh`, `kW`, `On-Peak kWh`, `Therms`.

use usage::{Commodity, Loop, Quality, TimeOfUse, Unit};

use super::{NOT_THE_HEADERS_UNIT, reading_row};
use crate::import::problems::quoted;
use crate::import::readings::columns::Column;
use crate::import::table::{Cell, Header, Row, Sheet, Table, folded};
use crate::import::{Problem, Problems};

/// Each comes before any that it contains.
const UNITS: [(&str, Unit); 11] = [
    ("kwh", Unit::KilowattHour),
    ("mwh", Unit::MegawattHour),
    ("kvarh", Unit::KilovarHour),
    ("kvar", Unit::KilovarDemand),
    ("kva", Unit::KilovoltAmpere),
    ("kw", Unit::KilowattDemand),
    ("therms", Unit::Therm),
    ("therm", Unit::Therm),
    ("ccf", Unit::Ccf),
    ("mcf", Unit::Mcf),
    ("demand", Unit::KilowattDemand),
];
/// Words that say no more than the unit does.
const FILLERS: [&str; 14] = [
    "total",
    "usage",
    "used",
    "use",
    "energy",
    "consumption",
    "demand",
    "metered",
    "measured",
    "delivered",
    "maximum",
    "max",
    "electric",
    "gas",
];

#[derive(Clone, Copy, PartialEq, Eq)]
struct Figure {
    unit: Unit,
    /// `None` for "peak", which the other columns have to explain.
    time_of_use: Option<TimeOfUse>,
    /// Billed demand follows the tariff, and is not what the meter read.
    is_billed_demand: bool,
}

impl Figure {
    fn named(name: &str) -> Option<Self> {
        let name: String = folded(name).collect();
        let (word, unit) = UNITS.into_iter().find(|(word, _)| name.contains(word))?;
        let rest = FILLERS.iter().fold(name.replacen(word, "", 1), |rest, filler| rest.replacen(filler, "", 1));
        let hours = rest.replacen("billed", "", 1).replacen("billing", "", 1);
        let time_of_use = match hours.as_str() {
            "" => Some(TimeOfUse::Total),
            "onpeak" | "on" => Some(TimeOfUse::OnPeak),
            "offpeak" | "off" => Some(TimeOfUse::OffPeak),
            "midpeak" | "shoulder" | "intermediate" => Some(TimeOfUse::Intermediate),
            "peak" => None,
            _ => return None,
        };
        Some(Self { unit, time_of_use, is_billed_demand: hours != rest && !unit.adds_up() })
    }
}

/// Where a unit leaves no doubt.
pub(super) fn commodity_of(unit: Unit) -> Option<Commodity> {
    match unit {
        Unit::Therm | Unit::Ccf | Unit::Mcf => Some(Commodity::Gas),
        _ => (unit == Unit::Kilowatt || UNITS.iter().any(|(_, known)| *known == unit)).then_some(Commodity::Electric),
    }
}

pub(super) fn is_figure(name: &str) -> bool {
    Figure::named(name).is_some()
}

/// Demand alone is not a bill: a pricing sheet has it too.
pub(super) fn fits(header: &Header) -> bool {
    header.unknown().filter_map(|(_, name)| Figure::named(name)).any(|figure| figure.unit.adds_up())
}

pub(in crate::import::readings) struct Bills {
    columns: Vec<usize>,
    figures: Vec<Figure>,
}

impl Bills {
    pub(super) fn new(table: &mut Table) -> Result<Self, String> {
        let header = &table.sheet.header;
        if !header.has(Column::Start as usize) && !header.has(Column::End as usize) {
            return Err("there are no start and end columns for each bill's period".into());
        }
        let found: Vec<_> = header.unknown().filter_map(|(at, name)| Some((at, name, Figure::named(name)?))).collect();
        let (mut positions, mut figures) = (Vec::new(), Vec::new());
        for &(at, name, mut figure) in &found {
            let is_off_peak = |it: Figure| it.unit == figure.unit && it.time_of_use == Some(TimeOfUse::OffPeak);
            let is_a_register = figure.unit.adds_up() || found.iter().any(|it| is_off_peak(it.2));
            figure.time_of_use.get_or_insert(if is_a_register { TimeOfUse::OnPeak } else { TimeOfUse::Total });
            if let Some(twin) = figures.iter().position(|other| *other == figure) {
                return Err(format!("the columns {} and {} hold the same figure", quoted(found[twin].1), quoted(name)));
            }
            positions.push(at);
            figures.push(figure);
        }
        Ok(Self { columns: positions.into_iter().map(|at| table.keep(at)).collect(), figures })
    }

    pub(super) fn learn(&self, sheet: &mut Sheet, row: &Row) {
        sheet.learn(row, &[], &self.columns);
    }

    /// An empty cell is a register that the meter does not have.
    pub(super) fn split(&self, sheet: &Sheet, row: &Row, warnings: &mut Problems) -> Result<Vec<Row>, Problem> {
        let own = |column: Column| sheet.cell(row, column as usize);
        let filled = || self.columns.iter().zip(&self.figures).filter(|(column, _)| !row.get(**column).is_empty());
        if filled().next().is_none() {
            return match own(Column::Start).or(own(Column::End)) {
                Some(_) => Err(sheet.problem(row.number, self.columns.first().copied(), "the bill has no quantity")),
                None => Ok(vec![row.clone()]),
            };
        }
        if filled().all(|(_, figure)| !figure.unit.adds_up()) {
            warnings.add(sheet.problem(row.number, None, "the bill has demand and no use, and is sent so"));
        }
        let unit = own(Column::Unit).map(Cell::coded::<Unit>).transpose()?;
        if let Some(cell) = own(Column::Unit).filter(|_| filled().all(|(_, figure)| Some(figure.unit) != unit)) {
            return Err(cell.wrong(NOT_THE_HEADERS_UNIT));
        }
        let is_unmetered = own(Column::Loop).is_some_and(|cell| cell.coded().ok() == Some(Loop::Unmetered));
        let reading = |(&column, figure): (&usize, &Figure)| {
            let keeps_own =
                |hours: &TimeOfUse| *hours == TimeOfUse::Total && (is_unmetered || own(Column::TimeOfUse).is_some());
            let (hours, commodity) = (figure.time_of_use.filter(|it| !keeps_own(it)), commodity_of(figure.unit));
            let changed = [
                (Column::Unit, Some(Unit::name(&figure.unit))),
                (Column::TimeOfUse, hours.as_ref().map(TimeOfUse::name)),
                (
                    Column::Commodity,
                    commodity.as_ref().map(Commodity::name).filter(|_| own(Column::Commodity).is_none()),
                ),
                (Column::Quality, figure.is_billed_demand.then(|| Quality::Billed.name())),
            ];
            reading_row(row, column, &changed)
        };
        Ok(filled().map(reading).collect())
    }
}
