//! The answer's envelopes, and the writer.

use super::*;
use crate::delimiters::Delimiters;
use crate::writer::{GroupHeader, InterchangeHeader, Writer};

fn answer_to(edi: &str) -> String {
    String::from_utf8(Reading::of(edi).answers()).unwrap()
}

#[test]
fn each_pair_of_ids_is_swapped_on_its_own() {
    let edi = interchange(&[LEAST]).replace("PT*111111111*222222222", "PT*APP1*APP2").replace("*0*P*", "*1*T*");
    assert_eq!(
        answer_to(&edi),
        "ISA*00*          *00*          *01*222222222      *01*111111111      *261202*0805*U*00401*000000007*0*T*>~\
         TA1*000000101*261201*0930*A*000~GS*FA*APP2*APP1*20261202*0805*9*X*004010~\
         ST*997*0001~AK1*PT*101~AK2*867*0001~AK5*A~AK9*A*1*1*1~SE*6*0001~GE*1*9~IEA*1*000000007~"
    );
}

#[test]
fn the_answer_has_the_senders_delimiters_and_version() {
    let answer = answer_to(&in_3070(&interchange(&[LEAST])).replace('*', "|").replace('~', "\r\n").replace('>', ":"));
    assert!(
        answer.contains("|U|00307|000000007|0|P|:\r\nGS|FA|222222222|111111111|261202|0805|9|X|003070\r\n"),
        "{answer}"
    );
    let later = interchange(&[LEAST]).replace("U*00401", "!*00501").replace("004010", "005010X1");
    assert!(answer_to(&later).contains("*!*00501*") && answer_to(&later).contains("*X*005010~"));
}

#[test]
fn groups_share_an_answering_group_unless_their_addresses_differ() {
    let group = format!("{GS}{}GE*1*101~", set("867", "0001", LEAST));
    let other = group.replace("PT*111111111", "PT*OTHER");
    let edi = format!("{ISA}{group}{other}{}{group}IEA*4*000000101~", group.replace("GS*PT", "GS*FA"));
    assert_eq!(Reading::of(&edi).outcomes[0].answer_groups(), 2);
    let answer = answer_to(&edi);
    assert!(
        answer.contains("GE*2*9~GS*FA*222222222*OTHER*") && answer.ends_with("GE*1*10~IEA*2*000000007~"),
        "{answer}"
    );
    assert_eq!(ControlNumber(999_999_999).next(), ControlNumber(1));
}

#[test]
fn the_gateway_can_reject_a_sound_interchange_with_a_ta1_alone() {
    let mut reading = Reading::of(interchange(&[LEAST]));
    reading.outcomes[0].reject(InterchangeCode::UnknownReceiver, "not served here".into());
    let answer = String::from_utf8(reading.answers()).unwrap();
    assert!(answer.ends_with(">~TA1*000000101*261201*0930*R*009~IEA*0*000000007~"), "{answer}");
    assert_eq!(reading.outcomes[0].answer_groups(), 0);
}

#[test]
fn no_answer_is_answered() {
    for edi in [interchange(&[LEAST]), interchange(&[LEAST]).replace("IEA*1", "IEA*2")] {
        assert_eq!(answer_to(&answer_to(&edi)), "");
    }
    assert_eq!(answer_to(&format!("{ISA}TA1*000000007*261130*1200*A*000~IEA*1*000000101~")), "");
}

#[test]
fn an_error_past_segment_999999_gets_no_ak3() {
    let mut reading = Reading::of(interchange(&[&format!("{LEAST}QTY*QD*X~QTY*QD*X~")]));
    for (error, position) in reading.outcomes[0].groups[0].errors[0].details.iter_mut().zip(999_999..) {
        error.position = position;
    }
    assert!(reading.acknowledgment().contains("0001 AK3*QTY*999999**8 AK4*2*380*6*X AK5*R*5"));
}

#[test]
fn text_cannot_break_out_of_its_element() {
    let party = Party { qualifier: "ZZ".into(), id: "A*B~É AND FAR TOO LONG".into() };
    let header = InterchangeHeader {
        sender: &party,
        receiver: &party,
        version: "00401",
        control: ControlNumber(1),
        test: false,
        time: jiff::civil::date(2026, 1, 2).at(3, 4, 0, 0),
        delimiters: Delimiters::default(),
    };
    let group = GroupHeader { kind: "IN", sender: "AA", receiver: "BB", version: "004010", control: ControlNumber(2) };
    let edi = Writer::interchange(&header, |writer| {
        writer.group(&group, |writer| {
            writer.set("810", |writer| {
                assert!(writer.keeps("CAFÉ") && !writer.keeps("A>B"));
                writer.segment(Tag::N1, &["8R", "CAFÉ~\nSE*1>", "", "*"]);
                writer.composite_segment(Tag::QTY, &[&["QD"], &[], &["KH", "", "10", ""]]);
            });
        });
    });
    let reading = Reading::of(&edi);
    assert!(reading.is_clean() && edi[105] == b'~');
    assert_eq!(reading.seen()[0].segments, [vec!["N1", "8R", "CAFÉ  SE 1"], vec!["QTY", "QD", "", "KH>>10"]]);
}

#[test]
fn an_id_of_which_nothing_can_be_written_still_gets_a_valid_answer() {
    let answer = answer_to(&interchange(&[LEAST]).replacen("111111111      ", &format!("{}1", "Ç".repeat(15)), 1));
    assert!(answer.contains("*01*UNKNOWN        *"), "{answer}");
}
