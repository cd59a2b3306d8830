//! X12 without its names, addresses and identifiers, which still reads as the same figures and findings.
//!
//! The file is read twice. The first pass learns the private values, so that the second can avoid them all in its
//! stand-ins. Memory follows the number of different values, and not their text.
//!
//! 1. `public` says which values may stay.
//! 2. `substitutes` replaces the rest.

mod public;
mod substitutes;
#[cfg(test)]
mod tests;

use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;

use x12::{Editable, Editor, Limits, ReadError};

use self::public::{Context, Keep};
use self::substitutes::Substitutes;

/// Writes `original` in its own encoding, and says whether any of it is X12. If none is, all of it is replaced.
///
/// Whoever has `key` can test a guess at a value, so it must be random and be forgotten.
pub fn redact(
    mut original: impl Read + Seek,
    key: [u8; 32],
    limits: Limits,
    out: &mut impl Write,
) -> Result<bool, ReadError> {
    let (mut decoded, mut redacted) = (tempfile::tempfile()?, tempfile::tempfile()?);
    x12::decode(from_the_start(&mut original)?, &mut decoded, &limits)?;
    let redaction = Redaction::prepare(from_the_start(&mut decoded)?, key, limits)?;
    let (has_x12, mut buffer) = (redaction.has_x12, BufWriter::new(&mut redacted));
    redaction.write(from_the_start(&mut decoded)?, &mut buffer)?;
    buffer.into_inner().map_err(|error| error.into_error())?;
    x12::encode_like(from_the_start(&mut original)?, from_the_start(&mut redacted)?, out)?;
    Ok(has_x12)
}

fn from_the_start<F: Read + Seek>(file: &mut F) -> io::Result<BufReader<&mut F>> {
    file.rewind().map(|()| BufReader::new(file))
}

struct Redaction {
    substitutes: Substitutes,
    limits: Limits,
    has_x12: bool,
}

impl Redaction {
    fn prepare(decoded: impl Read, key: [u8; 32], limits: Limits) -> Result<Self, ReadError> {
        let mut substitutes = Substitutes::new(key);
        let mut pass = Pass { substitutes: &mut substitutes, replaces: false, context: Context::default() };
        let has_x12 = x12::rewrite(decoded, &mut io::sink(), &limits, &mut pass)?;
        Ok(Self { substitutes, limits, has_x12 })
    }

    /// `decoded` is the same file again.
    fn write(mut self, decoded: impl Read, out: &mut dyn Write) -> Result<(), ReadError> {
        let mut pass = Pass { substitutes: &mut self.substitutes, replaces: true, context: Context::default() };
        x12::rewrite(decoded, out, &self.limits, &mut pass).map(drop)
    }
}

struct Pass<'a> {
    substitutes: &'a mut Substitutes,
    /// The first pass only learns.
    replaces: bool,
    context: Context,
}

impl Pass<'_> {
    fn private(&mut self, value: &mut [u8]) -> io::Result<()> {
        if self.replaces {
            return self.substitutes.replace(value);
        }
        self.substitutes.avoid(value);
        Ok(())
    }
}

impl Editor for Pass<'_> {
    fn segment(&mut self, segment: Editable) -> io::Result<()> {
        if !self.replaces {
            segment.delimiters().for_each(|delimiter| self.substitutes.avoid_delimiter(delimiter));
        }
        let value = |n: usize| segment.elements.get(n).map_or(&[][..], |it| &segment.bytes[trim(segment.bytes, it)]);
        self.context.note(value);
        // All is classified before anything is replaced, because one element may qualify another.
        let mut private = Vec::new();
        for (n, element) in segment.elements.iter().enumerate() {
            let keep = match n {
                0 => public::tag(segment.elements.len() > 1),
                _ => public::element(value(0), n, value(1), value(n - 1), self.context),
            };
            let mut classify = |range: &Range<usize>| {
                let range = trim(segment.bytes, range);
                private.extend((!keep.allows(&segment.bytes[range.clone()])).then_some(range));
            };
            match keep {
                Keep::Unit if !keep.allows(value(n)) => segment.components(n).iter().for_each(classify),
                _ => classify(element),
            }
        }
        private.into_iter().try_for_each(|range| self.private(&mut segment.bytes[range]))
    }

    fn word(&mut self, word: &mut [u8]) -> io::Result<()> {
        if word.len() >= substitutes::REAL_LENGTH {
            return self.private(word);
        }
        // Bytes that are not text have every short word, which would leave no stand-in for a short meter number.
        if self.replaces { self.substitutes.scramble(word) } else { Ok(()) }
    }
}

/// Without padding.
fn trim(bytes: &[u8], range: &Range<usize>) -> Range<usize> {
    let is_padding = |byte: &&u8| **byte <= b' ';
    let start = range.start + bytes[range.clone()].iter().take_while(is_padding).count();
    start..range.end - bytes[start..range.end].iter().rev().take_while(is_padding).count()
}
