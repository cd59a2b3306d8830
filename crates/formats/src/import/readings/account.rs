//! One account's rows. They make a set for each utility, commodity, purpose and reference among them.

use std::collections::{HashMap, HashSet};
use std::io;
use std::ops::RangeInclusive;

use jiff::tz::TimeZone;
use usage::{Commodity, Direction, Loop, Purpose, Quality, Reading, Record, TimeOfUse, Unit, loop_for};
use x12::Version;

use super::columns::Column;
use super::draft::Draft;
use super::period::{self, Period};
use super::view::{Cells, Sheets, View};
use crate::import::Problems;
use crate::import::batch::Batch;
use crate::import::table::{Cell, Row};

const QUALITIES: [(&str, Quality); 7] = [
    ("actual", Quality::Actual),
    ("estimated", Quality::Estimated),
    ("billed", Quality::Billed),
    ("calculated", Quality::Calculated),
    ("missing", Quality::Missing),
    ("A", Quality::Actual),
    ("E", Quality::Estimated),
];
const DIRECTIONS: [Direction; 2] = [Direction::Delivered, Direction::Received];
/// A row with none of these only describes its account.
const OF_READING: [Column; 7] =
    [Column::Start, Column::End, Column::Quantity, Column::Unit, Column::Quality, Column::Loop, Column::Request];
/// No reading takes fewer bytes in a set.
const SMALLEST_READING: usize = 32;
/// Start, end and quantity: what usually tells one row from the next.
const VARYING: RangeInclusive<usize> = Column::Start as usize..=Column::Quantity as usize;
/// Enough for a table that takes turns among an account's meters and units.
const MOST_PRECEDENTS: usize = 32;

/// It starts with the utility, unless that is the first that the rows name.
type SetKey = (Option<String>, Commodity, Option<Purpose>, Option<String>);
/// One meter's or service's readings of one kind.
type Register = (String, Option<Loop>, Option<Unit>, Option<Direction>);

/// Where each register's last interval ended.
#[derive(Default)]
struct Registers {
    indexes: HashMap<Register, usize>,
    ends: Vec<Option<i64>>,
}

/// What a row's reading came to.
struct Placed {
    /// As the cell has it.
    given_loop: Option<Loop>,
    kind: Loop,
    minutes: Option<u32>,
    register: usize,
    reading: Reading,
}

/// A row without a problem, which settles everything for another that differs only in the `VARYING` columns.
struct Precedent {
    row: Row,
    placed: Placed,
    draft: usize,
    series: usize,
}

pub(super) struct Account<'s> {
    sheets: &'s Sheets,
    /// Its rows in the accounts table, each with its commodity, by meter. Those for any meter are under "".
    described: HashMap<String, Vec<(Option<Commodity>, Row)>>,
    /// Those that these rows name.
    described_utilities: HashSet<String>,
    drafts: Vec<Draft<'s>>,
    draft_indexes: HashMap<SetKey, usize>,
    registers: Registers,
    /// The latest is the last.
    precedents: Vec<Precedent>,
    first_utility: Option<String>,
    rows: usize,
}

impl<'s> Account<'s> {
    pub(super) fn new(sheets: &'s Sheets) -> Self {
        let (described, described_utilities, drafts, draft_indexes, registers, precedents, first_utility, rows) =
            Default::default();
        Self {
            sheets,
            described,
            described_utilities,
            drafts,
            draft_indexes,
            registers,
            precedents,
            first_utility,
            rows,
        }
    }

    /// Takes a row of the accounts table.
    pub(super) fn describe(&mut self, row: &Row, batch: &mut Batch) {
        let Some(sheet) = &self.sheets.accounts else { return };
        let account = sheet.cell(row, Column::Account as usize).map(Cell::id).transpose();
        match account.and_then(|_| sheet.cell(row, Column::Commodity as usize).map(Cell::coded).transpose()) {
            Ok(commodity) => {
                self.described_utilities.insert(row.get(Column::UtilityId as usize).into());
                self.described.entry(row.get(Column::Meter as usize).into()).or_default().push((commodity, row.clone()))
            }
            Err(problem) => batch.errors.add(problem),
        }
    }

