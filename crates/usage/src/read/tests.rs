use proptest::prelude::*;
use serde_json::{Value, json};
use x12::Visitor;

use crate::read::{read_by, read_set};
use crate::testing::*;
use crate::{FindingCode, Record, Zones};

/// The sample has every segment, element and reference of the UIG guide.
fn every_uig_row() -> &'static str {
    let sample = include_str!("../../../../samples/uig.edi");
    &sample[sample.find("BPT*").unwrap()..sample.find("\nSE*").unwrap()]
}

/// The fast paths must give the record and the syntax that a walk over each segment gives.
pub(super) fn assert_reads_as_its_segments_do(body: &str, zones: &Zones) {
    let plain = with_set("004010", body, |set| {
        let record = read_by(set, zones, &Default::default(), |walker| set.walk(|segment| walker.segment(segment)));
        Some((format!("{record:?}"), set.syntax().clone()))
    });
    let fast = with_set("004010", body, |set| Some((format!("{:?}", read_set(set, zones)), set.syntax().clone())));
    assert_eq!(fast, plain);
    assert_eq!(with_set("004010", body, |set| Some(set.syntax().clone())), plain.map(|(_, syntax)| syntax));
}

fn as_json(record: &Record) -> Value {
    serde_json::from_str(&serde_json::to_string(record).unwrap()).unwrap()
}

fn messages(record: &Record) -> Vec<&str> {
    let guide = record.findings.iter().filter(|finding| finding.code == FindingCode::Guide);
    guide.map(|finding| finding.message.as_str()).collect()
}

#[test]
fn every_uig_row_has_a_field() {
    let record = read_in(&Zones::default(), "003070", every_uig_row()).unwrap();
    assert_eq!((&record.unmapped[..], &record.findings[..]), (&[][..], &[][..]));
    let json = as_json(&record);
    let fields = [
        ("/created", json!("1998-11-13")),
        ("/purpose", json!("correction")),
        ("/descriptions/12", json!("MAIN")),
        ("/departing_supplier_account", json!("X1")),
        ("/customer/contacts/0/numbers/2", json!({"medium": "email", "number": "JANE@EXAMPLE.COM"})),
        ("/meter_reader/role", json!("submitter")),
        ("/series/0/meter_role", json!("subtractive")),
        ("/series/0/locations/0/county", json!("ALBANY")),
        ("/series/0/readings/0/quantity", json!(15.0)),
        ("/series/0/readings/0/quality", json!("estimated")),
        ("/series/0/readings/0/detail/measurements/0/gas_factor", json!(1.02)),
        ("/series/0/readings/0/detail/events/4/at", json!("1998-10-20T15:00:00-04:00")),
        ("/series/0/readings/1/unit", json!("day")),
        ("/series/0/readings/1/end", json!("1998-10-31")),
    ];
    for (pointer, value) in fields {
        assert_eq!(json.pointer(pointer), Some(&value), "{pointer}");
    }
}

#[test]
fn the_guide_in_force_gives_mea07_its_meaning() {
    let meanings = [("88", "low_tension_total_energy", "adjusted"), ("93", "high_tension_primary_demand", "previous")];
    for (code, in_new_york, in_uig) in
        meanings.into_iter().chain([("57", "summer_total", "summer"), ("ZZ", "ZZ", "ZZ")])
    {
        let name = |record: Record| as_json(&record)["series"][0]["readings"][0]["time_of_use"].clone();
        assert_eq!(name(history("DD", &format!("PTD*BO{ELECTRIC}~QTY*FL*1~MEA*AN*PRQ*1*KH***{code}"))), in_new_york);
        assert_eq!(name(uig(&format!("PTD*SU~QTY*QD*1*KH~MEA*AA***KH*1*2*{code}"))), in_uig);
    }
}

