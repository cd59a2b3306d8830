//! X12 and the 867, from a file's bytes on.

use std::convert::Infallible;
use std::io::{Cursor, Read};
use std::sync::LazyLock;

use usage::{Record, Zones, read_set};
use x12::{ControlNumber, Event, Limits, Options, ReadError, Set, Verdict};

use crate::trickle::Trickle;

/// Small, so that the fuzzer reaches them.
pub const LIMITS: Limits =
    Limits { file_size: 1 << 20, set_size: 16 << 10, segment_size: 1 << 10, nesting: 3, findings: 20 };

/// What reading a file gave.
#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub sets: Vec<(Verdict, [u8; 32])>,
    faults: Vec<String>,
    answers: Vec<Vec<u8>>,
}

impl Reading {
    pub fn of(input: impl Read, limits: Limits) -> Self {
        let (mut reading, now) = (Self::default(), jiff::civil::date(2026, 12, 2).at(8, 5, 0, 0));
        let per_set = |set: &Set| {
            let mut locator = set.locator();
            for error in &set.syntax().errors {
                locator.segment(error.position).excerpt(error.element());
            }
            (set.syntax().verdict(), set.fingerprint())
        };
        let Ok(ended) = x12::read(input, &Options { limits, bare_sets: false }, per_set, |event| {
            match event {
                Event::Set(_, seen) => reading.sets.push(seen),
                Event::GroupEnd(fault) => reading.faults.extend(fault.map(|fault| fault.message)),
                Event::Stray(stray) => reading.faults.push(stray.message),
                Event::InterchangeEnd(outcome) => {
                    let number = ControlNumber(7);
                    reading.answers.extend(outcome.needs_answer().then(|| outcome.answer(number, number, now)));
                    reading.faults.extend(outcome.fault.map(|fault| fault.message));
                }
                Event::InterchangeStart(_) | Event::GroupStart(_) => {}
            }
            Ok::<(), Infallible>(())
        });
        reading.faults.extend(ended.err().map(|error| error.to_string()));
        reading
    }

    pub fn is_valid(&self) -> bool {
        self.faults.is_empty() && self.sets.iter().all(|(verdict, _)| *verdict == Verdict::Accepted)
    }
}

/// A file reads the same in any chunks, and every answer to it is valid X12 that needs no answer itself.
pub fn x12(input: &[u8]) {
    x12::is_complete(Cursor::new(input), &LIMITS).expect("bad input is blamed on the disk");
    let mut decoded = Vec::new();
    match x12::decode(input, &mut decoded, &LIMITS) {
        Ok(()) => {}
        Err(ReadError::Io(error)) => panic!("bad input is blamed on the disk: {error}"),
        Err(_) => return,
    }
    x12::survey(&decoded[..], &Options { limits: LIMITS, bare_sets: true }).unwrap();
    let reading = Reading::of(&decoded[..], LIMITS);
    assert_eq!(reading, Reading::of(Trickle::new(&decoded), LIMITS));
    for answer in &reading.answers {
        let back = Reading::of(&answer[..], Limits::default());
        assert!(back.is_valid() && back.answers.is_empty(), "{back:?} from {}", answer.escape_ascii());
    }
}

/// The input is what lies between ST and SE, so that no mutation is spent on counts. Its JSON reads back as written.
pub fn usage(input: &[u8]) {
    static ZONES: LazyLock<Zones> = LazyLock::new(Zones::default);
    let segments: Vec<_> = input.split(|byte| b"~\n".contains(byte)).filter(|segment| !segment.is_empty()).collect();
    let body = [&segments.join(&b'~')[..], b"~"].concat();
    for version in ["004010", "003070"] {
        let file = enveloped(&body, segments.len() as u64, version);
        let per_set = |set: &Set| {
            let Some(record) = read_set(set, &ZONES) else { return };
            assert_ne!(set.syntax().verdict(), Verdict::Rejected, "a rejected set has a record");
            let json = serde_json::to_string(&record).unwrap();
            let back: Record = serde_json::from_str(&json).unwrap_or_else(|error| panic!("{error} in {json}"));
            assert_eq!(back.reading_count(), record.reading_count());
        };
        let Ok(_) =
            x12::read(file, &Options { limits: LIMITS, bare_sets: false }, per_set, |_| Ok::<(), Infallible>(()));
    }
}

/// An interchange of one 867, around so many segments.
pub fn enveloped(body: &[u8], segments: u64, version: &str) -> impl Read {
    let head = format!(
        "ISA*00*          *00*          *01*111111111      *01*222222222      *261201*0930*U*{}*000000001*0*P*>~\
         GS*PT*111111111*222222222*{}*0930*1*X*{version}~ST*867*0001~",
        &version[..5],
        if version < "004010" { "261201" } else { "20261201" }
    );
    Cursor::new(head).chain(body).chain(Cursor::new(format!("SE*{}*0001~GE*1*1~IEA*1*000000001~", segments + 2)))
}