    /// Takes a row of readings.
    pub(super) fn add(&mut self, row: &Row, batch: &mut Batch) {
        let (sheets, limit) = (self.sheets, batch.writer.limits.set_size);
        self.rows += 1;
        if self.rows >= limit / SMALLEST_READING {
            if self.rows == limit / SMALLEST_READING {
                let message = format!("the account has more rows than fit in the set_size limit of {limit} bytes");
                batch.errors.add(sheets.readings.problem(row.number, None, message));
            }
            return;
        }
        if self.follow_precedent(row, batch.writer.zones.new_york()).is_none() {
            self.add_in_full(row, batch);
        }
    }

    /// `None` if the row has no precedent or has a problem, and nothing is changed then.
    fn follow_precedent(&mut self, row: &Row, zone: &TimeZone) -> Option<()> {
        let others = row.around(VARYING);
        let Precedent { placed, draft, series, .. } =
            self.precedents.iter().rfind(|precedent| precedent.row.around(VARYING) == others)?;
        let errors = &mut Problems::default();
        let mut view = View { sheets: self.sheets, row, accounts: Vec::new(), errors, failed: false };
        let quantity = view.get(Column::Quantity, Cell::number);
        let previous = &mut self.registers.ends[placed.register];
        let Period { start, end, minutes } = period::read(&mut view, placed.given_loop, *previous, zone)?;
        if view.failed || minutes != placed.minutes || quantity.is_some() != placed.reading.quantity.is_some() {
            return None;
        }
        *previous = end.instant().or(*previous);
        self.drafts[*draft].add(*series, row, Reading { start, end: Some(end), quantity, ..placed.reading.clone() });
        Some(())
    }

    fn add_in_full(&mut self, row: &Row, batch: &mut Batch) {
        let (sheets, meter) = (self.sheets, row.get(Column::Meter as usize));
        // Two utilities may use one account number.
        let utility = Some(row.get(Column::UtilityId as usize)).filter(|id| !id.is_empty());
        if utility.is_some() && self.first_utility.is_none() {
            // From here on, a row that names no utility has this one.
            self.precedents.clear();
        }
        let other_utility =
            utility.filter(|&id| !self.first_utility.get_or_insert_with(|| id.to_owned()).eq_ignore_ascii_case(id));
        let utility = utility.or(self.first_utility.as_deref());
        let is_its = |row: &Row| Some(row.get(Column::UtilityId as usize)) == utility;
        let is_described = utility.is_some_and(|id| self.described_utilities.contains(id));
        let of_utility = |(_, row): &&(Option<Commodity>, Row)| {
            !is_described || is_its(row) || row.get(Column::UtilityId as usize).is_empty()
        };
        let described = [meter, ""]
            .into_iter()
            .skip(usize::from(meter.is_empty()))
            .filter_map(|meter| self.described.get(meter))
            .flatten()
            .filter(of_utility);
        let mut view = View { sheets, row, accounts: Vec::new(), errors: &mut batch.errors, failed: false };
        if view.cell(Column::Commodity).is_none() {
            view.accounts.extend(described.clone().map(|(_, row)| row));
            let mut commodities = described.clone().filter_map(|(commodity, _)| *commodity);
            if commodities.next().is_some_and(|first| commodities.any(|other| other != first)) {
                view.refuse(
                    Column::Commodity,
                    "the value is missing, and the accounts table has several for this account",
                );
            }
        }
        let (account, commodity) = (view.need(Column::Account, Cell::id), view.need(Column::Commodity, Cell::coded));
        let applies = |(own, _): &&(Option<Commodity>, Row)| own.is_none() || *own == commodity;
        view.accounts = described.filter(applies).map(|(_, row)| row).collect();

        // The accounts table may name the set that it was made from, which is not the one being made.
        let own = |column: Column| sheets.readings.cell(row, column as usize).is_some();
        let purpose = own(Column::Purpose).then(|| view.get(Column::Purpose, Cell::coded)).flatten();
        let reference = own(Column::Reference).then(|| view.get(Column::Reference, Cell::id)).flatten();
        let identified = !view.failed;
        let context = (Version::of(batch.writer.release), batch.writer.zones.new_york());
        let placed = OF_READING
            .into_iter()
            .any(own)
            .then(|| reading(&mut view, commodity, &mut self.registers, context))
            .flatten();

        let Some(commodity) = commodity.filter(|_| identified) else { return };
        let purpose = purpose.or(Some(Purpose::History));
        let key = (other_utility.map(str::to_owned), commodity, purpose, reference);
        let index = *self.draft_indexes.entry(key).or_insert_with_key(|(.., reference)| {
            let record = Record {
                account,
                commodity: Some(commodity),
                purpose,
                reference: reference.clone(),
                ..Record::default()
            };
            let mut rows: Vec<_> =
                self.described.values().flatten().filter(of_utility).filter(applies).map(|(_, row)| row).collect();
            rows.sort_by_key(|row| row.number);
            self.drafts.push(Draft::new(record, row.number, sheets, rows.into_iter(), view.errors));
            self.drafts.len() - 1
        });
        let draft = &mut self.drafts[index];
        let agrees = draft.describe(&sheets.readings, row, view.errors);
        let Some(placed) = placed else { return };
        let series = draft.series_of(&mut view, placed.kind, placed.minutes, placed.reading.unit);
        draft.add(series, row, placed.reading.clone());

        // A row that follows a precedent is read without the accounts table.
        if agrees && own(Column::IntervalMinutes) == view.cell(Column::IntervalMinutes).is_some() {
            if self.precedents.len() == MOST_PRECEDENTS {
                self.precedents.remove(0);
            }
            self.precedents.push(Precedent { row: row.clone(), placed, draft: index, series });
        }
    }

