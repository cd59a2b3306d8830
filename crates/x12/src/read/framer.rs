//! Follows the nesting of interchanges, groups and sets, and checks the envelopes' counts and numbers.
//!
//! Every start that it reports gets its end, also when the file breaks off or passes a limit. Only an I/O error or the
//! receiver's own request stops it in between. Nothing that looks like X12 is passed over in silence.

use std::collections::HashSet;
use std::io::Read;
use std::sync::Arc;

use super::Options;
use super::control::Control;
use super::opening::{Isa, Opening};
use super::scan::{LONGEST_TITLE, Scanner};
use super::window::Window;
use crate::acknowledgment::Ta1;
use crate::codes::{GroupCode, InterchangeCode, SetCode};
use crate::delimiters::Delimiters;
use crate::envelope::{Fault, Group, Interchange, Stray};
use crate::excerpt::{LocatedSegment, Place};
use crate::limits::{GROUPS_PER_INTERCHANGE, ReadError, SETS_PER_INTERCHANGE};
use crate::outcome::fitted;
use crate::segment::Tag;
use crate::set::Header;

/// The parts of a file, in its order.
pub(super) enum Frame<Set> {
    Set(Set),
    Envelope(EnvelopeEvent),
}

pub(super) enum EnvelopeEvent {
    InterchangeStart(Arc<Interchange>, Place),
    GroupStart(Arc<Group>),
    GroupEnd { end: u64, declared: Option<u64>, fault: Option<Fault<GroupCode>> },
    InterchangeEnd { end: u64, only_ta1: bool, fault: Option<Fault<InterchangeCode>> },
    Stray(Stray),
    Ta1(Ta1),
}

pub(super) type RawSet = (Header, Vec<u8>);

/// GE01, and what is wrong with the GE.
type GroupTrailer = (Option<u64>, Result<(), Fault<GroupCode>>);

pub(super) enum Stop {
    Read(ReadError),
    /// The receiver of the frames wants no more.
    Canceled,
}

impl From<ReadError> for Stop {
    fn from(error: ReadError) -> Self {
        Self::Read(error)
    }
}

pub(super) type Sink<'a> = &'a mut dyn FnMut(Frame<RawSet>) -> Result<(), Stop>;

/// Gives `sink` the frames of `input`; its sets only if `with_sets`.
pub(super) fn frame(input: &mut dyn Read, options: &Options, with_sets: bool, sink: Sink) -> Result<(), Stop> {
    let scanner = Scanner { window: Window::new(input, options.limits.file_size), limits: options.limits };
    Framer { scanner, sink, with_sets, delimiters: Delimiters::default(), fault: None, sets: 0 }.file(options.bare_sets)
}

struct Framer<'a> {
    scanner: Scanner<'a>,
    sink: Sink<'a>,
    with_sets: bool,
    delimiters: Delimiters,
    /// The first fault of the open interchange.
    fault: Option<Fault<InterchangeCode>>,
    /// In all groups of the open interchange.
    sets: u64,
}

