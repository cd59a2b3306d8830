//! Settles a track's totals against their parts: times of use, seasons and tensions.

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use crate::account::doubt::{Doubt, differ, period};
use crate::account::reason::Reason;
use crate::account::span::{Cover, overlap};
use crate::account::track::{Entry, Track, next_cluster};
use crate::{Quality, Reading, TimeOfUse};

/// Totals are compared with their parts in a cluster of up to so many entries. No bill has more.
const MOST_COMPARED: usize = 256;

/// The share of a meter's energy that a time of use stands for. `None` is all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::account) struct Register {
    /// Named by the plain time of use, such as on-peak for summer on-peak.
    pub hours: Option<TimeOfUse>,
    pub is_summer: Option<bool>,
    pub is_high_tension: Option<bool>,
}

impl Register {
    pub(in crate::account) const TOTAL: Self = Self { hours: None, is_summer: None, is_high_tension: None };

    #[inline]
    pub(in crate::account) fn of(reading: &Reading) -> Self {
        use TimeOfUse::*;
        let Some(time) = reading.time_of_use.filter(|time| !time.is_whole()) else { return Self::TOTAL };
        let season = |is_summer, hours| Self { hours, is_summer: Some(is_summer), is_high_tension: None };
        let tension = |is_high, hours| Self { hours, is_summer: None, is_high_tension: Some(is_high) };
        match time {
            SummerTotal | Summer => season(true, None),
            WinterTotal | Winter => season(false, None),
            SummerOnPeak | WinterOnPeak => season(time == SummerOnPeak, Some(OnPeak)),
            SummerOffPeak | WinterOffPeak => season(time == SummerOffPeak, Some(OffPeak)),
            SummerMidPeak | SummerIntermediatePeak | WinterMidPeak => season(time != WinterMidPeak, Some(Intermediate)),
            SummerDay | WinterDay => season(time == SummerDay, Some(Day)),
            SummerNight | WinterNight => season(time == SummerNight, Some(Night)),
            SummerSuperOnPeak | SummerSuperOffPeak | WinterSuperOffPeak => {
                season(time != WinterSuperOffPeak, Some(time))
            }
            HighTensionTotalEnergy | LowTensionTotalEnergy => tension(time == HighTensionTotalEnergy, None),
            HighTensionOnPeakEnergy | LowTensionOnPeakEnergy => tension(time == HighTensionOnPeakEnergy, Some(OnPeak)),
            HighTensionOffPeakEnergy | LowTensionOffPeakEnergy => {
                tension(time == HighTensionOffPeakEnergy, Some(OffPeak))
            }
            HighTensionPrimaryDemand | HighTensionTransmissionDemand => tension(true, Some(time)),
            LowTensionPrimaryDemand | LowTensionSecondaryDemand | LowTensionTransmissionDemand => {
                tension(false, Some(time))
            }
            _ => Self { hours: Some(time), ..Self::TOTAL },
        }
    }

    /// Whether some energy is on both.
    pub(in crate::account) fn intersects(self, other: Self) -> bool {
        fn meet<T: PartialEq>(a: Option<T>, b: Option<T>) -> bool {
            a.zip(b).is_none_or(|(a, b)| a == b)
        }
        meet(self.hours, other.hours)
            && meet(self.is_summer, other.is_summer)
            && meet(self.is_high_tension, other.is_high_tension)
    }

    /// The UIG guide also has codes that say how a value came about, and name no share of the energy.
    pub(in crate::account) fn is_remark(self) -> bool {
        self.hours.is_some_and(|hours| !hours.is_register())
    }

    /// The total, the seasons' totals, the tensions' totals, the parts in the same order, and then the remarks.
    fn precedence(self) -> (bool, bool, bool, bool) {
        (self.is_remark(), self.hours.is_some(), self.is_high_tension.is_some(), self.is_summer.is_some())
    }
}

pub(super) fn settle(track: &mut Track, index: usize, doubts: &mut Vec<Doubt>) {
    if !track.traits.has_parts {
        return;
    }
    let mut at = 0;
    while let Some(cluster) = next_cluster(&track.entries, &mut at) {
        drop_billed_totals(&mut track.entries[cluster.clone()]);
        // The highest demand of a part is no share of the total's, so each counts.
        if !track.measure.adds_up() {
            continue;
        }
        let mut open = Vec::from_iter(cluster.filter(|at| track.entries[*at].left_out.is_none()));
        open.sort_by_key(|at| {
            let reading = track.entries[*at].reading;
            (reading.quantity.is_none(), Register::of(reading).precedence())
        });
        let is_compared = track.measure.is_energy() && open.len() <= MOST_COMPARED;
        let mut totals = take_layer(&track.entries, &mut open);
        for &at in &open {
            let entry = &mut track.entries[at];
            entry.left_out = Some(if entry.reading.quantity.is_some() { Reason::PartOfTotal } else { Reason::Missing });
        }
        open.retain(|at| {
            track.entries[*at].reading.quantity.is_some() && !Register::of(track.entries[*at].reading).is_remark()
        });
        while is_compared && !open.is_empty() {
            let parts = take_layer(&track.entries, &mut open);
            doubts.extend(groups(&track.entries, &totals, &parts).iter().filter_map(|it| compare(track, index, it)));
            totals = parts;
        }
    }
}

