use jiff::civil::{DateTime, date};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use proptest::prelude::*;

use super::*;
use crate::testing::*;

const QUARTER: i64 = 900;

fn at(second: i64) -> Timestamp {
    Timestamp::from_second(second).unwrap()
}

/// The rule as it is written, by trying every quarter hour of two days.
fn plainly(zone: &TimeZone, local: i64, previous: Option<i64>) -> Option<i64> {
    let shows = |instant: i64, offset_at: i64| instant + i64::from(zone.to_offset(at(offset_at)).seconds()) == local;
    let around = (-96..=96).map(|quarters| local + quarters * QUARTER);
    let candidates: Vec<_> = around.filter(|&instant| shows(instant, instant) || shows(instant, instant - 1)).collect();
    candidates
        .iter()
        .find(|&&instant| previous.is_none_or(|previous| instant > previous))
        .or(candidates.first())
        .copied()
}

/// The first or second change of the clock from a year's start on.
fn change(zone: &TimeZone, year: i16, second: bool) -> i64 {
    let mut changes = zone.following(at(midnight(date(year, 1, 1))));
    changes.nth(usize::from(second)).unwrap().timestamp().as_second()
}

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn any_times_in_any_order_resolve_as_the_plain_rule_has_it(
        name in prop::sample::select(vec!["America/New_York", "Europe/London", "Australia/Lord_Howe"]),
        bursts in prop::collection::vec((1985i16..2400, any::<bool>(), prop::collection::vec(-12i64..12, 1..8)), 1..4),
    ) {
        let zone = Zones::named(name).unwrap();
        let mut clocks = Clocks::new(&Zones::new(zone.clone(), zone.clone()));
        let mut previous = None;
        for (year, second, quarters) in bursts {
            let change = change(&zone, year, second);
            for quarter in quarters {
                let local = change + i64::from(zone.to_offset(at(change)).seconds()) + quarter * QUARTER;
                let resolved = clocks.resolve(local, TimeCode::Local, previous);
                prop_assert_eq!(resolved.exists.then_some(resolved.instant), plainly(&zone, local, previous));
                previous = Some(resolved.instant);
            }
        }
    }

    /// A simulated meter stamps known instants in each of the ways that meters do.
    #[test]
    fn a_meter_reads_back_to_its_own_instants(
        year in 1920i16..2400,
        autumn in any::<bool>(),
        minutes in prop::sample::select(vec![5i64, 15, 30, 60]),
        (always_ed, old_code_at_change, states_interval) in any::<(bool, bool, bool)>(),
        midnight_as in prop::sample::select(vec!["0000", "2359", "2400"]),
        split in 1usize..60,
    ) {
        let zone = Zones::named("America/New_York").unwrap();
        let change = change(&zone, if (1942..=1945).contains(&year) { 1946 } else { year }, autumn);
        let ends: Vec<i64> = (1..=5 * 60 / minutes).map(|step| change - 3 * 3600 + step * minutes * 60).collect();
        let meter_type = if states_interval { format!("KH{minutes:03}") } else { String::new() };
        let day = zone.to_datetime(at(change)).strftime("%Y%m%d").to_string();
        let opening = meter_loop("M1", &meter_type, &day, &day);
        let mut loops = opening.clone();
        for (index, &end) in ends.iter().enumerate() {
            let offset = zone.to_offset(at(end - i64::from(old_code_at_change)));
            let shown: DateTime = offset.to_datetime(at(end));
            let stamp = match (shown.hour(), shown.minute(), midnight_as) {
                (0, 0, "2359" | "2400") => format!("{}*{midnight_as}", (shown - SignedDuration::from_hours(1)).strftime("%Y%m%d")),
                _ => shown.strftime("%Y%m%d*%H%M").to_string(),
            };
            let code = if always_ed || offset.seconds() == -4 * 3600 { "ED" } else { "ES" };
            if index == split && (states_interval || split > 1) {
                loops += &opening;
            }
            loops += &ending(&[&format!("{stamp}*{code}")]);
        }
        let spell = |instant| at(instant).display_with_offset(zone.to_offset(at(instant))).to_string();
        let expected: Vec<_> = ends.iter().map(|&end| format!("{} {}", spell(end - minutes * 60), spell(end))).collect();
        let record = new_york(&format!("BPT*52*R1*24001231*C1~{HEADING}~{DETAILS}~{loops}"));
        prop_assert_eq!(periods(&record), expected);
        prop_assert_eq!(record.findings, vec![]);
    }

    #[test]
    fn midnight_is_the_librarys(days in -4_000_000i64..2_900_000) {
        let day = EPOCH + SignedDuration::from_hours(days * 24);
        prop_assert_eq!(midnight(day), day.duration_since(EPOCH).as_secs());
    }

    #[test]
    fn a_time_reads_back_from_its_spelling(instant in INSTANTS, offset in -840i32..=840) {
        let when = When::Time(Moment::new(instant, offset * 60).unwrap());
        prop_assert_eq!(when.to_string().parse::<Timestamp>().unwrap(), at(instant));
        prop_assert_eq!(When::parse(&when.to_string()), Some(when));
    }
}

fn intervals(meter_type: &str, stamps: &[&str]) -> String {
    meter_loop("M1", meter_type, &stamps[0][..8], &stamps[stamps.len() - 1][..8]) + &ending(stamps)
}

