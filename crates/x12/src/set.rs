//! One transaction set, as text in which line wrapping, code page and odd delimiters no longer show.
//!
//! An ordinary set is used in place. Only one that needs tidying is copied.

use std::sync::{Arc, OnceLock};

use super::codes::SetCode;
use super::decode::{into_utf8, text};
use super::delimiters::{Delimiters, is_blank, is_break};
use super::envelope::{Group, Version};
use super::excerpt::{Locator, Place};
use super::limits::Limits;
use super::location::Location;
use super::segment::{Segment, Separators, Tag};
use super::syntax::{self, SetInfo, Syntax, Unreadable, Visitor};

/// What the reader knows of a set without looking inside it.
pub(super) struct Header {
    pub group: Option<Arc<Group>>,
    pub delimiters: Delimiters,
    pub id: String,
    pub control: String,
    pub place: Place,
    /// What is wrong with the ST segment.
    pub fault: Option<SetCode>,
}

pub struct Set {
    header: Header,
    pub(super) text: String,
    pub(super) separators: Separators,
    /// Whether the text may hold control characters other than delimiters and line breaks.
    has_controls: bool,
    /// The bytes in the file, where they differ from the text.
    original: Option<Vec<u8>>,
    limits: Limits,
    syntax: OnceLock<Syntax>,
}

/// What remains of a set once its bytes are gone.
#[derive(Debug)]
pub struct SetReport {
    /// ST01.
    pub id: String,
    /// ST02.
    pub control: String,
    /// A bare set has none.
    pub location: Option<Location>,
    pub syntax: Syntax,
}

/// Stands in for delimiters that are not ASCII.
const STAND_INS: Separators = Separators { element: 0x1d, component: 0x1f, terminator: 0x1c };

impl Set {
    pub(super) fn new(header: Header, bytes: Vec<u8>, limits: Limits) -> Self {
        let ascii = ascii_separators(&header.delimiters);
        // Blanks that fill a line are not data. Nor are any that end the segments of a bare set, which no 997 answers.
        let trims = header.group.is_none() || is_break(header.delimiters.terminator.last());
        let is_plain = !trims && ascii.is_some_and(|separators| is_plain_ascii(&bytes, separators.terminator));
        let (wrapped, has_controls) = match ascii {
            _ if is_plain => (false, false),
            Some(separators) => inspect(&bytes, separators, trims),
            None => (true, true),
        };
        let in_place = match (is_plain, wrapped) {
            (true, _) => String::from_utf8(bytes).map_err(|error| error.into_bytes()),
            (_, true) => Err(bytes),
            _ => into_utf8(bytes),
        };
        let (text, original) = match in_place {
            Ok(text) => (text, None),
            Err(bytes) => {
                let mut tidy = unwrap(&bytes, header.delimiters.terminator.last(), trims);
                if ascii.is_none() {
                    tidy = with_substitutes(&tidy, &header.delimiters);
                }
                (into_utf8(tidy).unwrap_or_else(|bytes| text(&bytes).into_owned()), Some(bytes))
            }
        };
        let separators = ascii.unwrap_or(STAND_INS);
        Self { header, text, separators, has_controls, original, limits, syntax: OnceLock::new() }
    }

    /// ST01, such as `867`.
    pub fn id(&self) -> &str {
        &self.header.id
    }

    /// ST02.
    pub fn control(&self) -> &str {
        &self.header.control
    }

    /// A bare set has no group.
    pub fn group(&self) -> Option<&Group> {
        self.header.group.as_deref()
    }

    /// From GS08. A bare set shows its version by the length of the date in its beginning segment.
    pub fn version(&self) -> Version {
        if let Some(group) = self.group() {
            return Version::of(&group.version);
        }
        let mut segment = self.segments();
        let begins = segment.advance() && segment.advance() && matches!(segment.tag, Tag::BPT | Tag::BGN);
        if begins && segment.get(3).trim().len() == 6 { Version::V3070 } else { Version::V4010 }
    }

    /// Where the ST segment starts.
    pub fn place(&self) -> Place {
        self.header.place
    }

    /// The set's bytes in the file.
    pub fn size(&self) -> usize {
        self.bytes().len()
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Splits and checks the set, and shows `visit` each segment between ST and SE that can be read.
    ///
    /// In an 867, 814 or 997, every number, date and time that `visit` sees is well formed, and a qualifier and its
    /// value that were sent a separator off are in their proper places. The first walk decides the set's verdict.
    pub fn walk<'a>(&'a self, visit: impl FnMut(&Segment<'a>) -> Result<(), Unreadable>) -> &'a Syntax {
        self.walk_with(&mut syntax::Each(visit))
    }

    /// As [`Self::walk`], for a visitor that can take runs of intervals or billing periods without seeing their segments.
    pub fn walk_with<'a>(&'a self, visitor: &mut impl Visitor<'a>) -> &'a Syntax {
        let syntax = self.check(visitor);
        self.syntax.get_or_init(|| syntax)
    }

    /// What the walk found. If there was none yet, this makes it.
    pub fn syntax(&self) -> &Syntax {
        self.syntax.get_or_init(|| self.check(&mut syntax::CheckOnly))
    }

    /// Shows `visit` the segments from ST on, as they were sent and unchecked, for as long as it says true.
    pub fn skim(&self, mut visit: impl FnMut(&Segment) -> bool) {
        let mut segment = self.segments();
        while segment.advance() && visit(&segment) {}
    }

    /// Finds segments as they are in the file, to show them.
    pub fn locator(&self) -> Locator<'_> {
        Locator::new(self.bytes(), self.header.place, &self.header.delimiters)
    }

    pub(super) fn segments(&self) -> Segment<'_> {
        Segment::before(&self.text, self.separators)
    }

