//! One set while its rows are gathered. It remembers where each value came from, so that what the guide finds wrong
//! with the set is reported on a row and a column.

use std::collections::HashMap;
use std::io;

use super::columns::{Column, OF_SERIES, OF_TAG};
use super::facts::Facts;
use super::view::{Cells, Sheets, View};
use crate::formats::import::batch::Batch;
use crate::formats::import::table::{Cell, Row, Sheet};
use crate::formats::import::{Problem, Problems};
use crate::usage::{Flaw, Loop, Reading, Record, Series, Spot, Unit};

/// The loop, the interval with its unit, and the cells of `OF_SERIES`.
type SeriesKey = (Loop, Option<(u32, Option<Unit>)>, String);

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
    tags: Vec<Facts<'s>>,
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
        let (facts, tags, series) = Default::default();
        let origins = Origins { sheets, first_row, described_in: None, facts, tags, series };
        let mut draft = Self { record, origins, series: HashMap::new() };
        for (row, sheet) in accounts.zip(sheets.accounts.iter().cycle()) {
            draft.origins.described_in.get_or_insert(row.number);
            draft.describe(sheet, row, errors);
        }
        draft
    }

    /// Takes what a row says of the whole set. Each different capacity tag is one more.
    pub(super) fn describe(&mut self, sheet: &'s Sheet, row: &Row, errors: &mut Problems) {
        /// Far more than an account has, so that rows which each have their own do not take for ever.
        const MOST_TAGS: usize = 100;
        let Origins { facts, tags, .. } = &mut self.origins;
        facts.take(Column::of_set(), sheet, row, errors);
        if OF_TAG.iter().all(|&column| row.get(column as usize).is_empty()) || tags.iter().any(|tag| tag.is_tag_of(row))
        {
            return;
        }
        if tags.len() == MOST_TAGS {
            let message = format!("the account has more than the limit of {MOST_TAGS} capacity tags");
            return errors.add(sheet.problem(row.number, Some(Column::CapacityTag as usize), message));
        }
        let mut tag = Facts::default();
        tag.take(OF_TAG.into_iter(), sheet, row, errors);
        tags.push(tag);
    }

    pub(super) fn add(&mut self, view: &mut View, kind: Loop, minutes: Option<u32>, reading: Reading) {
        let mut cells = String::new();
        OF_SERIES.iter().for_each(|&column| cells.extend([view.cell(column).map_or("", |cell| cell.text), "\0"]));
        let key = (kind, minutes.map(|minutes| (minutes, reading.unit)), cells);
        let index = *self.series.entry(key).or_insert(self.record.series.len());
        if index == self.record.series.len() {
            self.open_series(view, kind, minutes);
        }
        self.record.series[index].readings.push(Reading { segment: view.row.number as u32, ..reading });
    }

    fn open_series(&mut self, view: &mut View, kind: Loop, interval_minutes: Option<u32>) {
        let (sheets, mut facts) = (self.origins.sheets, Facts::default());
        facts.take(OF_SERIES.into_iter(), &sheets.readings, view.row, view.errors);
        // The meter's own rows override the account's, but rows of one kind must agree.
        for rows in view.accounts.chunk_by(|a, b| a.get(Column::Meter as usize) == b.get(Column::Meter as usize)) {
            let open: Vec<_> = OF_SERIES.into_iter().filter(|&column| facts.cell(column).is_none()).collect();
            for (row, sheet) in rows.iter().zip(sheets.accounts.iter().cycle()) {
                facts.take(open.iter().copied(), sheet, row, view.errors);
            }
        }
        let mut cells = facts.reader(view.errors);
        let [meter, rate_class, rate_subclass, load_profile, meter_type] =
            OF_SERIES.map(|column| cells.get(column, Cell::id));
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
        origins.tags.retain(|facts| {
            let tag = facts.reader(&mut batch.errors).tag();
            tag.map(|tag| record.details.get_or_insert_default().icap_tags.push(tag)).is_some()
        });
        for (series, (_, rows)) in record.series.iter_mut().zip(&mut origins.series) {
            // Billing periods keep their order, in which utilities differ. Intervals are sent in that of time.
            series.readings.sort_by_key(|reading| reading.end.and_then(|end| end.instant()));
            rows.extend(series.readings.iter().map(|reading| u64::from(reading.segment)));
        }
        batch.add(origins.first_row, batch.writer.write(record), false, |flaw| origins.locate(flaw))
    }
}

impl Origins<'_> {
    fn locate(&self, flaw: &Flaw) -> Problem {
        let pointer = if let Spot::Field(pointer) = &flaw.at { pointer.as_str() } else { "" };
        let mut indexes = pointer.split('/').filter_map(|step| step.parse::<usize>().ok());
        let (outer, inner) = (indexes.next().unwrap_or(0), indexes.next());
        let series = self.series.get(outer).filter(|_| pointer.starts_with("/series/"));
        let row = series.and_then(|(_, rows)| rows.get(inner.unwrap_or(0))).copied().unwrap_or(self.first_row);
        let readings = &self.sheets.readings;
        let Some(column) = Column::at(pointer) else { return readings.problem(row, None, &flaw.message) };

        let tag = self.tags.get(outer).filter(|_| OF_TAG.contains(&column));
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
                let message = "the accounts table has no row for this account and commodity; mind any leading zeros";
                readings.problem(self.first_row, Some(Column::Account as usize), message)
            }
            _ if is_missing => self.sheets.missing(row, column, &flaw.message),
            _ => readings.problem(row, Some(column as usize), &flaw.message),
        }
    }
}
