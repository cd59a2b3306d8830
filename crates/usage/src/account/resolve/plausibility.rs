//! Finds readings that are hard to believe. Each kind of doubt is raised once for a source, on its latest reading.

use std::collections::BTreeMap;
use std::ops::Range;

use rust_decimal::Decimal;

use super::clash::{Side, clashes};
use super::{Register, Usage};
use crate::account::doubt::{Affected, Doubt, period};
use crate::account::reason::Reason;
use crate::account::span::Cover;
use crate::account::track::{Entry, Largest, Track, Traits};
use crate::account::units;
use crate::time::DAY;
use crate::{FindingCode, Number, Purpose, When};

/// A spike is more than so many times the next largest reading of its register, among at least so many.
const SPIKE_FACTOR: f64 = 100.0;
const SPIKE_AMONG: usize = 6;

/// Beside nothing but zeros, any use is the first use of an idle site. A float is not exact at the limit itself.
fn is_spike(Largest { count, first, second }: Largest) -> bool {
    count >= SPIKE_AMONG && second > 0.0 && first > second * SPIKE_FACTOR * (1.0 + 1e-12)
}

impl Usage<'_> {
    pub(super) fn find_implausible(&mut self) {
        for (measure, own) in self.measures() {
            if measure.is_energy() || measure.is_demand() {
                for source in self.grouped(own.clone(), |it| (it.source, it.is_intervals, it.interval_minutes)) {
                    self.find_outliers(&source);
                }
            }
            if measure.is_use() {
                self.find_negative_net(own.clone());
            }
            for at in own {
                self.find_future(at);
                if let Some((unit, commodity)) =
                    measure.unit.zip(measure.commodity).filter(|(unit, of)| units::is_foreign(*unit, *of))
                {
                    let what = format!("is in {}, which is not a unit of {} service", unit.name(), commodity.name());
                    self.doubt_latest(at, Affected::All, |_| true, |_| what);
                }
            }
        }
    }

    fn find_outliers(&mut self, source: &[usize]) {
        let Traits { has_breaks, has_parts, has_negative, largest, .. } = self.tracks[source[0]].traits;
        if source.len() == 1
            && self.records.len() == 1
            && !(has_breaks || has_parts || has_negative || is_spike(largest))
        {
            return;
        }
        // Each with the track and the entry of its largest.
        let (mut totals, mut parts) = (Default::default(), BTreeMap::<Register, (Largest, (usize, usize))>::new());
        for &at in source {
            let (track, mut has_negative) = (&self.tracks[at], false);
            let factor = track.factor.map_or(1.0, Number::approximately);
            for (place, entry) in track.entries.iter().enumerate() {
                let (Some(quantity), true) = (entry.reading.quantity, is_distinct(entry)) else { continue };
                let size = quantity.approximately() * factor;
                has_negative |= size < 0.0;
                let (largest, first) = match entry.reading.time_of_use {
                    Some(time) if !time.is_whole() => parts.entry(Register::of(entry.reading)).or_default(),
                    _ => &mut totals,
                };
                if largest.add(size) {
                    *first = (at, place);
                }
            }
            if has_negative && track.record.purpose != Some(Purpose::Cancellation) {
                let is_negative =
                    |it: &Entry| it.reading.quantity.is_some_and(|quantity| quantity.approximately() < 0.0);
                self.doubt_latest(at, Affected::Measure, is_negative, |when| format!("is negative {when}"));
            }
        }
        for (_, (track, entry)) in parts.into_values().chain([totals]).filter(|(largest, _)| is_spike(*largest)) {
            let own = &self.tracks[track];
            let (quantity, when) =
                (own.quantity(&own.entries[entry]), period(&own.entries[entry], &own.entries[entry]));
            let quantity = quantity.map(|it| it.to_string()).unwrap_or_default();
            let message =
                format!("{} is {quantity} {when}, over {SPIKE_FACTOR} times its next largest reading", own.subject());
            let affected = if own.is_intervals { Affected::All } else { Affected::Measure };
            self.doubts.push(Doubt::new(Some(FindingCode::Implausible), affected, (track, entry), message));
        }
    }

    /// A subtractive meter measures a part of what the others do. A monthly report may still hold it alone.
    fn find_negative_net(&mut self, own: Range<usize>) {
        if !self.tracks[own.clone()].iter().any(Track::is_subtractive) {
            return;
        }
        let (less, more): (Vec<_>, Vec<_>) = own.partition(|at| self.tracks[*at].is_subtractive());
        let net = |clash: &[Side; 2]| {
            clash[0].sum(&self.tracks, |_| true).saturating_add(clash[1].sum(&self.tracks, |_| true))
        };
        let found = clashes(&self.tracks, [&more, &less], false, |_, _| true);
        if let Some(clash) = found.iter().rfind(|clash| net(clash) < Decimal::ZERO) {
            let (track, entry) = self.anchor(&clash[1]);
            let (subject, when) = (self.tracks[track].subject(), self.period(&clash[1]));
            let message = format!("{subject} is subtracted {when}, which leaves a negative use of {}", net(clash));
            self.doubts.push(Doubt::new(Some(FindingCode::Implausible), Affected::Measure, (track, entry), message));
        }
        let added: Cover = more.iter().flat_map(|at| self.tracks[*at].read()).map(Entry::span).collect();
        for track in less {
            let own = &self.tracks[track];
            if let Some(entry) = own.entries.iter().rposition(|it| it.is_read() && !added.overlaps(&it.span())) {
                let when = period(&own.entries[entry], &own.entries[entry]);
                let message = format!("{} is subtracted {when}, when there is no use to take it from", own.subject());
                self.doubts.push(Doubt::new(None, Affected::Measure, (track, entry), message));
            }
        }
    }

    fn find_future(&mut self, at: usize) {
        let Track { record, extent, .. } = &self.tracks[at];
        let Some(created) = record.created else { return };
        let day = When::Date(created);
        if extent.end < day.local() - DAY {
            return;
        }
        let midnight = When::Date(created.tomorrow().unwrap_or(created)).instant_in(&self.zone);
        let is_future = |entry: &Entry| match entry.reading.end {
            Some(When::Date(end)) => end > created,
            _ => entry.start >= midnight,
        };
        self.doubt_latest(at, Affected::All, is_future, |when| {
            format!("has a reading {when}, after the set's own date, {day}")
        });
    }

    /// Doubts every such entry. The message names the latest that counts, or else the latest of all.
    fn doubt_latest(
        &mut self,
        track: usize,
        affected: Affected,
        is_it: impl Fn(&Entry) -> bool,
        what: impl FnOnce(String) -> String,
    ) {
        let own = &self.tracks[track];
        let found = || own.entries.iter().enumerate().filter(|(_, entry)| is_distinct(entry) && is_it(entry));
        let Some((entry, latest)) = found().rfind(|(_, it)| it.left_out.is_none()).or_else(|| found().next_back())
        else {
            return;
        };
        let more = match found().count() - 1 {
            0 => String::new(),
            more => format!(" (and {more} more like it)"),
        };
        let message = format!("{} {}{more}", own.subject(), what(period(latest, latest)));
        let earlier = found().map(|(at, _)| at).take_while(|at| *at < entry).collect();
        self.doubts
            .push(Doubt { earlier, ..Doubt::new(Some(FindingCode::Implausible), affected, (track, entry), message) });
    }
}

/// Whether it is the reading of its meter, register and time, and not a repeat or one that was replaced.
#[inline]
fn is_distinct(entry: &Entry) -> bool {
    use Reason::*;
    matches!(entry.left_out, None | Some(PartOfTotal | InSummary | InMeters | InBill | InIntervals))
}
