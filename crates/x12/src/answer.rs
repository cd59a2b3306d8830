//! The interchange that answers one: a TA1 where it is asked for or the envelope failed, and a 997 for each group.
//!
//! The answer is valid X12 whatever it reports on. A value that cannot be echoed is left out where the standard allows
//! that, and filled with zeros where it does not.

use std::borrow::Cow;
use std::collections::BTreeMap;

use jiff::civil::DateTime;

use super::codes::{SegmentCode, Verdict};
use super::envelope::{ControlNumber, Party};
use super::outcome::{GroupOutcome, Outcome};
use super::segment::Tag;
use super::syntax::{Cause, SyntaxError};
use super::value;
use super::writer::{GroupHeader, InterchangeHeader, Writer};

/// The most that the 997's six-digit counts and positions hold.
const MOST: u64 = 999_999;
/// The most AK4s under one AK3, and the highest element position in one.
const MOST_ELEMENTS: usize = 99;

/// The inbound GS02, GS03 and release. Groups that agree in them are answered in one group.
type Address<'a> = (&'a str, &'a str, &'a str);

impl Outcome {
    /// An acknowledgment is never acknowledged, or two gateways would answer each other forever.
    pub fn needs_answer(&self) -> bool {
        self.needs_ta1() || self.answer_groups() > 0
    }

    fn needs_ta1(&self) -> bool {
        !self.only_ta1 && (self.fault.is_some() || self.interchange.wants_ta1)
    }

    /// How many group control numbers the answer takes.
    pub fn answer_groups(&self) -> u32 {
        self.by_address().len() as u32
    }

    fn by_address(&self) -> Vec<(Address<'_>, Vec<&GroupOutcome>)> {
        let mut places = BTreeMap::new();
        let mut answers = Vec::new();
        for outcome in self.groups.iter().filter(|outcome| self.fault.is_none() && outcome.group.kind != "FA") {
            let group = &outcome.group;
            let address = (group.sender.as_str(), group.receiver.as_str(), group.release().unwrap_or("004010"));
            let place = *places.entry(address).or_insert(answers.len());
            if place == answers.len() {
                answers.push((address, Vec::new()));
            }
            answers[place].1.push(outcome);
        }
        answers
    }

    /// The answer, in the sender's delimiters and version. Its groups are numbered from `first_group` on.
    pub fn answer(&self, control: ControlNumber, first_group: ControlNumber, now: DateTime) -> Vec<u8> {
        let inbound = &self.interchange;
        let answers = self.by_address();
        let version = match answers.first() {
            Some(((_, _, release), _)) => &release[..5],
            None if inbound.version.len() == 5 && value::is_digits(inbound.version.as_bytes()) => &inbound.version,
            None => "00401",
        };
        let header = InterchangeHeader {
            sender: &addressable(&inbound.receiver),
            receiver: &addressable(&inbound.sender),
            version,
            control,
            test: inbound.test,
            time: now,
            delimiters: inbound.delimiters,
        };
        Writer::interchange(&header, |writer| {
            if self.needs_ta1() {
                self.write_ta1(writer);
            }
            let mut control = first_group;
            for ((from, to, version), groups) in &answers {
                let (sender, receiver) = (&echo(writer, to.as_bytes(), 2), &echo(writer, from.as_bytes(), 2));
                writer.group(&GroupHeader { kind: "FA", sender, receiver, version, control }, |writer| {
                    for group in groups {
                        writer.set("997", |writer| write_997(writer, group));
                    }
                });
                control = control.next();
            }
        })
    }

    fn write_ta1(&self, writer: &mut Writer) {
        let inbound = &self.interchange;
        let date = if value::is_isa_date(&inbound.date) { inbound.date.clone() } else { writer.now("%y%m%d") };
        let time = if value::is_isa_time(&inbound.time) { inbound.time.clone() } else { writer.now("%H%M") };
        let (verdict, note) = self.fault.as_ref().map_or(("A", 0), |fault| ("R", fault.code as u8));
        writer.segment(Tag::TA1, &[&inbound.control.to_string(), &date, &time, verdict, &format!("{note:03}")]);
    }
}

