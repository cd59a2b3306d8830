//! The `accounts` and `gas_profile` tables, and `parse` over folders. Independent readers check Parquet and Green Button.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Output, Stdio};

use crate::support::{meterpost, stderr, stdout};

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples");

fn parse(folder: &Path, arguments: &str) -> Output {
    meterpost().current_dir(folder).arg("parse").args(arguments.split(' ')).output().unwrap()
}

/// A bare set. `beginning` is BPT01 and on, and `rest` follows the utility's N1.
fn set(beginning: &str, rest: &str) -> String {
    let body = format!("ST*867*0001~BPT*{beginning}~N1*8S*UTILITY*1*111111111~N1*8R*JANE ROE~{rest}");
    format!("{body}SE*{}*0001~", body.matches('~').count() + 1)
}

fn history(account: &str, day: u8, loops: &str) -> String {
    set(&format!("52*H{day}*202712{day:02}*DD"), &format!("REF*12*{account}~{loops}"))
}

/// A bill for each calendar month, counted from January 2025 as 0. `measures` gives its MEA segments.
fn bills(meter: &str, months: impl IntoIterator<Item = u32>, measures: impl Fn(u32) -> String) -> String {
    let first = |month: u32| format!("{}{:02}01", 2025 + month / 12, month % 12 + 1);
    let bill = |month| format!("QTY*FL*1~{}DTM*150*{}~DTM*151*{}~", measures(month), first(month), first(month + 1));
    format!("PTD*BQ***OZ*EL~REF*MG*{meter}~{}", months.into_iter().map(bill).collect::<String>())
}

fn kwh(quantity: u32) -> impl Fn(u32) -> String {
    move |_| format!("MEA*AN*PRQ*{quantity}*KH***51~")
}

/// The cells of these columns of `accounts`: a line for each row. Each set is a file of its own.
fn accounts(sets: &[String], columns: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    sets.iter().enumerate().for_each(|(at, set)| fs::write(folder.path().join(format!("{at}.edi")), set).unwrap());
    let output = parse(folder.path(), ". --format csv --table accounts");
    assert_eq!(output.status.code(), Some(0), "{}", stderr(&output));
    let mut table = csv::Reader::from_reader(&output.stdout[..]);
    let header = table.headers().unwrap().clone();
    let places: Vec<_> = columns.split(',').map(|name| header.iter().position(|it| it == name).unwrap()).collect();
    let line = |row: csv::StringRecord| Vec::from_iter(places.iter().map(|at| &row[*at])).join(",");
    Vec::from_iter(table.into_records().map(|row| line(row.unwrap()))).join("\n")
}

#[test]
fn the_figures_are_those_of_the_last_twelve_months() {
    let measures = |month| match month {
        0..12 => "MEA*EN*PRQ*9000*KH***51~MEA*AN*PRQ*50*K1***51~".into(),
        12..15 => "MEA*EN*PRQ*730*KH***51~MEA*AN*PRQ*4*K1***51~".into(),
        _ => "MEA*AN*PRQ*730*KH***51~MEA*AN*PRQ*700*KH***42~MEA*AN*PRQ*30*KH***41~MEA*AN*PRQ*2.5*K1***51~".into(),
    };
    let columns =
        "start,end,months_covered,total_use,annual_use,annual_days,peak_demand_kw,load_factor,estimated_share";
    let row = accounts(&[history("1", 1, &bills("A", 0..24, measures))], columns);
    assert_eq!(row, "2025-01-01,2027-01-01,24,116760,8760,365,4,0.25,0.25");
}

#[test]
fn a_figure_that_the_data_cannot_support_is_empty() {
    let figures =
        |loops: String| accounts(&[history("1", 1, &loops)], "total_use,annual_use,peak_demand_kw,load_factor");
    let with_demand = |_| "MEA*AN*PRQ*730*KH***51~MEA*AN*PRQ*2*K1***51~".to_owned();
    let without_june = || (0..12).filter(|month| *month != 5);
    assert_eq!(figures(bills("A", 0..12, with_demand)), "8760,8760,2,0.5");
    assert_eq!(figures(bills("A", 0..11, kwh(1))), "11,,,");
    assert_eq!(figures(bills("A", without_june(), with_demand)), "8030,,2,");
    assert_eq!(figures(bills("A", 0..12, kwh(1)) + &bills("B", without_june(), kwh(1))), "23,,,");
    assert_eq!(figures(bills("A", 0..12, with_demand) + &bills("B", 0..12, with_demand)), "17520,17520,,");
    assert_eq!(figures(bills("A", 0..6, with_demand) + &bills("B", 6..12, with_demand)), "8760,8760,2,0.5");
    assert_eq!(figures(bills("A", 0..11, kwh(730)) + &bills("A", 11..12, with_demand)), "8760,8760,,");
    assert_eq!(figures("PTD*FG***OZ*EL~".into()), ",,,");
}

