//! Each rule of the history, by the quantities that are left.

use super::*;
use crate::usage::testing::{ELECTRIC, HEADING, new_york};

/// `heading` is BPT01, BPT02, the day of December on which it was made, and BPT09.
fn version((purpose, reference, day, previous): (&str, &str, u8, &str), loops: &[String]) -> Record {
    let previous = if previous.is_empty() { String::new() } else { format!("*****{previous}") };
    new_york(&format!("BPT*{purpose}*{reference}*202612{day:02}*DD{previous}~{HEADING}~{}", loops.concat()))
}

fn history(day: u8, loops: &[String]) -> Record {
    version(("52", "H", day, ""), loops)
}

fn ptd(code: &str, meter: &str) -> String {
    format!("PTD*{code}{ELECTRIC}~{}", if meter.is_empty() { String::new() } else { format!("REF*MG*{meter}~") })
}

/// Each of `measures` is MEA01, the quantity and MEA07. The days are MMDD.
fn bill_of(code: &str, meter: &str, start: &str, end: &str, measures: &[(&str, u32, u8)]) -> String {
    let measures: String =
        measures.iter().map(|(how, kwh, time)| format!("MEA*{how}*PRQ*{kwh}*KH***{time}~")).collect();
    format!("{}QTY*FL*1~{measures}DTM*150*2026{start}~DTM*151*2026{end}~", ptd(code, meter))
}

fn bill(meter: &str, start: &str, end: &str, kwh: u32) -> String {
    bill_of(if meter.is_empty() { "BO" } else { "BQ" }, meter, start, end, &[("AN", kwh, 51)])
}

/// Intervals of a day, which end on these days of the month.
fn daily(meter: &str, month: u8, ends: std::ops::RangeInclusive<u8>, kwh: u32) -> String {
    let readings: String = ends.map(|day| format!("QTY*QD*{kwh}*KH~DTM*582*2026{month:02}{day:02}*0000*ET~")).collect();
    format!("{}REF*MT*KHDAY~{readings}", ptd("PM", meter))
}

fn quantities(versions: &[Record], grain: Grain) -> String {
    let account = Account::new(versions.to_vec());
    let rows = account.resolve(&Zones::default(), &Selection { grain, days: None }).rows();
    Vec::from_iter(rows.iter().map(|row| row.quantity.map_or("-".into(), |it| it.to_string()))).join(" ")
}

#[track_caller]
fn left(versions: &[Record], expected: &str) {
    assert_eq!(quantities(versions, Grain::Best), expected);
}

#[test]
fn the_newest_wins_by_its_own_date_and_then_by_arrival() {
    let old = || history(1, &[bill("A", "0101", "0201", 1), bill("A", "0201", "0301", 2)]);
    let new = |day| history(day, &[bill("A", "0201", "0301", 20), bill("A", "0301", "0401", 30)]);
    left(&[old(), new(2)], "1 20 30");
    left(&[new(2), old()], "1 20 30");
    left(&[new(1), old()], "1 2 30");
    left(&[old(), history(2, &[bill("A", "0210", "0310", 25)])], "1 25");
    left(&[old(), version(("00", "B", 2, ""), &[bill("B", "0101", "0201", 7)])], "1 7 2");
}

#[test]
fn a_summary_and_its_meters_count_once_and_unmetered_use_on_top() {
    let meters = || [bill("A", "0101", "0201", 4), bill("B", "0101", "0201", 6)].concat();
    let lights = bill_of("BC", "", "0101", "0201", &[("CQ", 3, 51)]);
    left(&[history(1, &[meters(), bill("", "0101", "0201", 10), lights])], "10 3");
    left(&[history(1, &[bill("", "0101", "0201", 11)]), history(2, &[meters()])], "4 6");
    let both = || history(1, &[meters(), bill("", "0101", "0201", 10)]);
    // A history restates the whole account, and a monthly report only its own meter.
    left(&[both(), history(2, &[bill("A", "0101", "0201", 5)])], "5");
    left(&[both(), version(("00", "M", 2, ""), &[bill("A", "0101", "0201", 5)])], "5 6");
    let role = |meter, role, kwh| bill(meter, "0101", "0201", kwh).replace("QTY", &format!("REF*JH*{role}~QTY"));
    left(&[history(1, &[role("A", "A", 9), role("B", "S", 2), role("C", "I", 5)])], "9 -2");
}

