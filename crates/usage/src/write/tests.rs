use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::testing::{ELECTRIC, HEADING, ending, history, meter_loop, new_york, periods, seeded, uig};
use crate::{IdType, When};

fn write_as(release: &str, to_der_supplier: bool, record: Record) -> Written {
    let party = |id: &str| Party { id: Some(id.into()), id_type: Some(IdType::Duns), ..Party::default() };
    let writer = SetWriter {
        delimiters: Delimiters { line_end: "", ..Delimiters::default() },
        release,
        to_der_supplier,
        utility: &party("111111111"),
        supplier: &party("222222222"),
        today: jiff::civil::date(2026, 12, 1),
        limits: Limits::default(),
        zones: &Zones::default(),
    };
    writer.write(record)
}

fn write(record: Record) -> Written {
    write_as("004010", false, record)
}

fn text(written: &Written) -> &str {
    str::from_utf8(&written.body.bytes).unwrap()
}

/// As JSON text, in which decimal places show. Findings are compared by their codes, since segments may move.
fn content(mut record: Record) -> (String, Vec<FindingCode>) {
    let mut codes: Vec<_> = record.findings.drain(..).map(|finding| finding.code).collect();
    codes.sort();
    record.envelope = None;
    record.unmapped.sort_by_key(|segment| segment.within.to_string());
    (serde_json::to_string(&record).unwrap(), codes)
}

#[track_caller]
fn round_trip(record: Record) -> Written {
    let release = record.envelope.clone().unwrap().version.unwrap();
    let written = write_as(&release, false, serde_json::from_str(&serde_json::to_string(&record).unwrap()).unwrap());
    assert!(!written.is_refused(), "{:?}", written.flaws);
    assert_eq!(content(written.record.clone().unwrap()), content(record), "{}", text(&written));
    written
}

/// As a person would write one: with no more than the guide requires.
fn by_hand(series: Value) -> Value {
    json!({
        "account": "0042", "commodity": "electric", "customer": {"name": "JANE ROE", "tax_district": "8005"},
        "details": {"supply": "utility", "tax_exempt": false, "settlement": "hourly"}, "series": [series],
    })
}

fn monthly() -> Value {
    let reading = json!({"start": "2026-01-05", "end": "2026-02-05", "quantity": "0.50", "unit": "kWh", "quality": "actual", "time_of_use": "total"});
    by_hand(json!({"meter": "M1", "rate_class": "SC2", "load_profile": "P1", "readings": [reading]}))
}

fn record(value: &Value) -> Record {
    serde_json::from_str(&value.to_string()).unwrap()
}

fn refusals(written: &Written) -> Vec<&str> {
    let refusing = written.flaws.iter().filter(|flaw| flaw.refuses);
    refusing.map(|flaw| if let Spot::Field(pointer) = &flaw.at { pointer.as_str() } else { "" }).collect()
}

#[test]
fn fills_in_what_a_record_implies() {
    let written = write(record(&monthly()));
    assert_eq!(written.flaws, []);
    let reference = written.record.as_ref().unwrap().reference.as_ref().unwrap();
    let expected = format!(
        "BPT*52*{reference}*20261201*DD~N1*SJ**1*222222222~N1*8S**1*111111111~N1*8R*JANE ROE~N4*****TX*8005~REF*12*0042~\
         PTD*BQ***OZ*EL~REF*MG*M1~REF*NH*SC2~REF*LO*P1~QTY*FL*1~MEA*AN*PRQ*.50*KH***51~DTM*150*20260105~DTM*151*20260205~\
         PTD*FG***OZ*EL~REF*0N*U~REF*TX*N~REF*TDT*H~QTY*9N*1~REF*MG*M1~"
    );
    assert_eq!(text(&written), expected);
    let mut other = monthly();
    other["account"] = json!("0043");
    assert_ne!(write(record(&other)).record.unwrap().reference.as_ref(), Some(reference));
}

