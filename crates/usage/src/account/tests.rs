//! Each rule of the history, by the quantities that are left.

use super::*;
use crate::testing::{ELECTRIC, HEADING, codes, new_york, uig};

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
    let rows = account.resolve(&Zones::default(), &Selection { grain, ..Selection::default() }).rows();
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

fn resolved<T>(records: &[Record], look: impl FnOnce(&Usage) -> T) -> T {
    look(&Account::new(records.to_vec()).resolve(&Zones::default(), &Selection::default()))
}

fn shown(number: Option<crate::Number>) -> String {
    number.map_or("-".to_owned(), |it| it.0.normalize().to_string())
}

/// The bills of 2025's months, each of 10 kWh a day.
fn year(meter: &str, months: impl IntoIterator<Item = i8>) -> String {
    let month = |month: i8| {
        let first = jiff::civil::date(2025, month, 1);
        let [start, end] = [first, first.last_of_month()].map(|day| day.strftime("%Y%m%d"));
        format!("QTY*FL*1~MEA*AN*PRQ*{}*KH***51~DTM*150*{start}~DTM*151*{end}~", i32::from(first.days_in_month()) * 10)
    };
    ptd(if meter.is_empty() { "BO" } else { "BQ" }, meter) + &months.into_iter().map(month).collect::<String>()
}

/// Hourly readings, in standard time, of a day of January 2026.
fn hourly(meter: &str, day: u8, kwh: impl Fn(u8) -> u32) -> String {
    let reading = |hour| format!("QTY*QD*{}*KH~DTM*582*202601{day:02}*{hour:02}00*ES~", kwh(hour));
    format!("{}REF*MT*KH060~{}", ptd("PM", meter), (1..=24).map(reading).collect::<String>())
}

#[test]
fn every_reading_counts_or_has_its_reason() {
    let parts = bill_of("BQ", "A", "0101", "0201", &[("AN", 4, 41), ("AN", 6, 42), ("AN", 10, 51), ("BR", 12, 51)]);
    let records = [history(1, &[bill("A", "0101", "0201", 9)]), history(2, &[parts, bill("", "0101", "0201", 10)])];
    resolved(&records, |usage| {
        let left_out =
            Vec::from_iter(usage.left_out().iter().map(|it| (it.set, it.reason, it.readings, shown(it.quantity))));
        let expected = [
            (0, Reason::Superseded, 1, "9"),
            (1, Reason::PartOfTotal, 2, "10"),
            (1, Reason::InSummary, 1, "10"),
            (1, Reason::Measured, 1, "12"),
        ];
        assert_eq!(left_out, expected.map(|(set, reason, count, sum)| (set, reason, count, sum.to_owned())));
        assert_eq!(usage.rows().len(), 1);
    });
}

#[test]
fn an_actual_read_outlasts_a_newer_estimate_unless_the_newer_set_revises_others() {
    let of = |day, first, how, second| {
        history(day, &[bill("A", "0101", "0201", first), bill_of("BQ", "A", "0201", "0301", &[(how, second, 51)])])
    };
    left(&[of(1, 5, "AN", 6), of(2, 5, "EN", 9)], "5 6");
    left(&[of(1, 5, "AN", 6), of(2, 7, "EN", 9)], "7 9");
}

#[test]
fn a_hole_empties_the_year_and_is_filled_only_in_the_estimate() {
    let figures = |loops: &[String]| {
        resolved(&[history(1, loops)], |usage| {
            let sheet = usage.sheets().remove(0);
            (
                [sheet.load.annual_use, sheet.load.annual_use_estimate, sheet.load.coverage].map(shown).join(" "),
                sheet.notes.is_some(),
            )
        })
    };
    assert_eq!(figures(&[year("A", 1..=12)]), ("3650 3650 1".into(), false));
    assert_eq!(figures(&[year("A", (1..=12).filter(|month| *month != 6))]), ("- 3650 0.9178".into(), true));
    assert_eq!(figures(&[year("A", 1..=12), year("B", 2..=12)]), ("- 7300 0.9575".into(), true));
    assert_eq!(figures(&[year("A", 1..=5), year("B", 7..=12), year("C", 1..=12)]), ("- 7300 0.9589".into(), true));
    assert_eq!(figures(&[year("A", 1..=2)]), ("- - 0.1616".into(), true));
    // The summary of two meters lacks June, for which only one of them has a bill.
    let summary = year("", (1..=12).filter(|month| *month != 6)).replace("FL*1", "FL*2");
    assert_eq!(figures(&[summary, year("A", [6])]), ("- 3650 0.9178".into(), true));
}

