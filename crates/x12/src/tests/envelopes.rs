//! Framing: the layouts that files come in, broken envelopes, limits, and finding a set again.

use std::io::Cursor;

use super::*;

fn sample() -> String {
    interchange(&[&format!("{LEAST}N1*8R*LISA SEGEL*1*111111111~QTY*QD*5*KH>1>10~"), LEAST])
}

#[test]
fn every_layout_reads_like_the_clean_file() {
    let edi = sample();
    let expected = Reading::of(&edi);
    let latin = |text: String| text.chars().map(|c| c as u8).collect::<Vec<u8>>();
    let mut layouts: Vec<Vec<u8>> = [
        edi.replace('~', "~\r\n"),
        edi.replace('~', "~   \n\n  "),
        edi.replace('~', "~\0\0"),
        edi.replace('~', "\n"),
        edi.replace('~', "\r"),
        edi.replace('~', "\r\n\r\n"),
        edi.replace('~', "    \n"),
        edi.replace('~', "\n").replace('*', "\t"),
        edi.replace('~', "~~"),
        "\n".repeat(1000) + &edi,
        edi.replace('~', "…").replace('*', "¦").replace('>', "»"),
        edi.replace("          ", "").replace("      ", ""),
        edi.replace("GE*2*101", "GE*00002*0101").replace("IEA*1*", "IEA*00001*").replace("SE*4", "SE*0004"),
        edi.replace("~GS", "~TA1*000000007*261130*1200*A*000~ISB*1~ISE*261201*0930~GS"),
        format!("\u{feff}ISA FILE FOR ST LUKE, BATCH ISA-2026\r\n{edi}\nEND OF BATCH\n"),
        format!("{}\0\0\0\x1a", edi.trim_end_matches('~')),
    ]
    .map(String::into_bytes)
    .into();
    layouts.push(latin(edi.replace('~', "\u{85}").replace('*', "§")));
    for width in 1..=110 {
        layouts.push(wrapped(edi.as_bytes(), width, "\r\n"));
        layouts.push(wrapped(edi.replace('~', "…").as_bytes(), width, "\n"));
    }
    for layout in layouts {
        let (reading, shown) = (Reading::of(&layout), String::from_utf8_lossy(&layout));
        assert!(reading.is_clean(), "{shown}\n{reading:?}");
        let fingerprints = |reading: &Reading| reading.seen().iter().map(|seen| seen.fingerprint).collect::<Vec<_>>();
        assert_eq!(fingerprints(&reading), fingerprints(&expected), "{shown}");
        assert!(is_complete(Cursor::new(&layout), &Limits::default()).unwrap(), "{shown}");
        assert!(Reading::of(reading.answers()).is_clean(), "{shown}");

        let alone = Reading::of(reading.sets[1].0.location.as_ref().unwrap().extract(Cursor::new(&layout)).unwrap());
        assert!(alone.is_clean(), "{shown}\n{alone:?}");
        assert_eq!(alone.seen(), [expected.seen()[1]], "{shown}");
    }
}

#[test]
fn an_extracted_set_keeps_its_envelope_and_line_ends() {
    let edi = sample().replace('~', "~\r\n");
    let location = Reading::of(&edi).sets.remove(1).0.location.unwrap();
    let expected = format!("{ISA}{GS}{}GE*1*101~IEA*1*000000101~", set("867", "0002", LEAST)).replace('~', "~\r\n");
    assert_eq!(String::from_utf8(location.extract(Cursor::new(&edi)).unwrap()).unwrap(), expected);
    assert!(location.extract(Cursor::new(&edi[..200])).is_err());
    assert!(location.extract(Cursor::new("x".repeat(1000))).is_err());
}

#[test]
fn isa11_separates_repetitions_only_from_00402() {
    let repetition =
        |isa11_12| Reading::of(sample().replace("U*00401", isa11_12)).outcomes[0].interchange.delimiters.repetition;
    assert_eq!([repetition("^*00401"), repetition("U*00501")], [None, None]);
    assert!(repetition("^*00501").is_some());
}

#[test]
fn the_fingerprint_follows_content_alone() {
    let print = |edi: String| Reading::of(edi).sets[0].1.fingerprint;
    let named = sample().replace("LISA SEGEL", "A>B");
    assert_eq!(print(named.replace("*0001~", "*7777~").replace("*DD~", "*DD**~")), print(named.clone()));
    assert_eq!(print(sample().replace('>', ":").replace("LISA SEGEL", "A>B")), print(named.clone()));
    assert_ne!(print(named.replace("QD*5", "QD*6")), print(named.clone()));
    assert_ne!(print(named.replace("R1*2", "R*12")), print(named.clone()));
    // Stores hold this value.
    let least = [&b"867\xfeBPT\xff52\xffR1\xff20261201\xffDD\xfe"[..], b"PTD\xffBQ\xff\xff\xffOZ\xffEL\xfe"].concat();
    assert_eq!(print(interchange(&[LEAST])), *blake3::hash(&least).as_bytes());
    for reference in (1..20).map(|length| "R".repeat(length)) {
        let hashed = [&least[..11], reference.as_bytes(), &least[13..]].concat();
        assert_eq!(print(interchange(&[&LEAST.replace("R1", &reference)])), *blake3::hash(&hashed).as_bytes());
    }
}

