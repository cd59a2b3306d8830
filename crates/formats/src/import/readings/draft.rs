//! One set while its rows are gathered. It remembers where each value came from, so that what the guide finds wrong
//! with the set is reported on a row and a column.

use std::collections::HashMap;
use std::io;

use usage::{IcapTag, Loop, Reading, Record, Series, Spot, Unit, ValueError};

use super::columns::{Column, OF_SERIES, OF_TAG};
use super::facts::Facts;
use super::tags;
use super::view::{Cells, Sheets, View};
use crate::import::batch::Batch;
use crate::import::table::{Cell, Row, Sheet, Value};
use crate::import::{Problem, Problems};

/// The loop, the interval with its unit, and the cells of `OF_SERIES`.
type SeriesKey = (Loop, Option<(u32, Option<Unit>)>, String);

const OF_SERVICE: [Column; 3] = [Column::RateClass, Column::RateSubclass, Column::LoadProfile];
/// Joins the classes of an account's services in the `accounts` table.
const LIST: char = ';';

pub(super) struct Draft<'s> {
    record: Record,
    origins: Origins<'s>,
    series: HashMap<SeriesKey, usize>,
}

struct Origins<'s> {
    sheets: &'s Sheets,
    first_row: u64,
    /// The first row of the accounts table that applies.
    described_in: Option<u64>,
    facts: Facts<'s>,
    /// The cells of each row that gives capacity tags.
    tag_rows: Vec<Facts<'s>>,
    /// For each tag, which of those rows gave it, and in which column.
    tags: Vec<(usize, Column)>,
    /// Each series' own cells, and the rows of its readings.
    series: Vec<(Facts<'s>, Vec<u64>)>,
}

impl<'s> Draft<'s> {
    pub(super) fn new<'r>(
        record: Record,
        first_row: u64,
        sheets: &'s Sheets,
        accounts: impl Iterator<Item = &'r Row>,
        errors: &mut Problems,
    ) -> Self {
        let (facts, tag_rows, tags, series) = Default::default();
        let origins = Origins { sheets, first_row, described_in: None, facts, tag_rows, tags, series };
        let mut draft = Self { record, origins, series: HashMap::new() };
        for (row, sheet) in accounts.zip(sheets.accounts.iter().cycle()) {
            draft.origins.described_in.get_or_insert(row.number);
            draft.describe(sheet, row, errors);
        }
        draft
    }

    /// Takes what a row says of the whole set. Each different capacity tag is one more. Returns whether it could.
    pub(super) fn describe(&mut self, sheet: &'s Sheet, row: &Row, errors: &mut Problems) -> bool {
        /// Far more than an account has, so that rows which each have their own do not take forever.
        const MOST_TAGS: usize = 100;
        let Origins { facts, tag_rows: tags, .. } = &mut self.origins;
        let agrees = facts.take(Column::of_set(), sheet, row, errors);
        if OF_TAG.iter().all(|&column| row.get(column as usize).is_empty()) || tags.iter().any(|tag| tag.is_tag_of(row))
        {
            return agrees;
        }
        if tags.len() == MOST_TAGS {
            let message = format!("the account has more than the limit of {MOST_TAGS} capacity tags");
            errors.add(sheet.problem(row.number, Some(Column::CapacityTag as usize), message));
            return false;
        }
        let mut tag = Facts::default();
        tag.take(OF_TAG.into_iter(), sheet, row, errors);
        tags.push(tag);
        agrees
    }

    /// The index of the series that a row's reading belongs in.
    pub(super) fn series_of(&mut self, view: &mut View, kind: Loop, minutes: Option<u32>, unit: Option<Unit>) -> usize {
        let key = (kind, minutes.map(|minutes| (minutes, unit)), view.series());
        let index = *self.series.entry(key).or_insert(self.record.series.len());
        if index == self.record.series.len() {
            self.open_series(view, kind, minutes);
        }
        index
    }

    pub(super) fn add(&mut self, series: usize, row: &Row, reading: Reading) {
        self.record.series[series].readings.push(Reading { segment: row.number as u32, ..reading });
    }

    fn open_series(&mut self, view: &mut View, kind: Loop, interval_minutes: Option<u32>) {
        let (sheets, mut facts) = (self.origins.sheets, Facts::default());
        facts.take(OF_SERIES.into_iter(), &sheets.readings, view.row, view.errors);
        let names_its_service = facts.cell(Column::RateClass).is_some();
        // The meter's own rows override the account's, but rows of one kind must agree.
        for rows in view.accounts.chunk_by(|a, b| a.get(Column::Meter as usize) == b.get(Column::Meter as usize)) {
            let open: Vec<_> = OF_SERIES.into_iter().filter(|&column| facts.cell(column).is_none()).collect();
            for (row, sheet) in rows.iter().zip(sheets.accounts.iter().cycle()) {
                // A row for several services cannot fill a gap that the readings leave in one of them.
                let is_list = |column: Column| row.get(column as usize).contains(LIST);
                let is_for_several = is_list(Column::RateClass) || is_list(Column::LoadProfile);
                let is_left_out = |column: Column| names_its_service && sheets.readings.has(column as usize);
                let fills = |&column: &Column| !(is_for_several && OF_SERVICE.contains(&column) && is_left_out(column));
                facts.take(open.iter().copied().filter(fills), sheet, row, view.errors);
            }
        }
        let mut cells = facts.reader(view.errors);
        let [meter, rate_class, rate_subclass, load_profile, meter_type] = OF_SERIES.map(|column| {
            cells.get(column, |cell| if OF_SERVICE.contains(&column) { one_class(cell) } else { cell.id() })
        });
        let (r#loop, commodity) = (Some(kind), self.record.commodity);
        self.record.series.push(Series {
            r#loop,
            commodity,
            meter,
            rate_class,
            rate_subclass,
            load_profile,
            meter_type,
            interval_minutes,
            ..Series::default()
        });
        self.origins.series.push((facts, Vec::new()));
    }

    pub(super) fn finish(self, batch: &mut Batch) -> io::Result<()> {
        let Self { mut record, mut origins, .. } = self;
        origins.facts.reader(&mut batch.errors).fill(&mut record);
        for (row, facts) in origins.tag_rows.iter().enumerate() {
            for (column, tag) in tags::read(&mut facts.reader(&mut batch.errors), &mut batch.warnings) {
                let tags = &mut record.details.get_or_insert_default().icap_tags;
                // One row's next tag may be another row's own.
                let whole = |tag: &IcapTag| (tag.kw, tag.adjusted, tag.start, tag.end);
                if !tags.iter().any(|other| whole(other) == whole(&tag)) {
                    tags.push(tag);
                    origins.tags.push((row, column));
                }
            }
        }
        for (series, (_, rows)) in record.series.iter_mut().zip(&mut origins.series) {
            // Billing periods keep their order, in which utilities differ. Intervals are sent in that of time.
            series.readings.sort_by_key(|reading| reading.end.and_then(|end| end.instant()));
            rows.extend(series.readings.iter().map(|reading| u64::from(reading.segment)));
        }
        batch.add(origins.first_row, batch.writer.write(record), false, |flaw| origins.locate(flaw))
    }
}

