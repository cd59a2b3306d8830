use proptest::prelude::*;

use crate::Kind;
use crate::testing::*;

const NONE: [&str; 0] = [];

/// A loop of hourly readings of 1 kWh on a day of January 2026.
fn hours(meter: &str, day: u8, ends: impl IntoIterator<Item = u8>) -> String {
    let readings = ends.into_iter().map(|hour| ending(&[&format!("202601{day:02}*{hour:02}00*ES")]));
    meter_loop(meter, "KH060", &format!("202601{day:02}"), &format!("202601{:02}", day + 1))
        + &readings.collect::<String>()
}

/// A BQ loop, or a BO loop if there is no meter. Each bill is its MEA from MEA01 on, and two days as MMDD.
fn bills(meter: &str, bills: &[(&str, &str, &str)]) -> String {
    let opening = if meter.is_empty() { format!("BO{ELECTRIC}") } else { format!("BQ{ELECTRIC}~REF*MG*{meter}") };
    let bill =
        |(mea, start, end): &(&str, &str, &str)| format!("QTY*FL*1~MEA*{mea}~DTM*150*2026{start}~DTM*151*2026{end}~");
    format!("PTD*{opening}~REF*NH*SC2~REF*LO*P1~{}", bills.iter().map(bill).collect::<String>())
}

fn total(kwh: &str) -> String {
    format!("AN*PRQ*{kwh}*KH***51")
}

/// Meter A is exchanged for meter B at noon on the 15th.
fn exchange(account_total: &str) -> Vec<String> {
    vec![
        hours("A", 14, 1..=24),
        hours("A", 15, 1..=12),
        hours("B", 15, 13..=24),
        hours("B", 16, 1..=24),
        bills("", &[(&total(account_total), "0114", "0117")]),
        bills("A", &[(&total("36"), "0114", "0115")]).replace("20260115", "20260116"),
    ]
}

fn of_meters(meters: &str, loops: &str) -> Vec<String> {
    let details = format!("PTD*FG{ELECTRIC}~REF*0N*U~REF*TX*N~REF*TDT*C~QTY*9N*2~{meters}");
    codes(&new_york(&format!("BPT*52*R1*20261201*DR~{HEADING}~{loops}~{details}")))
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_meter_exchange_is_clean_in_any_order(loops in Just(exchange("72")).prop_shuffle()) {
        prop_assert_eq!(of_meters("REF*MG*A~REF*MG*B", &loops.concat()), NONE);
    }
}

#[test]
fn an_account_total_is_compared_with_all_meters_unless_one_has_no_intervals() {
    assert_eq!(of_meters("REF*MG*A~REF*MG*B", &exchange("80").concat()), ["total-mismatch"]);
    assert_eq!(of_meters("REF*MG*A~REF*MG*B~REF*MG*C", &exchange("80").concat()), NONE);
}

#[test]
fn a_total_may_be_one_percent_off_and_is_only_compared_with_complete_intervals() {
    let against =
        |kwh, intervals: String| codes(&history("DR", &(bills("M1", &[(&total(kwh), "0114", "0115")]) + &intervals)));
    assert_eq!(against("24.24", hours("M1", 14, 1..=24)), NONE);
    assert_eq!(against("24.25", hours("M1", 14, 1..=24)), ["total-mismatch"]);
    assert_eq!(against("99", hours("M1", 14, 1..=23)), NONE);
    assert_eq!(against("99", hours("M1", 14, (1..=24).filter(|hour| *hour != 7))), ["interval-gap"]);
    assert_eq!(against("99", hours("M1", 14, 1..=24).replacen("QD*1", "20*0", 1)), ["missing-reads"]);
    assert_eq!(against("99", hours("M2", 14, 1..=24)), NONE);
}

#[test]
fn bills_that_name_their_last_day_include_it() {
    let days: String = (14..=17).map(|day| hours("M1", day, 1..=24)).collect();
    let billed = |second| bills("M1", &[(&total("48"), "0114", "0115"), (&total(second), "0116", "0117")]);
    assert_eq!(codes(&history("DR", &(billed("48") + &days))), NONE);
    assert_eq!(codes(&history("DR", &(billed("24") + &days))), ["total-mismatch"]);
}

#[test]
fn a_run_is_one_finding_also_across_loops() {
    let missing = |text: String| text.replace("QD*1", "20*0");
    let record = history("C1", &(missing(hours("M1", 15, 1..=3)) + &missing(hours("M1", 14, 22..=24))));
    let message = "kWh of meter M1 has missing reads from 2026-01-14T21:00:00-05:00 to 2026-01-15T03:00:00-05:00";
    assert_eq!(record.findings.iter().map(|finding| &finding.message).collect::<Vec<_>>(), [message]);
    assert_eq!(codes(&history("C1", &hours("M1", 14, [1, 1, 2, 2, 3, 3]))), ["interval-overlap"]);
    assert_eq!(codes(&history("C1", &hours("M1", 14, [1, 1, 2, 3, 3]))), ["interval-overlap"; 2]);
    assert_eq!(codes(&history("C1", &hours("M1", 14, [1, 5, 6, 9]))), ["interval-gap"; 2]);
}

#[test]
fn periods_touch_on_the_same_day_or_the_next() {
    let kwh = total("1");
    for (start, expected) in
        [("0131", &["period-overlap"][..]), ("0201", &[]), ("0202", &[]), ("0203", &["period-gap"])]
    {
        assert_eq!(codes(&history("DD", &bills("M1", &[(&kwh, start, "0301"), (&kwh, "0101", "0201")]))), expected);
    }
    assert_eq!(codes(&history("DD", &bills("M1", &[(&kwh, "0201", "0101")]))), ["guide"]);
}

#[test]
fn registers_seasons_and_billed_demand_share_periods() {
    let clean = [
        ("AN*PRQ*5*KH***45", "0101", "0201"),
        ("AN*PRQ*5*KH***49", "0201", "0301"),
        ("AN*PRQ*5*KH***45", "0301", "0401"),
        ("AN*PRQ*5*KH***73", "0301", "0401"),
        ("AN*PRQ*12.3*K1***51", "0101", "0201"),
        ("BR*PRQ*11.4*K1***51", "0101", "0201"),
    ];
    assert_eq!(codes(&history("DD", &bills("M1", &clean))), NONE);
    assert_eq!(codes(&history("DD", &bills("M1", &[&clean[..4], &clean[2..4]].concat()))), ["period-overlap"]);
}

#[test]
fn the_content_decides_the_kind() {
    let (monthly, hourly) = (bills("M1", &[(&total("1"), "0101", "0201")]), hours("M1", 14, [1]));
    let cases = [
        ("DD", "", Kind::Hu, false),
        ("C1", "", Kind::Hiu, false),
        ("DR", "", Kind::Hiu, false),
        ("C1", &monthly, Kind::Hu, true),
        ("41", &monthly, Kind::Hu, true),
        ("DD", &hourly, Kind::Hiu, true),
    ];
    for (label, loops, kind, mismatch) in cases {
        let record = history(label, loops);
        assert_eq!((record.kind, codes(&record) == ["kind-mismatch"]), (kind, mismatch), "{label} {loops}");
    }
}

#[test]
fn findings_past_the_limit_are_counted() {
    let years: String = (3000..4101).map(|year| ending(&[&format!("{year}0114*0100*ES")])).collect();
    let record = history("C1", &(hours("M1", 14, []) + &years));
    // 1,100 gaps, readings from the future, and a loop that they do not fill.
    assert_eq!((record.findings.len(), record.findings_omitted), (1000, Some(102)));
}
