//! A row for each day on New York's clock, with a column for each hour or part of one.
//!
//! The day of 23 hours must show which columns it leaves out, and the day of 25 must fill the extra ones. Either way
//! the values are then in the order of time, and each one's instant is counted from midnight.

use std::collections::BTreeSet;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use usage::{Quality, Unit};

use super::bills::commodity_of;
use super::slots::Slots;
use super::{NOT_THE_HEADERS_UNIT, reading_row};
use crate::import::readings::columns::Column;
use crate::import::table::{Cell, ExtraHour, Row, Sheet, Table, folded};
use crate::import::workbook::Stored;
use crate::import::{Problem, Problems};

/// The first of them that the header has is the day.
const DATES: [&str; 7] = ["date", "usagedate", "intervaldate", "readingdate", "servicedate", "operatingdate", "day"];
/// Over fifty years of days.
const MOST_REMEMBERED: usize = 20_000;
const NAME_IT: &str = "say which with --extra-hour last or repeated";

pub(in crate::import::readings) struct Days {
    date: usize,
    /// With columns in the place of positions.
    slots: Slots,
    /// The dates whose rows leave out an hour as a short day would, and whether that is the last hour.
    short_rows: BTreeSet<(String, bool)>,
    /// Whether the table's short days show that its columns follow the clock, and that they count the day's hours.
    by_clock: bool,
    by_count: bool,
}

/// A day's midnight and its hours.
fn bounds(day: Date, zone: &TimeZone) -> Option<(Timestamp, i64)> {
    let midnight = |day: Date| zone.to_timestamp(day.into()).ok();
    let start = midnight(day)?;
    Some((start, midnight(day.tomorrow().ok()?)?.duration_since(start).as_hours()))
}

fn is_zero(text: &str) -> bool {
    text.contains('0') && text.bytes().all(|byte| matches!(byte, b'0' | b'.' | b','))
}

impl Days {
    pub(super) fn new(table: &mut Table, extra_hour: Option<ExtraHour>) -> Result<Self, String> {
        let header = &table.sheet.header;
        let mut slots = Slots::of(header)?;
        let named = |date: &&str| header.unknown().find(|(_, name)| folded(name).eq(date.chars())).map(|(at, _)| at);
        let date = match (DATES.iter().find_map(named), [Column::Start, Column::End].map(|it| header.has(it as usize)))
        {
            (Some(position), _) => table.keep(position),
            (None, [true, false]) => Column::Start as usize,
            (None, [false, true]) => Column::End as usize,
            (None, _) => return Err("there is no date column for each row's day".into()),
        };
        slots.regular.iter_mut().chain(&mut slots.extra).for_each(|slot| *slot = table.keep(*slot));
        slots.extra_after = slots.extra_after.or(extra_hour.map(|hour| match hour {
            ExtraHour::Last => 24 * slots.per_hour,
            ExtraHour::Repeated => 2 * slots.per_hour,
        }));
        Ok(Self { date, slots, short_rows: BTreeSet::new(), by_clock: false, by_count: false })
    }

    /// An hour's kW and kWh are the same number. A quarter hour's are not.
    pub(super) fn may_assume_kwh(&self) -> bool {
        self.slots.per_hour == 1 && !self.slots.says_kwh
    }

    pub(super) fn learn(&mut self, sheet: &mut Sheet, row: &Row) {
        sheet.learn(row, &[self.date], &self.slots.regular);
        sheet.learn(row, &[], &self.slots.extra);
        if let [first] = self.left_out(row)[..]
            && self.short_rows.len() < MOST_REMEMBERED
        {
            self.short_rows.insert((row.get(self.date).to_owned(), first == 23 * self.slots.per_hour));
        }
    }

    /// Only now is the order of month and day known.
    pub(super) fn settle(&mut self, sheet: &Sheet, zone: &TimeZone) {
        for (text, is_last) in std::mem::take(&mut self.short_rows) {
            let day = Cell { text: &text, stored: Stored::Text, sheet, row: 0, column: self.date }.day();
            if day.ok().and_then(|day| bounds(day, zone)).is_some_and(|(_, hours)| hours == 23) {
                *if is_last { &mut self.by_count } else { &mut self.by_clock } = true;
            }
        }
    }

