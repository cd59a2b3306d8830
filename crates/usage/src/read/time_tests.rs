//! Times that have to be inferred.

use jiff::Timestamp;
use proptest::prelude::*;
use proptest::sample::select;

use crate::testing::*;
use crate::{FindingCode, IntervalTime, LocalGuide, Record, When, Zones};

/// 2026-11-01T06:00:00Z, when New York's clocks go back.
const AUTUMN: i64 = 1_793_512_800;
const JUNE: i64 = 1_780_286_400;

/// As New York's clock shows an instant, or as it did a second before.
fn stamp(instant: i64, lags: bool, names_season: bool) -> String {
    let at = |second| Timestamp::from_second(second).unwrap();
    let offset = Zones::default().new_york().to_offset(at(instant - i64::from(lags)));
    let code = if names_season && offset.seconds() == -5 * 3600 { "ES" } else { "ED" };
    format!("{}*{code}", offset.to_datetime(at(instant)).strftime("%Y%m%d*%H%M"))
}

fn meter(meter_type: &str, instants: &[i64], stamp: impl Fn(i64) -> String) -> String {
    let stamps = Vec::from_iter(instants.iter().map(|&instant| stamp(instant)));
    meter_loop("M1", meter_type, "20260101", "20261130") + &ending(&Vec::from_iter(stamps.iter().map(String::as_str)))
}

fn spans(record: &Record) -> Vec<(i64, i64)> {
    let instant = |when: Option<When>| when.unwrap().instant().unwrap();
    record.series.iter().flat_map(|series| &series.readings).map(|it| (instant(it.start), instant(it.end))).collect()
}

/// Those about stamps, without any about the loop's dates.
fn stamp_findings(record: &Record) -> Vec<String> {
    codes(record).into_iter().filter(|code| code != "incomplete").collect()
}

/// Consecutive intervals of so many minutes.
fn following(mut start: i64, minutes: impl Iterator<Item = i64>) -> Vec<(i64, i64)> {
    minutes
        .map(|minutes| {
            (start, *{
                start += minutes * 60;
                &start
            })
        })
        .collect()
}

fn ends(spans: &[(i64, i64)]) -> Vec<i64> {
    spans.iter().map(|span| span.1).collect()
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn rows_and_loops_newest_first_get_their_own_instants(
        minutes in select(vec![15i64, 30, 60]),
        (lags, names_season, is_stated, rows_fall, loops_fall, has_starts) in any::<(bool, bool, bool, bool, bool, bool)>(),
        split in 3usize..40,
    ) {
        let truth = following(AUTUMN - 5 * 3600, (0..600 / minutes).map(|_| minutes));
        let (older, newer) = truth.split_at(if split + 3 > truth.len() { truth.len() } else { split });
        let mut loops = vec![older.to_vec(), newer.to_vec()];
        loops.retain(|rows| !rows.is_empty());
        loops.iter_mut().filter(|_| rows_fall).for_each(|rows| rows.reverse());
        if loops_fall {
            loops.reverse();
        }
        let meter_type = if is_stated { format!("KH{minutes:03}") } else { String::new() };
        let dated = |end| {
            let start = format!("~DTM*150*{}", stamp(end - minutes * 60, lags, names_season));
            stamp(end, lags, names_season) + if has_starts { &start } else { "" }
        };
        let body: String = loops.iter().map(|rows| meter(&meter_type, &ends(rows), dated)).collect();
        prop_assert_eq!(spans(&history("C1", &body)), loops.concat());
    }

    /// Which of two equal stamps is the first cannot be known, but each interval is there once.
    #[test]
    fn shuffled_rows_fill_the_repeated_hour(
        rows in select(vec![15i64, 60]).prop_flat_map(|minutes| {
            Just(following(AUTUMN - 5 * 3600, (0..600 / minutes).map(move |_| minutes))).prop_shuffle()
        }),
        (lags, names_season, is_stated) in any::<(bool, bool, bool)>(),
    ) {
        let meter_type = if is_stated { format!("KH{:03}", (rows[0].1 - rows[0].0) / 60) } else { String::new() };
        let record = history("C1", &meter(&meter_type, &ends(&rows), |end| stamp(end, lags, names_season)));
        let (mut read, mut truth) = (spans(&record), rows);
        if names_season {
            prop_assert_eq!(&read, &truth);
        }
        read.sort_unstable();
        truth.sort_unstable();
        prop_assert_eq!((read, stamp_findings(&record)), (truth, vec![]));
    }

    #[test]
    fn an_interval_may_change_inside_a_loop(
        (before, after) in select(vec![(60i64, 15i64), (15, 60), (30, 15), (5, 15), (60, 60)]),
        (first, second) in (13usize..40, 13usize..40),
        from in select(vec![JUNE, AUTUMN - 3 * 3600, AUTUMN - 20 * 3600]),
        stated in 0usize..3,
        (falls, marks_starts) in any::<(bool, bool)>(),
    ) {
        let mut truth = following(from, [before].repeat(first).into_iter().chain([after].repeat(second)));
        if falls {
            truth.reverse();
        }
        let meter_type = [before, after].get(stated).map(|minutes| format!("KH{minutes:03}")).unwrap_or_default();
        let stamps = Vec::from_iter(truth.iter().map(|&(start, end)| if marks_starts { start } else { end }));
        let body = history_body("C1", &meter(&meter_type, &stamps, |at| stamp(at, false, true)));
        let interval_time = if marks_starts { IntervalTime::Start } else { IntervalTime::End };
        let record = under(LocalGuide { interval_time, ..LocalGuide::default() }, &body);
        prop_assert_eq!(&spans(&record), &truth);
        let series = &record.series[0];
        let minutes = Vec::from_iter(series.readings.iter().map(|it| i64::from(series.minutes_of(it).unwrap())));
        prop_assert_eq!(minutes, Vec::from_iter(truth.iter().map(|(start, end)| (end - start) / 60)));
        prop_assert_eq!(stamp_findings(&record), ["guide"].repeat(usize::from(stated < 2 && before != after)));
    }
}