fn one_class(cell: Cell) -> Value<String> {
    if cell.text.contains(LIST) {
        return Err(cell.wrong(
            "lists several services, and a loop has one; give each reading its own in this column, as `parse --table usage` does",
        ));
    }
    cell.id()
}

impl Origins<'_> {
    fn locate(&self, flaw: &ValueError) -> Problem {
        let pointer = if let Spot::Field(pointer) = &flaw.at { pointer.as_str() } else { "" };
        let mut indexes = pointer.split('/').filter_map(|step| step.parse::<usize>().ok());
        let (outer, inner) = (indexes.next().unwrap_or(0), indexes.next());
        let series = self.series.get(outer).filter(|_| pointer.starts_with("/series/"));
        let row = series.and_then(|(_, rows)| rows.get(inner.unwrap_or(0))).copied().unwrap_or(self.first_row);
        let readings = &self.sheets.readings;
        let tag = self.tags.get(outer).filter(|_| pointer.starts_with("/details/icap_tags/"));
        let column = match (Column::at(pointer), tag) {
            (None | Some(Column::CapacityTag), Some(&(_, column))) | (Some(column), _) => column,
            (None, None) => return readings.problem(row, None, &flaw.message),
        };
        let tag = tag.map(|&(row, _)| &self.tag_rows[row]);
        let facts = series.map(|(facts, _)| facts).or(tag).unwrap_or(&self.facts);
        let is_missing = flaw.refuses && flaw.message.contains("is missing");
        let accounts =
            self.sheets.accounts.as_ref().filter(|sheet| sheet.has(column as usize) && !readings.has(column as usize));
        match (facts.cell(column), accounts, self.described_in) {
            (Some(cell), ..) => cell.problem(&flaw.message),
            (None, Some(accounts), Some(row)) if is_missing => {
                accounts.problem(row, Some(column as usize), &flaw.message)
            }
            (None, Some(_), None) if is_missing => {
                let message =
                    "the accounts table has no row for this account and commodity; check for missing leading zeros";
                readings.problem(self.first_row, Some(Column::Account as usize), message)
            }
            _ if is_missing => self.sheets.missing(row, column, &flaw.message),
            _ => readings.problem(row, Some(column as usize), &flaw.message),
        }
    }
}