#[test]
fn each_fault_of_an_interchange_has_its_ta1_code() {
    for (from, to, code) in [
        ("IEA*1*000000101", "IEA*1*000000102", 1),
        (">~GS", ">GS", 4),
        ("111111111      ", "               ", 6),
        ("222222222      ", "2222222222222222", 8),
        ("*261201*", "*261301*", 14),
        ("*0930*U", "*2500*U", 15),
        ("*00401*", "*4010X*", 17),
        ("000000101*0", "00000010X*0", 18),
        ("*P*>", "*X*>", 20),
        ("IEA*1", "IEA*2", 21),
        ("~GE*", "~QTY*QD*1~GE*", 22),
        ("ST*867*0002~", "", 22),
        (GS, "", 22),
        ("IEA*1*000000101~", "", 23),
        ("GS*PT", "GS*", 24),
        ("*P*>", "*P*K", 27),
    ] {
        let reading = Reading::of(sample().replace(from, to));
        let acknowledgment = reading.acknowledgment();
        assert!(
            acknowledgment.ends_with(&format!("*R*{code:03}")) && !acknowledgment.contains("AK"),
            "{to}: {acknowledgment}"
        );
        assert_eq!(reading.strays, [""; 0], "{to}");
    }
}

#[test]
fn each_fault_of_a_group_rejects_all_its_sets() {
    for (from, to, ak9) in [
        ("*X*004010", "*X*4010", "2*2*0*2"),
        ("GE*2*101~", "", "2*2*0*3"),
        ("GE*2*101", "GE*2*102", "2*2*0*4"),
        ("GE*2*", "GE*3*", "3*2*0*5"),
        ("GE*2*", "GE*99999999*", "999999*2*0*5"),
        ("*101*X", "*A*X", "2*2*0*6"),
    ] {
        let acknowledgment = Reading::of(sample().replace(from, to)).acknowledgment();
        assert!(acknowledgment.ends_with(&format!("AK5*R AK2*867*0002 AK5*R AK9*R*{ak9}")), "{to}: {acknowledgment}");
    }
}

#[test]
fn each_fault_of_a_set_spares_the_others() {
    for (from, to, second) in [
        ("SE*4*0002~", "", "867*0002 AK5*R*2"),
        ("SE*4*0002", "SE*4*2", "867*0002 AK5*R*3"),
        ("SE*4*0002", "SE*5*0003", "867*0002 AK5*R*3*4"),
        ("867*0002", "86*0002", "086*0002 AK5*R*6"),
        ("*0002~", "*2~", "867*0002 AK5*R*7"),
        ("*0002~", "*0001~", "867*0001 AK5*R*23"),
    ] {
        let expected = format!("AK1*PT*101 AK2*867*0001 AK5*A AK2*{second} AK9*P*2*2*1");
        assert_eq!(Reading::of(sample().replace(from, to)).acknowledgment(), expected);
    }
}

#[test]
fn a_file_cut_anywhere_is_incomplete_and_yields_nothing() {
    let edi = sample().replace('~', "~\n");
    for len in 0..edi.len() - 2 {
        let reading = Reading::of(&edi[..len]);
        assert!(!is_complete(Cursor::new(&edi[..len]), &Limits::default()).unwrap(), "{len}");
        assert!(!reading.is_clean(), "{len}");
        if len >= ISA.len() {
            assert_eq!(reading.acknowledgment(), "TA1*000000101*261201*0930*R*023", "{len}");
        }
        if len > 0 {
            assert!(!is_complete(Cursor::new(format!("{edi}{}", &edi[..len])), &Limits::default()).unwrap(), "{len}");
        }
    }
}

#[test]
fn an_interchange_after_one_that_broke_off_is_read() {
    let edi = sample();
    for len in ISA.len()..edi.len() - 1 {
        let reading = Reading::of(format!("{}{}", &edi[..len], edi.replace('*', "|").replace('~', "\n")));
        let faults: Vec<_> =
            reading.outcomes.iter().map(|outcome| outcome.fault.as_ref().map(|fault| fault.code)).collect();
        assert_eq!(faults, [Some(InterchangeCode::CutShort), None], "{}", &edi[..len]);
    }
}

