//! The one way by which a segment enters an outbound 867, from a field or from `unmapped`.
//!
//! So it is here that the gas pool is kept from a DER supplier, and that a delimiter in the data is dealt with: in a
//! name it becomes a space, and anywhere else it refuses the set, because it would change what is identified.

use x12::{Tag, Writer};

use super::origin::{Origin, ValueOrigin};
use super::{Spot, ValueError, fields};

const ENVELOPE: [Tag; 9] = [Tag::ISA, Tag::IEA, Tag::ISB, Tag::ISE, Tag::TA1, Tag::GS, Tag::GE, Tag::ST, Tag::SE];

#[derive(Default)]
pub(super) struct Notes {
    /// One for each segment written.
    pub origins: Vec<Origin>,
    pub flaws: Vec<ValueError>,
    pub clashes: Vec<u8>,
}

pub(super) struct Sink<'a> {
    pub writer: &'a mut Writer,
    pub withholds_pool: bool,
    pub notes: &'a mut Notes,
}

impl Sink<'_> {
    /// Writes a segment whose elements are each given as their components.
    pub(super) fn put(&mut self, source: ValueOrigin, tag: Tag, mut elements: &[&[&str]]) {
        let first = elements.first().and_then(|parts| parts.first()).copied().unwrap_or_default();
        if self.withholds_pool && tag == Tag::REF {
            if is_pool(first) {
                return;
            }
            // REF04 holds further references, as pairs of a qualifier and a value.
            if elements.get(3).is_some_and(|pairs| pairs.iter().step_by(2).any(|qualifier| is_pool(qualifier))) {
                elements = &elements[..3];
            }
        }
        let origin = Origin::new(source, tag, first);
        if !is_within_a_set(tag) {
            return self.flag(&origin, None, format!("{tag} is not the id of a segment within a set"), true);
        }
        if !self.writer.composite_segment(tag, elements) {
            self.flag_clashes(&origin, elements);
        }
        self.notes.origins.push(origin);
    }

    #[cold]
    fn flag_clashes(&mut self, origin: &Origin, elements: &[&[&str]]) {
        for (position, parts) in (1..).zip(elements) {
            if let Some(byte) = parts.iter().flat_map(|part| part.bytes()).find(|&byte| !self.writer.is_free(byte)) {
                let (message, refuses) = describe_clash(origin.tag, position, byte, &mut self.notes.clashes);
                self.flag(origin, Some(position), message, refuses);
            }
        }
    }

    fn flag(&mut self, origin: &Origin, element: Option<usize>, message: String, refuses: bool) {
        self.notes.flaws.push(ValueError { at: Spot::Field(fields::of_element(origin, element)), message, refuses });
    }
}

/// The two that make up most of a set are not looked at further.
#[inline]
pub(super) fn is_within_a_set(tag: Tag) -> bool {
    matches!(tag, Tag::QTY | Tag::DTM) || tag.is_well_formed() && !ENVELOPE.contains(&tag)
}

/// What to say of an element that holds `byte`, and whether that refuses the set. A delimiter joins `clashes`.
#[cold]
pub(super) fn describe_clash(tag: Tag, element: usize, byte: u8, clashes: &mut Vec<u8>) -> (String, bool) {
    let found = if byte.is_ascii_control() {
        "a line break or another control character".to_owned()
    } else {
        if !clashes.contains(&byte) {
            clashes.push(byte);
        }
        format!("the delimiter {}", char::from(byte))
    };
    let is_prose = x12::is_prose(tag, element);
    let outcome = if is_prose { "which is written as a space" } else { "which X12 has no way to write" };
    (format!("{tag}{element:02} holds {found}, {outcome}"), !is_prose)
}

/// However it is padded or spelled, since a lenient receiver would still read it.
pub(super) fn is_pool(qualifier: &str) -> bool {
    qualifier.trim_matches(|c: char| !c.is_alphanumeric()).eq_ignore_ascii_case("VI")
}