    pub(super) fn finish(self, batch: &mut Batch) -> io::Result<()> {
        self.drafts.into_iter().try_for_each(|draft| draft.finish(batch))
    }
}

fn reading(
    view: &mut View,
    commodity: Option<Commodity>,
    registers: &mut Registers,
    (version, zone): (Version, &TimeZone),
) -> Option<Placed> {
    let given_loop = view.get(Column::Loop, Cell::coded);
    let assumed = view.sheets.assumed;
    let unit = match commodity {
        Some(Commodity::Electric) if assumed.kwh => Some(Unit::KilowattHour),
        _ => view.need(Column::Unit, Cell::coded),
    };
    let quality = match view.cell(Column::Quality) {
        None if assumed.actual => Some(Quality::Actual),
        _ => view.need(Column::Quality, |cell| cell.one_of(&QUALITIES)),
    };
    let direction = view.get(Column::Direction, |cell| cell.one_of(&DIRECTIONS.map(|way| (way.name(), way))));
    let quantity = match quality {
        Some(Quality::Missing) => view.get(Column::Quantity, Cell::number),
        _ => view.need(Column::Quantity, Cell::number),
    };
    let service_points = view.get(Column::ServicePoints, Cell::count);
    let meter = view.cell(Column::Meter).map(|cell| cell.text);
    let register =
        *registers.indexes.entry((view.series(), given_loop, unit, direction)).or_insert(registers.ends.len());
    registers.ends.resize(registers.indexes.len(), None);
    let previous = &mut registers.ends[register];
    let period = period::read(view, given_loop, *previous, zone);
    let mut time_of_use = view.get(Column::TimeOfUse, Cell::coded);
    let Period { start, end, minutes } = period?;
    *previous = end.instant().or(*previous);

    let kind = given_loop.unwrap_or(loop_for(meter.is_some(), minutes.is_some(), version));
    let is_metered_period = matches!(kind, Loop::MeteredSummary | Loop::MeteredDetail);
    if is_metered_period && commodity == Some(Commodity::Electric) {
        view.need(Column::TimeOfUse, |_| Ok(()));
    } else if kind != Loop::Unmetered {
        // Where the guide has no time of use, every quantity is the total.
        time_of_use.take_if(|time_of_use| *time_of_use == TimeOfUse::Total);
    }
    // A meter's own loop is one service point, whatever the account has.
    let is_the_rows = !view.row.get(Column::ServicePoints as usize).is_empty();
    let service_points = service_points.filter(|_| {
        matches!(kind, Loop::MeteredSummary | Loop::Unmetered) || is_the_rows && kind == Loop::MeteredDetail
    });
    let reading = Reading {
        start,
        end: Some(end),
        quantity,
        unit,
        quality,
        time_of_use,
        direction,
        service_points,
        ..Reading::default()
    };
    (!view.failed).then_some(Placed { given_loop, kind, minutes, register, reading })
}
