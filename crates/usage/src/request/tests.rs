use std::convert::Infallible;

use serde_json::json;
use x12::{Delimiters, Event, Options, Version, Writer};

use super::*;
use crate::read_inquiry;

const PARTIES: &str = "N1*SJ*EXAMPLE ENERGY*1*222222222~N1*8S*EXAMPLE UTILITY*9*1111111110001~N1*8R*SAMPLE CUSTOMER~";

fn request(rest: &str) -> String {
    format!("BGN*13*Q1*20261201~{PARTIES}{rest}")
}

fn response(rest: &str) -> String {
    format!("BGN*11*A1*20261202***Q1~{PARTIES}{rest}")
}

fn read(body: &str) -> Option<Inquiry> {
    let text = format!("ST*814*0001~{body}SE*{}*0001~", body.matches('~').count() + 2);
    let mut found = None;
    let keep = |event| {
        if let Event::Set(_, read) = event {
            found = read;
        }
        Ok::<_, Infallible>(())
    };
    x12::read(text.as_bytes(), &Options { bare_sets: true, ..Options::default() }, read_inquiry, keep)
        .unwrap()
        .unwrap();
    found
}

#[test]
fn a_rejection_reads_with_its_reasons_in_words() {
    let read = read(&response("LIN*7*SH*EL*SH*HI~ASI*U*029~REF*7G*CAB~REF*7G*A13*NO METER~REF*12*0042~")).unwrap();
    let json = serde_json::to_value(&read).unwrap();
    assert_eq!([&json["kind"], &json["reference"], &json["request_reference"]], ["response", "A1", "Q1"]);
    assert_eq!(json["utility"], json!({"name": "EXAMPLE UTILITY", "id": "1111111110001", "id_type": "duns_plus_4"}));
    let reasons = json!([
        {"code": "CAB", "meaning": "the customer has blocked the account", "text": null},
        {"code": "A13", "meaning": "other", "text": "NO METER"},
    ]);
    let line = json!({
        "id": "7", "commodity": "electric", "history": "hi", "action": "reject", "account": "0042", "reasons": reasons,
    });
    assert_eq!((&json["lines"], &json["findings"]), (&json!([line]), &json!([])));
    assert_eq!(read.lines[0].reasons[1].to_string(), "other (A13): NO METER");
}

#[test]
fn what_is_read_is_written_back_the_same() {
    for body in [
        request("LIN*1*SH*GAS*SH*GP~ASI*7*029~REF*11*C-9~REF*12*0042~REF*AJ*77~"),
        response("LIN*1*SH*EL*SH*HG~ASI*WQ*029~REF*1P*XYZ*LATER~REF*12*0042~REF*45*0041~"),
        response("LIN*1*SH*EL*SH*HU~ASI*U*029~REF*7G*A76~REF*12*0042~"),
    ] {
        let inquiry = read(&body).unwrap();
        assert_eq!(inquiry.findings, [], "{body}");
        let delimiters = Delimiters { line_end: "", ..Delimiters::default() };
        let written = Writer::body(&delimiters, "00401", |writer| inquiry.write(writer, Version::V4010));
        assert_eq!(String::from_utf8(written.bytes).unwrap(), body);
    }
}

#[test]
fn any_other_814_is_not_a_history_request() {
    let history = "LIN*2*SH*EL*SH*HU~ASI*7*029~REF*12*1~";
    for body in [
        request("LIN*1*SH*EL*SH*CE~ASI*7*021~REF*12*1~"),
        request(&format!("LIN*1*SH*EL*SH*CE~ASI*7*021~REF*12*1~{history}")),
        request(""),
        request(history).replace("BGN*13", "BGN*14"),
        request(history).replace("20261201", "20261341"),
    ] {
        assert!(read(&body).is_none(), "{body}");
    }
}

#[test]
fn departures_from_the_guide_are_findings() {
    for (body, words) in [
        (request("LIN*1*SH*EL*SH*GP~ASI*7*029~REF*12*1~"), "gas profile"),
        (request("LIN*1*SH*EL*SH*HU~ASI*7*029~"), "REF*12"),
        (request("LIN*1*SH*EL*SH*HU~ASI*WQ*029~REF*12*1~"), "ASI01"),
        (request("LIN*1*SH*EL*SH*HU~ASI*7*029~REF*7G*CAB~REF*12*1~"), "REF*7G"),
        (request("LIN*1*SH*EL*SH*HU~ASI*7*029~REF*12*1~LIN*2*SH*GAS*SH*HU~ASI*7*029~REF*12*1~"), "second commodity"),
        (response("LIN*1*SH*EL*SH*HU~ASI*U*029~REF*12*1~"), "no reason"),
        (response("LIN*1*SH*EL*SH*HU~ASI*U*029~REF*7G*A13~REF*12*1~"), "no text"),
        (response("LIN*1*SH*EL*SH*HU~ASI*U*029~REF*7G*ZZ9~REF*12*1~"), "ZZ9"),
        (response("LIN*1*SH*EL*SH*HU~ASI*WQ*029~REF*7G*CAB~REF*12*1~"), "does not reject"),
        (response("LIN*1*SH*EL*SH*HU~ASI*WQ*029~REF*12*1~").replace("***Q1", ""), "BGN06"),
    ] {
        let findings = read(&body).unwrap().findings;
        assert!(matches!(&findings[..], [only] if only.message.contains(words)), "{body}: {findings:?}");
    }
}

#[test]
fn a_segment_without_a_field_is_kept() {
    let read = read(&request("LIN*1*SH*EL*SH*HU~ASI*7*029~REF*12*1~NM1*MQ*3~REF*11*OF A METER~")).unwrap();
    let kept: Vec<_> = read.lines[0].unmapped.iter().map(|segment| segment.tag.as_str()).collect();
    assert_eq!((kept, &read.lines[0].supplier_account), (vec!["NM1", "REF"], &None));
}

#[test]
fn only_the_guides_reasons_can_be_sent() {
    assert_eq!(Reason::checked("hur", None).unwrap().to_string(), "the usage history is not released (HUR)");
    assert_eq!(Reason::checked("A13", Some(" ")), Err(BadReason::NoText));
    assert_eq!(Reason::checked("A13", Some(&"x".repeat(81))), Err(BadReason::TooLong));
    assert!(Reason::checked("A77", None).unwrap_err().to_string().contains("A76 (the account number is not valid)"));
}
