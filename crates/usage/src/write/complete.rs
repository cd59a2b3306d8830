//! Fills in what a set needs and its record already implies. No fact about an account or its usage is made up here.

use std::io::BufWriter;

use x12::Version;

use super::{SetWriter, departs, is_billing};
use crate::time::{Clocks, Step};
use crate::{Coded, Kind, Loop, Purpose, Record, ReportType, Series, When};

/// Hexadecimal digits in a reference of ours. BPT02 holds 30.
const REFERENCE_LENGTH: usize = 24;

impl SetWriter<'_> {
    pub(super) fn complete(&self, record: &mut Record) {
        record.purpose.get_or_insert(Purpose::History);
        record.created.get_or_insert(self.today);
        record.commodity = record.commodity.or_else(|| record.series.iter().find_map(|series| series.commodity));
        if departs(record) {
            return;
        }
        // What `parse` gave keeps the choices that the guide left to its sender.
        let is_new = record.envelope.is_none();
        let new_york = self.version() == Version::V4010;
        let mut clocks = Clocks::new(self.zones);
        for series in &mut record.series {
            series.r#loop.get_or_insert(loop_for(series.meter.is_some(), has_times(series), self.version()));
            if is_new && series.meter_type.is_none() {
                series.meter_type = meter_type(series);
            }
            if new_york && !is_billing(series) {
                let mut day = |when: When| when.instant().and_then(|at| clocks.show(at)).unwrap_or(when).date();
                let minutes = i64::from(series.interval_minutes.unwrap_or(0));
                let starts = series
                    .readings
                    .iter()
                    .filter_map(|reading| reading.start.or_else(|| When::at(reading.end?.instant()? - minutes * 60)));
                series.start = series.start.or_else(|| starts.map(&mut day).min());
                series.end =
                    series.end.or_else(|| series.readings.iter().filter_map(|reading| reading.end).map(day).max());
            }
        }
        if new_york {
            self.complete_for_new_york(record);
        } else if is_new {
            record.utility.get_or_insert_with(|| self.utility.clone());
        }
        if record.reference.is_none() && (new_york || is_new) {
            record.reference = reference(record);
        }
    }

    fn complete_for_new_york(&self, record: &mut Record) {
        for (party, known) in [(&mut record.utility, self.utility), (&mut record.supplier, self.supplier)] {
            let party = party.get_or_insert_default();
            if party.id.is_none() {
                (party.id, party.id_type) = (known.id.clone(), known.id_type);
                party.name = party.name.take().or_else(|| known.name.clone());
            }
        }
        // Left empty, these loops are found to lack each of their values, rather than to be absent.
        record.customer.get_or_insert_default();
        let details = record.details.get_or_insert_default();
        details.icap_tags.iter_mut().for_each(|tag| tag.adjusted = tag.adjusted.or(Some(false)));
        if details.meter_count.is_none() {
            if details.meters.is_empty() {
                let mut seen = std::collections::HashSet::new();
                let meters = record.series.iter().filter_map(|series| series.meter.as_ref());
                details.meters = meters.filter(|meter| seen.insert(*meter)).cloned().collect();
            }
            details.meter_count = u32::try_from(details.meters.len()).ok().filter(|&count| count > 0);
        }
        let summaries = record.series.iter().filter(|series| series.r#loop == Some(Loop::MeteredSummary)).count();
        for series in &mut record.series {
            let points = match series.r#loop {
                Some(Loop::MeteredDetail) => Some(1),
                Some(Loop::MeteredSummary) if summaries == 1 => details.meter_count,
                _ => None,
            };
            series.readings.iter_mut().for_each(|reading| reading.service_points = reading.service_points.or(points));
        }
        record.report_type = record.report_type.or_else(|| Some(report_type(record)));
    }
}

/// The loop in which the guides report such readings.
pub fn loop_for(by_meter: bool, intervals: bool, version: Version) -> Loop {
    match (version, by_meter, intervals) {
        (Version::V3070, false, _) => Loop::Summary,
        (Version::V3070, true, _) | (_, true, true) => Loop::Meter,
        (_, false, true) => Loop::AccountIntervals,
        (_, true, false) => Loop::MeteredDetail,
        (_, false, false) => Loop::MeteredSummary,
    }
}

fn has_times(series: &Series) -> bool {
    series.readings.iter().any(|reading| matches!(reading.end, Some(When::Time(_))))
}

/// REF*MT, if the readings are of one unit and their length has a code.
fn meter_type(series: &Series) -> Option<String> {
    let unit = series.readings.first().filter(|_| has_times(series))?.unit?;
    let lengths =
        series.readings.iter().filter_map(|reading| Some(reading.end?.instant()? - reading.start?.instant()?));
    let interval = match series.interval_minutes.or_else(|| Step::of_spacings(lengths)?.minutes())? {
        minutes @ 1..=999 => format!("{minutes:03}"),
        1440 => "DAY".to_owned(),
        _ => return None,
    };
    series.readings.iter().all(|reading| reading.unit == Some(unit)).then_some(format!("{}{interval}", unit.code()?))
}

fn report_type(record: &Record) -> ReportType {
    let intervals = record.series.iter().any(has_times);
    match (intervals, record.series.iter().any(is_billing)) {
        (true, true) => ReportType::Mixed,
        (true, false) => ReportType::Interval,
        (false, false) if record.gas_profile.is_some() => ReportType::GasProfile,
        (false, false) if record.kind == Kind::Hiu => ReportType::Interval,
        (false, _) => ReportType::Usage,
    }
}

/// From the content, so that a file that is sent twice in a day gives the same sets, which a receiver can tell.
fn reference(record: &Record) -> Option<String> {
    let mut hasher = BufWriter::new(blake3::Hasher::new());
    serde_json::to_writer(&mut hasher, record).ok()?;
    Some(hasher.into_inner().ok()?.finalize().to_hex()[..REFERENCE_LENGTH].to_uppercase())
}
