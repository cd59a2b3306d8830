//! Recognizes where X12 starts, before any delimiter is known: an ISA, or the ST of a set that has no envelope.
//!
//! An ISA is read by its separators, not by its columns, so it may be unpadded or wrapped.

use super::values::Values;
use crate::delimiters::{Delimiter, Delimiters, is_blank, is_break, unwrapped};

/// Enough for an ISA that is wrapped after every byte.
pub(super) const LOOKAHEAD: usize = 1024;

/// The longest ISA element that is still taken for one.
const LONGEST_ELEMENT: usize = 40;
/// ISA01 to ISA15 together, when each has its fixed width.
const PADDED_WIDTH: usize = 85;

pub(super) enum Opening {
    Isa(Isa),
    /// Something that starts as an ISA does, and the reason why it is not one.
    DamagedIsa(&'static str),
    BareSet(Delimiters),
    /// An SE or IEA whose beginning is lost.
    Trailer(&'static str),
}

pub(super) struct Isa {
    /// The tag and ISA01 to ISA15.
    pub elements: Values,
    pub delimiters: Delimiters,
    /// Bytes up to the terminator, and with it.
    pub content_len: usize,
    pub len: usize,
    pub padded: bool,
}

/// The delimiters of the interchange that `bytes` start with.
pub fn delimiters_of(bytes: &[u8]) -> Option<Delimiters> {
    isa(bytes)?.ok().map(|isa| isa.delimiters)
}

/// What `bytes` open, if anything. The short tags count only at the start of a word.
pub(super) fn opening(bytes: &[u8], starts_word: bool) -> Option<Opening> {
    match isa(bytes) {
        Some(Ok(isa)) => Some(Opening::Isa(isa)),
        Some(Err(damage)) => Some(Opening::DamagedIsa(damage)),
        None if !starts_word => None,
        None => bare_set(bytes).map(Opening::BareSet).or_else(|| {
            ["SE", "IEA"].into_iter().find(|tag| Cursor::new(bytes).counted(tag).is_some()).map(Opening::Trailer)
        }),
    }
}

/// `None` if `bytes` do not even start as an ISA does, which a word in a title may.
pub(super) fn isa(bytes: &[u8]) -> Option<Result<Isa, &'static str>> {
    let mut cursor = Cursor::new(bytes);
    let separator = cursor.tag("ISA")?;
    let mut buffer = [0; 2];
    let first = cursor.element(separator, &mut buffer)?;
    first.iter().all(|b| b.is_ascii_digit() || *b == b' ').then(|| rest_of_isa(cursor, separator, first))
}

fn rest_of_isa(mut cursor: Cursor, separator: Delimiter, first: &[u8]) -> Result<Isa, &'static str> {
    const CUT_SHORT: &str = "the file ends inside the ISA, and has no IEA";
    let (mut elements, mut buffer) = (Values::new(), [0; LONGEST_ELEMENT]);
    elements.push(b"ISA");
    elements.push(first);
    let (mut width, mut isa11) = (first.len(), None);
    for n in 2..=15 {
        let element = match cursor.element(separator, &mut buffer) {
            Some(element) => element,
            None if cursor.peek().is_none() => return Err(CUT_SHORT),
            None => return Err("the ISA does not have its 16 elements"),
        };
        elements.push(element);
        width += element.len();
        if n == 11 {
            isa11 = Delimiter::first_of(element.iter().copied());
        }
    }
    let component = cursor.character().ok_or(CUT_SHORT)?;
    let content_len = cursor.at;
    let (terminator, line_end) = cursor.terminator().ok_or(CUT_SHORT)?;
    let repetition = isa11.filter(|repetition| elements.get(12) >= "00402" && repetition.can_separate());
    Ok(Isa {
        elements,
        delimiters: Delimiters { element: separator, component, terminator, repetition, line_end },
        content_len,
        len: cursor.at,
        padded: width == PADDED_WIDTH,
    })
}

