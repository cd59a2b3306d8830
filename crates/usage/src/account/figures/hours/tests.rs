use jiff::ToSpan;
use jiff::civil::date;

use crate::Zones;
use crate::account::{Account, Selection};
use crate::testing::{ELECTRIC, HEADING, meter_loop, new_york};

/// Intervals from Monday, January 5, 2026. `quantity` gets an interval's number, and leaves it out with `None`.
fn intervals(meter: &str, minutes: i64, days: i64, quantity: impl Fn(i64) -> Option<i64>) -> String {
    let first = date(2026, 1, 5).at(0, 0, 0, 0);
    let end = first.saturating_add(days.days()).strftime("%Y%m%d").to_string();
    let reading = |at: i64| {
        let end = first.saturating_add(((at + 1) * minutes).minutes());
        Some(format!("QTY*QD*{}*KH~DTM*582*{}*ES~", quantity(at)?, end.strftime("%Y%m%d*%H%M")))
    };
    let readings: String = (0..days * 1440 / minutes).filter_map(reading).collect();
    meter_loop(meter, &format!("KH{minutes:03}"), "20260105", &end) + &readings
}

fn bill(meter: &str, kwh: i64) -> String {
    format!(
        "PTD*BQ{ELECTRIC}~REF*MG*{meter}~REF*NH*SC2~QTY*FL*1~MEA*AN*PRQ*{kwh}*KH***51~DTM*150*20260105~DTM*151*20260107~"
    )
}

/// Each hour as `quantity quality`.
fn hours(loops: &str, fill: bool) -> Vec<String> {
    let account = Account::new(vec![new_york(&format!("BPT*52*R1*20261201*C1~{HEADING}~{loops}"))]);
    let hours = account.resolve(&Zones::default(), &Selection::default()).hours(&Zones::default(), fill).unwrap();
    let quantity = |it: &super::Hour| it.quantity.map(|it| it.to_string()).unwrap_or_default();
    hours.iter().map(|it| format!("{} {}", quantity(it), it.quality.name().unwrap())).collect()
}

#[test]
fn an_hour_that_one_meter_lacks_is_empty_and_only_that_meter_is_filled() {
    let loops = intervals("M1", 15, 1, |at| (at != 9).then_some(2)) + &intervals("M2", 60, 1, |at| Some(100 + at * at));
    assert_eq!(hours(&loops, false)[1..4], ["109 actual", " missing", "117 actual"]);
    assert_eq!(hours(&loops, true)[1..4], ["109 actual", "112 filled", "117 actual"]);
}

#[test]
fn a_meter_that_starts_late_or_stops_early_empties_those_hours() {
    let loops = intervals("M1", 60, 1, |_| Some(1)) + &intervals("M2", 60, 1, |at| (2..22).contains(&at).then_some(5));
    let hours = hours(&loops, false);
    assert_eq!([1, 2, 21, 22].map(|at| &*hours[at]), [" missing", "6 actual", "6 actual", " missing"]);
}

#[test]
fn two_hours_lie_on_a_line_and_three_come_from_like_days() {
    // Weekdays use 100 more than the hour, Saturdays 50, and Sundays nothing more.
    let load = |at: i64| [100, 100, 100, 100, 100, 50, 0][(at / 24 % 7) as usize] + at % 24;
    let hidden = [23 + 24 * 4, 24 * 5, 24 * 12 + 6, 24 * 12 + 7, 24 * 12 + 8];
    let filled = hours(&intervals("M1", 60, 21, |at| (!hidden.contains(&at)).then(|| load(at))), true);
    let expected = ["98.333 filled", "74.667 filled", "56 filled", "57 filled", "58 filled"];
    assert_eq!(hidden.map(|at| &*filled[at as usize]), expected);
}

#[test]
fn a_bill_that_stands_in_for_intervals_hides_none_of_them() {
    let hours = hours(&(bill("M1", 48) + &intervals("M1", 60, 2, |at| (at != 5).then_some(1))), false);
    assert_eq!((hours.len(), hours.iter().filter(|it| *it == "1 actual").count(), &*hours[5]), (48, 47, " missing"));
}

#[test]
fn a_meter_without_intervals_makes_the_hours_partial() {
    assert_eq!(hours(&(bill("M2", 900) + &intervals("M1", 60, 2, |_| Some(1))), false), ["1 partial"; 48]);
}

#[test]
fn a_mistyped_year_makes_no_rows_between() {
    let loops = intervals("M1", 60, 1, |_| Some(1)) + "QTY*QD*1*KH~DTM*582*29260105*0100*ES";
    assert_eq!(hours(&loops, true).len(), 25);
}