impl Framer<'_> {
    fn file(&mut self, bare_sets: bool) -> Result<(), Stop> {
        // After something unreadable, all up to the next ISA belongs to it.
        let (mut found, mut lost, mut strays) = (false, false, 0);
        while let Some(opening) = self.scanner.next_opening(if found { u64::MAX } else { LONGEST_TITLE })? {
            found = true;
            let stray = match opening {
                Opening::Isa(isa) => {
                    lost = !self.interchange(&isa)?;
                    continue;
                }
                Opening::BareSet(delimiters) if bare_sets && !lost => {
                    self.delimiters = delimiters;
                    self.set(None, &mut HashSet::new())?;
                    continue;
                }
                Opening::DamagedIsa(damage) => Some(damage.to_owned()),
                _ if lost => None,
                Opening::BareSet(_) => Some("this X12 transaction set has no ISA and GS before it".to_owned()),
                Opening::Trailer(tag) => Some(format!("this {tag} ends X12 whose beginning is missing")),
            };
            if let Some(message) = stray.filter(|_| strays <= self.scanner.limits.findings) {
                strays += 1;
                self.mark(EnvelopeEvent::Stray(Fault::at(self.place(), InterchangeCode::BadStructure, message)))?;
            }
            lost = true;
            self.scanner.window.skip(1);
        }
        match self.place().offset {
            _ if found => Ok(()),
            0 => Err(ReadError::Empty.into()),
            _ => Err(ReadError::NotX12.into()),
        }
    }

    /// Says whether the interchange's delimiters let it be read.
    fn interchange(&mut self, isa: &Isa) -> Result<bool, Stop> {
        (self.delimiters, self.sets) = (isa.delimiters, 0);
        let control = Control::of_isa(self.source(isa.content_len), isa);
        let interchange = Arc::new(control.interchange(isa.len));
        let delimited = control.check_delimiters();
        let readable = delimited.is_ok();
        self.fault = delimited.and_then(|()| control.check_isa()).err();
        self.mark(EnvelopeEvent::InterchangeStart(interchange.clone(), self.place()))?;
        self.scanner.window.skip(isa.len);

        let content = if readable { self.groups(&interchange) } else { Ok(false) };
        if let Some(error) = refusal(&content) {
            self.fault = Some(Fault::at(self.place(), InterchangeCode::BadContent, error.to_string()));
        }
        if content.is_ok() || refusal(&content).is_some() {
            let (end, fault) = (self.place().offset, self.fault.take());
            self.mark(EnvelopeEvent::InterchangeEnd { end, only_ta1: matches!(content, Ok(true)), fault })?;
        }
        content.map(|_| readable)
    }

    /// Reads up to the IEA, and says whether there was a TA1 and no group.
    fn groups(&mut self, interchange: &Arc<Interchange>) -> Result<bool, Stop> {
        let (mut groups, mut has_ta1) = (0, false);
        loop {
            match self.scanner.next_tag(&self.delimiters)? {
                Some(Tag::GS) if groups == GROUPS_PER_INTERCHANGE => {
                    return Err(ReadError::TooMany(groups, "groups").into());
                }
                Some(Tag::GS) => {
                    groups += 1;
                    self.group(interchange)?;
                }
                Some(tag @ (Tag::TA1 | Tag::ISB | Tag::ISE)) => {
                    let extent = self.scanner.segment_extent(0, &self.delimiters)?;
                    if tag == Tag::TA1 {
                        has_ta1 = true;
                        let ta1 = Control::new(self.source(extent.content));
                        self.mark(EnvelopeEvent::Ta1(Ta1::new(ta1.get(1), ta1.get(4), ta1.get(5))))?;
                    }
                    self.scanner.window.skip(extent.whole);
                }
                Some(Tag::IEA) => {
                    let extent = self.scanner.iea_extent(&self.delimiters)?;
                    let terminated = extent.whole > extent.content;
                    let checked = Control::new(self.source(extent.content)).check_iea(interchange, groups, terminated);
                    self.fault = self.fault.take().or(checked.err());
                    self.scanner.window.skip(extent.whole);
                    break;
                }
                next @ (Some(Tag::ISA) | None) => {
                    let what = if next.is_some() { "another ISA begins" } else { "the file ends" };
                    let message = format!("{what} before the IEA of interchange {}", interchange.control);
                    // This overrides any other fault: the piece of a segment at the cut may have caused that one.
                    self.fault = Some(Fault::at(self.place(), InterchangeCode::CutShort, message));
                    break;
                }
                Some(tag) => self.misplaced(tag, "a GS or the IEA")?,
            }
        }
        Ok(has_ta1 && groups == 0)
    }

    fn group(&mut self, interchange: &Arc<Interchange>) -> Result<(), Stop> {
        let extent = self.scanner.segment_extent(0, &self.delimiters)?;
        let control = Control::new(self.source(extent.content));
        let group = Arc::new(control.group(interchange.clone(), extent.whole));
        let (address, header) = (control.check_gs_address(), control.check_gs(&group));
        self.fault = self.fault.take().or(address.err());
        self.mark(EnvelopeEvent::GroupStart(group.clone()))?;
        self.scanner.window.skip(extent.whole);

        let (declared, trailer, result) = match self.sets(&group) {
            Ok((declared, trailer)) => (declared, trailer, Ok(())),
            stopped if refusal(&stopped).is_some() => (None, Err(self.no_ge(&group)), stopped.map(drop)),
            Err(stop) => return Err(stop),
        };
        self.mark(EnvelopeEvent::GroupEnd { end: self.place().offset, declared, fault: header.and(trailer).err() })?;
        result
    }

    /// Reads up to the GE.
    fn sets(&mut self, group: &Arc<Group>) -> Result<GroupTrailer, Stop> {
        let (mut sets, mut controls) = (0, HashSet::new());
        loop {
            match self.scanner.next_tag(&self.delimiters)? {
                Some(Tag::ST) if self.sets == SETS_PER_INTERCHANGE => {
                    return Err(ReadError::TooMany(self.sets, "sets").into());
                }
                Some(Tag::ST) => {
                    (sets, self.sets) = (sets + 1, self.sets + 1);
                    self.set(Some(group), &mut controls)?;
                }
                Some(Tag::GE) => {
                    let extent = self.scanner.segment_extent(0, &self.delimiters)?;
                    let control = Control::new(self.source(extent.content));
                    let trailer = (control.count(), control.check_ge(group, sets));
                    self.scanner.window.skip(extent.whole);
                    return Ok(trailer);
                }
                Some(Tag::GS | Tag::IEA | Tag::ISA) | None => return Ok((None, Err(self.no_ge(group)))),
                Some(tag) => self.misplaced(tag, "an ST or the GE")?,
            }
        }
    }

    fn no_ge(&self, group: &Group) -> Fault<GroupCode> {
        Fault::at(self.place(), GroupCode::NoTrailer, format!("group {} has no GE", group.control.0))
    }

    /// `controls` are the numbers that the group has used.
    fn set(&mut self, group: Option<&Arc<Group>>, controls: &mut HashSet<[u8; 9]>) -> Result<(), Stop> {
        let len = self.scanner.set_len(&self.delimiters)?;
        if !self.with_sets {
            self.scanner.window.skip(len);
            return Ok(());
        }
        let st_len = self.scanner.segment_extent(0, &self.delimiters)?.content.min(len);
        let st = Control::new(self.source(st_len));
        let repeated = !controls.insert(fitted(st.get(2)));
        let mut header = st.set_header(group.cloned());
        header.fault = header.fault.or(repeated.then_some(SetCode::RepeatedControlNumber));
        (self.sink)(Frame::Set((header, self.scanner.window.take(len))))
    }

    /// Data outside any set cannot be acknowledged, so its interchange is rejected and will be sent again.
    fn misplaced(&mut self, tag: Tag, expected: &str) -> Result<(), ReadError> {
        let len = self.scanner.set_len(&self.delimiters)?;
        if self.fault.is_none() {
            let extent = self.scanner.segment_extent(0, &self.delimiters)?;
            let message = format!("segment {tag} is out of place; expected {expected}");
            let excerpt = Some(self.source(extent.content).excerpt(Some(0)));
            self.fault = Some(Fault { code: InterchangeCode::BadStructure, message, place: self.place(), excerpt });
        }
        self.scanner.window.skip(len);
        Ok(())
    }

    fn place(&self) -> Place {
        self.scanner.window.place()
    }

    fn source(&self, len: usize) -> LocatedSegment<'_> {
        LocatedSegment { bytes: &self.scanner.window.bytes()[..len], start: self.place(), delimiters: &self.delimiters }
    }

    fn mark(&mut self, mark: EnvelopeEvent) -> Result<(), Stop> {
        (self.sink)(Frame::Envelope(mark))
    }
}

/// The error, if it is the file's own, so that the envelopes around it must be closed as rejected.
fn refusal<T>(result: &Result<T, Stop>) -> Option<&ReadError> {
    match result {
        Err(Stop::Read(error)) if !matches!(error, ReadError::Io(_)) => Some(error),
        _ => None,
    }
}
