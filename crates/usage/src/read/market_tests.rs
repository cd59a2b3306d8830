//! Sets of other markets, and what an operator settles.

use std::convert::Infallible;

use serde_json::json;
use x12::{Event, Limits, Options};

use crate::testing::*;
use crate::{LocalGuide, Market, Record, SummaryCovers, Zones, read_set};

const OCTOBER: &str = "DTM*150*20261001~DTM*151*20261101";

fn texas(report_type: &str, loops: &str) -> Record {
    let record = new_york(&texas_body(report_type, loops));
    assert_eq!((&record.findings[..], &record.unmapped[..]), (&[][..], &[][..]));
    record
}

/// Each reading as `quantity unit time_of_use`.
fn amounts(record: &Record) -> Vec<String> {
    let json = serde_json::to_value(record).unwrap();
    let readings = json["series"].as_array().unwrap().iter().flat_map(|series| series["readings"].as_array().unwrap());
    readings.map(|it| format!("{} {} {}", it["quantity"], it["unit"], it["time_of_use"]).replace('"', "")).collect()
}

#[test]
fn texas_months_have_an_account_a_unit_and_dates() {
    let record = texas(
        "DD",
        &format!(
            "PTD*PL***MG*M1~{OCTOBER}~REF*JH*A~REF*MT*KHMON~QTY*QD*640~MEA**PRQ*640****51~MEA**MU*1~
             PTD*PL***MG*M1~REF*MT*K1MON~QTY*QD*9~MEA**PRQ*9****51~MEA**ZA*.9~{OCTOBER}~
             QTY*KA*8~DTM*150*20261101~DTM*151*20261130~
             PTD*PL***MG*M2~{OCTOBER}~REF*MT*KHMON~QTY*QD*60~MEA**PRQ*60****42~QTY*QD*40~MEA**PRQ*40****41"
        ),
    );
    let expected = ["640 kWh total", "9 kW_demand total", "8 kW_demand null", "60 kWh on_peak", "40 kWh off_peak"];
    assert_eq!(amounts(&record), expected);
    let month = "2026-10-01 2026-11-01";
    assert_eq!(periods(&record), [month, month, "2026-11-01 2026-11-30", month, month]);
    let json = serde_json::to_value(&record).unwrap();
    assert_eq!(
        ["/account", "/commodity", "/request_reference", "/series/2/meter"].map(|at| json.pointer(at).unwrap()),
        ["10400000000000001", "electric", "Q1", "M2"]
    );
    assert_eq!((record.previous_reference, record.dialect.market), (None, Market::Texas));
    assert_eq!(record.dialect.zone.unwrap().iana_name(), Some("America/Chicago"));
}

#[test]
fn texas_devices_multiply_nothing() {
    let record = texas(
        "DD",
        &format!("PTD*BD~{OCTOBER}~REF*PRT*SD~QTY*QD*120*EA>>3>KH>>40~PTD*BD~{OCTOBER}~REF*PRT*MV~QTY*QD*50"),
    );
    assert_eq!(amounts(&record), ["120 kWh null", "50 kWh null"]);
    assert_eq!(periods(&record), ["2026-10-01 2026-11-01"; 2]);
    let series = serde_json::to_value(&record.series[0]).unwrap();
    assert_eq!(series["metered"], false);
    assert_eq!(series["readings"][0]["detail"], json!({"devices": 3, "per_device": 40}));
}

#[test]
fn texas_intervals_are_in_central_time_on_days_of_any_length() {
    for (day, hours, first) in [
        ("20260308", "01 03 04", "2026-03-08T01:00:00-05:00"),
        ("20261101", "01 01 02 03 04", "2026-11-01T01:00:00-04:00"),
    ] {
        let times = hours.split(' ').map(str::to_owned).chain((5..24).map(|hour| format!("{hour:02}")));
        let times: Vec<_> = times.map(|hour| hour + "00").chain(["2359".to_owned()]).collect();
        let opening = format!("***MG*M1~DTM*150*{day}~DTM*151*{day}~REF*MT*KH060~");
        let readings: String = times.iter().map(|time| format!("QTY*QD*1~DTM*194*{day}*{time}~")).collect();
        let body = texas_body("C1", &format!("PTD*BO{opening}QTY*QD*{}~PTD*PM{opening}{readings}", times.len()));
        let record = new_york(&body);
        assert_eq!(record.findings, []);
        let (total, intervals) = (&record.series[0], &record.series[1].readings);
        assert_eq!((total.interval_minutes, periods(&record)[0].as_str()), (None, &*format!("{0} {0}", &first[..10])));
        assert_eq!(intervals[0].start.unwrap().to_string(), first);
        assert!(intervals.windows(2).all(|pair| pair[0].end == pair[1].start));

        let named = under(LocalGuide { sender_zone: Zones::named("America/New_York"), ..LocalGuide::default() }, &body);
        assert_eq!(named.series[1].readings[0].start.unwrap().to_string(), first.replace("T01", "T00"));
    }
}

#[test]
fn the_total_of_several_registers_takes_no_label() {
    let label = |measurements: &str| {
        amounts(&uig(&format!("PTD*PM~REF*MG*M1~QTY*QD*1000*KH~{measurements}~DTM*150*261001~DTM*151*261101")))
            .remove(0)
    };
    assert_eq!(label("MEA*AA*MU*1*KH*0*600*42~MEA*AA*MU*1*KH*0*400*41"), "1000 kWh null");
    assert_eq!(label("MEA*AA*MU*1*KH*0*600*42~MEA*AA*MU*1*KH*0*1000*51"), "1000 kWh total");
    assert_eq!(label("MEA*AA*MU*1*KH*0*600*42~MEA*AA*MU*1*KH*0*400*42"), "1000 kWh on_peak");
    assert_eq!(label("MEA**PRQ*600****42"), "1000 kWh null");
}