#[test]
fn each_mea_of_a_period_is_a_reading() {
    let period = "QTY*FL*2~MEA*AN*PRQ*5*KH***41~MEA*CQ*PRQ*7*K1***42~DTM*150*20260101~DTM*151*20260201";
    let record = history("DD", &format!("PTD*BO{ELECTRIC}~REF*NH*SC2~REF*LO*P1~{period}"));
    assert_eq!(
        as_json(&record)["series"][0]["readings"][1],
        json!({"start": "2026-01-01", "end": "2026-02-01", "quantity": 7, "unit": "kW_demand", "quality": "calculated",
            "time_of_use": "on_peak", "direction": "delivered", "service_points": 2})
    );
    assert_eq!((periods(&record)[0].as_str(), &record.findings[..]), ("2026-01-01 2026-02-01", &[][..]));
}

#[test]
fn what_has_no_field_is_kept_with_its_place() {
    let record = new_york(&format!(
        "BPT*52*R1*20261201*C1~{HEADING}~REF*12*0043~N1*BT*PAYER~N3*2 SIDE ST~
         PTD*BG***OZ*GAS~QTY*1Y*5*HH~PTD*PM***OZ*GAS~QTY*9H*3*XX~DTM*582*20260114*0100*ES~QTY*20*4*HH~AMT*ZZ*1"
    ));
    assert_eq!(
        as_json(&record)["unmapped"],
        json!([
            {"within": "/customer", "tag": "REF", "elements": ["12", "0043"]},
            {"within": "/customer", "tag": "N1", "elements": ["BT", "PAYER"]},
            {"within": "/customer", "tag": "N3", "elements": ["2 SIDE ST"]},
            {"within": "/gas_profile", "tag": "QTY", "elements": ["1Y", "5", "HH"]},
            {"within": "/series/0/readings/0", "tag": "QTY", "elements": ["9H", "3", "XX"], "partial": true},
            {"within": "/series/0/readings/1", "tag": "QTY", "elements": ["20", "4", "HH"], "partial": true},
            {"within": "/series/0/readings/1", "tag": "AMT", "elements": ["ZZ", "1"]},
        ])
    );
    let reading = &as_json(&record)["series"][0]["readings"][0];
    assert_eq!(reading, &json!({"end": "2026-01-14T01:00:00-05:00", "quantity": 3, "unit": "XX"}));
    assert_eq!((record.account.as_deref(), record.customer.unwrap().address.len()), (Some("0042"), 0));
}

#[test]
fn a_value_that_cannot_be_placed_does_not_pass_in_silence() {
    let meter = meter_loop("M1", "KH060", "20260114", "20260115");
    let loops = |quantity| format!("{meter}QTY*{quantity}*KH~DTM*582*20260114*0100*ES");
    let record = history("C1", &loops("20*4"));
    assert_eq!((record.series[0].readings[0].quantity, record.unmapped[0].elements[1].as_str()), (None, "4"));
    assert_eq!(messages(&record), ["QTY has a value with no field, and is kept under `unmapped`"]);

    // A number that no exact decimal can hold rejects the set.
    let read = |quantity| read_in(&Zones::default(), "004010", &format!("BPT*52*R1*20261201*C1~{}", loops(quantity)));
    assert!(read("QD*1E9").is_some());
    assert!(read("QD*1E99").is_none());
}

#[test]
fn no_number_is_not_zero() {
    let record = new_york("BPT*SU*R1*20161028~PTD*BJ***MG*77~QTY*QD***NV~MEA****KH**0*51");
    let series = &record.series[0];
    assert_eq!((series.meter.as_deref(), series.readings[0].quantity), (Some("77"), None));
    assert_eq!(as_json(&record)["kind"], "mu");
}

#[test]
fn each_gas_meter_keeps_its_own_profile() {
    let profile = |base| format!("PTD*BG***OZ*GAS~QTY*1Y*{base}*TD~PTD*SM***OZ*GAS~DTM*582****MM*0{base}~");
    let json = as_json(&history("41", &(profile(1) + &profile(2))));
    assert_eq!(json["gas_profile"], json!({"base": 1, "months": [{"month": 1}]}));
    assert_eq!(json["other_gas_profiles"], json!([{"base": 2, "months": [{"month": 2}]}]));
}