#[test]
fn a_history_stands_for_a_meter_that_it_no_longer_lists() {
    let details = |meter| format!("PTD*FG{ELECTRIC}~QTY*9N*1~REF*MG*{meter}~");
    let of = |day, meter, kwh| history(day, &[bill(meter, "0101", "0201", kwh), details(meter)]);
    left(&[of(1, "OLD", 5), of(2, "NEW", 6)], "6");
}

#[test]
fn a_bill_counts_once_whatever_its_registers() {
    let with = |measures| [history(1, &[bill_of("BQ", "A", "0101", "0201", measures)])];
    left(&with(&[("AN", 4, 41), ("AN", 6, 42), ("AN", 10, 51)]), "10");
    left(&with(&[("AN", 4, 41), ("AN", 6, 42)]), "4 6");
    left(&with(&[("BR", 12, 51), ("AN", 10, 51)]), "10");
    left(&with(&[("AN", 10, 51), ("AN", 10, 51)]), "10");
}

#[test]
fn cancellations_replacements_and_corrections_apply_in_any_order() {
    let january = |purpose, reference, previous, kwh| {
        version((purpose, reference, 5, previous), &[bill("A", "0101", "0201", kwh)])
    };
    let (original, cancel) = (|| january("00", "R1", "", 1), || january("01", "R2", "R1", 1));
    let (replace, correct) = (|| january("05", "R3", "R1", 3), || january("CO", "R4", "R1", 4));
    left(&[original(), cancel()], "");
    left(&[cancel(), original()], "");
    left(&[original(), cancel(), replace()], "3");
    left(&[replace(), cancel(), original()], "3");
    left(&[replace(), cancel()], "3");
    left(&[correct(), original()], "4");
    left(&[original(), cancel(), january("07", "R5", "", 1)], "");
    left(&[original(), correct(), january("07", "R1", "", 1)], "4");
    left(&[original(), january("01", "R2", "", 1)], "");
    left(&[original(), january("01", "R1", "", 1), january("00", "R1", "", 8)], "8");
}

#[test]
fn intervals_stand_for_a_period_only_if_they_fill_it() {
    let bills = || [bill("A", "0101", "0104", 30), bill("A", "0104", "0107", 31)].concat();
    let both = [history(1, &[bills(), daily("A", 1, 2..=5, 10), daily("A", 1, 8..=8, 9)])];
    left(&both, "10 10 10 31 9");
    assert_eq!(quantities(&both, Grain::Periods), "30 31");
    assert_eq!(quantities(&both, Grain::Intervals), "10 10 10 10 9");
    left(&[history(1, &[daily("A", 1, 2..=7, 10)]), history(2, &[bills()])], "10 10 10 31");
    let two_meters = bill("", "0101", "0104", 60).replace("FL*1", "FL*2");
    left(&[history(1, &[two_meters.clone(), daily("A", 1, 2..=4, 10)])], "60");
    left(&[history(1, &[two_meters, daily("A", 1, 2..=4, 11), daily("B", 1, 2..=4, 9)])], "11 9 11 9 11 9");
}

#[test]
fn a_missing_read_hides_no_value_and_totals_go_by_the_month_of_the_start() {
    let gaps = daily("A", 2, 1..=3, 5).replace("QD*5", "20*0");
    let versions = [history(1, &[daily("A", 2, 1..=2, 5)]), history(2, &[gaps])];
    left(&versions, "5 5 -");
    let account = Account::new(versions.to_vec());
    let totals = totals(account.resolve(&Zones::default(), &Selection::default()).rows().iter());
    let shown = totals.iter().map(|it| (it.month.month(), it.quantity.unwrap().to_string(), it.readings, it.missing));
    assert_eq!(Vec::from_iter(shown), [(1, "5".into(), 1, 0), (2, "5".into(), 2, 1)]);
}

#[test]
fn account_intervals_that_are_sent_twice_count_once() {
    let account = |kwh| daily("", 1, 2..=3, kwh).replace("PTD*PM", "PTD*IA");
    left(&[history(1, &[account(5), account(7)])], "5 5");
}
