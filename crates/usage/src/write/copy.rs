//! A ready-made set of any type, segment for segment in the receiver's delimiters. Its findings are its author's, so
//! they only warn.

use x12::{Copier, Segment, Set, Tag};

use super::sink::{describe_clash, is_pool, is_within_a_set};
use super::{SetWriter, Spot, ValueError, Written};
use crate::read_set;

/// Their data is counted in bytes and may hold any delimiter.
const BINARY: [Tag; 2] = [Tag::new("BIN"), Tag::new("BDS")];

impl SetWriter<'_> {
    /// Only an 867 gives a record. A set that its syntax rejects has no flaw for that: its own `Syntax` says why. The
    /// error says why the set cannot be put in a group.
    pub fn copy(&self, set: &Set) -> Result<Written, String> {
        let (mut copier, mut flaws) = (Copier::new(set, &self.delimiters, self.release)?, Vec::new());
        let mut put = |segment: &Segment| {
            let tag = segment.tag;
            let refusal = match tag {
                _ if BINARY.contains(&tag) => format!("{tag} holds binary data, which cannot be put in new envelopes"),
                _ if !is_within_a_set(tag) => format!("{tag} is not the id of a segment within a set"),
                Tag::REF if self.to_der_supplier => return put_without_pool(&mut copier, segment),
                _ => return copier.segment(segment, usize::MAX),
            };
            flaws.push(ValueError { at: Spot::Segment(segment.position), message: refusal, refuses: true });
        };
        if set.id() == "867" {
            // The walk puts a qualifier and its value that are a separator off in their places.
            set.walk(|segment| {
                put(segment);
                Ok(())
            });
        } else {
            set.skim(|segment| {
                if segment.position > 1 && segment.tag != Tag::SE {
                    put(segment);
                }
                segment.tag != Tag::SE
            });
        }
        let (body, found) = copier.finish();
        let mut clashes = Vec::new();
        for (tag, clash) in found {
            let (message, refuses) = describe_clash(tag, clash.element, clash.byte, &mut clashes);
            flaws.push(ValueError { at: Spot::Segment(clash.position), message, refuses });
        }
        let record = read_set(set, self.zones);
        if let Some(read) = &record {
            let warnings = read.findings.iter().map(|it| ValueError::of_finding(it, Spot::Segment(it.segment), false));
            flaws.extend(warnings.chain(ValueError::of_omitted(read, Spot::Segment(1))));
        }
        Ok(Written { body, record, flaws, clashes })
    }
}

fn put_without_pool(copier: &mut Copier, segment: &Segment) {
    let names_pool = |element| copier.parts(element).any(|pairs| pairs.step_by(2).any(is_pool));
    // Its author may be a separator off.
    if segment.elements().find(|element| !element.trim().is_empty()).is_some_and(names_pool) {
        return;
    }
    // REF04 holds further references, as pairs of a qualifier and a value.
    let elements = if names_pool(segment.get(4)) { 3 } else { usize::MAX };
    copier.segment(segment, elements);
}