/// A bare set names no component separator, so the usual one is assumed.
fn bare_set(bytes: &[u8]) -> Option<Delimiters> {
    let mut cursor = Cursor::new(bytes);
    let (element, 3) = cursor.counted("ST")? else { return None };
    let in_segment = |byte: &u8| byte.is_ascii_alphanumeric() || Some(*byte) == element.single();
    cursor.at += bytes[cursor.at..].iter().take_while(|byte| in_segment(byte)).count();
    // Blanks may trail the segment. A tab is its terminator only if the next segment follows on the same line.
    let blanks = cursor.rest().iter().take_while(|&&byte| is_blank(byte)).count();
    if !cursor.rest().get(blanks).is_some_and(u8::is_ascii_alphanumeric) {
        cursor.at += blanks;
    }
    let (terminator, line_end) = cursor.terminator().filter(|(terminator, _)| terminator.can_separate())?;
    let component = b">:^".map(Delimiter::byte).into_iter().find(|&usual| usual != element && usual != terminator)?;
    Some(Delimiters { element, component, terminator, repetition: None, line_end })
}

/// Reads characters as if no line were broken.
#[derive(Clone, Copy)]
struct Cursor<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        Self { bytes: &bytes[..bytes.len().min(LOOKAHEAD)], at: 0 }
    }

    fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }

    fn peek(&self) -> Option<u8> {
        unwrapped(self.rest()).next()
    }

    fn byte(&mut self) -> Option<u8> {
        self.at += self.rest().iter().position(|&byte| !is_break(byte))? + 1;
        Some(self.bytes[self.at - 1])
    }

    fn character(&mut self) -> Option<Delimiter> {
        let found = Delimiter::first_of(unwrapped(self.rest()))?;
        self.eat(found.as_bytes()).then_some(found)
    }

    fn eat(&mut self, wanted: &[u8]) -> bool {
        let mut ahead = *self;
        let found = wanted.iter().all(|&byte| ahead.byte() == Some(byte));
        if found {
            *self = ahead;
        }
        found
    }

    /// Passes `tag`, which must start right here, and returns the separator that follows it.
    fn tag(&mut self, tag: &str) -> Option<Delimiter> {
        self.rest().first().filter(|&&first| !is_break(first))?;
        self.eat(tag.as_bytes()).then(|| self.character())?.filter(|separator| separator.can_separate())
    }

    /// Passes an element that fits in `buffer`, and its separator.
    fn element<'b>(&mut self, separator: Delimiter, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        let mut len = 0;
        while !self.eat(separator.as_bytes()) {
            let byte = self.byte()?;
            *buffer.get_mut(len)? = byte;
            len += 1;
        }
        Some(&buffer[..len])
    }

    /// Passes `tag` and a number, if a second element follows. Returns the separator and the number's length.
    fn counted(&mut self, tag: &str) -> Option<(Delimiter, usize)> {
        let separator = self.tag(tag)?;
        let mut buffer = [0; 10];
        let number = self.element(separator, &mut buffer).filter(|number| crate::value::is_digits(number))?;
        self.peek()?.is_ascii_alphanumeric().then_some((separator, number.len()))
    }

    /// Passes the terminator of a segment whose last element is just behind. Returns it and the line end that it has.
    fn terminator(&mut self) -> Option<(Delimiter, &'static str)> {
        let line_end_at = |bytes: &[u8]| ["\r\n", "\n", "\r"].into_iter().find(|end| bytes.starts_with(end.as_bytes()));
        let spaces = self.rest().iter().take_while(|&&byte| byte == b' ').count();
        if let Some(line_end) = line_end_at(&self.rest()[spaces..]) {
            // The line may just have been wrapped here. It was not if a tag is what comes next.
            let next = self.rest().iter().find(|byte| !byte.is_ascii_whitespace());
            if next.is_none_or(u8::is_ascii_alphanumeric) {
                self.at += spaces + line_end.len();
                return Some((Delimiter::byte(self.bytes[self.at - 1]), line_end));
            }
        }
        let terminator = self.character()?;
        Some((terminator, line_end_at(self.rest()).unwrap_or_default()))
    }
}
