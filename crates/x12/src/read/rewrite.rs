//! Copies a file while an editor changes its values in place. Delimiters, padding and line breaks stay where they are.
//!
//! It finds X12 as the reader does, but validates nothing, so it also passes through what the reader rejects or skips.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::control::Control;
use super::opening::{self, Isa, LOOKAHEAD, Opening};
use super::scan::{Extent, Scanner};
use super::window::Window;
use crate::delimiters::{Delimiter, Delimiters, is_break, unwrapped};
use crate::excerpt::LocatedSegment;
use crate::limits::{Limits, ReadError};
use crate::segment::Tag;

/// A longer word goes to the editor in pieces.
const LONGEST_WORD: usize = 256;

pub trait Editor {
    fn segment(&mut self, segment: Editable) -> io::Result<()>;
    /// Letters, digits and bytes outside ASCII that lie in no segment: in a title, or where the delimiters are unknown.
    fn word(&mut self, word: &mut [u8]) -> io::Result<()>;
}

/// A segment without its line breaks and its terminator.
pub struct Editable<'a> {
    pub bytes: &'a mut [u8],
    /// The tag, then each element with its padding. ISA16 is a delimiter, and is not among them.
    pub elements: &'a [Range<usize>],
    delimiters: &'a Delimiters,
}

impl Editable<'_> {
    pub fn components(&self, n: usize) -> Vec<Range<usize>> {
        let Range { start, end } = self.elements[n];
        self.delimiters.component.split(&self.bytes[start..end]).map(|it| start + it.start..start + it.end).collect()
    }

    pub fn delimiters(&self) -> impl Iterator<Item = &[u8]> {
        let Delimiters { element, component, terminator, repetition, .. } = self.delimiters;
        [element, component, terminator].into_iter().chain(repetition).map(Delimiter::as_bytes)
    }
}

/// Writes as many bytes as the decoded `input` has, and says whether any of them were X12.
pub fn rewrite(
    mut input: impl Read,
    out: &mut dyn Write,
    limits: &Limits,
    editor: &mut dyn Editor,
) -> Result<bool, ReadError> {
    let scanner = Scanner { window: Window::new(&mut input, limits.file_size), limits: *limits };
    Rewriter { scanner, out, editor, bytes: Vec::new(), elements: Vec::new() }.file()
}

struct Rewriter<'a> {
    scanner: Scanner<'a>,
    out: &'a mut dyn Write,
    editor: &'a mut dyn Editor,
    /// What the editor works on.
    bytes: Vec<u8>,
    elements: Vec<Range<usize>>,
}

