//! Sets for tests, written as their segments alone.

use std::convert::Infallible;

use proptest::test_runner::{Config, RngSeed};
use x12::{Event, Limits, Options, Set};

use super::{LocalGuide, ReadOptions, Record, When, Zones, read_set};

/// What follows PTD01 in an electric loop.
pub const ELECTRIC: &str = "***OZ*EL";
pub const HEADING: &str =
    "N1*SJ**1*222222222~N1*8S**1*111111111~N1*8R*JANE ROE~N4*FLUSHING*NY*11355**TX*8005~REF*12*0042";
pub const DETAILS: &str = "PTD*FG***OZ*EL~REF*0N*U~REF*TX*N~REF*TDT*C~QTY*9N*1~REF*MG*M1";

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(867), failure_persistence: None, ..Config::default() }
}

/// The record of the segments between ST and SE.
pub fn read_in(zones: &Zones, version: &str, body: &str) -> Option<Record> {
    with_set(version, body, |set| read_set(set, zones))
}

/// What `read` makes of the set that has these segments between ST and SE.
pub fn with_set<T: Send>(version: &str, body: &str, read: impl Fn(&Set) -> Option<T> + Sync) -> Option<T> {
    let segments: Vec<_> = body.split('~').map(str::trim).filter(|segment| !segment.is_empty()).collect();
    let date = if version == "003070" { "261201" } else { "20261201" };
    let interchange = format!(
        "ISA*00*          *00*          *01*111111111      *01*222222222      *261201*0930*U*{}*000000001*0*P*>~\
         GS*PT*111111111*222222222*{date}*0930*1*X*{version}~ST*867*0001~{}~SE*{}*0001~GE*1*1~IEA*1*000000001~",
        &version[..5],
        segments.join("~"),
        segments.len() + 2,
    );
    let (options, mut record) = (Options { limits: Limits::default(), bare_sets: false }, None);
    let on_event = |event| {
        if let Event::Set(_, read) = event {
            record = read;
        }
        Ok::<_, Infallible>(())
    };
    x12::read(interchange.as_bytes(), &options, read, on_event).unwrap().unwrap();
    record
}

pub fn under(guide: LocalGuide, body: &str) -> Record {
    let options = ReadOptions::new(&Zones::default(), guide);
    with_set("004010", body, |set| options.read(set)).expect("the set is accepted")
}

/// The segments of a Texas history that is clean but for `loops`.
pub fn texas_body(report_type: &str, loops: &str) -> String {
    format!(
        "BPT*52*R1*20261201*{report_type}*****Q1~REF*Q5**10400000000000001~N1*8S*WIRES*1*111111111**41~\
         N1*AY*ERCOT*1*183529049**40~N1*SJ*ENERGY*1*222222222~{loops}"
    )
}

pub fn new_york(body: &str) -> Record {
    read_in(&Zones::default(), "004010", body).expect("the set is accepted")
}

/// A New York history of an electric account that is clean but for `loops`.
pub fn history(report_type: &str, loops: &str) -> Record {
    new_york(&history_body(report_type, loops))
}

pub fn history_body(report_type: &str, loops: &str) -> String {
    format!("BPT*52*R1*20261201*{report_type}~{HEADING}~{DETAILS}~{loops}")
}

/// A UIG original that is clean but for `loops`.
pub fn uig(loops: &str) -> Record {
    let body = format!("BPT*00*R1*261201~N1*8S*UTILITY~REF*12*0042~{loops}");
    read_in(&Zones::default(), "003070", &body).expect("the set is accepted")
}

/// The start of a clean PTD*PM loop.
pub fn meter_loop(meter: &str, meter_type: &str, start: &str, end: &str) -> String {
    let meter_type = if meter_type.is_empty() { String::new() } else { format!("REF*MT*{meter_type}~") };
    format!("PTD*PM{ELECTRIC}~DTM*150*{start}~DTM*151*{end}~REF*MG*{meter}~REF*NH*SC2~{meter_type}")
}

/// Readings of 1 kWh that end at each `CCYYMMDD*HHMM*CODE`.
pub fn ending(stamps: &[&str]) -> String {
    stamps.iter().map(|stamp| format!("QTY*QD*1*KH~DTM*582*{stamp}~")).collect()
}

pub fn codes(record: &Record) -> Vec<String> {
    record.findings.iter().map(|finding| finding.code.to_string()).collect()
}

/// Each reading as `start end`.
pub fn periods(record: &Record) -> Vec<String> {
    let show = |when: Option<When>| when.map_or("?".to_owned(), |when| when.to_string());
    let readings = record.series.iter().flat_map(|series| &series.readings);
    readings.map(|reading| format!("{} {}", show(reading.start), show(reading.end))).collect()
}