fn addressable(party: &Party) -> Party {
    let has_qualifier = party.qualifier.len() == 2 && party.qualifier.bytes().all(|byte| byte.is_ascii_alphanumeric());
    // The writer blanks what an ISA cannot hold, and cuts the rest to fit.
    let has_id = party.id.chars().take(15).any(|c| c.is_ascii_alphanumeric());
    Party {
        qualifier: if has_qualifier { &party.qualifier } else { "ZZ" }.to_owned(),
        id: if has_id { &party.id } else { "UNKNOWN" }.to_owned(),
    }
}

/// A value for a mandatory element of at least `shortest` characters.
fn echo<'a>(writer: &Writer, value: &'a [u8], shortest: usize) -> Cow<'a, str> {
    if value.len() >= shortest
        && value.iter().all(|&byte| byte.is_ascii_graphic() && writer.is_free(byte))
        && let Ok(text) = str::from_utf8(value)
    {
        return text.into();
    }
    let writable = |&byte: &u8| if (b' '..=b'~').contains(&byte) && writer.is_free(byte) { byte } else { b'0' };
    let text: String = value.iter().take_while(|&&byte| byte != 0).map(writable).map(char::from).collect();
    format!("{:0>shortest$}", text.trim()).into()
}

fn write_997(writer: &mut Writer, outcome: &GroupOutcome) {
    writer.segment(Tag::AK1, &[&outcome.group.kind, &outcome.group.control.0.to_string()]);
    // In a rejected group no set is called accepted, so that the sender repeats them all.
    let best = if outcome.fault.is_some() { Verdict::Rejected } else { Verdict::Accepted };
    let mut errors = outcome.errors.iter();
    for set in outcome.sets.iter().take(MOST as usize) {
        writer.segment(Tag::AK2, &[&echo(writer, &set.id, 3), &echo(writer, &set.control, 4)]);
        let verdict = set.verdict.max(best).code();
        if set.verdict != Verdict::Accepted
            && let Some(errors) = errors.next()
        {
            write_details(writer, &errors.details);
            let codes = Vec::from_iter(errors.codes.iter().flatten().map(|&code| (code as u8).to_string()));
            writer.segment(Tag::AK5, &Vec::from_iter([verdict].into_iter().chain(codes.iter().map(String::as_str))));
        } else {
            writer.segment(Tag::AK5, &[verdict]);
        }
    }

    let received = outcome.sets.len() as u64;
    let verdicts = outcome.sets.iter().map(|set| set.verdict.max(best));
    let accepted = verdicts.clone().filter(|&verdict| verdict != Verdict::Rejected).count() as u64;
    let verdict = if 0 < accepted && accepted < received { "P" } else { verdicts.max().unwrap_or(best).code() };
    let [declared, received, accepted] =
        [outcome.declared.unwrap_or(received), received, accepted].map(|count| count.min(MOST).to_string());
    let code = outcome.fault.map(|code| (code as u8).to_string()).unwrap_or_default();
    writer.segment(Tag::AK9, &[verdict, &declared, &received, &accepted, &code]);
}

/// An AK3 for each error of a segment, and one for each run of errors in a segment's elements.
fn write_details(writer: &mut Writer, errors: &[SyntaxError]) {
    let same_segment =
        |a: &SyntaxError, b: &SyntaxError| a.position == b.position && a.element().and(b.element()).is_some();
    for run in errors.chunk_by(same_segment) {
        let SyntaxError { tag, position, cause, .. } = &run[0];
        let code = match cause {
            Cause::Envelope { .. } => continue,
            Cause::Segment(code) => *code,
            Cause::Element { .. } => SegmentCode::HasElementErrors,
        };
        // No AK3 is better than one that points at another segment.
        if u64::from(*position) > MOST || !tag.is_well_formed() {
            continue;
        }
        writer.segment(Tag::AK3, &[&tag.to_string(), &position.to_string(), "", &(code as u8).to_string()]);
        for error in run.iter().take(MOST_ELEMENTS) {
            if let Cause::Element { element, component, reference, code, value } = &error.cause
                && (1..=MOST_ELEMENTS).contains(element)
            {
                let [component, reference] =
                    [component, reference].map(|n| n.map(|n| n.to_string()).unwrap_or_default());
                let copy = if value.is_ascii() && !value.starts_with(' ') && writer.keeps(value) { value } else { "" };
                let code = (*code as u8).to_string();
                writer.composite_segment(
                    Tag::AK4,
                    &[&[&element.to_string(), &component], &[&reference], &[&code], &[copy]],
                );
            }
        }
    }
}
