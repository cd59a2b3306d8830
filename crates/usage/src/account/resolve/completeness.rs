//! Finds bills that lack a register, loops whose readings fall short of their own dates, and services that have only
//! some of their meters.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::{Register, Usage};
use crate::account::doubt::{Affected, Doubt, period};
use crate::account::reason::Reason;
use crate::account::span::{Cover, HOUR, Span};
use crate::account::track::{Entry, EntryFlag, Level, Track};
use crate::time::DAY;
use crate::{FindingCode, TimeOfUse, When};

/// One bill, with all of its registers.
struct Period {
    track: usize,
    /// Those that count.
    entries: Vec<usize>,
    span: Span,
    registers: Vec<Register>,
}

impl Period {
    fn season(&self) -> Option<bool> {
        let season = self.registers[0].is_summer;
        season.filter(|_| self.registers.iter().all(|it| it.is_summer == season))
    }
}

fn is_part(entry: &Entry) -> bool {
    entry.is_current() && entry.reading.time_of_use.is_some_and(|time| !time.is_whole())
}

impl Usage<'_> {
    /// A period without a total must have each register that the source's other periods have in every season.
    pub(super) fn find_short_periods(&mut self) {
        if !self.tracks.iter().any(|track| !track.is_intervals && track.measure.is_energy() && track.traits.has_parts) {
            return;
        }
        for (_, own) in self.measures().into_iter().filter(|(measure, _)| measure.is_energy()) {
            // A meter that changes its rate class may change its registers with it.
            for mut source in self.grouped(own, |track| (track.source, track.service)) {
                source.retain(|at| !self.tracks[*at].is_intervals);
                self.find_short_periods_of(&source);
            }
        }
    }

    fn find_short_periods_of(&mut self, source: &[usize]) {
        let entries = || source.iter().flat_map(|at| &self.tracks[*at].entries);
        let parts = entries().filter(|entry| is_part(entry) && entry.reading.quantity.is_some());
        let known: BTreeMap<Register, TimeOfUse> =
            parts.filter_map(|it| Some((Register::of(it.reading), it.reading.time_of_use?))).collect();
        let periods = Vec::from_iter(source.iter().flat_map(|at| self.periods(*at)));
        // Where a source has totals and one time of use makes them up, that one is all there is.
        let has_totals = periods.iter().any(|it| it.registers == [Register::TOTAL]);
        let amounts = |reason: Option<Reason>| {
            BTreeSet::from_iter(entries().filter(|it| it.left_out == reason).map(|it| (it.start, it.reading.quantity)))
        };
        let has_one_register = !amounts(None).is_disjoint(&amounts(Some(Reason::PartOfTotal)));
        let mut in_season: BTreeMap<(bool, Option<Register>), usize> = BTreeMap::new();
        for (period, season) in periods.iter().filter_map(|it| Some((it, it.season()?))) {
            let registers = period.registers.iter().copied().map(Some).chain([None]);
            registers.for_each(|register| *in_season.entry((season, register)).or_default() += 1);
        }

        let mut short = Vec::new();
        for period in periods.iter().filter(|it| it.registers != [Register::TOTAL]) {
            let entries = || period.entries.iter().map(|at| &self.tracks[period.track].entries[*at]);
            let lacks = |wanted: Register| {
                let having = entries().filter(|it| Register::of(it.reading).intersects(wanted));
                !Cover::from_iter(having.map(Entry::span)).contains(&period.span)
            };
            // A seasonal register is missed only by the one period of its season that lacks it.
            let count = |season, register| in_season.get(&(season, register)).copied().unwrap_or(0);
            let is_due = |register: Register| match (register.is_summer, period.season()) {
                (None, _) => !register.is_remark(),
                (Some(own), Some(season)) => own == season && count(own, Some(register)) >= count(own, None).max(3) - 1,
                _ => false,
            };
            let lacking = known.iter().find(|(register, _)| is_due(**register) && lacks(**register));
            let hours = period.registers[0].hours;
            let is_lone = hours.is_some() && period.registers.iter().all(|it| it.hours == hours);
            let what = match lacking {
                Some((_, time)) => format!("the {} register that its other periods have", time.name()),
                None if is_lone && has_totals && !has_one_register => "all but one time of use".to_owned(),
                None => continue,
            };
            short.push((period, what));
        }
        for (Period { track, entries, .. }, what) in short {
            let own = &mut self.tracks[*track];
            entries.iter().for_each(|at| own.entries[*at].mark = EntryFlag::Short);
            let when = period(&own.entries[entries[0]], &own.entries[entries[entries.len() - 1]]);
            let message = format!("{} has no total {when}, and lacks {what}", own.subject());
            let code = Some(FindingCode::Incomplete);
            self.doubts.push(Doubt::new(code, Affected::Measure, (*track, entries[0]), message));
        }
    }

    fn periods(&self, track: usize) -> Vec<Period> {
        let mut periods: Vec<Period> = Vec::new();
        for (at, entry) in self.tracks[track].entries.iter().enumerate().filter(|(_, entry)| entry.is_read()) {
            if periods.last().is_none_or(|last| last.span.end <= entry.start) {
                periods.push(Period { track, entries: Vec::new(), span: entry.span(), registers: Vec::new() });
            }
            let Some(period) = periods.last_mut() else { continue };
            period.span.end = period.span.end.max(entry.end);
            period.entries.push(at);
            if let Err(place) = period.registers.binary_search(&Register::of(entry.reading)) {
                period.registers.insert(place, Register::of(entry.reading));
            }
        }
        periods
    }

    /// A loop's readings may stop a day before its end date, and start a day after its start.
    pub(super) fn find_short_loops(&mut self) {
        // Each dated loop's first and last entry, as an instant, a track and a place in it.
        let mut loops = BTreeMap::new();
        for (index, track) in self.tracks.iter().enumerate() {
            let mut at = 0;
            for own in track.by_loop() {
                let (series, last) = (track.series(&own[0]), at + own.len() - 1);
                if series.start.is_some() || series.end.is_some() {
                    let edges = [(own[0].start, index, at), (track.entries[last].end, index, last)];
                    let known = loops.entry((track.set, own[0].series)).or_insert(edges);
                    *known = [known[0].min(edges[0]), known[1].max(edges[1])];
                }
                at = last + 1;
            }
        }
        for [(start, first_track, first), (end, track, entry)] in loops.into_values() {
            let (own, last) = (&self.tracks[track], &self.tracks[track].entries[entry]);
            let series = own.series(last);
            let [from, until] = [series.start, series.end].map(|day| Some(When::Date(day?).instant_in(&self.zone)));
            if from.is_some_and(|from| start - from > DAY + HOUR) || until.is_some_and(|until| until - end > DAY + HOUR)
            {
                let [from, until] =
                    [series.start, series.end].map(|day| day.map_or("?".to_owned(), |it| it.to_string()));
                let when = period(&self.tracks[first_track].entries[first], last);
                let message = format!("{} has readings only {when}, in a loop from {from} to {until}", own.subject());
                self.doubts.push(Doubt::new(Some(FindingCode::Incomplete), Affected::None, (track, entry), message));
            }
        }
    }

    /// Where a summary has no readings and only some of its meters do, those count but make no year.
    pub(super) fn find_partial_meters(&mut self, own: Range<usize>) {
        let (summaries, meters) = (self.of_level(own.clone(), Level::Summary), self.of_level(own, Level::Meter));
        for at in summaries {
            let summary = &self.tracks[at];
            let Some(last) = summary.read().last() else { continue };
            let needed = summary.width.max(last.service_points());
            let is_member =
                |it: &Track| summary.is_of_service(it) && (it.rank >= summary.rank || !it.record.restates());
            let members =
                Vec::from_iter(meters.iter().copied().filter(|at| needed > 1 && is_member(&self.tracks[*at])));
            let all =
                meters.iter().map(|at| &self.tracks[*at]).filter(|it| !members.is_empty() && summary.is_of_service(it));
            let whole = Cover::at_least(needed, all.flat_map(Track::cover));
            for track in members {
                let own = &mut self.tracks[track];
                let is_partial =
                    |it: &Entry| it.is_read() && it.mark != EntryFlag::Partial && !whole.contains(&it.span());
                let partial = Vec::from_iter(
                    (0..own.entries.len()).filter(|at| !own.is_subtractive() && is_partial(&own.entries[*at])),
                );
                partial.iter().for_each(|at| own.entries[*at].mark = EntryFlag::Partial);
                if let Some((&first, &entry)) = partial.first().zip(partial.last()) {
                    let when = period(&own.entries[first], &own.entries[entry]);
                    let message = format!(
                        "{} has readings {when} at times when other meters of its service have none",
                        own.subject()
                    );
                    self.doubts.push(Doubt::new(None, Affected::None, (track, entry), message));
                }
            }
        }
    }
}
