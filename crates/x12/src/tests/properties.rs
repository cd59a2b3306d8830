//! Seeded properties. A slow, plain reader is the oracle for the fast one.

use std::io::Cursor;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::*;

/// The sets of a sound file, read the obvious way.
fn plain_reader(edi: &str) -> Vec<Vec<Vec<String>>> {
    let isa: Vec<char> = edi.chars().take(106).collect();
    let mut sets: Vec<Vec<Vec<String>>> = Vec::new();
    for segment in edi.split_terminator(isa[105]) {
        let elements: Vec<String> = segment.trim_end_matches(isa[3]).split(isa[3]).map(Into::into).collect();
        match elements[0].as_str() {
            "ST" => sets.push(Vec::new()),
            "ISA" | "GS" | "SE" | "GE" | "IEA" => {}
            _ => sets.last_mut().unwrap().push(elements),
        }
    }
    sets
}

/// Sets without a table, whose tags and text come as near to the envelope's as they can.
fn sound_file() -> impl Strategy<Value = String> {
    let tag = select(&["N1", "SEA", "STC", "ISS", "IE", "GEO", "GS1", "SAC"][..]);
    let word = select(&["", "", "ISA", "SE", "ST", "IEA", "GE", "É", "1.5", "A B", "0123456789ABCDEF"][..]);
    let segment =
        (tag, prop::collection::vec(word, 0..40)).prop_map(|(tag, words)| format!("{tag}*X*{}~", words.join("*")));
    let body = prop::collection::vec(segment, 0..6).prop_map(|segments| segments.concat());
    prop::collection::vec(body, 0..4)
        .prop_map(|bodies| interchange_of("810", &bodies.iter().map(String::as_str).collect::<Vec<_>>()))
}

fn with_delimiters(edi: &str, [element, component, terminator]: [char; 3]) -> String {
    let swap = |c| match c {
        '*' => element,
        '>' => component,
        '~' => terminator,
        _ => c,
    };
    edi.chars().map(swap).collect()
}

/// Two usage interchanges, with bytes replaced, added and taken out at random.
fn damaged_file() -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![
        prop::collection::vec(any::<u8>(), 0..3),
        select(&["", "*", "~", ">", "\n", " ", "É", "~SE*", "~ST*", "~GE*", "~GS*", "~IEA*", ISA][..])
            .prop_map(Vec::from),
    ];
    prop::collection::vec((any::<Index>(), 0..4usize, piece), 1..6).prop_map(|edits| {
        let body = format!("{LEAST}N1*8R*NAME~QTY*QD*1.5*KH>1>10~MEA*AN*PRQ*5*KH***51~DTM*150****D8*20260101~");
        let mut bytes = interchange(&[&body, &body]).repeat(2).into_bytes();
        for (index, removed, added) in edits {
            let at = index.index(bytes.len() - removed);
            bytes.splice(at..at + removed, added);
        }
        bytes
    })
}

fn config(cases: u32) -> ProptestConfig {
    ProptestConfig { cases, rng_seed: RngSeed::Fixed(867), failure_persistence: None, ..ProptestConfig::default() }
}

proptest! {
    #![proptest_config(config(200))]

    #[test]
    fn any_delimiters_wrapping_and_chunks_read_as_the_oracle_does(
        edi in sound_file(),
        delimiters in Just(vec!['*', '~', '|', '^', ':', '\x1c', '\x1d', '\x1f', '\x07', '§', '…', '🙂']).prop_shuffle(),
        width in 1..400usize,
        sizes in prop::collection::vec(1..300usize, 1..5),
    ) {
        let other = with_delimiters(&edi, [delimiters[0], delimiters[1], delimiters[2]]);
        let bytes = wrapped(other.as_bytes(), width, "\r\n");
        let reading = Reading::with(Trickle::new(&bytes, &sizes), &Options::default());
        prop_assert!(reading.is_clean(), "{:?}", reading);
        let segments: Vec<_> = reading.seen().iter().map(|seen| seen.segments.clone()).collect();
        prop_assert_eq!(segments, plain_reader(&other));
        let usual = Reading::of(&edi);
        prop_assert_eq!(reading.seen(), usual.seen());
    }
}

proptest! {
    #![proptest_config(config(600))]

    #[test]
    fn any_bytes_read_the_same_in_any_chunks(bytes in damaged_file(), sizes in prop::collection::vec(1..200usize, 1..5)) {
        let chunked = Reading::with(Trickle::new(&bytes, &sizes), &Options::default());
        prop_assert_eq!(format!("{chunked:?}"), format!("{:?}", Reading::of(&bytes)));
    }

    #[test]
    fn every_answer_is_valid(bytes in damaged_file()) {
        let reading = Reading::of(&bytes);
        let answers = Reading::of(reading.answers());
        prop_assert!(answers.is_clean() || reading.answers().is_empty(), "{:?}", answers);
        prop_assert_eq!(answers.outcomes.len(), reading.outcomes.iter().filter(|outcome| outcome.needs_answer()).count());
        for Outcome { interchange, .. } in &answers.outcomes {
            prop_assert_eq!(interchange.span.end - interchange.span.start, 106, "{}", reading.answers().escape_ascii());
        }
    }

    #[test]
    fn an_accepted_set_reads_the_same_when_extracted(bytes in damaged_file()) {
        let reading = Reading::of(&bytes);
        let sound = |at| reading.outcomes.iter().any(|outcome| outcome.span.contains(&at) && outcome.fault.is_none());
        let mut stored = crate::StoredSets::new(Cursor::new(&bytes), crate::Limits::default());
        for (report, seen) in &reading.sets {
            if report.syntax.verdict() != Verdict::Rejected && sound(report.location.as_ref().unwrap().set.start) && reading.group_faults.is_empty() {
                let alone = Reading::of(report.location.as_ref().unwrap().extract(Cursor::new(&bytes)).unwrap());
                prop_assert!(alone.outcomes[0].fault.is_none() && alone.group_faults.is_empty(), "{:?}", alone);
                prop_assert_eq!(alone.seen(), [seen]);
                let again = stored.set(report.location.as_ref().unwrap(), crate::Forwarding::default()).unwrap();
                prop_assert_eq!((&super::Seen::of(&again), again.syntax().verdict()), (seen, report.syntax.verdict()));
            }
        }
    }

    #[test]
    fn dates_are_those_of_the_calendar(year in 100..=9999i16, month in 0..14i8, day in 0..33i8) {
        let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
        let days = [0, 31, 28 + i8::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 0][month as usize];
        let found = date(format!("{year:04}{month:02}{day:02}").as_bytes()).map(|date| (date.year(), date.month(), date.day()));
        prop_assert_eq!(found, (1..=days).contains(&day).then_some((year, month, day)));
    }
}