#[test]
fn each_time_code_means_what_x12_says() {
    let codes = [("ES", "13"), ("ED", "12"), ("ET", "12"), ("UT", "08"), ("GM", "08"), ("CS", "14"), ("CD", "13")];
    for (code, hour) in codes.into_iter().chain([("CT", "13"), ("PS", "16"), ("PT", "15"), ("01", "07"), ("20", "13")])
    {
        let record = history("C1", &intervals("KH060", &[&format!("20260714*1200*{code}")]));
        assert!(periods(&record)[0].ends_with(&format!(" 2026-07-14T{hour}:00:00-04:00")), "{code}");
    }
}

#[test]
fn the_shown_zone_moves_no_instant_and_the_senders_zone_only_times_without_a_code() {
    let body = format!("BPT*52*R1*20261201*C1~{}", intervals("KH060", &["20260714*1200*ED", "20260714*1200"]));
    let zones = Zones::new(TimeZone::UTC, Zones::named("America/Chicago").unwrap());
    assert_eq!(
        periods(&read_in(&zones, "004010", &body).unwrap()),
        ["2026-07-14T15:00:00+00:00 2026-07-14T16:00:00+00:00", "2026-07-14T16:00:00+00:00 2026-07-14T17:00:00+00:00"]
    );
}

#[test]
fn days_follow_the_calendar_with_or_without_a_meter_type() {
    for meter_type in ["HHDAY", ""] {
        let record =
            history("C1", &intervals(meter_type, &["20260307*1000*ED", "20260308*1000*ED", "20260309*1000*ED"]));
        assert_eq!(periods(&record)[1], "2026-03-07T10:00:00-05:00 2026-03-08T10:00:00-04:00");
        assert_eq!((record.series[0].interval_minutes, codes(&record)), (Some(1440), vec![]));
    }
    let unadjusted = history("C1", &intervals("HHDAY", &["20260307*1000*ES", "20260308*1000*ES", "20260309*1000*ES"]));
    assert_eq!(unadjusted.findings, []);
}

#[test]
fn a_gap_after_the_first_reading_does_not_set_the_interval() {
    let record = history(
        "C1",
        &intervals("", &["20260114*0015*ES", "20260114*0100*ES", "20260114*0115*ES", "20260114*0130*ES"]),
    );
    assert_eq!((record.series[0].interval_minutes, codes(&record)), (Some(15), vec!["interval-gap".to_owned()]));
}

#[test]
fn skipped_times_keep_their_readings_and_are_one_finding() {
    let record = history("C1", &intervals("KH015", &["20260308*0200*ED", "20260308*0215*ED", "20260308*0230*ED"]));
    assert_eq!(periods(&record)[2], "2026-03-08T03:15:00-04:00 2026-03-08T03:30:00-04:00");
    assert_eq!(codes(&record), ["nonexistent-time"]);
}

#[test]
fn two_units_in_one_loop_each_have_their_own_repeated_hour() {
    let both = |time| format!("QTY*QD*1*KH~DTM*582*20261101*{time}*ED~QTY*QD*1*HH~DTM*582*20261101*{time}*ED~");
    let record = history(
        "C1",
        &(meter_loop("M1", "KH060", "20261101", "20261101") + &["0100", "0100", "0200"].map(both).concat()),
    );
    assert_eq!(periods(&record)[1], "2026-11-01T00:00:00-04:00 2026-11-01T01:00:00-04:00");
    assert_eq!(codes(&record), ["implausible"], "no gap and no overlap, but electricity has no ccf");
}

#[test]
fn the_ends_of_the_calendar_are_read_or_left_undated() {
    let stamps = ["01000101*0000*UT", "18000101*0100*ED", "99991201*0100*ED", "99991231*2400*ED"];
    for meter_type in ["KH060", "KHDAY", "KHMON", ""] {
        let record = history("C1", &intervals(meter_type, &stamps));
        assert!(periods(&record)[2].ends_with(" 9999-12-01T01:00:00-05:00"));
        assert_eq!(periods(&record)[3], "? ?");
        assert!(codes(&record).contains(&"guide".to_owned()));
    }
}

#[test]
fn undated_months_follow_in_the_form_of_the_first() {
    for (end, next) in [("20260131", "2026-02-01 2026-02-28"), ("20260201", "2026-02-01 2026-03-01")] {
        let record =
            uig(&format!("PTD*PM~REF*MT*KHMON~QTY*QD*1*KH~DTM*150*****D8*20260101~DTM*151*****D8*{end}~QTY*QD*2*KH"));
        assert_eq!((periods(&record)[1].as_str(), codes(&record)), (next, vec![]));
    }
}

#[test]
fn a_first_reading_with_only_one_time_dates_the_rest() {
    for first in ["150*****DT*202603080100", "151*****DT*202603080200", "151*260308*0300*ED"] {
        let record = uig(&format!("PTD*PM~REF*MT*KH060~QTY*QD*1~DTM*{first}~QTY*QD*2"));
        assert_eq!(
            periods(&record),
            [
                "2026-03-08T01:00:00-05:00 2026-03-08T03:00:00-04:00",
                "2026-03-08T03:00:00-04:00 2026-03-08T04:00:00-04:00"
            ]
        );
    }
}