#[test]
fn names_each_value_that_is_missing_or_would_not_arrive() {
    let changes = [
        ("/account", Value::Null),
        ("/account", json!("00*42")),
        ("/customer/name", Value::Null),
        ("/customer/name", json!("N".repeat(61))),
        ("/details/supply", Value::Null),
        ("/series/0/rate_class", Value::Null),
        ("/series/0/readings/0/quality", Value::Null),
        ("/series/0/readings/0/quantity", Value::Null),
        ("/series/0/readings/0/time_of_use", json!("shoulder")),
        ("/series/0/readings/0/start", Value::Null),
        ("/series/0/readings/0/direction", json!("received")),
        ("/customer/county", json!("QUEENS")),
        ("/zone", json!("Z")),
    ];
    for (pointer, value) in changes {
        let (mut given, (parent, key)) = (monthly(), pointer.rsplit_once('/').unwrap());
        given.pointer_mut(parent).unwrap()[key] = value;
        assert_eq!(refusals(&write(record(&given))).first(), Some(&pointer));
    }
}

#[test]
fn a_delimiter_in_a_name_becomes_a_space_with_a_warning() {
    let mut given = monthly();
    given["customer"]["name"] = json!("A*B~SE*1*0001~C>D\nE");
    let written = write(record(&given));
    assert_eq!((written.flaws.len(), refusals(&written).len()), (1, 0));
    assert_eq!(written.record.unwrap().customer.unwrap().name.unwrap(), "A B SE 1 0001 C D E");
}

#[test]
fn unmapped_segments_go_back_to_their_loops() {
    let written = round_trip(new_york(&format!(
        "BPT*52*R1*20261201*DD****0930~DTM*649*20261203~N1*SJ**1*222222222~N1*8S**1*111111111~REF*12*0042~REF*12*0043~\
         N1*ZZ*OTHER~N3*ELSEWHERE~N1*8R*JANE ROE~N4*FLUSHING*NY~REF*ZZ*LOCAL~PER*IC*DESK*TE*5550100~\
         PTD*BQ{ELECTRIC}*ZZ~DTM*514*20260101~REF*MG*M1~REF*NH*SC2**ZZ>7~REF*LO*P1~\
         QTY*FL*1~AMT*ZZ*5~MEA*ZZ*PRQ*5*KH***51~DTM*150*20260105~DTM*151*20260205~\
         PTD*FG{ELECTRIC}~REF*0N*U~REF*TX*N~REF*TDT*C~QTY*ZZ*4~DTM*007****RD8*20260501-20270430~QTY*9N*1~REF*MG*M1*A~CTT*2*9"
    )));
    assert!(written.record.unwrap().unmapped.len() > 12);
}

#[test]
fn unmapped_cannot_end_the_set_or_go_astray() {
    for (within, tag, blamed) in
        [("", "SE", "/unmapped/0"), ("", "A*B", "/unmapped/0"), ("/series/7", "REF", "/unmapped/0/within")]
    {
        let mut given = monthly();
        given["unmapped"] = json!([{"within": within, "tag": tag, "elements": ["3", "0001"]}]);
        assert_eq!(refusals(&write(record(&given))), [blamed]);
    }
}

#[test]
fn the_gas_pool_never_reaches_a_der_supplier() {
    let given = || {
        new_york(&format!(
            "BPT*52*R1*20261201*DD~REF*VI*POOL0**ZZ>1~{HEADING}~REF*VI*POOL1*POOL2~REF*vi*POOL3~REF*ZZ*1**VI>POOL4~\
             PTD*FG***OZ*GAS~REF*0N*U~REF*TX*N~REF*VI*POOL5"
        ))
    };
    assert_eq!(text(&write(given())).matches("POOL").count(), 6);
    let written = write_as("004010", true, given());
    assert!(!written.is_refused() && !text(&written).contains("POOL"), "{:?} {}", written.flaws, text(&written));
}

#[test]
fn writes_the_time_code_of_the_season() {
    let stamps = ["20261101*0100*ED", "20261101*0200*ED", "20261101*0200*ED"];
    let written = round_trip(history("C1", &(meter_loop("M1", "KH060", "20261101", "20261101") + &ending(&stamps))));
    assert!(text(&written).ends_with(&ending(&["20261101*0100*ED", "20261101*0100*ES", "20261101*0200*ES"])));
}