#[test]
fn icap_dates_before_the_tags_date_them() {
    let record =
        new_york(&format!("BPT*52*R1*20261201*DD~PTD*FG{ELECTRIC}~DTM*007****RD8*20260501-20270430~QTY*KZ*4*K1"));
    let tag = json!({"kw": 4, "adjusted": false, "start": "2026-05-01", "end": "2027-04-30"});
    assert_eq!((&as_json(&record)["details"]["icap_tags"][0], record.unmapped.len()), (&tag, 0));
}

#[test]
fn departures_from_the_guide_are_named_once_and_name_no_customer() {
    let period = "QTY*FL*1~MEA*AN*PRQ*5*KH~DTM*150*20260101~DTM*151*20260201~";
    let record = new_york(&format!(
        "BPT*52*R1*20261201*DD~N1*SJ**1*22~N1*8S**2*11~N1*8R*JANE ROE~REF*12*00-42~REF*VI*P~REF*ZZ*JANE ROE~
         PTD*BQ{ELECTRIC}~REF*MG*M1*JANE~REF*MG*M2~REF*NH*SC2~{period}{period}PTD*FG{ELECTRIC}~REF*0N*U~REF*TX*N~REF*TDT*C"
    ));
    let expected = [
        "N103 is 2, expected 1, 9 or 24",
        "N4 (place and tax district) is missing",
        "REF02 is something else, expected capitals and digits only",
        "REF*VI (gas pool id) is not for this commodity",
        "REF*ZZ is not in the guide at this place",
        "REF*LO (load profile) is missing",
        "REF03 is not used here",
        "REF*MG (meter number) is repeated",
        "MEA07 is missing (and 1 more like it)",
        "QTY*9N (number of meters) is missing",
    ];
    assert_eq!(messages(&record), expected);
    let first = &record.findings[0];
    assert_eq!((first.segment, first.element), (4, Some(3)));
    assert!(first.rule.as_ref().unwrap().starts_with("New York"));
}

#[test]
fn the_uig_guides_conditions_hold() {
    let record = read_in(&Zones::default(), "003070", "BPT*01*R1*261201~N1*8S*UTILITY~PTD*PM~QTY*QD*1*KH").unwrap();
    let expected = [
        "no REF in the heading identifies the account",
        "BPT09 is missing",
        "REF is missing",
        "the quantity has no end date, and none can be inferred",
    ];
    assert_eq!(messages(&record), expected);
}

fn some_segments() -> impl Strategy<Value = String> {
    let new_york = format!(
        "{HEADING}~PTD*FG***OZ*EL~QTY*KZ*4*K1~DTM*007****RD8*20260501-20270430~QTY*9N*1~PTD*BG***OZ*GAS~PTD*SM***OZ*GAS~
         DTM*582****MM*01~AMT*SW*2~PTD*BQ***OZ*EL~REF*MT*KH060~QTY*FL*1~MEA*AN*PRQ*5*KH***51~QTY*20*0*KH~QTY*87*2*KH~
         DTM*582*20261101*0100*ED~DTM*582*20260308*0230~DTM*150*20260308~DTM*151*20260309"
    );
    let pool: Vec<_> = new_york.split('~').chain(every_uig_row().split('~').skip(1)).map(str::to_owned).collect();
    prop::collection::vec(prop::sample::select(pool), 0..40).prop_map(|segments| segments.join("~"))
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn any_order_of_segments_gives_a_record_that_survives_json(segments in some_segments()) {
        let record = uig(&format!("PTD*PM***OZ*EL~{segments}"));
        let text = serde_json::to_string(&record).unwrap();
        prop_assert_eq!(serde_json::to_string(&serde_json::from_str::<Record>(&text).unwrap()).unwrap(), text);
        prop_assert!(record.unmapped.is_empty() || !record.findings.is_empty());
        let json = as_json(&record);
        for unmapped in &record.unmapped {
            let pointer = unmapped.within.to_string();
            prop_assert!(json.pointer(pointer.trim_end_matches("/meters")).is_some(), "{}", pointer);
        }
    }
}
