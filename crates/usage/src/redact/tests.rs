use std::collections::HashSet;

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn redact_with(key: u8, text: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    Redaction::prepare(text, [key; 32], Limits::default()).unwrap().write(text, &mut out).unwrap();
    out
}

/// The segments, redacted within a set of this type.
fn in_set(id: &str, key: u8, segments: &str) -> String {
    let redacted = String::from_utf8(redact_with(key, format!("ST*{id}*0001~{segments}~SE*2*0001~").as_bytes()));
    redacted.unwrap()[12..12 + segments.len()].to_owned()
}

/// With `_` for each character that is replaced under some key.
fn masked(id: &str, segments: &str) -> String {
    let runs: Vec<Vec<char>> = (0..12).map(|key| in_set(id, key, segments).chars().collect()).collect();
    segments.chars().enumerate().map(|(at, it)| if runs.iter().all(|run| run[at] == it) { it } else { '_' }).collect()
}

#[test]
fn only_what_is_listed_stays() {
    for (segments, left) in [
        ("BPT*52*R1*20261201*DD*****R0", "BPT*52*__*20261201*DD*****__"),
        ("N1*8S*CON-X*1*1234**41~N2*ZOË~N3*1 Elm St", "N1*8S*___-_*1*____**41~N2*___~N3*_ ___ __"),
        ("N4*TROY*NY*12180*US*TX*8005", "N4*____*NY*_____*US*TX*____"),
        ("PER*IC*AL*EM*a@b.c~NTE*GEN*DOG~ZZZ*1*A", "PER*IC*__*EM*_@_._~NTE*___*___~ZZZ*_*_"),
        ("REF*12*42*AL~REF*Q5**104~REF*XX*Y", "REF*12*__*__~REF*Q5**___~REF*XX*_"),
        ("REF*NH*SC 2*AL~REF*MT*KH015~REF*BF*15*MON", "REF*NH*SC 2*__~REF*MT*KH015~REF*BF*15*MON"),
        ("REF*MG*UNMETERED~REF*MG*1~REF*IJ*311*NAICS", "REF*MG*UNMETERED~REF*MG*_~REF*IJ*___*NAICS"),
        ("PTD*PM***MG*M1~PTD*PM**MG*M1~PTD*IA**OZ*EL", "PTD*PM***MG*__~PTD*PM**MG*__~PTD*IA**OZ*EL"),
        (
            "QTY*QD*1,2E3*EA>>3>KH~DTM*007***RD8*20260501-20270430",
            "QTY*QD*1,2E3*EA>>3>KH~DTM*007***RD8*20260501-20270430",
        ),
        ("N1*AY*ERCOT*1*183529049~N1*AY**1*42", "N1*AY*_____*1*183529049~N1*AY**1*__"),
        ("REF*Q5**104~N1*AY**1*183529049", "REF*Q5**___~N1*AY**1*_________"),
        // Names where codes and numbers belong.
        ("N1*8R*ANN*LEE*X*WU~LEE~N4*NEW*YORK*NY", "N1*8R*___*___*_*__~___~N4*___*____*__"),
        ("QTY*SMITH*ANN*KH>JONES>10~DTM*150*LEE", "QTY*_____*___*KH>_____>10~DTM*150*___"),
        ("BPT*52*R*4417290358*JONES", "BPT*52*_*__________*_____"),
    ] {
        assert_eq!(masked("867", segments), left);
    }
    assert_eq!(masked("850", "REF*PR*Q77~PO1*1*X"), "REF*PR*___~PO1*_*_");
}

#[test]
fn a_value_has_one_stand_in_however_it_is_padded_or_wrapped() {
    let text = "Account 4417290358\n\
                ISA*03*SECRET    *00*          *01*111111111      *01*222222222      *261201*0930*U*00401*000000001*0*P*>~\
                GS*PT*111111111*222222222*20261201*0930*1*X*004010~ST*867*0001~N1*8S**1*1111\r\n11111~REF*12*4417290358~";
    let redacted = String::from_utf8(redact_with(1, text.as_bytes())).unwrap();
    let at = |value: &str| &redacted[text.find(value).unwrap()..][..value.len()];
    assert_eq!(redacted.replace("\r\n", "").matches(at("111111111")).count(), 3);
    assert_eq!(redacted.matches(at("4417290358")).count(), 2);
    assert_eq!((at("\r\n"), at("*261201*0930*U*00401*000000001*0*P*>~")), ("\r\n", &text[88..125]));
    for value in ["Account", "4417290358", "SECRET", "111111111", "222222222"] {
        assert!(!redacted.contains(value), "{redacted}");
    }
    assert_ne!(redacted.as_bytes(), redact_with(2, text.as_bytes()));
}

#[test]
fn values_never_merge_even_if_they_use_up_their_kind() {
    let meters: Vec<_> = (0..1000).map(|n| n.to_string()).chain(('A'..='Z').map(String::from)).collect();
    let segments = meters.iter().map(|meter| format!("REF*MG*{meter}")).collect::<Vec<_>>().join("~");
    let redacted = in_set("867", 0, &segments);
    let substitutes: Vec<_> = redacted.split('~').map(|segment| &segment[7..]).collect();
    assert_eq!(substitutes.iter().collect::<HashSet<_>>().len(), meters.len());
    assert!(meters.iter().zip(&substitutes).all(|(meter, stand_in)| meter != stand_in));
}

#[test]
fn a_stand_in_holds_no_other_value_and_gains_no_meaning() {
    let districts: Vec<_> = (1000..1500).map(|n| n.to_string()).collect();
    let segments = districts.iter().map(|n| format!("N4******{n}~REF*12*{n}{n}9~QTY*QD*{n}O5")).collect::<Vec<_>>();
    for segment in in_set("867", 0, &segments.join("~")).split('~') {
        let value = segment.rsplit('*').next().unwrap();
        assert!(!districts.iter().any(|district| value.contains(district)) && !value.contains('E'), "{segment}");
    }
}

#[test]
fn a_segment_without_an_end_is_replaced_as_text() {
    let text = format!("ST*867*0001~N1*8R*{}", "JANE ROE|".repeat(8000));
    let redacted = String::from_utf8(redact_with(0, text.as_bytes())).unwrap();
    assert!(redacted.starts_with("ST*867*0001~N1*") && !redacted.contains("JANE") && redacted.len() == text.len());
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_damage_leaves_the_length_and_the_punctuation(changes in prop::collection::vec((any::<usize>(), any::<u8>()), 0..30)) {
        let mut text = include_bytes!("../../../../samples/uig.edi").to_vec();
        for (at, byte) in changes {
            let at = at % text.len();
            text[at] = byte;
        }
        let shape = |text: &[u8]| -> Vec<u8> {
            text.iter().map(|&byte| if byte.is_ascii_alphanumeric() || !byte.is_ascii() { b'_' } else { byte }).collect()
        };
        prop_assert_eq!(shape(&redact_with(0, &text)), shape(&text));
    }
}