#[test]
fn keeps_what_other_senders_and_the_uig_guide_send() {
    let meter = meter_loop("M1", "KHMON", "20260101", "20260301");
    round_trip(history("C1", &(meter + &ending(&["20260201*0000*ES", "20260301*0000*ES"]))));
    let meter = meter_loop("M1", "", "20260101", "20260301");
    round_trip(history(
        "C1",
        &format!(
            "{meter}QTY*87*4*KH~DTM*150*20260101*0010*ES~DTM*582*20260101*0100*ES~QTY*QD*4*KH~DTM*150*20260101*0100*ES~DTM*582*20260101*0107*ES"
        ),
    ));
    round_trip(history("DD", "PTD*BQ***MG*M1~REF*NH*SC2~QTY*QD***NV~DTM*150*20260101~DTM*151*20260201"));
    round_trip(uig(&format!(
        "PTD*PM{ELECTRIC}~REF*MG*M1*MAIN~REF*MT*KHMON~N1*MQ*SHED~N4*****CO*KINGS~QTY*QD*12.50*KH>1>40~\
         MEA*AE*MU*40*KH>>>ZZ>1>1.02*100*112.5*46~REF*ESN*LOCKED~DTM*150*261001~DTM*151*261031~\
         DTM*PPP*261012*1400*ED~DTM*730*****RD8*20261001-20261031~QTY*DY*30~CTT*1"
    )));
}

/// Ends of intervals near one of the two changes of the clock, in any order and with repeats.
fn instants() -> impl Strategy<Value = (i64, Vec<i64>)> {
    let changes = prop::sample::select(vec![1_772_953_200i64, 1_793_512_800, 1_782_878_400]);
    (changes, prop::sample::select(vec![1i64, 5, 15, 60]), prop::collection::vec(-9..9i64, 1..24), any::<bool>())
        .prop_map(|(change, minutes, mut steps, in_order)| {
            if in_order {
                steps.sort_unstable();
            }
            (minutes, steps.into_iter().map(|step| change + step * minutes * 60).collect())
        })
}

fn billing_loop() -> impl Strategy<Value = String> {
    let reading = (
        "AN|EN|BR|CQ",
        "-?([1-9][0-9]{0,9}|[1-9]?\\.[0-9]{0,8}[1-9]0?)",
        "KH|K1|K3",
        "51|42|88|93",
        "20(0[0-9]|2[0-6])0[1-9][01][1-9]",
    );
    let reading = reading.prop_map(|(quality, amount, unit, hours, day)| {
        format!("QTY*FL*1~MEA*{quality}*PRQ*{amount}*{unit}***{hours}~DTM*150*{day}~DTM*151*20270101~")
    });
    (
        "BO|BC|BQ",
        "(REF\\*MG\\*[A-Z=+]{1,9}~)?REF\\*NH\\*SC[0-9]~(REF\\*(PR|ZZ)\\*X(\\*É É)?~)?",
        prop::collection::vec(reading, 1..4),
    )
        .prop_map(|(kind, references, readings)| format!("PTD*{kind}{ELECTRIC}~{references}{}", readings.concat()))
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn every_time_reads_back_as_its_instant((minutes, ends) in instants()) {
        let at = |instant| When::at(instant).unwrap();
        let reading = |&end: &i64| json!({"start": at(end - minutes * 60), "end": at(end), "quantity": 1, "unit": "kWh", "quality": "actual"});
        let given = by_hand(json!({"rate_class": "SC2", "readings": ends.iter().map(reading).collect::<Vec<_>>()}));
        let written = write(record(&given));
        prop_assert!(!written.is_refused(), "{:?}", written.flaws);
        let read = written.record.unwrap();
        let instants: Vec<_> = read.series[0].readings.iter().map(|reading| reading.end.unwrap().instant().unwrap()).collect();
        prop_assert_eq!(instants, ends, "{:?}", periods(&read));
    }

    #[test]
    fn whatever_was_read_is_written_and_read_again(loops in prop::collection::vec(billing_loop(), 0..4)) {
        round_trip(history("DD", &loops.concat()));
    }
}
