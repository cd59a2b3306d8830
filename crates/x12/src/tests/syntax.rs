//! What the tables make of a set: the 997's lines, and what the walk shows.

use super::*;
use crate::codes::ElementCode;
use crate::syntax::Unreadable;

/// The lines between AK2 and AK9.
fn verdict_on(edi: &str) -> String {
    let acknowledgment = Reading::of(edi).acknowledgment();
    let lines = acknowledgment.split(' ').skip(2).take_while(|line| !line.starts_with("AK9"));
    lines.collect::<Vec<_>>().join(" ")
}

fn with_detail(detail: &str) -> String {
    interchange(&[&format!("{LEAST}{detail}~")])
}

fn last_segment(edi: &str) -> String {
    Reading::of(edi).seen()[0].segments.last().unwrap().join("*")
}

#[test]
fn unusual_but_valid_segments_are_accepted() {
    for detail in [
        "QTY*QD***NV",
        "REF*Q5**10032789419418520",
        "QTY*QD*-.5*KH~MEA****KH**0*51",
        "QTY*QD*5.*KH>1>10",
        "QTY*QD*1.5E-3",
        "QTY*QD*-12345678901234.5",
        "DTM*582*20240229*2400*ED",
        "DTM*582*20261101*01305999",
        "DTM*582****MM*10",
        "REF*MG*M1***",
        "N1*8R*A>B CORP",
        "N1*8R*ÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉÉ",
        "QTY*QD*1~PID*F****NO GUIDE USES THIS~CTT*1",
    ] {
        assert_eq!(verdict_on(&with_detail(detail)), "AK5*A", "{detail}");
    }
}

#[test]
fn each_element_error_has_its_code_and_verdict() {
    for (detail, ak4, verdict) in [
        ("QTY**5", "1*673*1", "R"),
        ("QTY*QD**KH", "2*380*2", "R"),
        ("QTY*20**KH", "2*380*2", "E"),
        ("REF*NH", "2*127*2", "E"),
        ("DTM*150", "2*373*2", "R"),
        ("DTM*582*20260101**ES", "3*337*2", "R"),
        ("QTY*QD*5*KH**X", "5**3", "E"),
        ("QTY*Q*5", "1*673*4*Q", "E"),
        ("QTY*QD*1234567890123456", "2*380*5*1234567890123456", "E"),
        ("QTY*QD*12345678901234567890123456789", "2*380*5*12345678901234567890123456789", "R"),
        ("QTY*QD*1E99", "2*380*5*1E99", "R"),
        ("QTY*QD*1E-40", "2*380*5*1E-40", "R"),
        ("QTY*QD*1,234", "2*380*6*1,234", "R"),
        ("QTY*QD*1.2.3", "2*380*6*1.2.3", "R"),
        ("QTY*QD*-", "2*380*6*-", "R"),
        ("QTY*QD*+5", "2*380*6*+5", "E"),
        ("QTY*QD*5*KH>1>X", "3>3*649*6*X", "R"),
        ("QTY*QD*5*KH:1:10", "3>1*355*6*KH:1:10", "R"),
        ("DTM*150*20260229", "2*373*8*20260229", "R"),
        ("DTM*150*260228", "2*373*8*260228", "R"),
        ("DTM*007****RD8*20260601-20270631", "6*1251*8*20260601-20270631", "R"),
        ("DTM*730****RD6*981001-981032", "6*1251*8*981001-981032", "R"),
        ("DTM*582*20260101*2401", "3*337*9*2401", "R"),
        ("DTM*582*20260101*0960", "3*337*9*0960", "R"),
        ("DTM*582*20260101*09301", "3*337*9*09301", "R"),
        ("QTY*QD*5*KH*NV", "4*61*10", "R"),
        // AK404 is left out where the value has a delimiter, a control character or other than ASCII.
        ("QTY*QD*1>2", "2*380*6", "R"),
        ("QTY*QD*1½", "2*380*6", "R"),
        ("REF*MG*M\t1", "2*127*6", "E"),
    ] {
        let expected = format!("AK3*{}*4**8 AK4*{ak4} AK5*{verdict}*5", &detail[..3]);
        assert_eq!(verdict_on(&with_detail(detail)), expected, "{detail}");
    }
}

#[test]
fn each_segment_error_has_its_code_and_verdict() {
    let (bpt, ptd) = ("BPT*52*R1*20261201*DD~", "PTD*BQ***OZ*EL~");
    for (body, expected) in [
        (format!("{LEAST}ZZZ*1~"), "AK3*ZZZ*4**1 AK5*E*5"),
        (format!("{LEAST}qty*QD*1~"), "AK5*R*5"),
        (format!("{bpt}QTY*QD*1~{ptd}"), "AK3*QTY*3**2 AK5*E*5"),
        (ptd.to_owned(), "AK3*BPT*2**3 AK5*R*5"),
        (bpt.to_owned(), "AK3*PTD*3**3 AK5*R*5"),
        (format!("{bpt}{}{ptd}", "N1*8R*A~".repeat(7)), "AK3*N1*8**4 AK5*E*5"),
        (format!("{LEAST}{}", "DTM*150*20260101~".repeat(11)), "AK3*DTM*14**5 AK5*E*5"),
        (format!("{bpt}{LEAST}"), "AK3*BPT*3**5 AK5*R*5"),
        (format!("{LEAST}ASI*7*029~"), "AK3*ASI*4**6 AK5*E*5"),
        (format!("{LEAST}REF*MG*1~DTM*150*20260101~"), "AK3*DTM*5**7 AK5*E*5"),
        // A count starts again with each turn of its loop.
        (format!("{LEAST}{}", format!("QTY*QD*1~{}", "DTM*150*20260101~".repeat(10)).repeat(3)), "AK5*A"),
    ] {
        assert_eq!(verdict_on(&interchange(&[&body])), expected, "{body}");
    }
}