#[test]
fn content_decides_the_guide() {
    let summary = format!("PTD*BO{ELECTRIC}~REF*NH*SC2~REF*LO*P1~QTY*FL*1~MEA*AN*PRQ*5*KH***88~{OCTOBER}");
    let older = history_body("DD", &summary).replace("*2026", "*26");
    let record = read_in(&Zones::default(), "003070", &older).unwrap();
    assert_eq!((record.dialect.market, codes(&record)), (Market::NewYork, vec![]));
    assert_eq!(amounts(&record), ["5 kWh low_tension_total_energy"]);

    let meter = format!("PTD*PM~REF*MG*M1~QTY*QD*5*KH~MEA*AA***KH*0*5*88~{OCTOBER}");
    let record = new_york(&format!("BPT*52*R1*20261201*DD~N1*8S*UTILITY~REF*12*0042~{meter}"));
    assert_eq!((record.dialect.market, codes(&record)), (Market::Uig, vec![]));
    assert_eq!(amounts(&record), ["5 kWh adjusted"]);

    // A loop without usage, or a missing segment, is a departure from New York's guide.
    let record = history("DD", &format!("{}~PTD*ZZ", summary.replace("REF*LO*P1~", "")));
    assert_eq!((record.dialect.market, codes(&record)), (Market::NewYork, vec!["guide".to_owned(); 2]));
}

#[test]
fn an_unknown_guide_is_one_finding_wherever_its_loop_stands() {
    let (usage, details) = (format!("PTD*SU~QTY*QD*5*KH~MEA**PRQ*5*KH***57~{OCTOBER}"), "PTD*FG~QTY*KZ*600*K1");
    for (loops, segment) in [(format!("{usage}~{details}"), 5), (format!("{details}~{usage}"), 7)] {
        let record = new_york(&format!("BPT*52*R1*20261201*DD~N1*8R*JANE ROE~REF*12*0042~{loops}"));
        assert_eq!((codes(&record), record.findings[0].segment), (vec!["unknown-guide".to_owned()], segment));
        assert_eq!((record.dialect.market, amounts(&record)), (Market::Unknown, vec!["5 kWh 57".to_owned()]));
        assert_eq!((record.details.unwrap().icap_tags.len(), record.unmapped[0].elements[0].as_str()), (0, "KZ"));
    }
}

#[test]
fn a_bare_set_reads_the_same_with_trailing_blanks() {
    let read = |ending: &str, last: &str| {
        let segments = "ST*867*0001~BPT*00*R1*261201~N1*8S*UTILITY~REF*12*0042~PTD*SU~QTY*QD*5*KH~DTM*150*261001~\
            DTM*151*261101~SE*9*0001";
        let (text, mut records) = (segments.replace('~', ending) + last, Vec::new());
        let per_set = |set: &_| serde_json::to_value(read_set(set, &Zones::default())).unwrap();
        let keep = |event| {
            if let Event::Set(_, record) = event {
                records.push(record);
            }
            Ok::<_, Infallible>(())
        };
        x12::read(text.as_bytes(), &Options { limits: Limits::default(), bare_sets: true }, per_set, keep)
            .unwrap()
            .unwrap();
        records
    };
    let plain = read("~", "~");
    assert_eq!((&plain[0]["findings"], &plain[0]["account"]), (&json!([]), &json!("0042")));
    for ending in ["\n", " \n", "\t\n", " \t \r\n", "~ \n", "~\t\r\n", " ~\n", "\t~", "~ ", "\t"] {
        for last in [ending, "", " \t", &format!("{ending}\t \n ")] {
            assert_eq!(read(ending, last), plain, "{ending:?} {last:?}");
        }
    }
}

#[test]
fn ignored_findings_are_dropped_and_no_others() {
    let period = |dates| format!("QTY*FL*1~MEA*AN*PRQ*5*KH~{dates}~");
    let loops = [period(OCTOBER), period("DTM*150*20260101~DTM*151*20260201")].concat();
    let body = history_body("DD *", &format!("PTD*BO{ELECTRIC}~REF*NH*SC2~REF*ZZ*1~REF*ZY*1~{loops}"));
    let found = |entries: &[&str]| {
        let ignored = entries.iter().map(|entry| entry.parse().unwrap()).collect();
        let record = under(LocalGuide { ignored, ..LocalGuide::default() }, &body);
        let name = |it: &crate::Finding| match it.code.to_string() {
            code if code == "guide" => it.message.split(' ').next().unwrap().to_owned(),
            code => code,
        };
        record.findings.iter().map(name).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(found(&[]), "syntax REF*LO REF*ZZ REF*ZY MEA07 period-gap");
    assert_eq!(found(&["REF*LO", "REF*ZZ", "BPT", "PTD*BO"]), "syntax REF*ZY MEA07 period-gap");
    assert_eq!(found(&["MEA07", "period-gap", "REF02"]), "syntax REF*LO REF*ZZ REF*ZY");
    assert_eq!(found(&["guide"]), "syntax period-gap");
    assert_eq!(found(&["REF", "MEA03"]), "syntax MEA07 period-gap");
}

#[test]
fn the_dialect_says_what_a_summary_covers() {
    let guide = LocalGuide { summary_covers: SummaryCovers::Account, ..LocalGuide::default() };
    assert_eq!(under(guide, &history_body("DD", "")).dialect.summary_covers, SummaryCovers::Account);
}
