//! The one way by which a segment enters an outbound 867, from a field, from `unmapped` or from ready-made X12.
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
        if !tag.is_well_formed() || ENVELOPE.contains(&tag) {
            return self.flag(&origin, None, format!("{tag} is not the id of a segment within a set"), true);
        }
        for (position, parts) in (1..).zip(elements) {
            if let Some(byte) = parts.iter().flat_map(|part| part.bytes()).find(|&byte| !self.writer.is_free(byte)) {
                self.clash(&origin, position, byte);
            }
        }
        self.writer.composite_segment(tag, elements);
        self.notes.origins.push(origin);
    }

    #[cold]
    fn clash(&mut self, origin: &Origin, position: usize, byte: u8) {
        let tag = origin.tag;
        let is_prose = matches!((tag, position), (Tag::N1 | Tag::PER, 2) | (Tag::N2 | Tag::N3, _) | (Tag::N4, 1))
            || (tag, position) == (Tag::REF, 3);
        let found = if byte.is_ascii_control() {
            "a line break or another control character".to_owned()
        } else {
            if !self.notes.clashes.contains(&byte) {
                self.notes.clashes.push(byte);
            }
            format!("the delimiter {}", char::from(byte))
        };
        let outcome = if is_prose { "which is written as a space" } else { "which X12 has no way to write" };
        self.flag(origin, Some(position), format!("{tag}{position:02} holds {found}, {outcome}"), !is_prose);
    }

    fn flag(&mut self, origin: &Origin, element: Option<usize>, message: String, refuses: bool) {
        let at = match origin.source {
            ValueOrigin::Segment(position) => Spot::Segment(position),
            _ => Spot::Field(fields::of_element(origin, element)),
        };
        self.notes.flaws.push(ValueError { at, message, refuses });
    }
}

/// However it is padded or spelled, since a lenient receiver would still read it.
fn is_pool(qualifier: &str) -> bool {
    qualifier.trim_matches(|c: char| !c.is_alphanumeric()).eq_ignore_ascii_case("VI")
}
