//! The values of the envelope's own segments, and the first thing that is wrong with each.

use std::fmt::Display;
use std::sync::Arc;

use super::opening::Isa;
use super::values::Values;
use crate::codes::{GroupCode, InterchangeCode, SetCode};
use crate::decode::text;
use crate::delimiters::{Delimiter, Delimiters};
use crate::envelope::{ControlNumber, Fault, Group, Interchange, Party};
use crate::excerpt::{LocatedSegment, quoted};
use crate::set::Header;
use crate::value;

/// An ISA, GS, ST, GE or IEA segment.
pub(super) struct Control<'a> {
    source: LocatedSegment<'a>,
    elements: Values,
}

impl<'a> Control<'a> {
    pub fn new(source: LocatedSegment<'a>) -> Self {
        let mut elements = Values::new();
        source.delimiters.element.split(source.bytes).take(9).for_each(|range| elements.push(&source.bytes[range]));
        Self { source, elements }
    }

    pub fn of_isa(source: LocatedSegment<'a>, isa: &Isa) -> Self {
        Self { source, elements: isa.elements.clone() }
    }

    pub fn get(&self, n: usize) -> &str {
        self.elements.get(n)
    }

    fn fault<Code>(&self, n: usize, code: Code, message: String) -> Fault<Code> {
        Fault { code, message, place: self.source.place(Some(n)), excerpt: Some(self.source.excerpt(Some(n))) }
    }

    /// Fails unless element `n` is `valid`.
    fn expect<Code>(&self, n: usize, valid: bool, code: Code, expected: impl Display) -> Result<(), Fault<Code>> {
        if valid {
            return Ok(());
        }
        Err(self.fault(n, code, format!("{}{n:02} is {}; expected {expected}", self.get(0), quoted(self.get(n)))))
    }

    fn span(&self, len: usize) -> std::ops::Range<u64> {
        self.source.start.offset..self.source.start.offset + len as u64
    }

    pub fn interchange(&self, len: usize) -> Interchange {
        let party = |n: usize| Party { qualifier: self.get(n).into(), id: self.get(n + 1).into() };
        Interchange {
            sender: party(5),
            receiver: party(7),
            date: self.get(9).into(),
            time: self.get(10).into(),
            version: self.get(12).into(),
            control: ControlNumber::parse(self.get(13)).unwrap_or_default(),
            wants_ta1: self.get(14) == "1",
            test: self.get(15).eq_ignore_ascii_case("T"),
            delimiters: *self.source.delimiters,
            span: self.span(len),
        }
    }

    /// Without valid delimiters, nothing after the ISA can be read.
    pub fn check_delimiters(&self) -> Result<(), Fault<InterchangeCode>> {
        let Delimiters { element, component, terminator, .. } = *self.source.delimiters;
        let shown = |delimiter: Delimiter| quoted(&text(delimiter.as_bytes()));
        let (code, name, found) = if !terminator.can_separate() || terminator == element {
            (InterchangeCode::BadTerminator, "the segment terminator after ISA16", terminator)
        } else if component == element || component == terminator || component.last().is_ascii_alphanumeric() {
            (InterchangeCode::BadComponentSeparator, "the component separator ISA16", component)
        } else {
            return Ok(());
        };
        let expected = "a distinct character that is not a letter or digit, at the end of 16 elements";
        Err(self.fault(16, code, format!("{name} is {}; expected {expected}", shown(found))))
    }

    pub fn check_isa(&self) -> Result<(), Fault<InterchangeCode>> {
        use InterchangeCode::*;
        const ID: &str = "an id of 1 to 15 characters";
        let version = self.get(12).len() == 5 && value::is_digits(self.get(12).as_bytes());
        let usage = matches!(self.get(15), "P" | "T" | "I" | "p" | "t");
        self.expect(6, (1..=15).contains(&self.get(6).len()), BadSender, ID)?;
        self.expect(8, (1..=15).contains(&self.get(8).len()), BadReceiver, ID)?;
        self.expect(9, value::is_isa_date(self.get(9)), BadDate, "a date as YYMMDD")?;
        self.expect(10, value::is_isa_time(self.get(10)), BadTime, "a time as HHMM")?;
        self.expect(12, version, BadVersion, "a version such as 00401")?;
        self.expect(13, ControlNumber::parse(self.get(13)).is_some(), BadControlNumber, "a number of 9 digits")?;
        self.expect(15, usage, BadTestIndicator, "P for production or T for test")
    }