impl Rewriter<'_> {
    fn file(&mut self) -> Result<bool, ReadError> {
        let (mut found, mut starts_word) = (false, true);
        while self.scanner.window.ensure(LOOKAHEAD)? || !self.scanner.window.bytes().is_empty() {
            let opening = opening::opening(self.scanner.window.bytes(), starts_word);
            found |= opening.is_some();
            starts_word = true;
            match opening {
                Some(Opening::Isa(isa)) => self.interchange(&isa)?,
                Some(Opening::BareSet(delimiters)) => self.bare_set(&delimiters)?,
                Some(Opening::DamagedIsa(_)) => self.pass_tag("ISA")?,
                Some(Opening::Trailer(tag)) => self.pass_tag(tag)?,
                None => starts_word = self.text()?,
            }
        }
        Ok(found)
    }

    fn interchange(&mut self, isa: &Isa) -> Result<(), ReadError> {
        let (window, delimiters) = (&self.scanner.window, &isa.delimiters);
        let source = LocatedSegment { bytes: &window.bytes()[..isa.content_len], start: window.place(), delimiters };
        let readable = Control::of_isa(source, isa).check_delimiters().is_ok();
        let before_isa16 = delimiters.element.split(&window.bytes()[..isa.content_len]).nth(15);
        self.edit(Extent { content: before_isa16.map_or(isa.content_len, |it| it.end), whole: isa.len }, delimiters)?;
        if readable {
            while let Some(tag) = self.next_tag(delimiters)?.filter(|&tag| tag != Tag::ISA) {
                if !self.segment(tag, delimiters)? || tag == Tag::IEA {
                    break;
                }
            }
        }
        Ok(())
    }

    fn bare_set(&mut self, delimiters: &Delimiters) -> Result<(), ReadError> {
        let mut tag = Tag::ST;
        while self.segment(tag, delimiters)? && tag != Tag::SE {
            match self.next_tag(delimiters)? {
                None | Some(Tag::ST | Tag::GE | Tag::GS | Tag::IEA | Tag::ISA) => break,
                Some(next) => tag = next,
            }
        }
        Ok(())
    }

    /// Copies what lies before the next segment.
    fn next_tag(&mut self, delimiters: &Delimiters) -> Result<Option<Tag>, ReadError> {
        loop {
            self.scanner.window.ensure(LOOKAHEAD)?;
            match delimiters.gap_len(self.scanner.window.bytes()) {
                0 => return self.scanner.next_tag(delimiters),
                gap => self.pass(gap)?,
            }
        }
    }

    /// Says whether the segment had an end within the limit. If not, the delimiters are wrong, and what follows is text.
    fn segment(&mut self, tag: Tag, delimiters: &Delimiters) -> Result<bool, ReadError> {
        let scanner = &mut self.scanner;
        match if tag == Tag::IEA { scanner.iea_extent(delimiters) } else { scanner.segment_extent(0, delimiters) } {
            Err(ReadError::SegmentTooLong(_)) if tag.is_well_formed() => {
                self.pass_tag(&tag.to_string()).map(|()| false)
            }
            Err(ReadError::SegmentTooLong(_)) => Ok(false),
            extent => self.edit(extent?, delimiters).map(|()| true),
        }
    }

    fn edit(&mut self, extent: Extent, delimiters: &Delimiters) -> Result<(), ReadError> {
        let sent = &self.scanner.window.bytes()[..extent.content];
        self.bytes.clear();
        self.bytes.extend(unwrapped(sent));
        self.elements.clear();
        self.elements.extend(delimiters.element.split(&self.bytes));
        self.editor.segment(Editable { bytes: &mut self.bytes, elements: &self.elements, delimiters })?;
        let mut edited = self.bytes.as_slice();
        for line in sent.split_inclusive(|&byte| is_break(byte)) {
            let len = line.len() - usize::from(line.last().copied().is_some_and(is_break));
            self.out.write_all(&edited[..len])?;
            self.out.write_all(&line[len..])?;
            edited = &edited[len..];
        }
        self.scanner.window.skip(extent.content);
        self.pass(extent.whole - extent.content)
    }

    /// Takes a word, or one byte between words. Says whether a tag could start after it.
    fn text(&mut self) -> Result<bool, ReadError> {
        let bytes = self.scanner.window.bytes();
        let is_in_word = |byte: u8| byte.is_ascii_alphanumeric() || !byte.is_ascii();
        if !is_in_word(bytes[0]) {
            return self.pass(1).map(|()| true);
        }
        let ends_at = |&at: &usize| match bytes[at] {
            // The rest of a UTF-8 character.
            0x80..0xc0 => false,
            byte if at >= LONGEST_WORD || !is_in_word(byte) => true,
            _ => opening::opening(&bytes[at..], !bytes[at - 1].is_ascii_alphanumeric()).is_some(),
        };
        let len = (1..bytes.len()).find(ends_at).unwrap_or(bytes.len());
        let starts_word = !bytes[len - 1].is_ascii_alphanumeric();
        self.bytes = self.scanner.window.take(len);
        self.editor.word(&mut self.bytes)?;
        self.out.write_all(&self.bytes)?;
        Ok(starts_word)
    }

    /// Copies the tag that starts here, which may be wrapped.
    fn pass_tag(&mut self, tag: &str) -> Result<(), ReadError> {
        let letters = (1..).zip(self.scanner.window.bytes()).filter(|&(_, &byte)| !is_break(byte));
        self.pass(letters.take(tag.len()).last().map_or(0, |(len, _)| len))
    }

    fn pass(&mut self, len: usize) -> Result<(), ReadError> {
        self.out.write_all(&self.scanner.window.bytes()[..len])?;
        self.scanner.window.skip(len);
        Ok(())
    }
}
