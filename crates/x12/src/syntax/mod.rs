//! Validates a set against the X12 tables while its segments pass to whoever reads them.
//!
//! An error whose meaning is certain leaves the set accepted; any other rejects it. Codes are not looked up, because a
//! code that a guide lacks is not an X12 error. Sets without a table are checked on their ST and SE alone.
//!
//! 1. `structure` checks a segment's place, by the tables in `sets`.
//! 2. `elements` checks its elements, by the tables in `segments`.
//! 3. `quantity` sees a valid interval or billing period, and `repeats` or `periods` takes the run that follows it.

mod elements;
mod periods;
mod quantity;
mod repeats;
mod segments;
mod sets;
mod structure;

use std::fmt;

use super::codes::{ElementCode, SegmentCode, SetCode, Verdict};
use super::envelope::Version;
use super::excerpt::{Locator, Place, quoted};
use super::segment::{Segment, Tag};
use super::value;

pub use self::periods::{Period, Periods};
use self::quantity::QuantityLoop;
pub use self::repeats::{Repeat, Repeats};
pub use self::segments::{elements_in_usage, is_plain_text};
use self::structure::Progress;

/// What the check needs to know of a set, besides its segments.
pub(super) struct SetInfo<'a> {
    /// ST01.
    pub id: &'a str,
    /// ST02.
    pub control: &'a str,
    pub version: Version,
    /// What is wrong with the ST segment.
    pub fault: Option<SetCode>,
    pub has_controls: bool,
    /// The most errors to keep.
    pub limit: usize,
    pub locator: Locator<'a>,
}

/// What the check of one set found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Syntax {
    /// In the set's order, up to the findings limit. The first that rejects is always among them.
    pub errors: Vec<SyntaxError>,
    /// How many more there were.
    pub omitted: u64,
    pub(super) codes: Vec<SetCode>,
    verdict: Verdict,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// The segment's position, where ST is 1. A missing segment has that of the one in its place.
    pub position: u32,
    pub tag: Tag,
    pub place: Place,
    /// Quotes codes, numbers and dates, but never free text, which may be a customer's name.
    pub message: String,
    pub rejects: bool,
    pub(super) cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Envelope {
        code: SetCode,
        element: Option<usize>,
    },
    Segment(SegmentCode),
    Element {
        element: usize,
        component: Option<u16>,
        /// The element's number in the X12 dictionary.
        reference: Option<u16>,
        code: ElementCode,
        /// Empty if AK404 cannot hold it.
        value: String,
    },
}

/// A reader's report that it cannot use an element, which rejects the set.
#[derive(Debug)]
pub struct Unreadable {
    pub element: usize,
    pub code: ElementCode,
    pub message: String,
}

/// Whoever reads a set during its walk.
pub trait Visitor<'a> {
    fn segment(&mut self, segment: &Segment<'a>) -> Result<(), Unreadable>;

    /// Follows a valid QTY and DTM. The pairs that are not taken here come segment by segment.
    fn repeats(&mut self, _repeats: Repeats<'_, 'a>) {}

    /// The same after a valid QTY, its MEAs and two DTMs.
    fn periods(&mut self, _periods: Periods<'_, 'a>) {}
}

/// Shows a function every segment.
pub(super) struct Each<F>(pub F);

impl<'a, F: FnMut(&Segment<'a>) -> Result<(), Unreadable>> Visitor<'a> for Each<F> {
    fn segment(&mut self, segment: &Segment<'a>) -> Result<(), Unreadable> {
        self.0(segment)
    }
}

/// For a walk that only checks.
pub(super) struct CheckOnly;

impl Visitor<'_> for CheckOnly {
    fn segment(&mut self, _: &Segment) -> Result<(), Unreadable> {
        Ok(())
    }

    fn repeats(&mut self, repeats: Repeats) {
        repeats.take_while(|_| true);
    }

    fn periods(&mut self, periods: Periods) {
        periods.take_while(|_| true);
    }
}

impl Syntax {
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The first error that rejects the set.
    pub fn reason(&self) -> Option<&SyntaxError> {
        self.errors.iter().find(|error| error.rejects)
    }
}

impl SyntaxError {
    pub fn element(&self) -> Option<usize> {
        match self.cause {
            Cause::Envelope { element, .. } => element,
            Cause::Segment(_) => None,
            Cause::Element { element, .. } => Some(element),
        }
    }