#[test]
fn what_is_certain_is_fixed_and_noted() {
    for (sent, shown) in [
        ("PTD*IA**OZ*EL", "PTD*IA***OZ*EL"),
        ("PTD*IA****OZ*EL", "PTD*IA***OZ*EL"),
        ("DTM*007***RD8*20260601-20270531", "DTM*007****RD8*20260601-20270531"),
        ("DTM*150*****D8*20260601", "DTM*150****D8*20260601"),
        ("DTM*730*****RD6*981001-981031", "DTM*730****RD6*981001-981031"),
        ("QTY*QD * 12.5*KH ", "QTY*QD*12.5*KH"),
    ] {
        assert_eq!(last_segment(&with_detail(sent)), shown);
        assert!(verdict_on(&with_detail(sent)).ends_with("AK5*E*5"), "{sent}");
    }
}

#[test]
fn version_3070_has_short_dates_and_its_own_dtm() {
    let old = |detail| in_3070(&with_detail(detail));
    assert_eq!(verdict_on(&old("DTM*150*260601~DTM*151*****DT*202606010100")), "AK5*A");
    assert_eq!(verdict_on(&old("DTM*150*20260601")), "AK3*DTM*4**8 AK4*2*373*5*20260601 AK5*E*5");
    assert_eq!(last_segment(&old("DTM*150****D8*20260601")), "DTM*150*****D8*20260601");
}

#[test]
fn the_814_and_997_have_tables_and_other_sets_none() {
    let request = "BGN*13*1*20261201~N1*SJ*E*1*222222222~LIN*1*SH*EL*SH*HU~ASI*7*029~REF*12*1~";
    assert_eq!(verdict_on(&interchange_of("814", &[request])), "AK5*A");
    assert_eq!(verdict_on(&interchange_of("814", &[&request[18..]])), "AK3*BGN*2**3 AK5*R*5");
    assert_eq!(verdict_on(&interchange_of("997", &["AK1*PT*1~AK2*867*0001~AK9*A*1*1*1~"])), "AK3*AK5*4**3 AK5*R*5");
    assert_eq!(verdict_on(&interchange_of("810", &["DTM*X*Y~?~"])), "AK5*A");
}

#[test]
fn an_unreadable_segment_is_not_shown_and_a_reader_can_reject() {
    assert_eq!(last_segment(&with_detail("QTY*QD*1O")), "PTD*BQ***OZ*EL");
    let refuse = |set: &Set| {
        let unreadable = || Unreadable { element: 2, code: ElementCode::TooLong, message: "too large".into() };
        set.walk(|segment| if segment.tag == Tag::QTY { Err(unreadable()) } else { Ok(()) }).verdict()
    };
    let mut verdicts = Vec::new();
    let ended = read(with_detail("QTY*QD*9").as_bytes(), &Options::default(), refuse, |event| {
        if let Event::Set(report, verdict) = event {
            verdicts.extend([report.syntax.verdict(), verdict]);
        }
        Ok::<(), Infallible>(())
    });
    assert!(matches!(ended, Ok(Ok(()))));
    assert_eq!(verdicts, [Verdict::Rejected; 2]);
}

#[test]
fn errors_past_the_limit_are_counted_but_the_reason_is_kept() {
    let reading = Reading::of(with_detail(&format!("{}QTY*QD*X", "ZZZ~".repeat(1500))));
    let syntax = &reading.sets[0].0.syntax;
    assert_eq!((syntax.errors.len(), syntax.omitted), (1000, 501));
    assert_eq!(syntax.reason().unwrap().position, 1504);
}

#[test]
fn an_error_has_its_place_in_the_file_however_that_is_wrapped() {
    let edi = with_detail("QTY*QD*#1");
    for width in [1, 7, 80, 1000] {
        let bytes = wrapped(edi.as_bytes(), width, "\r\n");
        let place = Reading::of(&bytes).sets[0].0.syntax.errors[0].place;
        let at = edi.find('#').unwrap();
        assert_eq!(bytes[place.offset as usize], b'#');
        assert_eq!((place.line as usize, place.column as usize), (at / width + 1, at % width + 1));
    }
}

#[test]
fn messages_hold_no_names() {
    let reading = Reading::of(with_detail(&format!("N1*8R*{}*JONES~N3*1 JONES\tST", "JONES ".repeat(11))));
    let errors = &reading.sets[0].0.syntax.errors;
    assert_eq!(errors.len(), 4, "{errors:?}");
    assert!(errors.iter().all(|error| !error.message.contains("JONES")), "{errors:?}");
}

#[test]
fn a_segment_keeps_any_number_of_elements() {
    let long = format!("ZZZ*{}", (1..=120).map(|n| n.to_string()).collect::<Vec<_>>().join("*"));
    assert_eq!(last_segment(&with_detail(&format!("{long}**"))), long);
    assert_eq!(last_segment(&with_detail(&format!("ZZZ*1{}", "*".repeat(50)))), "ZZZ*1");
}