    pub(super) fn split(
        &self,
        sheet: &Sheet,
        row: &Row,
        zone: &TimeZone,
        warnings: &mut Problems,
    ) -> Result<Vec<Row>, Problem> {
        let own = |column: Column| sheet.cell(row, column as usize);
        let date = sheet
            .cell(row, self.date)
            .ok_or_else(|| sheet.problem(row.number, Some(self.date), "the value is missing"))?;
        let (midnight, hours) =
            bounds(date.day()?, zone).ok_or_else(|| date.wrong("is too near the end of the calendar"))?;
        let mut extra = self.slots.extra.iter().filter_map(|&column| sheet.cell(row, column));
        if let Some(cell) = extra.find(|cell| hours != 25 && !is_zero(cell.text)) {
            return Err(
                cell.problem(format!("this day has {hours} hours in New York, so the extra hour must be empty"))
            );
        }
        let columns = match hours {
            23 => self.short_day(row).map_err(|complaint| date.wrong(complaint))?,
            25 => self.long_day(date, row, warnings)?,
            _ => self.slots.regular.clone(),
        };
        let empty = || columns.iter().filter(|&&column| row.get(column).is_empty());
        if let Some(&first) = empty().next() {
            let message = format!(
                "{} of the day's {} intervals are empty, and are sent as missing",
                empty().count(),
                columns.len()
            );
            warnings.add(sheet.problem(row.number, Some(first), message));
        }

        let unit = own(Column::Unit).map(Cell::coded).transpose()?;
        if let Some(cell) = own(Column::Unit).filter(|_| self.slots.says_kwh && unit != Some(Unit::KilowattHour)) {
            return Err(cell.wrong(NOT_THE_HEADERS_UNIT));
        }
        let unit = unit.or(self.slots.says_kwh.then_some(Unit::KilowattHour));
        let commodity = unit.and_then(commodity_of).filter(|_| own(Column::Commodity).is_none());
        let minutes = 60 / self.slots.per_hour as i64;
        let (length, stamp) =
            (minutes.to_string(), |index: i64| (midnight + SignedDuration::from_mins(index * minutes)).to_string());
        let reading = |(index, &column): (i64, &usize)| {
            let (start, end) = (stamp(index), stamp(index + 1));
            let changed = [
                (Column::Start, Some(start.as_str())),
                (Column::End, Some(end.as_str())),
                (Column::IntervalMinutes, own(Column::IntervalMinutes).is_none().then_some(length.as_str())),
                (Column::Unit, unit.as_ref().map(Unit::name)),
                (Column::Commodity, commodity.as_ref().map(usage::Commodity::name)),
                (Column::Quality, row.get(column).is_empty().then(|| Quality::Missing.name())),
            ];
            reading_row(row, column, &changed)
        };
        Ok((0..).zip(&columns).map(reading).collect())
    }

    /// The first slot of each hour that a short day may have left out, by leaving it empty or else at zero. The instant
    /// at which the clock is set forward goes by 02:00 and by 03:00, and a table that counts hours stops one early.
    fn left_out(&self, row: &Row) -> Vec<usize> {
        let Slots { per_hour, regular, is_clock, .. } = &self.slots;
        let all =
            |first: usize, is: fn(&str) -> bool| regular[first..first + per_hour].iter().all(|&it| is(row.get(it)));
        let skipped = 2 * per_hour;
        let hours = || [skipped, skipped - 1, 23 * per_hour].into_iter().take(if *is_clock { 2 } else { 3 });
        let mut found: Vec<_> = hours().filter(|&first| all(first, str::is_empty)).collect();
        if found.is_empty() {
            found.extend(hours().filter(|&first| all(first, is_zero)));
        } else if all(skipped, is_zero) && !all(skipped - per_hour, is_zero) {
            // The zeros may stand for the skipped hour, and the empty one may be a real gap.
            found.push(skipped);
        }
        found
    }

    fn short_day(&self, row: &Row) -> Result<Vec<usize>, &'static str> {
        let Slots { per_hour, regular, .. } = &self.slots;
        let without = |first: usize| [&regular[..first], &regular[first + per_hour..]].concat();
        let mut ways = self.left_out(row).into_iter().map(without);
        let way = ways.next().ok_or(
            "has 23 hours in New York, and the row has 24; leave the hour from 02:00 to 03:00 empty, \
             or give a row for each reading with its UTC offset",
        )?;
        let is_alike = |other: Vec<usize>| way.iter().zip(other).all(|(&one, other)| row.get(one) == row.get(other));
        if !ways.all(is_alike) {
            return Err(
                "has 23 hours in New York, and several hours of the row are empty or zero, so it is not clear \
                        which one was skipped; give this day as a row for each reading, or leave only that hour empty",
            );
        }
        Ok(way)
    }

    fn long_day(&self, date: Cell, row: &Row, warnings: &mut Problems) -> Result<Vec<usize>, Problem> {
        let Slots { per_hour, regular, extra, extra_after, .. } = &self.slots;
        let Some(cell) = extra.iter().find_map(|&column| date.sheet.cell(row, column)) else {
            if regular.iter().all(|&column| row.get(column).is_empty()) {
                return Ok(vec![regular[0]; 25 * per_hour]);
            }
            return Err(date.wrong(
                "has 25 hours in New York, and the row has 24; give the extra hour in HE25, HE2X or their quarter hours",
            ));
        };
        let mut warn = |how: &str| warnings.add(cell.problem(format!("the extra hour is read as {how}; {NAME_IT}")));
        let after = match (extra_after, self.by_clock, self.by_count) {
            (Some(after), ..) => *after,
            (None, false, true) => regular.len(),
            (None, false, false) => {
                warn("the last of the day's 25, not as the one that repeats at 01:00");
                regular.len()
            }
            (None, true, false) => {
                warn("the one that repeats at 01:00, because the table's day of 23 hours follows the clock");
                2 * per_hour
            }
            (None, true, true) => {
                return Err(cell.problem(format!("this may be the day's last hour or the one that repeats; {NAME_IT}")));
            }
        };
        Ok([&regular[..after], extra, &regular[after..]].concat())
    }
}
