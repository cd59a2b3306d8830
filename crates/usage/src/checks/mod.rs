//! Findings about a record's heading. Those about its readings come from the resolver, in `account`.

#[cfg(test)]
mod tests;

use super::finding::Findings;
use super::guide::Guide;
use super::{Finding, FindingCode, Kind, Purpose, Record, ReportType};

const ST: u32 = 1;
const BPT: u32 = 2;

/// The content decides the kind. A BPT04 that says otherwise is a finding.
pub(super) fn kind(record: &Record, has_intervals: bool, findings: &mut Findings) -> Kind {
    use ReportType::*;
    let has_readings = record.series.iter().any(|series| !series.readings.is_empty());
    let has_forecast = record.gas_profiles().any(|profile| !profile.months.is_empty());
    let says_intervals = matches!(record.report_type, Some(Interval | Mixed | OffCycleInterval));
    let mismatch = match record.report_type {
        Some(Usage | GasProfile | OffCycleUsage) if has_intervals => Some("interval readings"),
        Some(Interval | OffCycleInterval) if has_readings && !has_intervals => Some("readings, but no intervals"),
        Some(GasProfile) if has_readings && record.gas_profile.is_none() => Some("usage, but no gas profile"),
        Some(Usage) if has_forecast && !has_readings => Some("a gas profile, but no usage"),
        _ => None,
    };
    if let (Some(content), Some(label)) = (mismatch, record.report_type) {
        let message = format!("BPT04 gives the report type as {}, and the set holds {content}", label.name());
        let rule = "BPT04 names what the set holds; where they differ, the content decides";
        findings.add(|| Finding::warning(FindingCode::KindMismatch, BPT, message).on_element(4).by_rule(rule));
    }
    match record.purpose {
        Some(Purpose::History) if has_intervals || says_intervals && !has_readings => Kind::Hiu,
        Some(Purpose::History) => Kind::Hu,
        _ => Kind::Mu,
    }
}

/// The two rules of the UIG guide that are not about any one loop.
pub(super) fn uig_conditions(record: &Record, guide: &Guide, findings: &mut Findings) {
    let mut report = |segment, message, rule| {
        findings
            .add(|| Finding::warning(FindingCode::Guide, segment, message).by_rule(format!("{}: {rule}", guide.name)));
    };
    let references = [&record.account, &record.supplier_account, &record.system_number, &record.customer_reference];
    if references.iter().all(|reference| reference.is_none()) {
        report(ST, "no REF in the heading identifies the account", "the heading has a REF");
    }
    for series in &record.series {
        if let Some(undated) = series.readings.iter().find(|reading| reading.end.is_none()) {
            let rule = "the first QTY loop has a DTM, and REF*MT gives the dates of those after it";
            report(undated.segment, "the quantity has no end date, and none can be inferred", rule);
        }
    }
}
