//! Tests through the module's own interface, and what they share.

mod answers;
mod decoding;
mod envelopes;
mod properties;
mod syntax;

use std::convert::Infallible;
use std::io::{self, Read};

use super::codes::GroupCode;
use super::*;

const ISA: &str =
    "ISA*00*          *00*          *01*111111111      *01*222222222      *261201*0930*U*00401*000000101*0*P*>~";
const GS: &str = "GS*PT*111111111*222222222*20261201*0930*101*X*004010~";
/// The least that an 867 holds, to which more of its detail can be added.
const LEAST: &str = "BPT*52*R1*20261201*DD~PTD*BQ***OZ*EL~";

/// `body` between an ST and a right SE.
fn set(id: &str, control: &str, body: &str) -> String {
    format!("ST*{id}*{control}~{body}SE*{}*{control}~", body.matches('~').count() + 2)
}

/// One group of sets of the kind `id`.
fn interchange_of(id: &str, bodies: &[&str]) -> String {
    let sets: String = (1..).zip(bodies).map(|(n, body)| set(id, &format!("{n:04}"), body)).collect();
    format!("{ISA}{GS}{sets}GE*{}*101~IEA*1*000000101~", bodies.len())
}

fn interchange(bodies: &[&str]) -> String {
    interchange_of("867", bodies)
}

fn in_3070(edi: &str) -> String {
    edi.replace("*00401*", "*00307*").replace("*004010~", "*003070~").replace("*20261201*", "*261201*")
}

/// What a walk showed of a set.
#[derive(Debug, PartialEq)]
struct Seen {
    /// Each segment's tag and elements.
    segments: Vec<Vec<String>>,
    fingerprint: [u8; 32],
}

impl Seen {
    fn of(set: &Set) -> Self {
        let mut segments = Vec::new();
        set.walk(|segment| {
            let sent = (1..).zip(segment.elements()).filter(|(_, text)| !text.is_empty());
            assert_eq!(segment.present(), sent.fold(0, |bits, (n, _)| bits | 1 << if n > 31 { 0 } else { n }));
            segments.push([segment.tag.to_string()].into_iter().chain(segment.elements().map(Into::into)).collect());
            Ok(())
        });
        Self { segments, fingerprint: set.fingerprint() }
    }
}

/// All that reading a file gave.
#[derive(Debug, Default)]
struct Reading {
    sets: Vec<(SetReport, Seen)>,
    outcomes: Vec<Outcome>,
    group_faults: Vec<GroupCode>,
    strays: Vec<String>,
    refusal: Option<String>,
}

impl Reading {
    fn with(input: impl Read, options: &Options) -> Self {
        let mut reading = Self::default();
        let Ok(ended) = read(input, options, Seen::of, |event| {
            match event {
                Event::Set(report, seen) => reading.sets.push((report, seen)),
                Event::GroupEnd(fault) => reading.group_faults.extend(fault.map(|fault| fault.code)),
                Event::InterchangeEnd(outcome) => reading.outcomes.push(outcome),
                Event::Stray(stray) => reading.strays.push(stray.message),
                Event::InterchangeStart(_) | Event::GroupStart(_) => {}
            }
            Ok::<(), Infallible>(())
        });
        Self { refusal: ended.err().map(|error| error.to_string()), ..reading }
    }

    fn of(edi: impl AsRef<[u8]>) -> Self {
        Self::with(edi.as_ref(), &Options::default())
    }

    fn is_clean(&self) -> bool {
        self.sets.iter().all(|(report, _)| report.syntax.verdict() == Verdict::Accepted)
            && self.outcomes.iter().all(|outcome| outcome.fault.is_none())
            && self.group_faults.is_empty()
            && self.strays.is_empty()
            && self.refusal.is_none()
    }

    fn seen(&self) -> Vec<&Seen> {
        self.sets.iter().map(|(_, seen)| seen).collect()
    }

    fn answers(&self) -> Vec<u8> {
        let now = jiff::civil::date(2026, 12, 2).at(8, 5, 0, 0);
        let due = self.outcomes.iter().filter(|outcome| outcome.needs_answer());
        due.flat_map(|outcome| outcome.answer(ControlNumber(7), ControlNumber(9), now)).collect()
    }

    /// The answers' TA1 and AK segments, separated by spaces.
    fn acknowledgment(&self) -> String {
        let answers = String::from_utf8(self.answers()).unwrap();
        let reports = |segment: &&str| segment.starts_with("AK") || segment.starts_with("TA1");
        answers.split('~').map(str::trim).filter(reports).collect::<Vec<_>>().join(" ")
    }
}

/// Gives its bytes in reads of the sizes named, over and over.
struct Trickle<'a>(&'a [u8], std::iter::Cycle<std::slice::Iter<'a, usize>>);

impl<'a> Trickle<'a> {
    fn new(bytes: &'a [u8], sizes: &'a [usize]) -> Self {
        Self(bytes, sizes.iter().cycle())
    }
}

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = buffer.len().min(*self.1.next().unwrap());
        self.0.read(&mut buffer[..len])
    }
}

fn wrapped(bytes: &[u8], width: usize, line_end: &str) -> Vec<u8> {
    bytes.chunks(width).collect::<Vec<_>>().join(line_end.as_bytes())
}
