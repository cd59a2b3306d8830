//! A ready-made 867, segment for segment in the receiver's delimiters. Its findings are its author's, so they only warn.

use x12::Set;

use super::origin::ValueOrigin;
use super::{SetWriter, Spot, ValueError, Written};
use crate::read_set;

impl SetWriter<'_> {
    /// A set that its syntax rejects gives no record, and no flaw either: its own `Syntax` says why.
    pub fn copy(&self, set: &Set) -> Written {
        let (mut written, _) = self.body(|sink| {
            set.walk(|segment| {
                let split = |(position, text)| match segment.components(position) {
                    _ if x12::is_plain_text(segment.tag, position) || segment.get(position).is_empty() => vec![text],
                    components => components.collect(),
                };
                let elements: Vec<Vec<&str>> = (1..).zip(segment.elements()).map(split).collect();
                let elements: Vec<&[&str]> = elements.iter().map(Vec::as_slice).collect();
                sink.put(ValueOrigin::Segment(segment.position), segment.tag, &elements);
                Ok(())
            });
        });
        written.record = read_set(set, self.zones);
        if let Some(read) = &written.record {
            let warnings = read.findings.iter().map(|it| ValueError::of_finding(it, Spot::Segment(it.segment), false));
            written.flaws.extend(warnings.chain(ValueError::of_omitted(read, Spot::Segment(1))));
        }
        written
    }
}