    /// The element of the 997 that reports this error, and its code there.
    pub fn code(&self) -> (&'static str, u8) {
        match self.cause {
            Cause::Envelope { code, .. } => ("AK502", code as u8),
            Cause::Segment(code) => ("AK304", code as u8),
            Cause::Element { code, .. } => ("AK403", code as u8),
        }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Cause {
    fn element(element: usize, component: Option<u16>, reference: Option<u16>, code: ElementCode, value: &str) -> Self {
        let value = if value.len() <= 99 { value } else { "" }.to_owned();
        Self::Element { element, component, reference, code, value }
    }
}

/// Gathers a set's errors. Past the limit it only counts, and builds no message.
struct Log {
    syntax: Syntax,
    limit: usize,
}

impl Log {
    fn count(&self) -> u64 {
        self.syntax.errors.len() as u64 + self.syntax.omitted
    }

    #[cold]
    fn add(&mut self, position: u32, tag: Tag, rejects: bool, describe: impl FnOnce() -> (Cause, String)) {
        self.note(SetCode::SegmentsInError);
        self.record(position, tag, rejects, describe);
    }

    #[cold]
    fn add_envelope(&mut self, position: u32, tag: Tag, element: Option<usize>, code: SetCode, message: String) {
        self.note(code);
        self.record(position, tag, true, || (Cause::Envelope { code, element }, message));
    }

    fn note(&mut self, code: SetCode) {
        if !self.syntax.codes.contains(&code) {
            self.syntax.codes.push(code);
        }
    }

    fn record(&mut self, position: u32, tag: Tag, rejects: bool, describe: impl FnOnce() -> (Cause, String)) {
        let syntax = &mut self.syntax;
        let is_reason = rejects && syntax.verdict != Verdict::Rejected;
        syntax.verdict = syntax.verdict.max(if rejects { Verdict::Rejected } else { Verdict::AcceptedWithErrors });
        if syntax.errors.len() >= self.limit.max(1) {
            syntax.omitted += 1;
            if !is_reason {
                return;
            }
            syntax.errors.pop();
        }
        let (cause, message) = describe();
        syntax.errors.push(SyntaxError { position, tag, place: Place::default(), message, rejects, cause });
    }

    fn finish(mut self, mut locator: Locator) -> Syntax {
        for error in &mut self.syntax.errors {
            error.place = locator.segment(error.position).place(error.element());
        }
        // The envelope's codes say more than "segments in error", so they lead in the AK5.
        self.syntax.codes.sort_by_key(|&code| code == SetCode::SegmentsInError);
        self.syntax
    }
}

/// `segment` is positioned before the set's ST.
pub(super) fn check<'a>(set: SetInfo, mut segment: Segment<'a>, visitor: &mut impl Visitor<'a>) -> Syntax {
    let mut log = Log { syntax: Syntax::default(), limit: set.limit };
    let mut progress = Progress::start(set.id, set.version);
    segment.advance();
    check_header(&set, &mut log);

    let mut quantity = QuantityLoop::default();
    loop {
        let before = (segment.end(), log.count());
        if !segment.advance() {
            break;
        }
        if segment.tag == Tag::SE {
            if let Some(progress) = &mut progress {
                progress.step(&segment, &mut log);
            }
            check_trailer(&set, &segment, &mut log);
            return log.finish(set.locator);
        }
        if let Some(progress) = &mut progress
            && let Some(rule) = progress.step(&segment, &mut log)
            && !elements::check(&mut segment, rule, set.has_controls, &mut log)
        {
            continue;
        }
        if let Err(Unreadable { element, code, message }) = visitor.segment(&segment) {
            let cause = Cause::element(element, None, None, code, segment.get(element));
            log.add(segment.position, segment.tag, true, || (cause, message));
        }
        if let Some(progress) = &progress {
            quantity.follow(&mut segment, before, log.count(), progress, visitor);
        }
    }
    let message = format!("set {} ends here without its SE", quoted(set.control));
    log.add_envelope(segment.position, Tag::SE, None, SetCode::NoTrailer, message);
    log.finish(set.locator)
}

fn check_header(set: &SetInfo, log: &mut Log) {
    let Some(code) = set.fault else { return };
    let (element, found, expected) = match code {
        SetCode::BadId => (1, set.id, "a set's id of three digits"),
        SetCode::RepeatedControlNumber => (2, set.control, "a control number that no other set of the group has"),
        _ => (2, set.control, "a control number of 4 to 9 characters"),
    };
    log.add_envelope(
        1,
        Tag::ST,
        Some(element),
        code,
        format!("ST{element:02} is {}; expected {expected}", quoted(found)),
    );
}

fn check_trailer(set: &SetInfo, se: &Segment, log: &mut Log) {
    let trimmed = |n| se.get(n).trim_matches(|c| c <= ' ');
    if trimmed(2) != set.control {
        let message = format!("SE02 is {}; expected {}, as in ST02", quoted(trimmed(2)), quoted(set.control));
        log.add_envelope(se.position, Tag::SE, Some(2), SetCode::ControlNumbersDiffer, message);
    }
    if value::count(trimmed(1).as_bytes()) != Some(se.position.into()) {
        let message = format!("SE01 is {}; expected {}, the number of segments", quoted(trimmed(1)), se.position);
        log.add_envelope(se.position, Tag::SE, Some(1), SetCode::WrongCount, message);
    }
}