#[test]
fn months_divide_a_bill_by_its_days_and_intervals_by_the_hour() {
    let months = |loops: &[String]| {
        resolved(&[history(1, loops)], |usage| {
            let row = |it: &Month| {
                format!(
                    "{} {} {} {}",
                    it.name(),
                    it.days_covered,
                    [it.quantity, it.on_peak, it.off_peak, it.peak_demand_kw].map(shown).join(" "),
                    it.basis
                )
            };
            Vec::from_iter(usage.months(&Zones::default()).iter().map(row))
        })
    };
    assert_eq!(
        months(&[bill("A", "0122", "0221", 100)]),
        ["2026-01 10 33.333 - - - bills", "2026-02 20 66.667 - - - bills"]
    );
    // New Year's Day is a Thursday, and the 3rd a Saturday. Friday's hours that end at 8 to 23 are on-peak.
    let days = [1, 2, 3].map(|day| hourly("A", day, u32::from));
    assert_eq!(months(&days), ["2026-01 3 900 248 652 24 intervals"]);
}

#[test]
fn the_peak_is_the_meters_together_and_a_meters_twins_stay_apart() {
    let peak = |loops: &[String]| {
        resolved(&[history(1, loops)], |usage| {
            let load = usage.sheets().remove(0).load;
            (shown(load.total_use), shown(load.peak_demand_kw), load.peak_at.map(|at| at.to_string()))
        })
    };
    let (morning, evening) =
        (hourly("A", 5, |hour| if hour == 9 { 8 } else { 1 }), hourly("B", 5, |hour| if hour == 20 { 5 } else { 2 }));
    assert_eq!(peak(&[morning, evening]), ("82".into(), "10".into(), Some("2026-01-05T08:00:00-05:00".into())));
    let unadjusted = hourly("A", 8, |_| 10).replace("202601", "202603").replace("*ES", "*ED");
    assert_eq!(peak(&[unadjusted]), ("240".into(), "10".into(), Some("2026-03-08T00:00:00-05:00".into())));
}

#[test]
fn a_split_account_and_a_circle_keep_their_own_numbers() {
    let numbers = Renumbering::from_iter([(1, 2), (2, 3), (4, 5), (4, 6), (7, 8), (8, 7)]);
    assert_eq!([1, 2, 3, 4, 5, 7].map(|number| *numbers.latest(&number)), [3, 3, 3, 4, 5, 7]);
}

#[test]
fn the_meter_that_was_replaced_is_the_unlisted_one_whatever_its_name() {
    for replaced in ["A", "Z"] {
        let listed = format!("PTD*FG{ELECTRIC}~QTY*9N*2~REF*MG*B~REF*MG*C~");
        let record = history(1, &[year(replaced, 1..=5), year("B", 1..=5), year("C", 6..=12), listed]);
        assert!(codes(&record).contains(&"incomplete".to_owned()), "{replaced}");
        assert_eq!(resolved(&[record], |usage| usage.sheets()[0].load.annual_use), None, "{replaced}");
    }
}

#[test]
fn a_subtractive_meter_cannot_leave_negative_use() {
    let tenant = year("B", 1..=12).replacen("QTY", "REF*JH*S~QTY", 1).replace("*310*", "*900*");
    let record = history(1, &[year("A", 1..=12), tenant]);
    assert!(codes(&record).contains(&"implausible".to_owned()));
    assert_eq!(resolved(&[record], |usage| usage.sheets()[0].load.annual_use), None);
}

#[test]
fn a_summarys_demand_is_no_peak_once_a_meter_is_subtracted_from_it() {
    let summary = || bill("", "0101", "0201", 1000).replace("DTM*150", "MEA*AN*PRQ*9*K1***51~DTM*150");
    let tenant = bill("B", "0101", "0201", 400).replacen("QTY", "REF*JH*S~QTY", 1);
    let figures = |loops: &[String]| {
        resolved(&[history(1, loops)], |usage| {
            let load = &usage.sheets()[0].load;
            [shown(load.total_use), shown(load.peak_demand_kw)]
        })
    };
    assert_eq!([figures(&[summary()]), figures(&[summary(), tenant])], [["1000", "9"], ["600", "-"]]);
}

fn annual_use(records: &[Record]) -> String {
    resolved(records, |usage| shown(usage.sheets()[0].load.annual_use))
}

#[test]
fn a_newer_set_that_settles_one_contradiction_leaves_the_other() {
    let twice = || history(1, &[year("A", 1..=12), year("A", [3, 12]).replace("*310*", "*900*")]);
    assert_eq!(annual_use(&[twice(), history(2, &[year("A", [12])])]), "-");
    assert_eq!(annual_use(&[twice(), history(2, &[year("A", [3])]), history(3, &[year("A", [12])])]), "3650");
}

#[test]
fn no_month_with_a_negative_demand_has_a_peak() {
    let month = |month, kw: i32| year("A", [month]).replace("DTM*150", &format!("MEA*AN*PRQ*{kw}*K1***51~DTM*150"));
    let record = history(1, &[month(1, -5), month(2, 7), month(3, -5), month(4, 8)]);
    let peaks = resolved(&[record], |usage| {
        Vec::from_iter(usage.months(&Zones::default()).iter().map(|month| shown(month.peak_demand_kw)))
    });
    assert_eq!(peaks, ["-", "7", "-", "8"]);
}