#[test]
fn the_peak_of_intervals_is_that_of_all_meters_together() {
    let meter = |name: &str, quantities: [u32; 2]| {
        let readings = quantities.iter().zip(["0015", "0030"]);
        let readings = readings.map(|(kwh, end)| format!("QTY*QD*{kwh}*KH~DTM*582*20260114*{end}*ES~"));
        format!("PTD*PM***OZ*EL~REF*MG*{name}~REF*MT*KH015~{}", readings.collect::<String>())
    };
    let sets = [history("1", 1, &(meter("A", [4, 1]) + &meter("B", [1, 2])))];
    assert_eq!(accounts(&sets, "total_use,peak_demand_kw,load_factor"), "8,20,0.8");
}

#[test]
fn an_account_has_one_row_however_it_comes() {
    let old = history("1", 1, &format!("REF*SPL*A~{}", bills("A", 0..12, kwh(1))));
    let new = history("1", 2, &format!("REF*SPL*B~{}", bills("A", 6..18, kwh(100))));
    let other = history("2", 1, &bills("A", 0..1, kwh(7)));
    let elsewhere = old.replace("111111111", "333333333");
    let sets = [new, other, old.clone(), elsewhere, old.clone()];
    assert_eq!(accounts(&sets, "account,zone,total_use,annual_use"), "1,B,1206,1200\n2,,7,\n1,A,12,12");

    let renumbered = history("9", 2, &format!("REF*45*1~{}", bills("A", 11..13, kwh(100))));
    assert_eq!(accounts(&[renumbered, old], "account,total_use"), "9,211");
}

#[test]
fn a_cancellation_takes_its_use_away() {
    let month =
        |beginning, month, quantity| set(beginning, &format!("REF*12*1~{}", bills("A", [month], kwh(quantity))));
    let (january, february) = (month("00*R1*20261201*DD", 0, 10), month("00*R2*20261202*DD", 1, 20));
    let cancellation = month("01*R3*20261203*DD*****R1", 0, 10);
    assert_eq!(accounts(&[cancellation.clone(), january, february], "start,total_use"), "2025-02-01,20");
    assert_eq!(accounts(&[cancellation], "account,total_use"), "1,");
}

#[test]
fn the_capacity_tag_is_the_one_in_force_and_text_stays_text() {
    let tag = |kw, year: u32| format!("QTY*KZ*{kw}*K1~DTM*007****RD8*{year}0501-{}0430~", year + 1);
    let loops = format!("REF*SPL*=1+1~PTD*FG***OZ*EL~{}{}{}", tag(3, 2028), tag(2, 2027), tag(1, 2026));
    assert_eq!(accounts(&[history("@1", 1, &loops)], "account,zone,capacity_tag_kw"), "'@1,'=1+1,2");
}

#[test]
fn a_gas_profile_has_a_row_for_each_month() {
    let table = stdout(&parse(Path::new(SAMPLES), "hu.edi gas-profile.edi --format csv --table gas_profile"));
    let mut months: Vec<u32> =
        table.lines().skip(1).map(|row| row.split(',').nth(2).unwrap().parse().unwrap()).collect();
    months.sort_unstable();
    assert_eq!(months, Vec::from_iter(1..=12));
    assert_eq!(parse(Path::new(SAMPLES), "hu.edi --format greenbutton --table accounts").status.code(), Some(2));
}

#[test]
fn a_folder_is_read_by_name_without_unfinished_files_or_the_output() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("a")).unwrap();
    for (name, account) in [("b.edi", "2"), ("a/z.edi", "1"), (".hidden", "3"), ("c.edi.part", "4")] {
        fs::write(folder.path().join(name), history(account, 1, &bills("A", [0], kwh(1)))).unwrap();
    }
    for _ in 0..2 {
        let output = parse(folder.path(), ". --format csv -o out.csv");
        let count = "warning: 2 sets have findings; `meterpost validate` shows them\n";
        assert_eq!((output.status.code(), stderr(&output).as_str()), (Some(0), count));
        let table = fs::read_to_string(folder.path().join("out.csv")).unwrap();
        assert_eq!(Vec::from_iter(table.lines().skip(1).map(|row| &row[..1])), ["1", "2"]);
    }
    assert_eq!(parse(folder.path(), ". --format csv -o b.edi").status.code(), Some(2));
}

#[test]
fn a_number_that_parquet_would_round_fails_the_run() {
    let folder = tempfile::tempdir().unwrap();
    let loops = bills("A", [0], |_| "MEA*AN*PRQ*.1234567890123456789*KH***51~".into());
    fs::write(folder.path().join("fine.edi"), history("42", 1, &loops)).unwrap();
    let output = parse(folder.path(), "fine.edi --format parquet -o out.parquet");
    assert_eq!((output.status.code(), fs::read_dir(folder.path()).unwrap().count()), (Some(2), 1));
    assert!(stderr(&output).contains("fine.edi: account \"42\" has the quantity 0.1234567890123456789"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_killed_run_leaves_nothing_behind() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = meterpost();
    let mut run = command.current_dir(&folder).args(["parse", "-", "-o", "out"]).stdin(Stdio::piped()).spawn().unwrap();
    // More than a pipe holds, so the run has begun to read, and its output is open.
    run.stdin.as_mut().unwrap().write_all(history("1", 1, "").repeat(4000).as_bytes()).unwrap();
    run.kill().unwrap();
    run.wait().unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}