/// Measured on-peak and off-peak together replace a billed total.
fn drop_billed_totals(entries: &mut [Entry]) {
    let is_billed_total =
        |it: &Entry| it.is_read() && it.is(Quality::Billed) && Register::of(it.reading).hours.is_none();
    let mut totals = Vec::from_iter(entries.iter().filter(|it| is_billed_total(it)).map(|it| Register::of(it.reading)));
    totals.sort_unstable();
    totals.dedup();
    for total in totals {
        let measured = |hours: TimeOfUse| -> Cover {
            let is_part = |part: Register| part.hours == Some(hours) && part.intersects(total);
            let parts = entries
                .iter()
                .filter(|it| it.is_read() && !it.is(Quality::Billed) && is_part(Register::of(it.reading)));
            parts.map(Entry::span).collect()
        };
        let parts = [measured(TimeOfUse::OnPeak), measured(TimeOfUse::OffPeak)];
        for entry in entries.iter_mut().filter(|it| is_billed_total(it) && Register::of(it.reading) == total) {
            if parts.iter().all(|part| part.contains(&entry.span())) {
                entry.left_out = Some(Reason::Measured);
            }
        }
    }
}

/// Takes out of `open`, in its order, each entry that shares no energy with one of another register taken before it.
fn take_layer(entries: &[Entry], open: &mut Vec<usize>) -> Vec<usize> {
    let mut taken: BTreeMap<Register, Cover> = BTreeMap::new();
    let is_free = |at: &mut usize| {
        let (register, span) = (Register::of(entries[*at].reading), entries[*at].span());
        // A remark, such as an average, is another figure for the same energy and no further share of it.
        let shares = |other: Register| other != register && (other.intersects(register) || register.is_remark());
        let is_free = !taken.iter().any(|(other, cover)| shares(*other) && cover.overlaps(&span));
        if is_free {
            taken.entry(register).or_default().add(span);
        }
        is_free
    };
    open.extract_if(.., is_free).collect()
}

/// The totals and the parts that belong together.
fn groups(entries: &[Entry], totals: &[usize], parts: &[usize]) -> Vec<[Vec<usize>; 2]> {
    let mut groups: Vec<[Vec<usize>; 2]> = totals.iter().map(|total| [vec![*total], Vec::new()]).collect();
    for &part in parts {
        let (register, span) = (Register::of(entries[part].reading), entries[part].span());
        let holds = |total: &usize| {
            overlap(&entries[*total].span(), &span) && Register::of(entries[*total].reading).intersects(register)
        };
        let mut joined = [Vec::new(), vec![part]];
        for [totals, parts] in groups.extract_if(.., |[totals, _]| totals.iter().any(holds)) {
            joined[0].extend(totals);
            joined[1].extend(parts);
        }
        groups.push(joined);
    }
    groups
}

fn compare(track: &Track, index: usize, [totals, parts]: &[Vec<usize>; 2]) -> Option<Doubt> {
    let (first, entries) =
        (*totals.iter().min()?, |own: &[usize]| Vec::from_iter(own.iter().map(|at| &track.entries[*at])));
    let (totals, parts) = (entries(totals), entries(parts));
    let is_billed = parts.first()?.is(Quality::Billed);
    if totals.iter().chain(&parts).any(|it| it.is(Quality::Billed) != is_billed) {
        return None;
    }
    let sum = |own: &[&Entry]| {
        own.iter().try_fold(Decimal::ZERO, |sum, it| sum.checked_add(track.quantity(it)?.0)).map(|it| it.abs())
    };
    let sums = [sum(&totals)?, sum(&parts)?];
    let cover = |own: &[&Entry]| Cover::from_iter(own.iter().map(|it| it.span()));
    let (register, others) = (Register::of(parts[0].reading), parts[1..].iter().map(|it| Register::of(it.reading)));
    let is_lone = others.clone().all(|it| it == register)
        || register.hours.is_some() && others.clone().all(|it| it.hours == register.hours);
    let may_be_less = is_lone || !cover(&parts).contains_all(&cover(&totals));
    (differ(sums, 1) && (sums[1] > sums[0] || !may_be_less)).then(|| {
        let when = period(&track.entries[first], totals.iter().max_by_key(|it| it.end).unwrap_or(&totals[0]));
        let message = format!("{} is {} {when}, but its parts add up to {}", track.subject(), sums[0], sums[1]);
        Doubt::of_totals((index, first), sums, message)
    })
}