#[test]
fn a_stray_stamp_is_a_finding_and_overlaps_nothing() {
    let truth = following(JUNE, [60, 60, 60, 20, 40, 60, 60].into_iter());
    for meter_type in ["KH060", ""] {
        let record = history("C1", &meter(meter_type, &ends(&truth), |at| stamp(at, false, true)));
        assert_eq!((spans(&record), stamp_findings(&record)), (truth.clone(), vec!["guide".to_owned()]));
    }
}

#[test]
fn missing_readings_stay_gaps_after_the_interval_has_changed() {
    let mut truth = following(JUNE, [60].repeat(6).into_iter().chain([15].repeat(16)));
    truth.drain(12..15);
    let record = history("C1", &meter("KH060", &ends(&truth), |at| stamp(at, false, true)));
    assert_eq!(spans(&record), truth);
    assert_eq!(record.findings.iter().filter(|it| it.code == FindingCode::IntervalGap).count(), 1);
}

#[test]
fn only_a_true_repeat_has_the_same_instant_and_clock() {
    let stamps = ["0100", "0200", "0300", "0400", "0400"].map(|time| format!("20260308*{time}*ED"));
    let loops = meter_loop("M1", "KH060", "20260308", "20260309") + &ending(&stamps.each_ref().map(String::as_str));
    let record = history("C1", &loops);
    let hour = |it: &crate::Reading| (it.end.unwrap().instant().unwrap() / 3600 % 24, it.sent_offset);
    let read = Vec::from_iter(record.series[0].readings.iter().map(hour));
    assert_eq!(read, [(6, -300), (7, -300), (7, -240), (8, -240), (8, -240)]);

    let run = history("C1", &meter("KH015", &ends(&following(JUNE, (0..9).map(|_| 15))), |at| stamp(at, false, true)));
    assert!(run.series[0].readings.iter().all(|reading| reading.sent_offset == -240));
}

#[test]
fn a_day_sent_twice_repeats_both_of_its_hours() {
    let day = following(AUTUMN - 3 * 3600, (0..24).map(|_| 15));
    let truth = day.repeat(2);
    assert_eq!(spans(&history("C1", &meter("KH015", &ends(&truth), |at| stamp(at, false, false)))), truth);
}

#[test]
fn months_newest_first_start_where_the_one_before_ended() {
    let record = uig("PTD*PM~REF*MT*KHMON~QTY*QD*1~DTM*151*260403~QTY*QD*1~DTM*151*260301~QTY*QD*1~DTM*151*260202");
    assert_eq!(periods(&record), ["2026-03-01 2026-04-03", "2026-02-02 2026-03-01", "2026-01-02 2026-02-02"]);
}
