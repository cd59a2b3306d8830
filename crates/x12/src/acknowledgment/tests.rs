use std::convert::Infallible;

use super::*;
use crate::{Event, Options};

const ISA: &str =
    "ISA*00*          *00*          *01*111111111      *01*222222222      *261201*0930*U*00401*000000009*0*P*>~";

fn read(body: &str) -> Option<Acknowledgment> {
    let id = if body.contains("IK") { "999" } else { "997" };
    let text = format!("ST*{id}*0001~AK1*PT*7~{body}SE*{}*0001~", body.matches('~').count() + 3);
    let text = format!("{ISA}GS*FA*11*22*20261201*0930*9*X*004010~{text}GE*1*9~IEA*1*000000009~");
    let mut found = None;
    let keep = |event| {
        if let Event::Set(_, read) = event {
            found = read;
        }
        Ok::<_, Infallible>(())
    };
    crate::read(text.as_bytes(), &Options::default(), Acknowledgment::read, keep).unwrap().unwrap();
    found
}

#[test]
fn every_style_of_997_gives_each_of_three_sets_its_verdict() {
    for (body, expected) in [
        ("AK9*A*3*3*3~", "AAA"),
        ("AK9*E*3*3*3~", "EEE"),
        ("AK9*R*3*3*0*2~", "RRR"),
        ("AK2*867*0001~AK5*A~AK2*867*0002~AK5*E*5~AK2*867*0003~AK5*R*5~AK9*P*3*3*2~", "AER"),
        // Only the sets with errors are listed, or only the others.
        ("AK2*867*0002~AK5*R*5~AK9*P*3*3*2~", "ARA"),
        ("AK2*867*000000002~AK5*E~AK9*E*3*3*3~", "AEA"),
        ("AK2*867*0002~AK5*A~AK9*P*3*3*1~", "RAR"),
        // A rejected group takes its accepted sets with it, unless the count says that they stand.
        ("AK2*867*0001~AK5*A~AK9*R*3*3*0*5~", "RRR"),
        ("AK2*867*0001~AK5*A~AK2*867*0002~AK5*A~AK2*867*0003~AK5*X~AK9*R*3*3*2~", "AAR"),
        ("AK9*P*3*3*2~", "???"),
    ] {
        let answer = read(body).unwrap();
        let verdicts: String = answer.per_set(3).iter().map(|set| set.verdict.map_or("?", Verdict::code)).collect();
        assert_eq!((verdicts.as_str(), answer.kind.as_str(), answer.group), (expected, "PT", 7), "{body}");
        assert_eq!(answer.rejects_any(), expected.contains(['R', '?']), "{body}");
    }
}

#[test]
fn errors_are_in_words_and_leave_out_our_data() {
    let body = "AK2*867*0001~AK3*N1*5**8~AK4*2*93*5*JANE DOE~AK3*MEA*9**8~AK4*4>1**7~AK3*DTM*12**3~AK5*R*5*4~\
                AK9*R*1*1*0*77~";
    let objections = read(body).unwrap().per_set(1).remove(0).objections;
    let shown: Vec<_> = objections.iter().map(|it| (it.segment, it.element, it.message.as_str())).collect();
    assert_eq!(
        shown,
        [
            (Some(5), Some(2), "N102 is too long (AK403 5)"),
            (Some(9), Some(4), "MEA04-1 is not a valid code (AK403 7)"),
            (Some(12), None, "DTM is mandatory and missing (AK304 3)"),
            (None, None, "the set has a wrong segment count (AK502 4)"),
            (None, None, "the group is in error (AK905 77)"),
        ]
    );
}

#[test]
fn a_997_for_other_sets_does_not_fit_and_a_broken_one_is_not_read() {
    assert!(read("AK2*867*0003~AK5*A~AK9*A*1*1*1~").unwrap().fits(3));
    assert!(!read("AK2*867*0004~AK5*A~AK9*A*1*1*1~").unwrap().fits(3));
    assert!(!read("AK2*867*X001~AK5*A~AK9*A*1*1*1~").unwrap().fits(3));
    assert!(read("AK2*867*0001~AK5*A~").is_none());
}

#[test]
fn a_999_is_read_like_a_997() {
    let body = "AK2*810*0002*005010X1~IK3*BIG*2**8~CTX*CLM01>7~IK4*2**I12*JANE DOE~CTX*X~IK3*REF*4**I4~IK5*R*I5~\
                AK9*P*2*2*1~";
    let [first, second] = &read(body).unwrap().per_set(2)[..] else { panic!("there are two sets") };
    assert_eq!((first.verdict, second.verdict), (Some(Verdict::Accepted), Some(Verdict::Rejected)));
    assert_eq!(
        Vec::from_iter(second.objections.iter().map(|it| (it.segment, it.message.as_str()))),
        [
            (Some(2), "BIG02 does not have the pattern that the partner's guide requires (IK403 I12)"),
            (Some(4), "REF is not used in the partner's guide (IK304 I4)"),
        ]
    );
    assert!(read("AK2*810*0001~IK5*A~").is_none());
}

#[test]
fn ta1s_reach_the_outcome() {
    let text = format!("{ISA}TA1*000000012*261201*0930*R*009~TA1*000000013*261201*0930*E*014~IEA*0*000000009~");
    let mut found = Vec::new();
    let keep = |event| {
        if let Event::InterchangeEnd(outcome) = event {
            found = outcome.ta1s;
        }
        Ok::<_, Infallible>(())
    };
    crate::read(text.as_bytes(), &Options::default(), |_| (), keep).unwrap().unwrap();
    let rejection = Some("the interchange is for a receiver that the partner does not know (TA105 009)".into());
    assert_eq!(found, [Ta1 { interchange: 12, rejection }, Ta1 { interchange: 13, rejection: None }]);
}
