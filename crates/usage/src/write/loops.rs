//! Puts the record's `unmapped` segments back into their loops, in X12's order among those that the fields give.
//! A loop that has none is written straight through.

use std::collections::HashMap;

use x12::Tag;

use super::origin::ValueOrigin;
use super::sink::Sink;
use super::{Spot, ValueError};
use crate::guide::is_composite;
use crate::{Place, Unmapped};

/// After one of these, what follows belongs to it.
const OPENERS: [&str; 7] = ["N1", "QTY", "PTD", "LM", "LX", "SII", "FA1"];

/// A segment that waits for the end of its loop.
struct Held {
    source: ValueOrigin,
    tag: String,
    elements: Vec<String>,
}

pub(super) struct Loops<'a, 's> {
    sink: &'a mut Sink<'s>,
    unmapped: &'a [Unmapped],
    /// Indexes into `unmapped`, for the loops that have not been entered.
    waiting: HashMap<Place, Vec<usize>>,
    place: Place,
    /// The open loop's unmapped segments. While there are any, its other segments are held.
    due: Vec<usize>,
    held: Vec<Held>,
}

impl<'a, 's> Loops<'a, 's> {
    pub(super) fn new(sink: &'a mut Sink<'s>, unmapped: &'a [Unmapped]) -> Self {
        let mut waiting: HashMap<_, Vec<_>> = HashMap::new();
        for (index, segment) in unmapped.iter().enumerate() {
            waiting.entry(segment.within).or_default().push(index);
        }
        Self { sink, unmapped, waiting, place: Place::Heading, due: Vec::new(), held: Vec::new() }
    }

    #[inline]
    pub(super) fn enter(&mut self, place: Place) {
        if !self.due.is_empty() {
            self.release();
        }
        self.place = place;
        if !self.waiting.is_empty() {
            self.due = self.waiting.remove(&place).unwrap_or_default();
        }
    }

    /// Whether a loop that is yet to come has unmapped segments.
    pub(super) fn awaits(&self, place: Place) -> bool {
        self.waiting.contains_key(&place)
    }

    /// Whether the open loop has an unmapped segment that stands in for one with this tag and qualifier.
    pub(super) fn has_partial(&self, tag: &str, qualifier: &str) -> bool {
        let mut due = self.due.iter().map(|&index| &self.unmapped[index]);
        due.any(|own| own.partial && own.tag == tag && own.elements.first().is_some_and(|first| first == qualifier))
    }

    /// A composite's components are joined by `>`, as in `unmapped`.
    #[inline]
    pub(super) fn put(&mut self, tag: Tag, elements: &[&str]) {
        let source = ValueOrigin::Fields(self.place);
        if self.due.is_empty() {
            return send(self.sink, source, tag, elements);
        }
        self.held.push(Held {
            source,
            tag: tag.to_string(),
            elements: elements.iter().map(|&text| text.into()).collect(),
        });
    }

    /// Refuses the set for a field of the open loop.
    pub(super) fn refuse(&mut self, field: &str, message: &str) {
        self.sink.notes.flaws.push(ValueError::refusal(format!("{}/{field}", self.place), message));
    }

    pub(super) fn finish(mut self) {
        self.release();
        let mut unplaced: Vec<_> = self.waiting.into_values().flatten().collect();
        unplaced.sort_unstable();
        self.sink.notes.flaws.extend(unplaced.into_iter().map(|index| ValueError {
            at: Spot::Field(format!("/unmapped/{index}/within")),
            message: format!("the record has nothing at {}", self.unmapped[index].within),
            refuses: true,
        }));
    }

    fn release(&mut self) {
        if self.due.is_empty() {
            return;
        }
        let (mut held, mut inner_loops) = (std::mem::take(&mut self.held), Vec::new());
        for index in std::mem::take(&mut self.due) {
            let Unmapped { tag, elements, partial, .. } = self.unmapped[index].clone();
            let segment = Held { source: ValueOrigin::Unmapped(index), tag, elements };
            match partial.then(|| best_match(&held, &segment)).flatten() {
                Some(at) => held[at] = segment,
                None if !inner_loops.is_empty() || !partial && OPENERS.contains(&&*segment.tag) => {
                    inner_loops.push(segment)
                }
                None => held.push(segment),
            }
        }
        let order = order_in(self.place);
        held.sort_by_key(|segment| order.split(' ').position(|tag| tag == segment.tag).unwrap_or(usize::MAX));
        for Held { source, tag, elements } in held.into_iter().chain(inner_loops) {
            send(self.sink, source, Tag::new(&tag), &elements.iter().map(String::as_str).collect::<Vec<_>>());
        }
    }
}

/// The segment from the fields that a partial one stands in for.
fn best_match(held: &[Held], partial: &Held) -> Option<usize> {
    // DTM*582 and DTM*151 both give a reading's end.
    fn meaning(segment: &Held) -> Option<&str> {
        let first = segment.elements.first().filter(|_| matches!(&*segment.tag, "REF" | "DTM"))?;
        Some(if segment.tag == "DTM" && first == "582" { "151" } else { first })
    }
    let is_candidate = |own: &Held| {
        matches!(own.source, ValueOrigin::Fields(_)) && own.tag == partial.tag && meaning(own) == meaning(partial)
    };
    let agreement = |own: &Held| own.elements.iter().zip(&partial.elements).filter(|(a, b)| a == b).count();
    (0..held.len()).rev().filter(|&at| is_candidate(&held[at])).max_by_key(|&at| agreement(&held[at]))
}

/// X12's order within a loop, up to the loops inside it.
fn order_in(place: Place) -> &'static str {
    match place {
        Place::Heading => "BPT CUR DTM REF PER MEA PSA",
        Place::Details | Place::Series(_) | Place::GasProfile(_) | Place::GasMonth(..) => {
            "PTD DTM REF PRF PER MAN QTY AMT"
        }
        Place::Reading(..) | Place::IcapTag(_) | Place::Meters => {
            "QTY LIN PO3 PO4 UIT AMT ITA PID MEA PWK PKG REF PER DTM CUR DD LDT"
        }
        Place::Totals => "CTT AMT ITA",
        _ => "N1 N2 N3 N4 REF PER",
    }
}

#[inline]
fn send(sink: &mut Sink, source: ValueOrigin, tag: Tag, elements: &[&str]) {
    /// More than any segment that the fields give.
    const USUAL: usize = 10;
    let has_components = |position: usize, text: &str| is_composite(tag, position) && text.contains('>');
    if elements.len() <= USUAL && !(1..).zip(elements).any(|(position, text)| has_components(position, text)) {
        let mut parts: [&[&str]; USUAL] = [&[]; USUAL];
        parts.iter_mut().zip(elements).for_each(|(part, text)| *part = std::slice::from_ref(text));
        return sink.put(source, tag, &parts[..elements.len()]);
    }
    let parts: Vec<Vec<&str>> = (1..)
        .zip(elements)
        .map(|(position, &text)| if has_components(position, text) { text.split('>').collect() } else { vec![text] })
        .collect();
    sink.put(source, tag, &parts.iter().map(Vec::as_slice).collect::<Vec<_>>());
}