    fn check<'a>(&'a self, visitor: &mut impl Visitor<'a>) -> Syntax {
        let info = SetInfo {
            id: self.id(),
            control: self.control(),
            version: self.version(),
            fault: self.header.fault,
            has_controls: self.has_controls,
            limit: self.limits.findings,
            locator: self.locator(),
        };
        syntax::check(info, self.segments(), visitor)
    }

    fn bytes(&self) -> &[u8] {
        self.original.as_deref().unwrap_or(self.text.as_bytes())
    }

    pub(super) fn into_report(mut self) -> SetReport {
        let syntax = self.syntax.take().unwrap_or_else(|| self.check(&mut syntax::CheckOnly));
        let span = self.header.place.offset..self.header.place.offset + self.size() as u64;
        let Header { group, id, control, .. } = self.header;
        let location =
            group.map(|group| Location { isa: group.interchange.span.clone(), gs: group.span.clone(), set: span });
        SetReport { id, control, location, syntax }
    }
}

fn ascii_separators(delimiters: &Delimiters) -> Option<Separators> {
    let [element, component, terminator] = [delimiters.element, delimiters.component, delimiters.terminator]
        .map(|delimiter| delimiter.single().filter(u8::is_ascii));
    Some(Separators { element: element?, component: component?, terminator: terminator? })
}

/// Whether all is printable ASCII, but for a line end after a terminator. It says of nearly every set what [`inspect`]
/// would, in half the time, and gives up early on any other.
fn is_plain_ascii(bytes: &[u8], terminator: u8) -> bool {
    const BLOCK: usize = 4096;
    let is_plain = |(before, block): (&[u8], &[u8])| {
        let mut odd = 0;
        for (&before, &byte) in before.iter().zip(block) {
            let ends_line = is_break(byte) & ((before == terminator) | (before == b'\r'));
            odd |= u8::from((byte.cast_signed() < 0x20) & !ends_line);
        }
        odd == 0
    };
    let [first, rest @ ..] = bytes else { return true };
    first.is_ascii() && bytes.chunks(BLOCK).zip(rest.chunks(BLOCK)).all(is_plain)
}

/// Whether [`unwrap`] has anything to take out of a segment, and whether there is a stray control character.
/// The loop has no branch, so that it compiles to vector instructions.
fn inspect(bytes: &[u8], Separators { element, component, terminator }: Separators, trims: bool) -> (bool, bool) {
    let (mut wrapped, mut controls) = (0, 0);
    for (&before, &byte) in bytes.iter().zip(bytes.get(1..).unwrap_or_default()) {
        let (ends, breaks) = (byte == terminator, is_break(byte));
        let inside = (before != terminator) & !is_break(before);
        wrapped |= u8::from((breaks & !ends & inside) | (trims & ends & is_blank(before)));
        controls |= u8::from((byte < b' ') & !(breaks | ends | (byte == element) | (byte == component)));
    }
    (wrapped != 0, controls != 0)
}

/// Drops each line break that is not the terminator, and if it `trims`, the blanks before each terminator.
fn unwrap(bytes: &[u8], terminator: u8, trims: bool) -> Vec<u8> {
    let mut out = Vec::with_capacity(bytes.len());
    let mut from = 0;
    for at in memchr::memchr3_iter(b'\r', b'\n', if trims { terminator } else { b'\n' }, bytes) {
        out.extend_from_slice(&bytes[from..at]);
        from = at + 1;
        if bytes[at] == terminator {
            while out.pop_if(|byte| is_blank(*byte) && *byte != terminator).is_some() {}
            out.push(terminator);
        }
    }
    out.extend_from_slice(&bytes[from..]);
    out
}

fn with_substitutes(mut bytes: &[u8], delimiters: &Delimiters) -> Vec<u8> {
    const SUBSTITUTE: u8 = 0x1a;
    let swaps = [
        (delimiters.element, STAND_INS.element),
        (delimiters.terminator, STAND_INS.terminator),
        (delimiters.component, STAND_INS.component),
    ];
    let mut out = Vec::with_capacity(bytes.len());
    while let Some(&byte) = bytes.first() {
        let (len, swapped) = match swaps.iter().find(|(delimiter, _)| bytes.starts_with(delimiter.as_bytes())) {
            Some((delimiter, stand_in)) => (delimiter.as_bytes().len(), *stand_in),
            None if swaps.iter().any(|&(_, stand_in)| stand_in == byte) => (1, SUBSTITUTE),
            None => (1, byte),
        };
        out.push(swapped);
        bytes = &bytes[len..];
    }
    out
}
