//! Finds readings that are hard to believe. Each kind of doubt is raised once for a source, on its latest reading.

use std::collections::BTreeMap;

use super::{Register, Usage};
use crate::usage::account::doubt::{Doubt, Harm, period};
use crate::usage::account::reason::Reason;
use crate::usage::account::track::{Entry, Track};
use crate::usage::account::units;
use crate::usage::time::DAY;
use crate::usage::{FindingCode, Number, Purpose, When};

/// A spike is more than so many times the next largest reading of its register, among at least so many.
const SPIKE_FACTOR: f64 = 100.0;
const SPIKE_AMONG: usize = 6;

/// The two largest readings of a register.
#[derive(Default)]
struct Largest {
    count: usize,
    first: f64,
    second: f64,
    at: (usize, usize),
}

impl Largest {
    #[inline]
    fn add(&mut self, size: f64, at: (usize, usize)) {
        self.count += 1;
        if size > self.second {
            if size > self.first {
                (self.second, self.first, self.at) = (self.first, size, at);
            } else {
                self.second = size;
            }
        }
    }

    /// Beside nothing but zeros, any use is the first use of an idle site. A float is not exact at the limit itself.
    fn is_spike(&self) -> bool {
        self.count >= SPIKE_AMONG && self.second > 0.0 && self.first > self.second * SPIKE_FACTOR * (1.0 + 1e-12)
    }
}

impl Usage<'_> {
    pub(super) fn find_implausible(&mut self) {
        for (measure, own) in self.measures() {
            if measure.is_energy() || measure.is_demand() {
                for source in self.grouped(own.clone(), |it| (it.source, it.is_intervals, it.interval_minutes)) {
                    self.find_outliers(&source);
                }
            }
            for at in own {
                self.find_future(at);
                if let Some((unit, commodity)) =
                    measure.unit.zip(measure.commodity).filter(|(unit, of)| units::is_foreign(*unit, *of))
                {
                    let what = format!("is in {}, which is not a unit of {} service", unit.name(), commodity.name());
                    self.doubt_latest(at, Harm::All, |_| true, |_| what);
                }
            }
        }
    }

    fn find_outliers(&mut self, source: &[usize]) {
        let (mut totals, mut parts) = (Largest::default(), BTreeMap::<Register, Largest>::new());
        for &at in source {
            let (track, mut has_negative) = (&self.tracks[at], false);
            let factor = track.factor.map_or(1.0, Number::approximately);
            for (place, entry) in track.entries.iter().enumerate() {
                let (Some(quantity), true) = (entry.reading.quantity, is_distinct(entry)) else { continue };
                let size = quantity.approximately() * factor;
                has_negative |= size < 0.0;
                let largest = match entry.reading.time_of_use {
                    Some(time) if !time.is_whole() => parts.entry(Register::of(entry.reading)).or_default(),
                    _ => &mut totals,
                };
                largest.add(size, (at, place));
            }
            if has_negative && track.record.purpose != Some(Purpose::Cancellation) {
                let is_negative =
                    |it: &Entry| it.reading.quantity.is_some_and(|quantity| quantity.approximately() < 0.0);
                self.doubt_latest(at, Harm::Measure, is_negative, |when| format!("is negative {when}"));
            }
        }
        for Largest { at: (track, entry), .. } in parts.into_values().chain([totals]).filter(Largest::is_spike) {
            let own = &self.tracks[track];
            let (quantity, when) =
                (own.quantity(&own.entries[entry]), period(&own.entries[entry], &own.entries[entry]));
            let quantity = quantity.map(|it| it.to_string()).unwrap_or_default();
            let message =
                format!("{} is {quantity} {when}, over {SPIKE_FACTOR} times its next largest reading", own.subject());
            let harm = if own.is_intervals { Harm::All } else { Harm::Measure };
            self.doubts.push(Doubt { code: Some(FindingCode::Implausible), harm, track, entry, message });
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
        self.doubt_latest(at, Harm::All, is_future, |when| {
            format!("has a reading {when}, after the set's own date, {day}")
        });
    }

    /// Doubts the latest such entry that counts, or else the latest of all.
    fn doubt_latest(
        &mut self,
        track: usize,
        harm: Harm,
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
        self.doubts.push(Doubt { code: Some(FindingCode::Implausible), harm, track, entry, message });
    }
}

/// Whether it is its source's own word on its register and time.
#[inline]
fn is_distinct(entry: &Entry) -> bool {
    use Reason::*;
    matches!(entry.left_out, None | Some(PartOfTotal | InSummary | InMeters | InBill | InIntervals))
}