#[test]
fn x12_outside_an_interchange_is_never_skipped_in_silence() {
    let (edi, bare) = (sample(), set("867", "0001", LEAST));
    for (stray, names) in [
        (bare.as_str(), "no ISA"),
        (&edi[edi.rfind("PTD").unwrap()..], "beginning is missing"),
        (&edi.replace("*00*          *01", &"-".repeat(50)), "16 elements"),
    ] {
        let reading = Reading::of(format!("{stray}\n{edi}"));
        assert!(matches!(&reading.strays[..], [message] if message.contains(names)), "{reading:?}");
        assert_eq!(reading.sets.len(), 2);
    }
    assert_eq!(Reading::of("account,kwh\n").refusal.unwrap(), "not X12: the file has no ISA segment");
    assert_eq!(Reading::of("").refusal.unwrap(), "not X12: the file is empty");
}

#[test]
fn bare_sets_are_read_on_request_in_either_version() {
    let bare = set("867", "0001", LEAST);
    let pasted =
        format!("Example:\n{}\n{}", bare.replace('~', "\n").replace('*', "~"), in_3070(&bare).replace('~', "/\n"));
    let reading = Reading::with(pasted.as_bytes(), &Options { bare_sets: true, ..Options::default() });
    assert!(reading.is_clean() && reading.sets.len() == 2 && reading.outcomes.is_empty(), "{reading:?}");
}

#[test]
fn endless_input_is_refused_by_the_name_of_its_limit() {
    let limits = Limits { file_size: 4 << 20, set_size: 1 << 20, ..Limits::default() };
    let open_set = format!("{ISA}{GS}ST*867*0001~");
    for (start, filler, names) in [
        (open_set.as_str(), b'A', "segment_size limit of 64 KiB"),
        (&open_set, b'\n', "segment_size limit of 64 KiB"),
        (ISA, b'S', "segment_size limit of 64 KiB"),
        (&open_set, b'~', "set_size limit of 1 MiB"),
        (ISA, b' ', "file_size limit of 4 MiB"),
        ("", b'A', "no ISA segment in the first 1 MiB"),
    ] {
        let reading = Reading::with(start.as_bytes().chain(io::repeat(filler)), &Options { limits, bare_sets: false });
        assert!(reading.refusal.as_ref().unwrap().contains(names), "{reading:?}");
        assert_eq!(reading.acknowledgment().ends_with("R*024"), !start.is_empty());
    }
}

#[test]
fn a_segment_may_be_exactly_as_long_as_the_limit() {
    let options = Options { limits: Limits { segment_size: 200, ..Limits::default() }, bare_sets: false };
    let refused = |len: usize| {
        let edi = interchange_of("810", &[&format!("NTE*{}~", "A".repeat(len - 4))]).replace('~', "~\r\n");
        [1, 4096].map(|size| Reading::with(Trickle::new(edi.as_bytes(), &[size]), &options).refusal.is_some())
    };
    assert_eq!((refused(200), refused(201)), ([false; 2], [true; 2]));
}

#[test]
fn a_large_file_keeps_its_order_and_stops_on_request() {
    let bodies: Vec<String> = (0..300).map(|n| format!("NTE*{n}*{}~", "A".repeat(n * 7919 % 20_000))).collect();
    let edi = interchange_of("810", &bodies.iter().map(String::as_str).collect::<Vec<_>>());
    let reading = Reading::of(&edi);
    assert!(reading.is_clean());
    assert!(reading.seen().iter().map(|seen| seen.segments[0][1].parse::<usize>().unwrap()).eq(0..300));

    let mut events = 0;
    let stopped = read(edi.as_bytes(), &Options::default(), Set::size, |_| {
        events += 1;
        if events == 50 { Err("enough") } else { Ok(()) }
    });
    assert!(matches!((stopped, events), (Err("enough"), 50)));
}

#[test]
fn a_survey_knows_the_sets_that_a_later_trailer_rejects() {
    let good = interchange(&[LEAST]);
    let group = &good[ISA.len()..good.find("IEA").unwrap()];
    let two_groups = format!("{ISA}{}{group}IEA*2*000000101~", group.replace("GE*1", "GE*2"));
    let edi = format!("{good}{two_groups}{}{good}", two_groups.replace("IEA*2", "IEA*3"));
    let (options, mut rejected) = (Options::default(), Vec::new());
    let survey = survey(edi.as_bytes(), &options).unwrap();
    let Ok(ended) = read(
        edi.as_bytes(),
        &options,
        |set| survey.rejects(set.place().offset),
        |event| {
            if let Event::Set(_, rejects) = event {
                rejected.push(rejects);
            }
            Ok::<(), Infallible>(())
        },
    );
    assert!(ended.is_ok());
    assert_eq!(rejected, [false, true, false, true, true, false]);
}

#[test]
fn an_interchange_has_a_bounded_number_of_groups() {
    let refusal = |groups| Reading::of(format!("{ISA}{}", "GS~".repeat(groups))).refusal;
    assert_eq!(refusal(99_999), None);
    assert_eq!(refusal(100_000).unwrap(), "an interchange has more than the limit of 99999 groups");
}