    pub fn group(&self, interchange: Arc<Interchange>, len: usize) -> Group {
        Group {
            interchange,
            kind: self.get(1).into(),
            sender: self.get(2).into(),
            receiver: self.get(3).into(),
            date: self.get(4).into(),
            time: self.get(5).into(),
            control: ControlNumber::parse(self.get(6)).unwrap_or_default(),
            version: self.get(8).into(),
            span: self.span(len),
        }
    }

    /// No 997 can be addressed to a group that fails this, so the interchange is rejected instead.
    pub fn check_gs_address(&self) -> Result<(), Fault<InterchangeCode>> {
        const ID: &str = "an id of 2 to 15 characters";
        let code = InterchangeCode::BadContent;
        let kind = self.get(1).len() == 2 && self.get(1).bytes().all(|byte| byte.is_ascii_alphanumeric());
        self.expect(1, kind, code, "a functional group's code such as PT")?;
        self.expect(2, (1..=15).contains(&self.get(2).len()), code, ID)?;
        self.expect(3, (1..=15).contains(&self.get(3).len()), code, ID)
    }

    pub fn check_gs(&self, group: &Group) -> Result<(), Fault<GroupCode>> {
        let control = ControlNumber::parse(self.get(6)).is_some();
        self.expect(6, control, GroupCode::BadControlNumber, "a number of 1 to 9 digits")?;
        self.expect(8, group.release().is_some(), GroupCode::BadVersion, "a version such as 004010")
    }

    pub fn set_header(&self, group: Option<Arc<Group>>) -> Header {
        Header {
            group,
            delimiters: *self.source.delimiters,
            id: self.get(1).to_owned(),
            control: self.get(2).to_owned(),
            place: self.source.start,
            fault: self.check_st(),
        }
    }

    fn check_st(&self) -> Option<SetCode> {
        let printable = self.get(2).bytes().all(|byte| (b' '..=b'~').contains(&byte));
        if self.get(1).len() != 3 || !value::is_digits(self.get(1).as_bytes()) {
            Some(SetCode::BadId)
        } else if !printable || !(4..=9).contains(&self.get(2).len()) {
            Some(SetCode::BadControlNumber)
        } else {
            None
        }
    }

    /// GE01 or IEA01.
    pub fn count(&self) -> Option<u64> {
        value::count(self.get(1).as_bytes())
    }

    pub fn check_ge(&self, group: &Group, sets: u64) -> Result<(), Fault<GroupCode>> {
        let same = ControlNumber::parse(self.get(2)) == Some(group.control);
        self.expect(2, same, GroupCode::ControlNumbersDiffer, format_args!("{}, as in GS06", group.control.0))?;
        self.expect(1, self.count() == Some(sets), GroupCode::WrongCount, format_args!("{sets}, the number of sets"))
    }

    pub fn check_iea(&self, isa: &Interchange, groups: u64, terminated: bool) -> Result<(), Fault<InterchangeCode>> {
        let same = ControlNumber::parse(self.get(2)) == Some(isa.control);
        if !same && !terminated && self.get(2).len() < 9 {
            return Err(self.fault(
                2,
                InterchangeCode::CutShort,
                "the interchange is cut short inside its IEA".to_owned(),
            ));
        }
        self.expect(2, same, InterchangeCode::ControlNumbersDiffer, format_args!("{}, as in ISA13", isa.control))?;
        let counted = self.count() == Some(groups);
        self.expect(1, counted, InterchangeCode::WrongCount, format_args!("{groups}, the number of groups"))
    }
}