#[test]
fn a_remark_is_not_added_to_the_times_of_use() {
    let quantity = |kwh, code| format!("QTY*QD*{kwh}*KH~MEA*AA***KH*0*{kwh}*{code}~DTM*150*261001~DTM*151*261101~");
    let (previous, on_peak, off_peak) = (quantity(90, 93), quantity(60, 42), quantity(40, 41));
    left(&[uig(&format!("PTD*PM~REF*MG*M1~{previous}{on_peak}{off_peak}"))], "60 40");
    left(&[uig(&format!("PTD*PM~REF*MG*M1~{previous}"))], "90");
}

#[test]
fn received_energy_that_stops_on_one_meter_of_two_makes_no_year() {
    let received =
        |meter, last: i8| year(meter, 1..=last).replace("QTY*FL*1~MEA*AN*PRQ", "QTY*87").replace("***51", "");
    let annual = |last| {
        let record = history(1, &[year("A", 1..=12), year("B", 1..=12), received("A", 12), received("B", last)]);
        resolved(&[record], |usage| shown(usage.sheets()[0].load.annual_received))
    };
    assert_eq!([annual(12), annual(6)], ["7300", "-"]);
}

#[test]
fn a_correction_under_another_meter_does_not_double_the_year() {
    let corrected = |meters: &[&str]| {
        let loops = Vec::from_iter(meters.iter().map(|meter| year(meter, 1..=12)));
        annual_use(&[history(1, &[year("A", 1..=12)]), version(("CO", "C", 2, "H"), &loops)])
    };
    assert_eq!([corrected(&["A"]), corrected(&["A", "B"]), corrected(&["B"])], ["3650", "7300", "-"]);
}

/// Meter `A` and its summary have 10 kWh for each day of 2025, and the tenant's meter `B` has 1.
fn with_tenant(role: &str, months: impl IntoIterator<Item = i8>) -> String {
    year("B", months).replace("0*KH", "*KH").replacen("QTY", &format!("{role}QTY"), 1)
}

fn correction(loops: String) -> Record {
    version(("CO", "C", 2, "H"), &[loops])
}

fn notes(records: &[Record]) -> String {
    resolved(records, |usage| usage.sheets()[0].notes.clone().unwrap_or_default())
}

#[test]
fn a_correction_keeps_its_meters_role_and_a_report_without_it_is_in_doubt() {
    let march = || with_tenant("", [3]).replace("*31*", "*41*");
    for (role, corrected) in [("REF*JH*S~", "3275"), ("REF*JH*I~", "3650")] {
        let first = || history(1, &[year("A", 1..=12), with_tenant(role, 1..=12)]);
        assert_eq!(annual_use(&[first(), correction(march())]), corrected);
        let reported = [first(), version(("00", "M", 2, ""), &[march()])];
        assert_eq!(annual_use(&reported), "-");
        assert!(notes(&reported).contains("has no meter role"));
    }
}

#[test]
fn a_summary_that_is_net_of_a_meter_stays_so_when_one_of_them_is_corrected() {
    let (summary, days) = (year("", 1..=12), ["28", "30", "31"]);
    let net = days
        .into_iter()
        .zip(["252", "270", "279"])
        .fold(summary, |summary, (days, kwh)| summary.replace(&format!("*{days}0*KH"), &format!("*{kwh}*KH")));
    let first = || history(1, &[net.clone(), year("A", 1..=12), with_tenant("REF*JH*S~", 1..=12)]);
    assert_eq!(annual_use(&[first()]), "3285");
    for (loops, corrected) in [
        (year("", [3]).replace("*310*", "*379*"), "3385"),
        (year("A", [3]).replace("*310*", "*410*"), "3385"),
        (with_tenant("REF*JH*S~", [3]).replace("*31*", "*41*"), "3275"),
        (with_tenant("REF*JH*S~", [12]).replace("*31*", "*41*"), "3275"),
    ] {
        let records = [first(), correction(loops)];
        assert_eq!([annual_use(&records), notes(&records)], [corrected, ""]);
    }
}

#[test]
fn a_chain_of_corrections_holds_in_any_order_of_arrival() {
    let sets = [("52", "H", "", 1), ("CO", "C1", "H", 2), ("CO", "C2", "C1", 3)];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let set = |at: usize| {
            let (purpose, reference, previous, kwh) = sets[at];
            version((purpose, reference, 1, previous), &[bill("A", "0101", "0201", kwh)])
        };
        left(&order.map(set), "3");
    }
}

#[test]
fn a_correction_that_an_older_summary_hides_has_a_note() {
    let records = [history(1, &[year("", 1..=12).replace("QTY*FL*1", "QTY*FL*2")]), correction(with_tenant("", [3]))];
    assert_eq!(annual_use(&records), "3650");
    assert!(notes(&records).contains("meter B was corrected from 2025-03-01"));
}
